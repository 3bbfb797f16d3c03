"""Four forms of the hazard of leaving treatment, fitted by maximum likelihood. Times are in months.

The likelihood is grouped, as the models step: a spell that ends counts as ending somewhere in its month. A
censored one counts up to its last day, with the hazard taken as level within that month in every form.
Otherwise AIC would reward a form for putting its hazard late in a month, of which the events say nothing.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from compartmental.engines.layout import Floats
from microsim.records.intervals import Z95
from .spells import Spells

Cumulative = Callable[[Floats, float, float], Floats]  # the hazard up to some times, given both parameters

_RATES = (-25.0, 25.0)  # the logarithms searched
_ALL_LEAVE = 30.0  # stands for the hazard of a month that nobody outlasts
_EVENTS_TO_CARRY_ON = 20
_STEP = 1e-3


@dataclass(frozen=True)
class Form:
    cumulative: Cumulative
    second: str | None = None  # its parameter beside the rate
    limits: tuple[float, float] = (1.0, 1.0)


PARAMETRIC = {
    "constant": Form(lambda t, rate, _: rate * t),
    "weibull": Form(lambda t, rate, shape: rate * t**shape, "shape", (0.01, 20.0)),
    "frailty": Form(
        lambda t, rate, variance: np.log1p(variance * rate * t) / variance, "variance", (1e-6, 100.0)
    ),
}
FORMS = ("constant", "by-month", "weibull", "frailty")


@dataclass(frozen=True, eq=False)
class Fit:
    """`estimates` have a value and its 95% interval, of which an end that the data leave open is NaN."""

    log_likelihood: float
    estimates: dict[str, tuple[float, float, float]]
    cumulative: Callable[[Floats], Floats]
    variance: Callable[[Floats], Floats]  # of the cumulative hazard

    @property
    def aic(self) -> float:
        return 2 * len(self.estimates) - 2 * self.log_likelihood

    def curve(self, months: Floats) -> dict[str, Floats]:
        """With a log-log interval."""
        hazard = self.cumulative(months)
        factor = np.exp(np.minimum(Z95 * np.sqrt(self.variance(months)) / np.maximum(hazard, 1e-300), 50))
        ends = {"retained": hazard, "low": hazard * factor, "high": hazard / factor}
        return {"month": months} | {name: np.exp(-own) for name, own in ends.items()}


@dataclass(frozen=True, eq=False)
class _Grouped:
    edges: Floats  # of the months
    ended: Floats  # [month]
    times: Floats  # at which any are censored
    censored: Floats


def _grouped(spells: Spells) -> _Grouped:
    times, ended, censored = map(np.array, (spells.times, spells.ended, spells.censored))
    edges = np.arange(math.ceil(times[-1]) + 1.0)
    if censored[-1]:  # follow-up stops within the last month, and so must that month
        edges[-1] = times[-1]
    month = np.maximum(np.ceil(times).astype(int) - 1, 0)
    return _Grouped(
        edges, np.bincount(month, ended).astype(float), times[censored > 0], censored[censored > 0]
    )


def fits_of(spells: Spells) -> dict[str, Fit]:
    data = _grouped(spells)
    return {
        name: _parametric(data, PARAMETRIC[name]) if name in PARAMETRIC else _by_month(data) for name in FORMS
    }


def _by_month(data: _Grouped) -> Fit:
    """Past the data, the hazard is that of the last months, pooled until they hold enough events."""
    widths, ended = np.diff(data.edges), data.ended
    month = np.minimum(data.times.astype(int), len(widths) - 1)
    gone = ended + np.bincount(month, data.censored, len(widths))
    # The time in each month of those whose spell does not end in it.
    exposure = (gone.sum() - gone.cumsum()) * widths
    exposure += np.bincount(month, data.censored * (data.times - month), len(widths))

    def estimate(events: Floats, time: Floats, width: Floats | float) -> tuple[Floats, Floats]:
        hazard = np.minimum(np.log1p(events * width / np.maximum(time, 1e-300)), _ALL_LEAVE) / width
        return hazard, np.divide(events, time * (time + events * width), out=0.0 * time, where=time > 0)

    hazards, variances = estimate(ended, exposure, widths)
    first = max(len(widths) - 1 - int(np.searchsorted(ended[::-1].cumsum(), _EVENTS_TO_CARRY_ON)), 0)
    later = estimate(ended[first:].sum(keepdims=True), exposure[first:].sum(keepdims=True), 1.0)

    def spent(t: Floats) -> Floats:
        return np.clip(t[:, None] - data.edges, 0, np.append(widths, np.inf))

    known = (ended > 0) & (exposure > 0)
    factors = np.where(known, np.exp(Z95 * np.sqrt(variances) / np.where(known, hazards, 1.0)), np.nan)
    lost = np.log(-np.expm1(-hazards * widths), out=0.0 * hazards, where=ended > 0)
    return Fit(
        float(ended @ lost - hazards @ exposure),
        {f"hazard_{m}": (h, h / f, h * f) for m, (h, f) in enumerate(zip(hazards, factors, strict=True), 1)},
        lambda t: spent(t) @ np.append(hazards, later[0]),
        lambda t: spent(t) ** 2 @ np.append(variances, later[1]),
    )


def _parametric(data: _Grouped, form: Form) -> Fit:
    """Parameters are searched as logarithms, and their intervals come from the profile likelihood."""
    seen = np.flatnonzero(data.ended)
    limits = [_RATES, (math.log(form.limits[0]), math.log(form.limits[1]))]

    def hazard(t: Floats, logs: Floats) -> Floats:
        return form.cumulative(t, *np.exp(logs))

    def misfit(logs: Floats) -> float:
        at_edges = hazard(data.edges, logs)
        within = np.log(np.maximum(-np.expm1(at_edges[seen] - at_edges[seen + 1]), 1e-300))
        censored = data.censored @ np.interp(data.times, data.edges, at_edges)
        return float(data.ended[seen] @ (at_edges[seen] - within) + censored)

    def with_best_other(i: int, value: float) -> Floats:
        def both(other: float) -> Floats:
            return np.array([value, other] if i == 0 else [other, value])

        return both(_least(lambda other: misfit(both(other)), *limits[1 - i]))

    best = with_best_other(1, _least(lambda value: misfit(with_best_other(1, value)), *limits[1]))
    least = misfit(best)

    def end_of(i: int, limit: float) -> float:
        def excess(value: float) -> float:
            return min(misfit(with_best_other(i, value)) - least - Z95**2 / 2, 1e3)

        if excess(limit) < 0:
            return 0.0 if limit < best[i] else math.nan
        return math.exp(brentq(excess, best[i], limit, xtol=1e-6)) if excess(best[i]) < 0 else math.nan

    names = ["rate", *filter(None, [form.second])]
    free = [i for i in range(len(names)) if min(abs(best[i] - limit) for limit in limits[i]) > 1]
    steps = _STEP * np.eye(2)[free]
    signs = [(a, b) for a in (1, -1) for b in (1, -1)]
    bends = [[sum(a * b * misfit(best + a * u + b * v) for a, b in signs) for u in steps] for v in steps]
    covariance = np.linalg.pinv(np.reshape(bends, (len(free), len(free))) / (2 * _STEP) ** 2)

    def variance(t: Floats) -> Floats:
        slopes = np.reshape([hazard(t, best + u) - hazard(t, best - u) for u in steps], (-1, len(t))) / (
            2 * _STEP
        )
        return np.maximum((slopes * (covariance @ slopes)).sum(axis=0), 0)

    estimates = {
        name: (math.exp(best[i]), end_of(i, limits[i][0]), end_of(i, limits[i][1]))
        for i, name in enumerate(names)
    }
    return Fit(-least, estimates, lambda t: hazard(t, best), variance)


def _least(function: Callable[[float], float], low: float, high: float) -> float:
    """A coarse grid comes first, since a likelihood can be flat over much of its range."""
    if low == high:
        return low
    grid = np.linspace(low, high, 11)
    i = int(np.argmin([function(each) for each in grid]))
    bounds = grid[max(i - 1, 0)], grid[min(i + 1, len(grid) - 1)]
    return float(minimize_scalar(function, bounds=bounds, method="bounded", options={"xatol": 1e-7}).x)
