"""Columns of calendar dates, as numbers of days."""

import calendar
import re
from contextlib import suppress
from datetime import date
from functools import partial

import numpy as np
import pyarrow.compute as pc

from compartmental.engines.layout import Floats
from opioidsim._files.sources import line_of
from .columns import TableFile, is_missing

_TIME = r"(?i)[ T:]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|[+-]\d\d(:?\d\d)?)?$"
_MONTHS = {
    name.lower(): n
    for names in (calendar.month_abbr, calendar.month_name)
    for n, name in enumerate(names)
    if n
}
_MONTHS["sept"] = 9
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|(\d{4})(\d\d)(\d\d)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})")
_NAMED = re.compile(r"(?:(\d\d?)[-/ ]?([a-z]+)|([a-z]+)\.? (\d\d?))[-/ ,.]*(\d{4})")
_YEARS = range(1900, 2101)
_REMEDY = "Write dates as 2021-07-31."


def _day(text: str, day_first: bool) -> float:
    """NaN if it is no date when read so."""
    year = month = day = 0
    if parts := _YEAR_FIRST.fullmatch(text):
        year, month, day = (int(part) for part in parts.groups() if part)
    elif parts := _YEAR_LAST.fullmatch(text):
        first, second, year = map(int, parts.groups())
        day, month = (first, second) if day_first else (second, first)
    elif parts := _NAMED.fullmatch(text.lower()):
        year, month, day = int(parts[5]), _MONTHS.get(parts[2] or parts[3], 0), int(parts[1] or parts[4])
    with suppress(ValueError):
        return date(year, month, day).toordinal() if year in _YEARS else np.nan
    return np.nan


def days_of(table: TableFile, column: str) -> Floats:
    """NaN where a date is missing. Times of day are left out.

    A date such as 03/04/2021 is read only if another in its column, such as 25/04/2021, settles the order.
    """
    cells = table.cells(column)
    coded = pc.replace_substring_regex(cells, _TIME, "").combine_chunks().dictionary_encode()
    texts, codes = coded.dictionary.to_pylist(), np.asarray(coded.indices)
    day_first, month_first = (
        np.array([_day(text, first) for text in texts])[codes] for first in (True, False)
    )
    only_day, only_month = (
        np.isnan(month_first) > np.isnan(day_first),
        np.isnan(day_first) > np.isnan(month_first),
    )
    refuse = partial(table.refuse, column=column)
    refuse(
        np.isnan(np.fmax(day_first, month_first)) & ~is_missing(cells),
        problem=f"is not a date with a four-digit year. {_REMEDY}",
    )
    if only_day.any():
        line = line_of(table.path, table.lines[only_day.argmax()])
        refuse(only_month, problem=f"has its month first, and {line} has its day first. {_REMEDY}")
        return np.asarray(day_first)
    if not only_month.any():
        refuse(
            np.abs(day_first - month_first) > 0, problem=f"could have its day or its month first. {_REMEDY}"
        )
    return np.asarray(month_first)
