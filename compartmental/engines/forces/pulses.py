"""Changes that are brief beside a step, which one reading a step would miss or stretch."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import INSTANT, OneOrMany, Series, Timing

# Formulas are read just inside a span, so that a jump at its edge belongs to one side only.
INSIDE = 2e-6
# One reading stands for a whole step if it is within this share of the step's mean.
CLOSE = 1e-4
_SMOOTH = 1e-5  # how much of a step's total a cubic may miss over one piece
ABRUPT = 0.25  # the range of a value within a step, as a share of its mean
_MOST_PIECES = 2000
_SHORT = 2  # steps: a discrete model takes anything longer by the steps that begin within it
MISCOUNTED = 0.1  # how far whole steps may be from a period's length, in a discrete model


@dataclass(frozen=True, eq=False)
class Profile:
    """How some values run through one step. Each is smooth between consecutive `edges`, in years."""

    edges: list[float]
    uneven: bool  # whether any is not close to its mean at mid-step
    abrupt: Flags  # [value]


def profile_of(
    read: Callable[[Floats], Floats], span: tuple[float, float], dates: Floats, apart: float, floor: Floats
) -> Profile | None:
    """Look at a step at times `apart`, and halve it until a cubic fits each piece; None if none ever does.

    `read` gives [value, time]. `dates` are where something is known to jump or bend, and a value is
    judged against its own size plus its `floor`.
    """
    start, end = span
    edges = cut_at(dates, start, end)

    def look(a: float, b: float) -> Floats:
        return read(np.linspace(a, b, 2 * max(math.ceil((b - a) / apart / 2), 4) + 1))

    known = [(a, b, look(*inside(a, b))) for a, b in pairwise(edges)]
    seen = np.hstack([values for _, _, values in known])
    size = sum(np.abs(values).mean(axis=1) * (b - a) for a, b, values in known) / (end - start) + floor

    def pieces(a: float, b: float, low: float, high: float, values: Floats) -> Iterator[tuple[float, Floats]]:
        """Each piece's end and integral. It is read from `low` to `high`."""
        basis, fit = _cubic(values.shape[1])
        terms = values @ fit
        missed = np.abs(values - terms @ basis).max(axis=1) * (b - a) / (end - start)
        if b - a < 4 * INSIDE or (missed <= _SMOOTH * size).all():
            yield b, terms[:, 0] * (b - a)
            return
        middle = (a + b) / 2
        yield from pieces(a, middle, low, middle, look(low, middle))
        yield from pieces(middle, b, middle, high, look(middle, high))

    edges, whole = [start], 0 * size
    for a, b, values in known:
        for edge, part in pieces(a, b, *inside(a, b), values):
            edges.append(edge)
            whole = whole + part
            if len(edges) > _MOST_PIECES + len(known):
                return None
    across = seen if len(known) == 1 else read(np.array([(start + end) / 2]))
    uneven = (np.abs(whole / (end - start) - across[:, across.shape[1] // 2]) > CLOSE * size).any()
    return Profile(edges, bool(uneven), (np.ptp(seen, axis=1) > ABRUPT * size) & (len(edges) > 2))


def cut_at(dates: Floats, start: float, end: float) -> list[float]:
    return [start, *dates[(dates > start + 2 * INSIDE) & (dates < end - 2 * INSIDE)].tolist(), end]


def inside(start: float, end: float) -> tuple[float, float]:
    margin = min(INSIDE, (end - start) / 4)
    return start + margin, end - margin


@cache
def _cubic(points: int) -> tuple[Floats, Floats]:
    """Legendre's polynomials at even points, and what fits them to values there. The first is the mean."""
    basis = np.polynomial.legendre.legvander(np.linspace(-1, 1, points), 3).T.astype(float)
    return basis, np.linalg.pinv(basis).astype(float)


# A discrete model reads everything as a step begins. A pulse that this would miscount is given its mean
# over each step that it touches instead.


@dataclass(frozen=True, kw_only=True)
class _Prorated(Timing):
    shares: Series

    def strength(self, t: OneOrMany) -> OneOrMany:
        return self.shares.at(t)


def _step_starts(setup: Setup, start: float, end: float) -> Floats:
    """Those from `start` up to `end`, in the run or not, so that a later horizon changes nothing."""
    first, last = (math.ceil((t - INSTANT - setup.model.start) / setup.dt) for t in (start, end))
    return setup.model.start + np.arange(first, last) * setup.dt


def is_miscounted(setup: Setup, start: float, end: float) -> bool:
    """Whether the steps that begin within a short period add up to quite another length."""
    length = end - start
    if length >= _SHORT * setup.dt:
        return False
    return abs(len(_step_starts(setup, start, end)) * setup.dt - length) > MISCOUNTED * length


def stepped_timing(setup: Setup, timing: Timing) -> Timing:
    if not is_miscounted(setup, timing.start, timing.end):
        return timing
    shares = (timing.exposure(setup.times + setup.dt) - timing.exposure(setup.times)) / setup.dt
    return _Prorated(shares=Series(tuple(setup.times), tuple(shares)))


def stepped_series(setup: Setup, series: Series) -> Series:
    times, values, dt = np.array(series.times, dtype=float), np.array(series.values, dtype=float), setup.dt
    # A pulse goes up and then down, or down and then up, perhaps with a level stretch between.
    moving = np.flatnonzero(np.diff(values))
    first, last = moving[:-1], moving[1:] + 1
    turns = np.diff(np.sign(np.diff(values)[moving])) != 0
    touched = np.zeros(len(setup.times), dtype=bool)
    short = turns & (times[last] - times[first] < _SHORT * dt)
    for i, j in zip(first[short], last[short], strict=True):
        knots = times[i : j + 1]
        hump = values[i : j + 1] - np.interp(knots, times[[i, j]], values[[i, j]])
        area = np.trapezoid(hump, knots)
        counted = np.interp(_step_starts(setup, knots[0], knots[-1]), knots, hump).sum() * dt
        if abs(counted - area) > MISCOUNTED * abs(area):
            touched |= (setup.times + dt > knots[0] + INSTANT) & (setup.times < knots[-1] - INSTANT)
    if not touched.any():
        return series
    read = series.at(setup.times)
    read[touched] = [_mean(series, times, t, t + dt) for t in setup.times[touched]]
    return Series(tuple(setup.times), tuple(read))


def _mean(series: Series, knots: Floats, start: float, end: float) -> float:
    times = np.unique(np.clip([start, *knots, end], start, end))
    return float(np.trapezoid(series.at(times), times)) / (end - start)
