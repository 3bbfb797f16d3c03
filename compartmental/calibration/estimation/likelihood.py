"""The objective: the negative log-likelihood, without the terms that no parameter changes.

A normal error adds ½((model − target)/sd)². A count y with mean μ adds μ − y·ln μ. Both are written as half
the square of a residual, the count's being its deviance residual, so that least squares finds the maximum.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.special import kl_div, xlogy

from compartmental.calibration.ensemble import latin_hypercube, noise_of
from compartmental.calibration.objective import objective_of, recording
from compartmental.calibration.periods import until
from compartmental.calibration.plan import Target
from compartmental.calibration.problem import Problem
from compartmental.engines.batch import Runner
from compartmental.engines.forces.exogenous import ParameterValues
from compartmental.engines.layout import Floats
from .unknowns import Unknowns

_POINTS_AT_ONCE = 128


class Likelihood(ABC):
    """Arrays have a row for each point. A point that the model refuses has NaN."""

    constant = 0.0  # the objective, less half the sum of squared residuals
    runner: Runner

    def __init__(self, problem: Problem) -> None:
        self.problem, self.unknowns = problem, Unknowns(problem)

    @abstractmethod
    def residuals(self, inputs: Floats) -> Floats: ...

    @abstractmethod
    def terms(self, inputs: Floats) -> dict[str, Floats]:
        """The residuals, by measure."""

    def residuals_at(self, positions: Floats) -> Floats:
        return self.residuals(self.unknowns.inputs(positions))

    def residuals_at_scores(self, scores: Floats) -> Floats:
        return self.residuals_at(self.unknowns.positions(scores))

    def objective(self, inputs: Floats) -> Floats:
        parts = np.split(inputs, range(_POINTS_AT_ONCE, len(inputs), _POINTS_AT_ONCE))
        return self.constant + np.concatenate([np.square(self.residuals(p)).sum(axis=1) for p in parts]) / 2

    def log_posterior(self, scores: Floats) -> Floats:
        """Up to a constant, and minus infinity where the model refuses the point."""
        objective = self.objective(self.unknowns.inputs(self.unknowns.positions(scores)))
        return np.where(np.isfinite(objective), -objective - np.square(scores).sum(axis=1) / 2, -np.inf)


class OfTargets(Likelihood):
    """A term for each target. Those that overlap share the weight of the time that they cover."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.targets = own = objective_of(problem)
        self.runner = own.stratified or own.runner
        self.counted = np.array([target.counted for target in problem.targets])
        self.sd = normal_errors(problem.targets) / own.per_period
        # A flow is compared by the year, and counted over its whole period.
        self.years = np.array([t.end - t.start if t.measure in own.flows else 1.0 for t in problem.targets])
        self.constant = float(own.independent @ least_of_counts(own.observed * self.years * self.counted))

    def residuals(self, inputs: Floats) -> Floats:
        own = self.targets
        gap = own.shortfall(own.modelled(inputs), own.observed)
        deviance = 2 * kl_div(own.observed * self.years, (own.observed - gap) * self.years)
        residuals = np.where(self.counted, np.sign(gap) * np.sqrt(np.maximum(deviance, 0)), gap / self.sd)
        return np.where(np.isfinite(residuals), residuals, np.nan) * np.sqrt(own.independent)

    def terms(self, inputs: Floats) -> dict[str, Floats]:
        residuals, measures = self.residuals(inputs), self.targets.measures
        return {name: residuals[:, measures == name] for name in dict.fromkeys(measures.tolist())}


def normal_errors(targets: Sequence[Target]) -> Floats:
    """Each one's standard deviation, and NaN for a count."""
    return np.array([target.sd or target.borrowed_sd or np.nan for target in targets])


def least_of_counts(counts: Floats) -> Floats:
    """What each adds to the objective if the model gives it exactly."""
    return counts - xlogy(counts, counts)


class AsPublished(Likelihood):
    """The plan's own, which reads the model at every step."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        assert problem.plan.likelihood and problem.published_until
        self.own = problem.plan.likelihood
        self.runner = problem.runner(until(problem.setup, problem.published_until), problem.names, ())
        probes = self.unknowns.inputs(latin_hypercube(len(self.unknowns.names), 16, 0))
        self.program = None if problem.people else self.runner.quickest(self.own.measures, probes)

    def recorded(self, inputs: Floats) -> tuple[dict[str, Floats], ParameterValues]:
        """What the plan's `misfits` take."""
        results = recording(self.runner, self.program, self.own.measures, inputs)
        values = {
            **self.problem.setup.base,
            **dict(zip(self.problem.names, inputs.T[..., None], strict=True)),
        }
        return dict(zip(self.own.measures, results.swapaxes(0, 1), strict=False)), ParameterValues(values)

    def residuals(self, inputs: Floats) -> Floats:
        return np.hstack(list(self.terms(inputs).values()))

    def terms(self, inputs: Floats) -> dict[str, Floats]:
        with np.errstate(all="ignore"):
            return dict(self.own.misfits(*self.recorded(inputs)))


@lru_cache(maxsize=4)
def likelihood_of(problem: Problem) -> Likelihood:
    """Built once in each process that works on `problem`. Its targets must be `with_errors`."""
    return AsPublished(problem) if problem.published_until else OfTargets(problem)


def lacks_error(target: Target) -> bool:
    """As do the model's own targets, most of which are surveys whose errors the papers do not give."""
    return not (target.sd or target.counted or target.borrowed_sd)


def with_errors(problem: Problem, seed: int) -> Problem:
    """With an `sd` from the default method's error model for each target that lacks one."""
    if problem.published_until or not any(map(lacks_error, problem.targets)):
        return problem
    objective = objective_of(problem)
    noise = noise_of(objective, seed)[2]
    sd = noise.floor.copy()
    for each in noise.measures:
        # Errors that persist are widened, to leave the measure's mean as uncertain as they make it.
        count = max(round(objective.independent[each.rows].sum()), 1)
        lags = np.arange(1, count)
        widening = 1 + 2 * np.sum((1 - lags / count) * each.persistence**lags)
        sd[each.rows] = np.maximum(sd[each.rows], each.proportion * noise.size[each.rows]) * np.sqrt(widening)
    pairs = zip(problem.targets, (sd * objective.per_period).tolist(), strict=True)
    return replace(problem, targets=tuple(replace(t, sd=own) if lacks_error(t) else t for t, own in pairs))
