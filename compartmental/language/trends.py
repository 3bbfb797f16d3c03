"""Shapes in time: series, trends and ramps. All take a number or an array of times."""

import calendar
import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeVar

import numpy as np

from compartmental.errors import InputError, check_name

# Step times are sums of twelfths, so a date that should equal one can miss it by rounding.
INSTANT = 1e-6
_FIRST_CALENDAR_YEAR = 1000

OneOrMany = TypeVar("OneOrMany", float, np.ndarray)


@dataclass(frozen=True)
class Series:
    """A parameter that varies in time: linear between its points, level before and after them."""

    times: tuple[float, ...]
    values: tuple[float, ...]

    def __post_init__(self) -> None:
        if not self.times or len(self.times) != len(self.values):
            raise InputError("A series needs one value for each time, and at least one of each.")
        if not all(map(math.isfinite, self.times)) or any(b <= a for a, b in pairwise(self.times)):
            raise InputError(f"The times of a series must increase, and {list(self.times)} do not.")

    def at(self, t: OneOrMany) -> OneOrMany:
        """The value at time `t`."""
        return np.interp(t, self.times, self.values)

    def __str__(self) -> str:
        return ",".join(f"{t:.10g}:{value:.10g}" for t, value in zip(self.times, self.values, strict=True))


@dataclass(frozen=True)
class Timing:
    """When a lever acts, in decimal years: nothing up to `start`, in full from `full`, nothing from `end`.

    With no `full` it acts at once from `start`. A "smooth" ramp is 6x⁵ − 15x⁴ + 10x³.
    """

    start: float = -math.inf
    full: float | None = None
    end: float = math.inf
    shape: Literal["linear", "smooth"] = "linear"

    def __post_init__(self) -> None:
        check_name("ramp shape", self.shape, ("linear", "smooth"))
        if self.full is not None and not -math.inf < self.start <= self.full < math.inf:
            raise InputError("A ramp needs a start, and cannot reach full strength before it starts.")
        if not self.start < self.end:
            raise InputError(f"The end ({self.end:g}) must come after the start ({self.start:g}).")

    def strength(self, t: OneOrMany) -> OneOrMany:
        """The share of the full effect at time `t`."""
        if self.full is None or self.full == self.start:
            share = 1.0 * (t >= self.start - INSTANT)
        else:
            share = between((t - self.start) / (self.full - self.start), 0.0, 1.0)
        if self.shape == "smooth":
            share = share**3 * (10 + share * (6 * share - 15))
        return share * (t < self.end - INSTANT)

    def exposure(self, t: np.ndarray) -> np.ndarray:
        """The years at full strength that it has added up to by time `t`, if it has a start."""
        elapsed = np.clip(t, self.start, self.end) - self.start
        ramp = 0.0 if self.full is None else self.full - self.start
        if not ramp:
            return elapsed
        u = np.minimum(elapsed / ramp, 1.0)
        area = u**4 * (2.5 + u * (u - 3)) if self.shape == "smooth" else u * u / 2
        return ramp * area + np.maximum(elapsed - ramp, 0.0)


def between(value: OneOrMany, low: float, high: float) -> OneOrMany:
    """`numpy.clip`, but several times quicker on single numbers."""
    return min(max(value, low), high) if isinstance(value, float) else np.clip(value, low, high)


def taper(change: float, elapsed: float, years: float) -> float:
    """Growth after `elapsed` years in which a yearly `change` fades to zero over `years`.

    Year j, from 0, grows by change·(1 − (j + ½)/years), compounding within the year.
    """
    growth = 1.0
    for j in range(math.ceil(years if isinstance(years, int | float) else np.max(years))):
        fading = between(1 - (j + 0.5) / years, 0.0, 1.0)
        growth = growth * (1 + change * fading) ** between(elapsed - j, 0.0, 1.0)
    return growth


def month_name(t: float) -> str:
    """The month that holds decimal year `t`: "March 2020", or "month 3 of year 7" if years count from 0."""
    year, month = divmod(math.floor(t * 12 + INSTANT), 12)
    if year < _FIRST_CALENDAR_YEAR:
        return f"month {month + 1} of " * bool(month) + f"year {year}"
    return f"{calendar.month_name[month + 1]} {year}"


def within(times: np.ndarray, years: tuple[float, float]) -> np.ndarray:
    """Which `times` lie from the first of `years` up to, but not including, the second."""
    return (times >= years[0] - INSTANT) & (times < years[1] - INSTANT)


def overlap(starts: np.ndarray, ends: np.ndarray, start: float, end: float) -> np.ndarray:
    """The share of each span that lies from `start` up to `end`. Rounding leaves no slivers."""
    inside = np.minimum(ends, end) - np.maximum(starts, start)
    whole = inside > ends - starts - 2 * INSTANT
    share = np.where(whole, 1.0, inside / np.maximum(ends - starts, INSTANT))
    return np.where(inside < 2 * INSTANT, 0.0, share)


def span_name(years: tuple[float, float]) -> str:
    """Such as "2021 to 2026" or "July 2021 to June 2022", with the last year or month included."""
    start, end = years
    if all(abs(year - round(year)) < INSTANT for year in years):
        first, last = (
            f"{'year ' * (each < _FIRST_CALENDAR_YEAR)}{each}" for each in (round(start), round(end) - 1)
        )
    else:
        first, last = month_name(start), month_name(end - 1e-3)
    return first if first == last else f"{first} to {last}"
