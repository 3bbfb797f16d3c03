"""A user's treatment spells: a row for each, with its length or its dates, and whether it ended."""

import re
from dataclasses import dataclass
from datetime import date

import numpy as np
import pyarrow.compute as pc

from compartmental.engines.layout import Flags, Floats
from compartmental.errors import InputError, check_name
from opioidsim._analysis.retention.spells import LONGEST, Spells, spells_of
from .sources import Source
from .tables.columns import TableFile, matches
from .tables.days import days_of
from .tables.read import read_table

ALL = "all"
MOST_GROUPS = 30
_UNITS = ("days", "weeks", "months")
_YES, _NO = r"^(1([.,]0+)?|y|yes|t|true)$", r"^(0([.,]0+)?|n|no|f|false)$"
_MEANS_THE_OPPOSITE = re.compile(r"(is.?)?(censor\w*|cnsr|retained|ongoing|active)", re.IGNORECASE)


@dataclass(frozen=True)
class SpellColumns:
    """The options that say how to read the table."""

    duration: str | None
    unit: str | None
    start: str | None
    end: str | None
    until: str | date | None
    event: str | None
    by: str | None

    def __post_init__(self) -> None:
        dated = self.start is not None and self.end is not None
        if dated == (self.duration is not None) or (self.start is None) != (self.end is None):
            raise InputError(
                "Name the spells' lengths with --duration, or their dates with --start and --end."
            )
        if (self.unit if dated else self.until) is not None:
            raise InputError(
                "--unit goes with --duration, and --until with --start and --end. Drop the other."
            )
        if self.event is None and self.until is None:
            raise InputError(
                "Name the column that says whether a spell ended, with --event. If a blank end date marks "
                "those still in treatment, give the last day of follow-up with --until instead."
            )
        check_name("unit", self.unit or "days", _UNITS)
        if len(set(self.named)) < len(self.named):
            raise InputError("Two options name the same column. Give each its own.")

    @property
    def named(self) -> list[str]:
        return [
            name for name in (self.duration, self.start, self.end, self.event, self.by) if name is not None
        ]


def read_spells(
    path: Source, columns: SpellColumns, month_days: float
) -> tuple[dict[str, Spells], list[str]]:
    """By group, with notes."""
    table, notes = read_table(path, columns.named), []
    ended = np.ones(len(table), dtype=bool) if columns.event is None else _events(table, columns.event)
    if columns.duration is not None:
        days = {"days": 1, "weeks": 7, "months": month_days}[columns.unit or _usual_unit(columns.duration)]
        months, column = (
            table.numbers(columns.duration, large=days == 1) * (days / month_days),
            columns.duration,
        )
        table.refuse(months < 0, column, "is negative. Give the time from the start of treatment.")
        notes += ["Durations were read as days. For weeks or months, give --unit."] * (columns.unit is None)
    else:
        lengths, ended = _between_dates(table, columns, ended)
        months, column = lengths / month_days, str(columns.end)
    table.refuse(months > LONGEST, column, "makes a spell of over 100 years. Check it, and the unit.")
    if at_once := int((ended & (months == 0)).sum()):
        notes.append(
            f"Spells that end at time 0 count as ending in month 1, and there are {at_once:,}. If those "
            "people never began treatment, delete their rows."
        )
    if columns.event and _MEANS_THE_OPPOSITE.fullmatch(columns.event):
        raise InputError(
            f"{path}, column '{columns.event}': --event must be yes where treatment ended, and this name "
            "suggests the opposite. Reverse the values if need be, and call the column 'ended'."
        )
    groups = {}
    for name, rows in _groups(table, columns.by).items():
        first, spells = int(rows.argmax()), f"spell of group '{name}'" if columns.by else "spell"
        if not ended[rows].any():
            raise InputError(
                f"{table.where(first, columns.event or column)}: no {spells} ends, from this row on, so "
                "nothing can be fitted. Mark the spells that ended, or merge or delete the group."
            )
        groups[name] = spells_of(months[rows], ended[rows])
        if groups[name].times[-1] <= 1:
            raise InputError(
                f"{table.where(first, column)}: no {spells} lasts beyond one month, from this row on, so no "
                "curve can be fitted. Check --unit, or merge or delete the group."
            )
    return groups, notes


def _usual_unit(column: str) -> str:
    if other := re.search(r"week|month|year|(?<![a-z])(wks?|mos?|mths?|yrs?)(?![a-z])", column.lower()):
        raise InputError(f"Column '{column}' says '{other[0]}', and durations are read as days. Give --unit.")
    return "days"


def _events(table: TableFile, column: str) -> Flags:
    cells = pc.utf8_lower(table.cells(column))
    ended = matches(cells, _YES)
    problem = "is not yes or no. Write 1 where treatment ended, and 0 where follow-up ended first."
    table.refuse(~(ended | matches(cells, _NO)), column, problem)
    return ended


def _between_dates(table: TableFile, columns: SpellColumns, ended: Flags) -> tuple[Floats, Flags]:
    first, last = str(columns.start), str(columns.end)
    start, end = days_of(table, first), days_of(table, last)
    table.refuse(np.isnan(start), first, "is not a date. Fill it in, or delete the row.")
    table.refuse(end < start, last, f"is before the spell's start, in column '{first}'. Correct one of them.")
    if columns.until is None:
        remedy = "Give the day on which the person was last seen, or the last day of follow-up with --until."
        table.refuse(np.isnan(end), last, f"is not a date. {remedy}")
        return end - start, ended
    try:
        until = date.fromisoformat(str(columns.until)[:10]).toordinal()
    except ValueError:
        raise InputError(f"--until is '{columns.until}'. Write the date as 2021-07-31.") from None
    if columns.event is not None:
        table.refuse(
            np.isnan(end) & ended,
            last,
            f"is not a date, and '{columns.event}' says that it ended. Fill it in.",
        )
    table.refuse(start > until, first, "is after --until. Delete the row, or give a later date.")
    return np.fmin(end, until) - start, ended & (end <= until)


def _groups(table: TableFile, column: str | None) -> dict[str, Flags]:
    if column is None:
        return {ALL: np.ones(len(table), dtype=bool)}
    if len(values := table.values(column)) > MOST_GROUPS:
        raise InputError(
            f"{table.path}, column '{column}' has {len(values):,} different values, and the limit is "
            f"{MOST_GROUPS} groups. Merge some."
        )
    table.labels(column)
    return {value: np.asarray(pc.equal(table.cells(column), value)) for value in sorted(values)}
