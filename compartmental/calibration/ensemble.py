"""A calibration from start to finish: the best fit, an ensemble of fits, and what the data identify."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy.special import ndtr, ndtri

from compartmental.engines.batch import Batch, Runner
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.tasks import Mapper
from compartmental.errors import InputError, check_name
from compartmental.language.trends import Series
from .correction import ROUNDS, Correction
from .noise import Noise, estimate_noise
from .objective import Objective, objective_of
from .problem import Problem
from .search import anchored_fit, anneal, jacobian, least_error, weighted_misfit

Method: TypeAlias = Literal["randomised", "annealing", "likelihood", "mcmc"]
BY_LIKELIHOOD = ("likelihood", "mcmc")  # which `estimation` has

MOST_FITS = 100_000
USUAL_FITS = {"annealing": 20, "mcmc": 1000}
STARTS = 8  # of the search for the least total error
FITS_PER_TASK = {"randomised": 10, "annealing": 1}
# Each word applies if a parameter's 95% interval is at most this share as wide as its uniform prior's.
IDENTIFICATION = {"identified": 0.5, "weakly identified": 0.8, "not identified": np.inf}
_FEWEST_FOR_SPREAD = 100
_GAIN = 0.01  # in total error, below which a correction is not renewed


@dataclass(frozen=True, eq=False)
class Calibration:
    """The outcome of `calibrate`. Columns of `best` and `draws` are `problem.names`."""

    problem: Problem
    method: Method
    best: Floats  # the parameters with the least total error found
    best_error: float
    draws: Floats
    errors: Floats  # each draw's total error against the targets as they were given
    noise: Noise | None  # None for a likelihood, whose targets carry their own errors
    spread: Floats  # how much of each searched parameter's range the data leave open, from 0 to about 1
    dropped: int  # fits left out of `draws` because the model refuses them before its last year

    @property
    def identification(self) -> dict[str, str]:
        return {
            name: next(word for word, most in IDENTIFICATION.items() if spread <= most)
            for name, spread in zip(self.problem.ranges, self.spread, strict=True)
        }

    def projection(self, measures: Iterable[str] | None = None) -> Batch:
        """Every draw, run to the model's end."""
        return self.problem.runner(self.problem.setup, self.problem.names, ()).run(self.draws, measures)


def calibrate(
    problem: Problem,
    *,
    method: str = "randomised",
    fits: int | None = None,
    seed: int = 1,
    mapper: Mapper = map,
) -> Calibration:
    """Fit `problem` from Latin-hypercube starts. A fit depends only on its number, `fits` and `seed`.

    "randomised" is randomised maximum likelihood: each fit sees the targets with fresh errors from the error
    model, and is pulled toward its own start. The ensemble then approximates the posterior under uniform
    priors on the ranges. "annealing" is the papers' method, whose spread shows only where searches stopped.
    """
    chosen, fits = checked_method(problem, method, fits)
    objective = objective_of(problem)
    best, near, noise = noise_of(objective, seed)
    size = FITS_PER_TASK[chosen]
    tasks = [range(first, min(first + size, fits)) for first in range(0, fits, size)]
    work = partial(
        run_fits,
        problem,
        near.correction,
        noise,
        chosen,
        latin_hypercube(len(problem.names), fits, seed),
        seed,
    )
    draws = np.vstack(list(mapper(work, tasks)))
    draws = draws[reaching_the_end(objective, draws)]
    candidates = np.vstack([objective.inputs(best[None], objective.centre), draws])
    errors = objective.total_error(candidates)
    if chosen == "randomised" and len(draws) >= _FEWEST_FOR_SPREAD:
        shares = (draws[:, : len(best)] - objective.low) / (objective.high - objective.low)
    else:
        shares = _linearised_shares(near, noise, seed)
    least = int(np.nanargmin(errors))
    return Calibration(
        problem,
        chosen,
        candidates[least],
        float(errors[least]),
        draws,
        errors[1:],
        noise,
        spread_of(shares),
        fits - len(draws),
    )


def reaching_the_end(objective: Objective, draws: Floats) -> Flags:
    """Which draws the model can run past its targets, to its last year. Refused if there are none."""
    whole = Runner(objective.problem.setup, objective.problem.names).run(draws, objective.read)
    if not whole.valid.any():
        whole.require_valid()
    return whole.valid


def checked_method(problem: Problem, method: str, fits: int | None) -> tuple[Method, int]:
    """The method, and the number of fits with its default filled in."""
    chosen: Method = check_name("method", method, get_args(Method))
    if fits is None:
        fits = USUAL_FITS.get(chosen, problem.plan.fits)
    return chosen, checked_fits(fits)


def checked_fits(fits: int) -> int:
    if not (isinstance(fits, int) and 1 <= fits <= MOST_FITS):
        raise InputError(f"--fits must be a whole number from 1 to {MOST_FITS:,}, not {fits}.")
    return fits


def spread_of(shares: Floats) -> Floats:
    """The width of each column's 95% interval, against that of a uniform spread from 0 to 1."""
    return np.diff(np.quantile(shares, [0.025, 0.975], axis=0), axis=0)[0] / 0.95


