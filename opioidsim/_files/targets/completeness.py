"""Which rows of a table of targets are provisional, partial, or totals over 12 months, by its own account."""

import re
from collections.abc import Sequence
from functools import cache

from compartmental.errors import InputError, listed
from opioidsim._files.sources import place_of
from opioidsim._files.tables.columns import TableFile
from opioidsim._files.tables.sheets import NUMERIC, YEAR
from .periods import PERIOD_COLUMNS, Period, in_words
from .remarks import (
    MARKS,
    is_understood,
    partial_phrases,
    provisional_phrases,
    tidy,
    twelve_months,
    years_meant,
)

_MOST_NOTES, _MOST_PHRASES = 200, 10
_YES, _NO = ("yes", "y", "true", "t", "1", "x"), ("no", "n", "false", "f", "0")
_LATEST = re.compile(r"\b(last|latest|final|current|recent|this) (year|row|figure|value)")
_DOUBTFUL = re.compile(r"\b(fiscal|financial|s?fy|cumulative|projected|annuali[sz]ed)\b")


def row_remarks(table: TableFile, columns: Sequence[str]) -> list[tuple[str, ...]]:
    """What each row says in `columns` and after its year or month, as `remarks` reads it."""
    said = []
    for column in dict.fromkeys([*columns, *(name for name in PERIOD_COLUMNS if name in table.columns)]):
        name, cells = tidy(column), table.optional_text(column)
        words = {cell: _remark(name, tidy(cell), column in PERIOD_COLUMNS) for cell in set(cells)}
        said.append([words[cell] for cell in cells])
    return [tuple(filter(None, row)) for row in zip(*said, strict=True)]


def _remark(column: str, cell: str, is_period: bool) -> str:
    """A cell as words that need no heading: "6" under "months reported" becomes "6 months"."""
    if is_period:
        return re.sub(rf"^[^(]*(?=[({MARKS}])|^[\d,. ]+", "", cell) if "year" in column or "(" in cell else ""
    if cell in _YES + _NO and "months" not in column:
        if re.search(r"\b(complete|(full|whole) year)\b", column) and "percent" not in column:
            return "partial" if cell in _NO else ""
        if column in ("final", "is final"):
            return "provisional" if cell in _NO else ""
        return column if cell in _YES and is_understood(column) else ""
    if re.search(r"\b(through|thru|end|ending|last month)\b", column):
        return cell and f"through {cell}"
    if "as of" in column:
        return cell and f"as of {cell}"
    if NUMERIC.fullmatch(cell):
        unit = re.fullmatch(r"(?:n |number of |no\.? of )?(months|weeks|quarters)(?: [a-z ]+)?", column)
        return f"{cell.removesuffix('.0')} {unit[1]}" if unit else ""
    if column == "source":  # A report's name or date says nothing of the row.
        return " ".join(re.findall(r"(?:not |non-)?(?:provisional|preliminary|partial|incomplete)", cell))
    return cell


def over_twelve_months(
    table: TableFile, periods: list[Period], remarks: list[tuple[str, ...]], notes: Sequence[str]
) -> list[Period]:
    """`periods`, with each that is said to be a 12-month total made the 12 months that end with it."""
    ending = cache(twelve_months)
    general = [text for text in map(tidy, notes[:_MOST_NOTES]) if ending(text) is not None]
    result = []
    for period, own, line in zip(periods, remarks, table.lines, strict=True):
        saying = [text for text in (*own, *general[:1]) if ending(text) is not None]
        if period.months == 1:
            running = [text for text in own if re.search(r"cumulative|^(ytd|year.to.date)$", text)]
            for text in (*running, *(each for each in saying if re.search(r"\b(average|mean)", each))):
                raise InputError(
                    f"{place_of(table.path, line)}: the value is marked '{text[:80]}'. Give each month's own "
                    "count, or the total of the 12 months ending in it, and correct the remark."
                )
            period = Period(period.stop - 12, period.stop) if saying else period
        elif period.months == 12 and (month := next(filter(None, map(ending, saying)), 0)):
            period = Period(period.start + month - 12, period.start + month)
        result.append(period)
    return result


