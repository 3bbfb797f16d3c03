"""Yearly deaths in a sentence, and the few years of them that a report opens with."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from compartmental.language.trends import span_name
from .blocks import UNCERTAINTY
from .numbers import Style, interval, number
from .recorded import Recorded

_AHEAD = 5  # years after the last count, for the one year that is quoted
_MOST_YEARS = 7


def quoted_year(years: Iterable[int], last_known: int | None) -> int:
    return max(years) if last_known is None else max(min(max(years), last_known + _AHEAD), min(years))


def key_years(years: Iterable[int], last_known: int | None) -> list[int]:
    """Those around the last count, the quoted one and the last of all; with no later year, an even spread."""
    every = sorted(years)
    if last_known is None or not every[0] <= last_known < every[-1]:
        return every[:: -math.ceil(len(every) / _MOST_YEARS)][::-1]
    chosen = {*range(last_known - 1, last_known + 4), quoted_year(every, last_known), every[-1]}
    return [year for year in every if year in chosen]


def projected(year: int, row: Mapping[str, Any], noun: str, known: Recorded, style: Style = number) -> str:
    """Such as "a median of 1,150 overdose deaths in 2030 (…), against 1,300 recorded in 2024"."""
    spread = row["low"] < row["high"]
    middle = f"a median of {style(row['median'])}" if spread and "median" in row else style(row["mean"])
    text = f"{middle} {noun} in {span_name((year, year + 1))}"
    text += f" ({UNCERTAINTY} {interval(row['low'], row['high'], style)})" * bool(spread)
    if seen := [each for each in known.final if each <= year]:
        text += f", against {number(known.final[max(seen)])} recorded" + f" in {max(seen)}" * (
            max(seen) < year
        )
    return text
