"""The year, years or month that each row of a table covers."""

import re
from typing import NamedTuple

from compartmental.errors import InputError
from opioidsim._files.tables import TableFile

# WONDER's codes come first, since its labels carry remarks.
YEAR_COLUMNS = ("Year Code", "year", "first_year")
MONTH_COLUMNS = ("Month Code", "month")
PERIOD_COLUMNS = (*YEAR_COLUMNS, *MONTH_COLUMNS, "last_year")

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_REMARK = re.compile(r"\s*\((provisional|partial|final)[a-z ]*\)$", re.IGNORECASE)
_YEAR = r"(?P<year>(19|20)\d\d)"
_MONTH_FORMS = (
    r"(?P<month>\d\d?)([.,]0+)?",
    rf"{_YEAR}[-/](?P<month>\d\d?)([-/]\d\d?)?",
    rf"(?P<month>\d\d?)[-/.]{_YEAR}",
    rf"(?P<month>[a-z]{{3,}})\.?(,?[ -]{_YEAR}|-\d\d)?",
)


class Period(NamedTuple):
    """Months counted from January of year 0, the `stop` excluded."""

    start: int
    stop: int

    def __str__(self) -> str:
        year, month = divmod(self.start, 12)
        if self.stop - self.start == 1:
            return f"{year}/{month + 1:02}"
        return str(year) if self.stop - self.start == 12 else f"{year}–{self.stop // 12 - 1}"


def first_present(table: TableFile, columns: tuple[str, ...]) -> str | None:
    """The first of `columns` that the table has."""
    return next((name for name in columns if name in table.columns), None)


def read_periods(table: TableFile) -> list[Period]:
    """Each row's period, from year, year and month, or first_year and last_year."""
    year_column, month_column = first_present(table, YEAR_COLUMNS), first_present(table, MONTH_COLUMNS)
    years = _years(table, year_column) if year_column else None
    if month_column:
        return [
            _month(cell, years[row] if years else None, table.where(row, month_column))
            for row, cell in enumerate(table.text(month_column))
        ]
    if years is None:
        raise InputError(
            f"{table.path} has no column 'year' (or 'first_year' and 'last_year'); it has "
            f"{', '.join(table.columns[:20])}. Add one; in CDC WONDER, group the results by Year."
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
        match = re.fullmatch(r"(1[,. ]?9\d\d|2[,. ]?0\d\d)([.,]0+)?", _REMARK.sub("", cell))
        if not match:
            raise InputError(
                f"{table.where(row, column)}: '{cell[:40]}' is not a year. Write four digits on every row, "
                "such as 2020; for several years use the columns first_year and last_year."
            )
        years.append(int(re.sub(r"\D", "", match[1])))
    return years


def _month(cell: str, year: int | None, where: str) -> Period:
    text = _REMARK.sub("", cell).lower()
    parts = next((match.groupdict() for form in _MONTH_FORMS if (match := re.fullmatch(form, text))), {})
    name = parts.get("month", "0")
    named = (number for number, full in enumerate(_MONTHS, start=1) if full.startswith(name))
    month = int(name) if name.isdigit() else next(named, 0)
    if not 1 <= month <= 12:
        raise InputError(f"{where}: '{cell[:40]}' is not a month. Write 1 to 12, a name, or 2020-03.")
    own_year = int(parts["year"]) if parts.get("year") else year
    if own_year is None:
        raise InputError(f"{where}: '{cell}' has no four-digit year. Add a column 'year', or write 2020-03.")
    if year not in (None, own_year):
        raise InputError(f"{where}: '{cell}' is not in {year}, the row's year. Correct one of them.")
    return Period(12 * own_year + month - 1, 12 * own_year + month)
