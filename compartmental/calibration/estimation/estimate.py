"""An estimate from start to finish: the likelihood's maximum and, if asked, a sample of the posterior."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr
from threadpoolctl import threadpool_limits

from compartmental.calibration.ensemble import spread_of
from compartmental.calibration.problem import Problem
from compartmental.engines.layout import Floats, Ints
from .chains import CHAINS, Chains, Leg, NamedMapper, Progress, sample
from .likelihood import Likelihood, likelihood_of, with_errors
from .maximum import best_of, climbed, linearised_spread, maximum


@dataclass(frozen=True, eq=False)
class Estimate:
    """Without `chains`, the one draw is the best fit. Columns of `best` and `draws` are `problem.names`."""

    likelihood: Likelihood
    position: Floats  # of the best fit
    draws: Floats  # in a random order, so that the first few can stand for all
    objectives: Floats
    spread: Floats  # how much of each searched parameter's prior the data leave open, from 0 to about 1
    refused: float  # the share of the priors in which the model cannot run
    chains: Chains | None = None

    @cached_property
    def best(self) -> Floats:
        return self.likelihood.unknowns.inputs(self.position[None])[0]

    @cached_property
    def objective(self) -> float:
        return float(self.likelihood.objective(self.best[None])[0])


def _in_turn(work: Callable[[Leg], Floats], tasks: Mapping[str, Leg]) -> list[Floats]:
    return [work(task) for task in tasks.values()]


@contextmanager
def _one_thread() -> Iterator[None]:
    """BLAS rounds differently on more threads, and a chain would magnify that into another sample."""
    with threadpool_limits(limits=1, user_api="blas"):
        yield


@_one_thread()
def estimate(
    problem: Problem,
    seed: int,
    *,
    fits: int = 1,
    iterations: int | None = None,
    mapper: NamedMapper = _in_turn,
    progress: Progress = lambda label: lambda share: None,
) -> Estimate:
    """With `iterations`, the most for each chain, it goes on from the maximum to `fits` posterior draws."""
    report = progress("Searching for the best fit")
    likelihood, searched = likelihood_of(with_errors(problem, seed)), len(problem.ranges)
    unknowns, (best, refused) = likelihood.unknowns, maximum(likelihood, seed, report)
    if iterations is None:
        draws, spread = unknowns.inputs(best[None]), linearised_spread(likelihood, best)[:searched]
        return Estimate(likelihood, best, draws, likelihood.objective(draws), spread, refused)

    chains = sample(likelihood.problem, best, fits, iterations, seed, mapper, progress)
    scores, objectives = chains.scores.reshape(-1, len(best)), chains.objective.ravel()
    # The chains may have found a higher mode than the search did.
    best = best_of(
        likelihood, np.array([best, climbed(likelihood, unknowns.positions(scores[objectives.argmin()]))])
    )
    taken = np.random.default_rng([seed, 6]).permutation(_thinned(len(chains.scores), fits))
    draws = unknowns.inputs(unknowns.positions(scores[taken]))
    spread = spread_of(ndtr(scores[:, :searched]))
    return Estimate(likelihood, best, draws, objectives[taken], spread, refused, chains)


def _thinned(draws: int, fits: int) -> Ints:
    """Indices into [draw, chain], evenly spaced along one chain after another."""
    chain, draw = np.divmod(np.arange(fits) * (draws * CHAINS) // fits, draws)
    return draw * CHAINS + chain
