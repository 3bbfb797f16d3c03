"""The year, years or month that each row of a table covers."""

import calendar
import re
from collections.abc import Iterable
from datetime import date, timedelta
from typing import NamedTuple

from compartmental import InputError
from opioidsim._files.tables.columns import TableFile
from .remarks import MARKS, is_understood, month_number

# WONDER's codes come first, since its labels carry remarks.
YEAR_COLUMNS = ("Year Code", "year", "first_year")
MONTH_COLUMNS = ("Month Code", "month")
PERIOD_COLUMNS = (*YEAR_COLUMNS, *MONTH_COLUMNS, "last_year")

_REMARK = re.compile(rf" ?(\((provisional|preliminary|partial|incomplete|final)[a-z ]*\)|[{MARKS}]+)$")
_TIME_OF_DAY = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[ap]m|z)?$")
_YEAR = r"(?P<year>(19|20)\d\d)"
_NAME = r"(?P<month>[a-z]{3,})\.?"
_MONTH_FORMS = (
    r"(?P<month>\d\d?)([.,]0+)?",
    rf"{_YEAR}[-/](?P<month>\d\d?)([-/]\d\d?)?",
    rf"{_YEAR}m?(?P<month>\d\d)",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"{_NAME}(,?[ /-]?{_YEAR}|-(?P<short_year>\d\d))?",
    rf"{_NAME} \d\d?,? {_YEAR}",
    rf"\d\d?[ -]{_NAME}[ -]{_YEAR}",
    rf"{_YEAR}[ /-]{_NAME}",
)
_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)\2((?:19|20)\d\d)|(\d\d?)(/)(\d\d?)/(\d\d)")


class Period(NamedTuple):
    """Months counted from January of year 0, the `stop` excluded."""

    start: int
    stop: int

    @property
    def months(self) -> int:
        return self.stop - self.start

    @property
    def last_year(self) -> int:
        return (self.stop - 1) // 12

    def __str__(self) -> str:
        year, month = divmod(self.start, 12)
        if self.months == 1:
            return f"{year}/{month + 1:02}"
        if month:
            return f"the 12 months ending {Period(self.stop - 1, self.stop)}"
        return str(year) if self.months == 12 else f"{year}–{self.last_year}"


def in_words(periods: Iterable[Period]) -> str:
    """Consecutive periods are given as a range."""
    periods = sorted(set(periods))
    if all(each.months == 12 for each in periods) and any(each.start % 12 for each in periods):
        return f"the 12 months ending {in_words(Period(each.stop - 1, each.stop) for each in periods)}"
    runs: list[list[Period]] = []
    for period in periods:
        if runs and runs[-1][-1].stop == period.start:
            runs[-1].append(period)
        else:
            runs.append([period])
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)


def read_periods(table: TableFile) -> list[Period]:
    """Each row's period, from year, year and month, or first_year and last_year."""
    year_column, month_column = table.first_present(YEAR_COLUMNS), table.first_present(MONTH_COLUMNS)
    years = _years(table, year_column) if year_column else None
    if month_column:
        cells = table.text(month_column)
        plain = {cell: _TIME_OF_DAY.sub("", _REMARK.sub("", cell[:100].lower())) for cell in cells}
        dates = _dates(plain.values(), f"{table.path}, column '{month_column}'")
        months = []
        for row, cell in enumerate(cells):
            where = f"{table.where(row, month_column)}: '{cell[:40]}'"
            months.append(_month(dates.get(plain[cell], plain[cell]), years[row] if years else None, where))
        return months
    if years is None:
        raise InputError(
            f"{table.path} has no column 'year' or 'month' (or 'first_year' and 'last_year'); it has "
            f"{', '.join(table.columns[:20])}. Add or rename one; in CDC WONDER, group the results by Year."
        )
    spans = year_column == "first_year" or "last_year" in table.columns
    lasts = _years(table, "last_year") if spans else years
    for row, (first, last) in enumerate(zip(years, lasts, strict=True)):
        if last < first:
            raise InputError(f"{table.where(row, 'last_year')}: {last} is before {first}. Swap the years.")
    return [Period(12 * first, 12 * (last + 1)) for first, last in zip(years, lasts, strict=True)]


def _years(table: TableFile, column: str) -> list[int]:
    years = []
    for row, cell in enumerate(table.text(column)):
        match = re.fullmatch(r"(1[,. ]?9\d\d|2[,. ]?0\d\d)(?:[.,]0+)?(\D.*)?", cell)
        if not match or not is_understood(match[2] or ""):
            raise InputError(
                f"{table.where(row, column)}: '{cell[:40]}' is not a year. Write four digits on every row, "
                "such as 2020; for several years use the columns first_year and last_year."
            )
        years.append(int(re.sub(r"\D", "", match[1])))
    return years


def _dates(cells: Iterable[str], where: str) -> dict[str, str]:
    """Dates such as 2/1/2019 as 2019-2, with the order of day and month told from the whole column."""
    month_first = {}
    for cell in cells:
        if match := _DATE.fullmatch(cell):
            first, _, second, year = filter(None, match.groups())
            month_first[cell] = (_full_year(year), int(first), int(second))
    day_first = {cell: (year, day, month) for cell, (year, month, day) in month_first.items()}
    ranks = [_monthliness(list(reading.values())) for reading in (month_first, day_first)]
    if ranks[0] == ranks[1] and month_first != day_first:
        cell = next(cell for cell in month_first if month_first[cell] != day_first[cell])
        raise InputError(f"{where}: it is unclear which part of '{cell}' is the month. Write it as 2020-03.")
    reading = month_first if ranks[0] > ranks[1] else day_first
    return {cell: f"{year}-{month}" for cell, (year, month, _) in reading.items()}


def _full_year(year: str) -> int:
    return int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)


def _monthliness(dates: list[tuple[int, int, int]]) -> int:
    """How well (year, month, day) could stand for months: best if each is a month's first or last day."""
    if not all(1 <= month <= 12 and 1 <= day <= 31 for _, month, day in dates):
        return 0
    if all(day in (1, calendar.monthrange(year, month)[1]) for year, month, day in dates):
        return 3
    return 2 if len({day for _, _, day in dates}) == 1 else 1


def _month(text: str, year: int | None, where: str) -> Period:
    if re.fullmatch(r"[345]\d{4}", text):  # A spreadsheet's number for a date.
        day = date(1899, 12, 30) + timedelta(days=int(text))
        text = f"{day:%Y-%m}" if day.day == 1 else text
    parts = next((match.groupdict() for form in _MONTH_FORMS if (match := re.fullmatch(form, text))), {})
    name = parts.get("month", "0")
    month = int(name) if name.isdigit() else month_number(name)
    if not 1 <= month <= 12:
        raise InputError(f"{where} is not a month. Write 1 to 12, a name, or 2020-03.")
    own_year = int(parts["year"]) if parts.get("year") else year
    if own_year is None and parts.get("short_year"):
        own_year = _full_year(parts["short_year"])  # Excel saves January 2019 as Jan-19.
    if own_year is None:
        raise InputError(f"{where} has no four-digit year. Add a column 'year', or write 2020-03.")
    if year not in (None, own_year):
        raise InputError(f"{where} is not in {year}, the row's year. Correct one of them.")
    return Period(12 * own_year + month - 1, 12 * own_year + month)
