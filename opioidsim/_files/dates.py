"""Dates and spans of time as users write them, in scenario files and in options."""

import calendar
import math
import re
from collections.abc import Iterable
from datetime import date

from compartmental import InputError


def decimal_year(value: str | float | date, inclusive: bool = False) -> float:
    """A date as a decimal year. If `inclusive`, as an end is, a month or a day counts in full."""
    if isinstance(value, str) and re.fullmatch(r"\d{1,4}(\.\d+)?", value.strip()):
        return float(value)
    if isinstance(value, str) and (parts := re.fullmatch(r"(\d{4})-(\d\d?)(?:-(\d\d?))?", value.strip())):
        first = date(int(parts[1]), int(parts[2]), int(parts[3] or 1))
        if not parts[3]:
            return first.year + (first.month - 1 + inclusive) / 12
        value = first
    if isinstance(value, date):
        days = calendar.monthrange(value.year, value.month)[1]
        # An end on the first of a month is where that month begins, so the month is left out.
        day = value.day if inclusive and value.day > 1 else value.day - 1
        return value.year + (value.month - 1 + day / days) / 12
    if isinstance(value, str) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(
            'Give a date such as 2021-07-01, a month such as "2021-07", or a year such as 2021.5'
        )
    return value


def as_window(given: str | Iterable[str | float | date]) -> tuple[float, float]:
    """`--window`, as "FROM:TO" or a pair, in decimal years. Its dates are read as a scenario file's are."""
    try:
        first, last = given.split(":") if isinstance(given, str) else given
        return float(decimal_year(first)), float(decimal_year(last, inclusive=True))
    except (ValueError, TypeError):
        raise InputError(
            f"--window {given}: write two numbers, as 2021:2026 for the five years 2021 to 2025, or its "
            "first and last month, as 2021-07:2022-06."
        ) from None