def completeness(
    table: TableFile, periods: list[Period], remarks: list[tuple[str, ...]], notes: Sequence[str]
) -> tuple[list[bool], list[bool], list[str]]:
    """Which rows are provisional, which are partial, and warnings, from `remarks` and the table's `notes`."""
    yearly = [period.start % 12 == 0 and period.months % 12 == 0 for period in periods]
    if any(period.months == 12 and period.start % 12 for period in periods):
        yearly = [False] * len(periods)  # December's total is one of a series, like the rest.
    provisional = [any(any(provisional_phrases(text)) for text in row) for row in remarks]
    partial = [
        any(_says_partial(text, period, whole) for text in row)
        for row, period, whole in zip(remarks, periods, yearly, strict=True)
    ]
    warnings = _unknown_statuses(table, periods)
    present = {period.last_year for period in periods}
    marked: dict[str, set[int]] = {}
    for period, row in zip(periods, remarks, strict=True):
        for mark in re.findall(rf"[{MARKS}]+", " ".join(row)):
            marked.setdefault(mark, set()).add(period.last_year)
    early: set[int] = set()
    short: set[int] = set()
    for note in notes[:_MOST_NOTES]:
        text = tidy(note)
        mark = re.match(rf"(?:notes?: )?([{MARKS}]*)", text)
        own = marked.pop(mark[1], set()) if mark else set()
        early |= _provisional_years(text, own, present)
        years, doubtful = _partial_years(text, own, present)
        if years and any(yearly):
            short |= years
            warnings.append(f"A note marks {listed(map(str, sorted(years)), 6)} as partial: '{note[:160]}'")
        elif years or doubtful:
            warnings.append(f"Check this note, since no row was left out for it: '{note[:160]}'")
    warnings += [
        f"The mark {mark} on {listed(map(str, sorted(years)), 6)} has no note, and was ignored."
        for mark, years in marked.items()
    ]
    return (
        [own or period.last_year in early for own, period in zip(provisional, periods, strict=True)],
        [
            own or (whole and not short.isdisjoint(range(period.start // 12, period.stop // 12)))
            for own, period, whole in zip(partial, periods, yearly, strict=True)
        ],
        warnings,
    )


def _says_partial(text: str, period: Period, yearly: bool) -> bool:
    return any(
        phrase.kind == "plain"
        or (yearly and period.start // 12 <= (phrase.year or period.last_year) <= period.last_year)
        for phrase in partial_phrases(text)
    )


def _provisional_years(text: str, marked: set[int], present: set[int]) -> set[int]:
    years: set[int] = set()
    for phrase in list(provisional_phrases(text))[:_MOST_PHRASES]:
        named = {year for run in years_meant(text, phrase) for year in run}
        years |= marked or named or ({max(present)} if _LATEST.search(text) else present)
    return years


def _partial_years(text: str, marked: set[int], present: set[int]) -> tuple[set[int], bool]:
    """The table's years that a note calls partial, and whether it may mean more than was understood."""
    source = bool(re.match(r"(data )?sources?:", text))
    phrases = [] if twelve_months(text) is not None else list(partial_phrases(text))[:_MOST_PHRASES]
    years: set[int] = set()
    doubtful = bool(_DOUBTFUL.search(text))
    for phrase in phrases:
        # In "2018-2020 (partial)" it is the last year that is short.
        named = {run[-1] for run in years_meant(text, phrase) if run}
        if re.search(r"\b(may|might|could|can) (still )?be $", text[: phrase.start]):
            doubtful = True  # The usual caveat on a whole year's provisional count.
        elif source and phrase.kind != "plain":
            doubtful |= bool(named & present)
        elif named or marked:
            years |= named if phrase.year or not marked else marked
        elif _LATEST.search(text) or (phrase.kind == "running" and not doubtful):
            years.add(max(present))
        else:
            doubtful = True
    if not source and not is_understood(text):
        named = {int(year[:4]) for year in YEAR.findall(text)}
        doubtful |= bool(marked or _LATEST.search(text)) or (len(named) == 1 and named < present)
    return years & present, doubtful


def _unknown_statuses(table: TableFile, periods: list[Period]) -> list[str]:
    unclear: dict[str, list[Period]] = {}
    if "status" in table.columns:
        understood = cache(is_understood)
        for cell, period in zip(table.text("status"), periods, strict=True):
            if not understood(cell):
                unclear.setdefault(cell, []).append(period)
    return [
        f"The status '{cell[:40]}' of {in_words(each)} is not one that is acted on, so the figures were used "
        "as they are. Write 'partial' or 'provisional' if they are."
        for cell, each in list(unclear.items())[:5]
    ]
