"""The error model: how far the targets stray from any run of the model, judged from the residuals.

A target's error is normal, with a standard deviation in proportion to its size. Each measure has its
own proportion. A few residuals say little about it, so it is pulled toward that of all measures, and
its own uncertainty is carried into the ensemble. Errors of a measure may persist from one period to
the next, and those of a part may follow those of its whole. Targets that overlap share their errors, and
count for no more than the time that they cover.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.special import ndtr, ndtri

from compartmental.engines.layout import Flags, Floats, Ints
from .objective import Objective
from .overlap import error_mixing, successive
from .search import anchored_fit, jacobian, weighted_misfit

ASSUMED_ERROR = 0.10  # before any residual is seen; it counts as one
POOLED_WEIGHT = 4.0  # the proportion of all measures counts as this many of a measure's own residuals
SMALLEST_SIZE = 0.1  # of a measure's mean: smaller targets are no more exact than this one
FEWEST_FOR_CORRELATION = 5
MOST_CORRELATION = 0.95


@dataclass(frozen=True, eq=False)
class MeasureNoise:
    """One measure's errors. `rows` are its targets, and `whole` those that they follow, or -1.

    Where their periods overlap, `mixing` gives independent shocks the overlap's correlation and persistence.
    """

    name: str
    rows: Ints
    proportion: float
    degrees: float
    persistence: float
    whole: Ints
    following: float
    mixing: Floats | None


@dataclass(frozen=True, eq=False)
class Noise:
    """The error model, and the central fit whose residuals gave it.

    A target's standard deviation is its measure's proportion of `size`, and at least `floor`.
    """

    centre: Floats  # the normal scores of the fit that is anchored at the middle of every range
    weight: Floats  # the unit of misfit: the papers' scale times one proportion, and more if targets overlap
    size: Floats
    floor: Floats
    measures: tuple[MeasureNoise, ...]

    def draw(self, rng: np.random.Generator) -> Floats:
        """One set of errors for all the targets."""
        shocks, sd = rng.standard_normal(len(self.size)), self.floor.copy()
        for measure in self.measures:
            rows, rho = measure.rows, measure.persistence
            if measure.mixing is not None:
                shocks[rows] = measure.mixing @ shocks[rows]
            else:
                for before, row in pairwise(rows):
                    shocks[row] = rho * shocks[before] + np.sqrt(1 - rho**2) * shocks[row]
            proportion = measure.proportion * np.sqrt(measure.degrees / rng.chisquare(measure.degrees))
            sd[rows] = np.maximum(sd[rows], proportion * self.size[rows])
        for measure in self.measures:
            rows, whole, rho = measure.rows[measure.whole >= 0], measure.whole, measure.following
            shocks[rows] = rho * shocks[whole[whole >= 0]] + np.sqrt(1 - rho**2) * shocks[rows]
        return shocks * sd


def estimate_noise(objective: Objective, best: Floats) -> Noise:
    """The error model, starting from the shares `best` of the least total error."""
    targets = objective.problem.targets
    lent = np.array([target.borrowed_sd or 0.0 for target in targets])
    own, middle = lent == 0, np.zeros(len(best))
    scale = objective.scale / np.sqrt(objective.independent)
    centre, common = ndtri(np.clip(best, 0.01, 0.99)), ASSUMED_ERROR
    if np.isnan(objective.total_error(objective.inputs(ndtr(centre)[None], objective.centre))[0]):
        centre = ndtri(np.clip(best, 1e-9, 1 - 1e-9))
    for _ in range(8):
        weight = np.where(own, common * scale, lent)
        misfit = weighted_misfit(objective, objective.observed, weight, objective.centre)
        centre = anchored_fit(misfit, middle, centre)
        slopes, residuals = jacobian(misfit, centre), misfit(centre[None])[0] * weight
        # What is left of each residual's degree of freedom once the fit has had its share.
        used = np.sum(slopes.T * np.linalg.solve(slopes.T @ slopes + np.eye(len(best)), slopes.T), axis=0)
        free = np.maximum(objective.independent - used, 0)
        before, common = common, _proportion((residuals / scale)[own], free[own], ASSUMED_ERROR, 1)
        if abs(common / before - 1) < 0.02:
            break

    size = np.abs(objective.modelled(objective.inputs(ndtr(centre)[None], objective.centre))[0])
    groups = {name: own & (objective.measures == name) for name in dict.fromkeys(objective.measures[own])}
    for rows in groups.values():
        size[rows] = np.maximum(size[rows], SMALLEST_SIZE * np.abs(objective.observed[rows]).mean())
    relative = np.divide(residuals, size, out=np.zeros_like(size), where=own) * np.sqrt(objective.independent)
    pooled = _proportion(relative[own], free[own], ASSUMED_ERROR, 1)
    # A count of deaths varies by its square root at the least.
    counted = own & np.char.endswith(objective.measures, "deaths")
    floor = np.where(counted, np.sqrt(size / objective.per_period), lent)
    measures = (_measure_noise(objective, str(n), rows, relative, free, pooled) for n, rows in groups.items())
    return Noise(centre, weight, size, floor, tuple(measures))


def _proportion(residuals: Floats, free: Floats, prior: float, prior_weight: float) -> float:
    return float(np.sqrt((prior_weight * prior**2 + np.sum(residuals**2)) / (prior_weight + free.sum())))


def _measure_noise(
    objective: Objective, name: str, chosen: Flags, relative: Floats, free: Floats, pooled: float
) -> MeasureNoise:
    targets, rows = objective.problem.targets, np.flatnonzero(chosen)
    whole_name = objective.problem.plan.parts.get(name)
    periods = {(t.start, t.end): row for row, t in enumerate(targets) if t.measure == whole_name}
    whole = np.array([periods.get((targets[row].start, targets[row].end), -1) for row in rows])
    own, parts = [targets[row] for row in rows], objective.independent
    overlapping = bool((parts[rows] < 1).any())
    before, after = (rows[each] for each in successive(own)) if overlapping else (rows[:-1], rows[1:])
    persistence = _correlation(relative, parts, before, after)
    return MeasureNoise(
        name,
        rows,
        _proportion(relative[rows], free[rows], pooled, POOLED_WEIGHT),
        POOLED_WEIGHT + float(free[rows].sum()),
        persistence,
        whole,
        _correlation(relative, parts, rows[whole >= 0], whole[whole >= 0]),
        error_mixing(own, persistence) if overlapping else None,
    )


def _correlation(residuals: Floats, independent: Floats, rows: Ints, others: Ints) -> float:
    """Taken about zero, not about the means. A negative one would narrow the ensemble, so it counts as 0."""
    a, b = residuals[rows], residuals[others]
    spread = np.sqrt(np.sum(a**2) * np.sum(b**2))
    if round(independent[rows].sum()) < FEWEST_FOR_CORRELATION or spread == 0:
        return 0.0
    return float(np.clip(np.sum(a * b) / spread, 0, MOST_CORRELATION))
