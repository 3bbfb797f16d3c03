"""Numbers as a report writes them."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

Style = Callable[[float], str]


def number(value: float | None, digits: int = 0, sign: bool = False) -> str:
    """With thousands separators; a dash for what is missing."""
    if value is None or not math.isfinite(value):
        return "–"
    return f"{value:{'+' if sign else ''}z,.{digits}f}".replace("-", "−")


def significant(value: float, digits: int = 4) -> str:
    """So many significant digits, or the whole number."""
    small = abs(value) < 10 ** (digits - 1)
    return f"{value:z.{digits}g}".replace("-", "−") if small else number(value)


def amount(value: float | None, figures: int = 5, sign: bool = False) -> str:
    """Whole if it is large, and otherwise to so many figures: a cohort of one has fractions for totals."""
    if value is None or not math.isfinite(value) or not value:
        return number(value)
    return number(value, min(max(figures - 1 - math.floor(math.log10(abs(value))), 0), 8), sign)


def counts_up_to(largest: float) -> Style:
    """For numbers of people, which are whole unless even the `largest` is about one."""
    return number if not 0 < largest < 2 else partial(number, digits=4)


def share(value: float | None, digits: int = 1) -> str:
    """A part of a whole, as a percentage."""
    return "–" if value is None or not math.isfinite(value) else number(100 * value, digits) + "%"


def percent(value: float | None, digits: int = 1) -> str:
    """A relative change, with its sign."""
    return "–" if value is None or not math.isfinite(value) else number(100 * value, digits, sign=True) + "%"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def in_series(items: Sequence[str]) -> str:
    """As "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def interval(low: float, high: float, style: Style = number) -> str:
    return "–" if "–" in (style(low), style(high)) else f"{style(low)} to {style(high)}"


def interval_in(row: Mapping[str, float], kind: str, style: Style, stem: str = "") -> str:
    """A row's Monte Carlo interval, whose `kind` is "mc_", or its uncertainty interval, whose kind is "".

    Where Monte Carlo error swamps the spread of the draws, the second is a point, and is left out.
    """
    low, high = row[f"{stem}{kind}low"], row[f"{stem}{kind}high"]
    swamped = not kind and low == high and row[f"{stem}mc_low"] != row[f"{stem}mc_high"]
    return "–" if swamped else interval(low, high, style)