def latin_hypercube(dimensions: int, points: int, seed: int) -> Floats:
    from scipy.stats import qmc

    return qmc.LatinHypercube(dimensions, rng=np.random.default_rng([seed, 0])).random(points)


def noise_of(objective: Objective, seed: int) -> tuple[Floats, Objective, Noise]:
    """The best shares, an objective that is quick near the central fit, and the error model."""
    best, near = _best_fit(objective, seed)
    noise = estimate_noise(near, best)
    for _ in range(2 if objective.stratified else 0):
        near = objective.corrected(objective.correction_at(ndtr(noise.centre)))
        noise = estimate_noise(near, best)
    return best, near, noise


def _best_fit(objective: Objective, seed: int) -> tuple[Floats, Objective]:
    """The shares with the least total error, and the objective that a search can afford near them."""
    if not objective.stratified:
        return best_shares(objective, seed), objective
    searched, targets = len(objective.low), len(objective.observed)
    correction = Correction(objective.low, np.zeros(targets), np.zeros((searched, targets)))
    best = best_shares(objective.corrected(correction), seed)
    least, kept = np.inf, (best, objective.corrected(correction))
    for _ in range(ROUNDS):
        near = objective.corrected(objective.correction_at(best))
        error = near.total_error(near.inputs(best[None], near.centre))[0]
        if error < least:
            kept = best, near
        if error > least * (1 - _GAIN) and error < least * (1 + _GAIN):
            break
        least, best = min(least, error), least_error(near, best)
    return kept


def best_shares(objective: Objective, seed: int) -> Floats:
    """The least total error from the model's own values and the most promising of many spread starts."""
    problem, width = objective.problem, objective.high - objective.low
    own = [np.nan if isinstance(v := problem.setup.base[name], Series) else v for name in problem.ranges]
    first = np.clip(np.nan_to_num((own - objective.low) / width, nan=0.5), 0.001, 0.999)
    starts = np.vstack([first, latin_hypercube(len(first), 8 * STARTS, seed)])
    errors = objective.total_error(inputs := objective.inputs(starts, objective.centre))
    usable = [i for i in [0, *1 + np.argsort(errors[1:], kind="stable")] if np.isfinite(errors[i])]
    if not usable:
        objective.runner.trajectory(inputs[0])  # raises the model's own reason, if it has one
        raise InputError("The targets' measures are not numbers anywhere in the search ranges. Narrow them.")
    ends = np.array([least_error(objective, starts[i]) for i in usable[:STARTS]])
    return ends[np.nanargmin(objective.total_error(objective.inputs(ends, objective.centre)))]


def run_fits(
    problem: Problem,
    correction: Correction | None,
    noise: Noise,
    method: Method,
    starts: Floats,
    seed: int,
    fits: range,
) -> Floats:
    """The values of `problem.names` for these fits, each from its row of `starts`."""
    objective = objective_of(problem)
    searches = [
        _search(objective, noise, method, starts[fit], np.random.default_rng([seed, 1, fit])) for fit in fits
    ]
    rows = np.array([search(objective.corrected(correction)) for search in searches])
    unsettled = dict.fromkeys(range(len(rows)), correction) if correction else {}
    for _ in range(ROUNDS):
        if not unsettled:
            break
        for i, logs in zip(list(unsettled), objective.log_ratios(rows[list(unsettled)]), strict=True):
            unsettled[i], settled = unsettled[i].moved(rows[i], logs)
            if settled:
                del unsettled[i]
            else:
                rows[i] = searches[i](objective.corrected(unsettled[i]))
    return rows


def _search(
    objective: Objective, noise: Noise, method: Method, start: Floats, rng: np.random.Generator
) -> Callable[[Objective], Floats]:
    """One fit. Called again with another objective, it goes on from where it ended."""
    searched = len(objective.low)
    shares, drawn = start[:searched], objective.problem.unsearched_at(ndtri(start[searched:]))
    observed, scores = objective.observed + (noise.draw(rng) if method == "randomised" else 0), noise.centre

    def search(own: Objective) -> Floats:
        nonlocal shares, scores
        if method == "annealing":
            shares = anneal(own, shares, drawn, rng)
        else:
            scores = anchored_fit(
                weighted_misfit(own, observed, noise.weight, drawn), ndtri(start[:searched]), scores
            )
            shares = ndtr(scores)
        return own.inputs(shares[None], drawn)[0]

    return search


def _linearised_shares(objective: Objective, noise: Noise, seed: int) -> Floats:
    """What the randomised ensemble would be if the model were linear about the central fit."""
    rng, count = np.random.default_rng([seed, 2]), 4 * _FEWEST_FOR_SPREAD
    misfit = weighted_misfit(objective, objective.observed, noise.weight, objective.centre)
    slopes = jacobian(misfit, noise.centre)
    errors = np.array([noise.draw(rng) / noise.weight for _ in range(count)])
    pulls = rng.standard_normal((count, len(noise.centre))) - errors @ slopes
    return ndtr(noise.centre + np.linalg.solve(slopes.T @ slopes + np.eye(len(noise.centre)), pulls.T).T)
