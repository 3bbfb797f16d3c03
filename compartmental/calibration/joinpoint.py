"""Joinpoint regression: a trend that changes by a steady percentage a year, with bends at a few times.

The logarithm of the values is fitted by least squares with a continuous, piecewise straight line
(Kim, Fay, Feuer and Midthune, Statistics in Medicine, 2000).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from compartmental.errors import InputError

Vector = NDArray[np.float64]

SEARCH_LIMIT = 500_000

# Observations that must lie strictly between two searched joinpoints, or between one and either end.
_BETWEEN = 2
# Residuals below this are rounding, which must not earn a perfect fit further joinpoints.
_ROUNDING = 1e-10


@dataclass(frozen=True)
class Segment:
    """A stretch of steady growth. `apc` is its annual percent change (−7.5 is a fall of 7.5% a year)."""

    start: float
    end: float
    apc: float
    apc_low: float
    apc_high: float


@dataclass(frozen=True)
class JoinpointFit:
    """A fitted trend: `baseline` at the first time, then each segment in turn. A lower `bic` is better."""

    baseline: float
    segments: tuple[Segment, ...]
    bic: float

    @property
    def joinpoints(self) -> tuple[float, ...]:
        """The times at which the trend bends."""
        return tuple(segment.start for segment in self.segments[1:])

    def predict(self, years: ArrayLike) -> Vector:
        """The trend at `years`. The first and last segments carry on beyond the data."""
        slopes = np.log1p([segment.apc / 100 for segment in self.segments])
        design = _design(np.asarray(years, dtype=float), self.segments[0].start, self.joinpoints)
        return np.exp(design @ [math.log(self.baseline), *np.diff(slopes, prepend=0.0)])


def fit_joinpoints(
    years: ArrayLike,
    values: ArrayLike,
    *,
    joinpoints: Sequence[float] | None = None,
    max_joinpoints: int = 2,
    standard_errors: ArrayLike | None = None,
    level: float = 0.95,
) -> JoinpointFit:
    """Fit a piecewise log-linear trend.

    Parameters
    ----------
    years, values
        Distinct times in decimal years, in any order, and the positive values at them.
    joinpoints
        Where the trend bends. If None, every placing of up to `max_joinpoints` at the observed times is
        tried, and the one with the lowest Bayesian information criterion is kept.
    standard_errors
        Of the values, to weight them; the square root for counts. By default all have one relative error.
    level
        The coverage of the intervals. They are exact for given joinpoints. For searched ones they allow for
        the joinpoints' places being uncertain, but not their number.
    """
    from scipy.special import stdtrit

    time, logs, weights = _observations(years, values, standard_errors)
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    bends = _search(time, logs, weights, max_joinpoints) if joinpoints is None else _given(joinpoints, time)
    design = _design(time, time[0], bends)
    coefficients, squares = _least_squares(design, logs, weights)
    slopes = np.cumsum(coefficients[1:])
    parameters = 2 + len(bends) * (2 if joinpoints is None else 1)
    freedom = len(time) - parameters
    if joinpoints is None:
        variances = squares / freedom / _segment_precisions(time, weights, bends)
    else:
        # Each slope is a running sum of coefficients, and so a linear function of the observations.
        influence = np.cumsum(np.linalg.pinv(design * weights[:, None])[1:], axis=0)
        variances = squares / freedom * np.sum(influence**2, axis=1)
    margins = stdtrit(freedom, (1 + level) / 2) * np.sqrt(variances)
    segments = tuple(
        Segment(start, end, *(100 * np.expm1([slope, slope - margin, slope + margin])).tolist())
        for (start, end), slope, margin in zip(pairwise(_edges(time, bends)), slopes, margins, strict=True)
    )
    return JoinpointFit(math.exp(coefficients[0]), segments, _bic(squares, len(time), parameters))


def _observations(
    years: ArrayLike, values: ArrayLike, standard_errors: ArrayLike | None
) -> tuple[Vector, Vector, Vector]:
    """Times in order, log values, and the factor by which each residual is multiplied."""
    try:
        time, value = np.asarray(years, dtype=float), np.asarray(values, dtype=float)
        error = value if standard_errors is None else np.asarray(standard_errors, dtype=float)
    except (TypeError, ValueError):
        raise InputError("years, values and standard_errors must be lists of numbers.") from None
    if time.ndim != 1 or not time.shape == value.shape == error.shape:
        raise InputError("years, values and any standard_errors must be lists of the same length.")
    if len(time) < 3:
        raise InputError(f"A trend needs at least 3 observations, not {len(time)}.")
    if not np.isfinite(time).all() or len(np.unique(time)) < len(time):
        raise InputError("Each observation needs a year of its own: one is missing or repeated.")
    for name, numbers in (("value", value), ("standard error", error)):
        if (wrong := ~(np.isfinite(numbers) & (numbers > 0))).any():
            raise InputError(
                f"The {name} for {time[wrong][0]:g} is {numbers[wrong][0]:g}, and a log-linear trend needs a "
                "positive one. Leave that year out."
            )
    order = np.argsort(time)
    weights = (value / error)[order]
    return time[order], np.log(value[order]), weights / np.sqrt(np.mean(weights**2))


def _edges(time: Vector, bends: Sequence[float]) -> list[float]:
    return [float(time[0]), *bends, float(time[-1])]


def _given(joinpoints: Sequence[float], time: Vector) -> tuple[float, ...]:
    bends = tuple(sorted(float(each) for each in joinpoints))
    counts = [np.sum((time >= start) & (time <= end)) for start, end in pairwise(_edges(time, bends))]
    if min(counts) < 2 or len(time) <= len(bends) + 2:
        raise InputError(
            f"The joinpoints {', '.join(f'{each:g}' for each in bends)} leave too few points. They must "
            f"lie between {time[0]:g} and {time[-1]:g}, with at least two in each segment and one to spare."
        )
    return bends


def _design(time: Vector, origin: float, bends: Sequence[float]) -> Vector:
    hinges = [np.maximum(time - bend, 0.0) for bend in bends]
    return np.stack([np.ones_like(time), time - origin, *hinges], axis=-1)


def _least_squares(design: Vector, logs: Vector, weights: Vector) -> tuple[Vector, float]:
    coefficients = np.linalg.lstsq(design * weights[:, None], logs * weights)[0].astype(np.float64)
    return coefficients, float(np.sum((weights * (logs - design @ coefficients)) ** 2))


def _bic(squares: float, observations: int, parameters: int) -> float:
    variance = max(squares / observations, _ROUNDING**2)
    return observations * math.log(variance) + parameters * math.log(observations)


def _search(time: Vector, logs: Vector, weights: Vector, most: int) -> tuple[float, ...]:
    if not isinstance(most, int | np.integer) or most < 0:
        raise InputError(f"max_joinpoints must be a whole number, 0 or more, not {most}.")
    n = len(time)
    # Taking out the observations that must lie between joinpoints leaves a free choice among the rest.
    places = {k: n - 2 - _BETWEEN * (k + 1) for k in range(1, min(most, n) + 1)}
    places = {k: free for k, free in places.items() if free >= k}
    if sum(math.comb(free, k) for k, free in places.items()) > SEARCH_LIMIT:
        raise InputError(
            f"{most} joinpoints among {n} observations are more than {SEARCH_LIMIT:,} placings to try. "
            "Lower max_joinpoints, give the joinpoints, or use yearly values."
        )
    candidates: list[tuple[float, ...]] = [()]
    for k, free in places.items():
        offsets = 1 + _BETWEEN * np.arange(1, k + 1)
        candidates += [tuple(time[offsets + choice].tolist()) for choice in combinations(range(free), k)]

    def bic(bends: tuple[float, ...]) -> float:
        return _bic(_least_squares(_design(time, time[0], bends), logs, weights)[1], n, 2 + 2 * len(bends))

    return min(candidates, key=bic)


def _segment_precisions(time: Vector, weights: Vector, bends: Sequence[float]) -> Vector:
    """The residual variance over each slope's variance, where the joinpoints were estimated.

    Lines that may meet anywhere are as free as separate lines, so each slope's variance is that of its own
    segment alone, without the observations at the joinpoints, which could belong to either side.
    """
    spreads = []
    for start, end in pairwise([-math.inf, *bends, math.inf]):
        inside = (time > start) & (time < end)
        precision = weights[inside] ** 2
        spreads.append(np.sum(precision * (time[inside] - np.average(time[inside], weights=precision)) ** 2))
    return np.array(spreads)
