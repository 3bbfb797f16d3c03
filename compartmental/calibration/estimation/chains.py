"""Independent Metropolis–Hastings chains, run by emcee in rounds until they agree.

Each round is twice as long as the one before, and its proposals are learnt from that one and then held fixed.
The sample is the last round alone. Chains go in groups, each a batch for the model and a task for a worker.
Every task has its own random numbers, so it does not matter where it runs.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import emcee
import numpy as np
from scipy.special import ndtri

from compartmental.calibration.ensemble import latin_hypercube
from compartmental.calibration.problem import Problem
from compartmental.calibration.search import anchored_fit, jacobian
from compartmental.engines.layout import Floats
from compartmental.errors import InputError
from .diagnostics import Diagnostics, diagnostics_of
from .likelihood import Likelihood, likelihood_of
from .maximum import covariance_root
from .proposals import Proposals, emulator_near

GROUPS, CHAINS = 4, 16
USUAL_ITERATIONS, FEWEST_ITERATIONS, MOST_ITERATIONS = 70_000, 200, 10_000_000
FIRST_TASK = "0-0-0"  # a task is named by its round, its part of that, and its group
_FIRST_ROUND, _LEG, _KEPT = 64, 256, 256  # iterations; iterations in one task; draws kept of each chain
_TRAJECTORIES = 0.8  # of all proposals
_ACCEPTED, _LONGEST = 0.17, 1.5  # trajectories lengthen until only this share of proposals is accepted
_EARLIER = 1024
_STRANDED = (
    10.0  # log posterior, with 1 more for each unknown: a start so far below the best is a lesser mode
)


@dataclass(frozen=True, eq=False)
class Leg:
    """A group of chains, for `kept` times `thin` iterations."""

    start: Floats  # [chain, unknown]
    proposals: Proposals
    kept: int
    thin: int
    seed: tuple[int, ...]


# Each task's result, in order. The names are unique in a calibration, so results can be stored under them.
NamedMapper: TypeAlias = Callable[[Callable[[Leg], Floats], Mapping[str, Leg]], list[Floats]]
Progress: TypeAlias = Callable[[str], Callable[[float], None]]


@dataclass(frozen=True, eq=False)
class Chains:
    scores: Floats  # [draw, chain, unknown], of the last round
    objective: Floats  # [draw, chain]
    iterations: int  # of each chain, in all rounds
    thin: int  # iterations from one draw to the next
    accepted: float
    diagnostics: Diagnostics


def rounds_within(iterations: int) -> Iterator[int]:
    length = _FIRST_ROUND
    while (iterations := iterations - length) >= 0:
        yield length
        length *= 2


def checked_iterations(iterations: int | None, fits: int) -> int:
    iterations = USUAL_ITERATIONS if iterations is None else iterations
    if not (isinstance(iterations, int) and FEWEST_ITERATIONS <= iterations <= MOST_ITERATIONS):
        raise InputError(
            f"--iterations must be a whole number from {FEWEST_ITERATIONS} to {MOST_ITERATIONS:,}, not "
            f"{iterations}."
        )
    if fits > (most := CHAINS * max(rounds_within(iterations))):
        raise InputError(
            f"--iterations {iterations} leaves at most {most:,} draws after the warm-up, and --fits is "
            f"{fits:,}. Allow more iterations, or ask for fewer fits."
        )
    return iterations


def sample(
    problem: Problem, best: Floats, fits: int, most: int, seed: int, mapper: NamedMapper, progress: Progress
) -> Chains:
    """Until the chains have converged and hold `fits` draws, or for the `most` iterations.

    `best` is the position of the likelihood's maximum.
    """
    likelihood, work = likelihood_of(problem), partial(advance, problem)
    scores, root = _starts(likelihood, best, seed, progress("Starting the chains"))
    earlier, length, iterations, label = scores, 0.5, 0, "Warming up"
    for turn, size in enumerate(rounds_within(most)):
        report, rng = progress(f"{label}, round {turn + 1}"), np.random.default_rng([seed, 4, turn])
        emulator = emulator_near(likelihood, earlier, root, rng)
        proposals = Proposals(earlier, root, length, likelihood.unknowns.uniform, emulator)
        thin = 2 ** max((size // max(_KEPT, -(-fits // CHAINS))).bit_length() - 1, 0)
        leg, parts = min(max(_LEG, thin), size), list[Floats]()
        for part in range(size // leg):
            tasks = {
                f"{turn}-{part}-{group}": Leg(own, proposals, leg // thin, thin, (seed, 5, turn, part, group))
                for group, own in enumerate(np.split(scores, GROUPS))
            }
            parts.append(np.concatenate(mapper(work, tasks), axis=1))
            scores = parts[-1][-1, :, :-2]
            report(len(parts) * leg / size)
        iterations += size
        chains = _chains(likelihood, np.concatenate(parts), iterations, thin)
        found = chains.diagnostics
        if found.converged and size >= _KEPT and chains.objective.size >= fits:
            break
        label = f"Sampling (R-hat {found.r_hat.max():.2f}, effective size {found.size.min():.0f})"
        pooled = chains.scores.reshape(-1, scores.shape[1])
        earlier, root = rng.permutation(pooled)[:_EARLIER], _renewed(root, pooled, found)
        length = min(length * np.clip(chains.accepted / _ACCEPTED, 0.1, 2), _LONGEST)
    return chains


def advance(problem: Problem, leg: Leg) -> Floats:
    """[draw, chain, column]: the scores, their log posterior, and the share of proposals accepted."""
    moves = [
        (emcee.moves.MHMove(leg.proposals.trajectory), _TRAJECTORIES),
        (emcee.moves.MHMove(leg.proposals.difference), 1 - _TRAJECTORIES),
    ]
    density = likelihood_of(problem).log_posterior
    sampler = emcee.EnsembleSampler(*leg.start.shape, density, moves=moves, vectorize=True)
    random = np.random.RandomState(np.random.MT19937(leg.seed))
    start = emcee.State(leg.start, random_state=random.get_state())
    # That check is for moves in which chains steer each other.
    sampler.run_mcmc(start, leg.kept, thin_by=leg.thin, skip_initial_state_check=True)
    densities = sampler.get_log_prob()
    accepted = np.broadcast_to(sampler.acceptance_fraction, densities.shape)
    return np.dstack([sampler.get_chain(), densities, accepted])


def _chains(likelihood: Likelihood, columns: Floats, iterations: int, thin: int) -> Chains:
    scores = columns[..., :-2]
    objective = -columns[..., -2] - np.square(scores).sum(axis=2) / 2
    values = likelihood.unknowns.values(scores.reshape(objective.size, -1))
    found = diagnostics_of(values.reshape(scores.shape))
    return Chains(scores, objective, iterations, thin, float(columns[..., -1].mean()), found)


def _starts(
    likelihood: Likelihood, best: Floats, seed: int, report: Callable[[float], None]
) -> tuple[Floats, Floats]:
    """A start for each chain, and the root of a first guess at the covariance.

    Each start is a fit from its own point of the priors to data with fresh errors, as in the default method.
    So the chains begin apart, and in different modes if there are several.
    """
    unknowns, misfit = likelihood.unknowns, likelihood.residuals_at_scores
    near = unknowns.scores(np.array([np.clip(best, 0.01, 0.99), best]))
    mode = anchored_fit(misfit, 0 * best, near[np.argmax(np.isfinite(likelihood.log_posterior(near)))])
    anchors, rng = ndtri(latin_hypercube(len(best), CHAINS, seed)), np.random.default_rng([seed, 3])
    slopes, ends = jacobian(misfit, mode), list[Floats]()
    for anchor, density in zip(anchors, likelihood.log_posterior(anchors), strict=True):
        errors, start = rng.standard_normal(len(slopes)), anchor if np.isfinite(density) else mode
        ends.append(anchored_fit(partial(_with_errors, misfit, errors), anchor, start))
        report(len(ends) / CHAINS)
    densities = likelihood.log_posterior(np.array([*ends, mode]))
    sound = densities > densities.max() - _STRANDED - len(best)
    return np.resize(np.array([*ends, mode])[sound], anchors.shape), covariance_root(slopes)


def _with_errors(misfit: Callable[[Floats], Floats], errors: Floats, scores: Floats) -> Floats:
    return misfit(scores) + errors


def _renewed(root: Floats, pooled: Floats, found: Diagnostics) -> Floats:
    """The draws' covariance, mixed with the last while they are too few to give one."""
    size = float(np.median(found.bulk))
    weight = size / (size + len(root))
    spread = (pooled - pooled.mean(axis=0)) * np.sqrt(weight / len(pooled))
    upper = np.linalg.qr(np.vstack([spread, np.sqrt(1 - weight) * root.T]), mode="r")
    return np.transpose(upper).copy()
