"""Calibration targets from a plain table or a CDC WONDER export."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from compartmental.calibration.plan import Target
from compartmental.errors import InputError, unknown
from opioidsim._files import wonder
from opioidsim._files.periods import PERIOD_COLUMNS, Period, first_present, read_periods
from opioidsim._files.regions import NATION, STATES, region_name
from opioidsim._files.sheets import fold
from opioidsim._files.tables import TableFile, read_table

TARGET_ROW_LIMIT = 200_000

_DEATHS = "overdose_deaths"
_REGION_COLUMNS = ("region", "state", "Residence State", "Occurrence State")
_MEASURE_COLUMNS = ("measure", "series")
_REMARK_COLUMNS = ("notes", "note", "status", "source")
_FRAME_COLUMNS = (*_REGION_COLUMNS, *PERIOD_COLUMNS, *_REMARK_COLUMNS, "population", wonder.CAUSE_COLUMN)


@dataclass(frozen=True)
class TargetFile:
    """A file's targets for one region.

    Attributes
    ----------
    region
        The region's full name, if the file or the caller gave one.
    warnings
        Sentences that the user must see: what was left out, and what the figures do not count.
    population
        Residents by calendar year; empty if the file does not give them.
    """

    path: Path
    region: str | None
    rows: tuple[Target, ...]
    warnings: tuple[str, ...]
    population: Mapping[int, float]


def read_targets(path: str | Path, region: str | None, measures: Iterable[str]) -> TargetFile:
    """Read one region's targets, ordered by measure and time.

    Parameters
    ----------
    region
        A state's name or postal code, or ``US``, for which a file of all the states is added up.
        None takes the file's only region.
    measures
        The names that the model can be fitted to. ``deaths`` in a file means ``overdose_deaths``.
    """
    measures = list(measures)
    table = read_table(path, [*_FRAME_COLUMNS, *_MEASURE_COLUMNS, "value", "deaths", *measures])
    if len(table) > TARGET_ROW_LIMIT:
        raise InputError(
            f"{path} has more than {TARGET_ROW_LIMIT:,} rows. Keep only the region to be fitted."
        )
    exported = wonder.is_export(table)
    table = _without_totals(table)
    regions = _regions(table)
    region, members = _choose(table, regions, region)
    records, ignored = _records(table, regions, members, measures, exported)
    _refuse_repeats(records, table)

    warnings = wonder.coverage_warnings(table) if exported else []
    if ignored and not exported:
        warnings.append(
            f"These columns are not measures of the model and were ignored: {', '.join(ignored)}."
        )
    if len(members) > 1:
        warnings.append(f"The {NATION} is taken as the sum of the 50 states and the District of Columbia.")
    totals = _add_up(records, len(members))
    if exported and (absent := _absent(read_periods(table), set(totals.period))):
        warnings.append(
            f"The export has no row for {_listed(absent)}: WONDER leaves out suppressed and zero counts "
            "unless asked to show them. They are left out, not taken as zero."
        )
    kept, left_out = _usable(totals)
    if kept.empty:
        raise InputError(f"{path} has no usable value for {region or 'any measure'}. {' '.join(left_out)}")
    rows = tuple(
        Target(row.measure, row.period.start / 12, row.period.stop / 12, row.value, bool(row.provisional))
        for row in kept.itertuples()
    )
    population = {
        row.period.start // 12: row.population
        for row in totals.itertuples()
        if row.population > 0 and row.period.stop - row.period.start <= 12
    }
    return TargetFile(table.path, region, rows, (*warnings, *left_out), population)


def _remarks(table: TableFile, columns: Iterable[str]) -> list[list[str]]:
    """Each row's cells in those of `columns` that exist, in lower case."""
    cells = [table.text(name) for name in columns if name in table.columns]
    return [[column[row].lower() for column in cells] for row in range(len(table))]


def _without_totals(table: TableFile) -> TableFile:
    labels = _remarks(table, ("notes", *_REGION_COLUMNS, *PERIOD_COLUMNS, *_MEASURE_COLUMNS))
    table = table.select(not {"total", "totals", "grand total"} & set(row) for row in labels)
    if not len(table):
        raise InputError(f"{table.path} has only totals. Give a row for each year or month.")
    return table


def _regions(table: TableFile) -> list[str]:
    """Each row's region; an empty name where the file does not say."""
    column = first_present(table, _REGION_COLUMNS)
    if column is None:
        return [" + ".join(wonder.covered_regions(table))] * len(table)
    cells = table.text(column)
    if "" in cells:
        raise InputError(f"{table.where(cells.index(''), column)} is blank. Name the region on every row.")
    spellings: dict[str, str] = {}
    return [spellings.setdefault(fold(cell), region_name(cell)) for cell in cells]


def _choose(table: TableFile, regions: list[str], wanted: str | None) -> tuple[str | None, set[str]]:
    """The region's name, and the regions of the file that make it up."""
    present = list(dict.fromkeys(regions))
    some = ", ".join(present[:6]) + (f" and {len(present) - 6} more" if len(present) > 6 else "")
    if wanted is None:
        if len(present) > 1:
            raise InputError(f"{table.path} has several regions ({some}). Choose one with --region.")
        return present[0] or None, set(present)
    name = region_name(wanted)
    if present == [""]:
        return name, {""}
    for each in present:
        if fold(each) == fold(name):
            return each, {each}
    if name == NATION and set(STATES.values()) <= set(present):
        return name, set(STATES.values())
    if name == NATION or name in STATES.values():
        raise InputError(
            f"{table.path} has no rows for {name}: it covers {some}. Choose one of those with --region, or "
            "use a file that has it (in CDC WONDER, group the results by State)."
        )
    raise unknown("region", wanted, present, str(table.path))


def _records(
    table: TableFile, regions: list[str], members: set[str], measures: list[str], exported: bool
) -> tuple[pd.DataFrame, list[str]]:
    """A record for each value of the chosen regions, and the columns that went unused."""
    table = table.select(region in members for region in regions)
    periods = read_periods(table)
    remarks = [" ".join(row) for row in _remarks(table, (*_REMARK_COLUMNS, *PERIOD_COLUMNS))]
    if exported and wonder.selects_months(table) and periods[0].stop - periods[0].start > 1:
        raise InputError(
            f"{table.path}: the query chose single months but is grouped by year, so a year may be "
            "incomplete. Export it again with whole years, or grouped by Month."
        )
    common = {
        "region": [region for region in regions if region in members],
        "line": table.lines,
        "period": pd.Series(periods, dtype=object),
        "provisional": [bool(re.search(r"(?<!not )(?<!non-)provisional", text)) for text in remarks],
        "partial": [bool(re.search(r"\b(partial|incomplete)\b", text)) for text in remarks],
        "population": _amounts(table, "population") if "population" in table.columns else math.nan,
    }
    if label := first_present(table, _MEASURE_COLUMNS):
        cells = enumerate(table.text(label))
        named = {"value": [_measure(cell, measures, table.where(row, label)) for row, cell in cells]}
    else:
        columns = [name for name in table.columns if name in measures or name == "deaths"]
        named = {name: [_measure(name, measures, str(table.path))] * len(table) for name in columns}
    unused = [name for name in table.columns if name not in (*_FRAME_COLUMNS, *named, label)]
    if not named:
        hint = f" {unknown('measure', unused[0], measures)}" if unused and not exported else ""
        raise InputError(
            f"{table.path} has no values to fit. It needs a column 'deaths', a column named after a measure, "
            f"or the columns 'measure' and 'value'.{hint}"
        )
    frames = [
        pd.DataFrame({**common, "measure": names, "value": _amounts(table, column)})
        for column, names in named.items()
    ]
    return pd.concat(frames, ignore_index=True), unused


def _amounts(table: TableFile, column: str) -> list[float]:
    counts = column == "population" or column.endswith("deaths")
    values = table.numbers(column, allow_missing=True, counts=counts)
    if (values < 0).any():
        row = int((values < 0).argmax())
        raise InputError(
            f"{table.where(row, column)}: {values[row]:g} is negative. Leave the cell empty if it is unknown."
        )
    return values.tolist()


def _measure(name: str, measures: list[str], where: str) -> str:
    if name in measures:
        return name
    alike = [each for each in measures if fold(each) == fold(name)]
    if len(alike) == 1:
        return alike[0]
    if fold(name) == "deaths" and _DEATHS in measures:
        return _DEATHS
    raise unknown("measure", name, measures, where)


def _refuse_repeats(records: pd.DataFrame, table: TableFile) -> None:
    seen: dict[tuple[str, str, Period], int] = {}
    for row in records.itertuples():
        key = (row.region, row.measure, row.period)
        if key in seen:
            groups = wonder.other_groups(table) or ["drug"] * (wonder.CAUSE_COLUMN in table.columns)
            remedy = (
                f"Export it again without grouping by {' or '.join(groups)}: such rows cannot be added up, "
                "since small counts are suppressed and a death may involve several drugs."
                if groups
                else "Keep one value for each measure and period."
            )
            raise InputError(
                f"{table.path}, line {row.line}: {row.measure} for {row.period} is already given on "
                f"line {seen[key]}. {remedy}"
            )
        seen[key] = row.line


def _add_up(records: pd.DataFrame, members: int) -> pd.DataFrame:
    """One record for each measure and period; a sum that lacks any member is missing."""
    groups = records.groupby(["measure", "period"], sort=True)
    sums = groups[["value", "population"]].sum(min_count=members)
    totals = pd.concat([sums, groups[["provisional", "partial"]].any()], axis=1).reset_index()
    return totals.assign(period=pd.Series([Period(*period) for period in totals.period], dtype=object))


def _absent(anywhere: list[Period], present: set[Period]) -> list[Period]:
    """The periods within the file's whole span for which the region has no row."""
    first, last = min(anywhere), max(anywhere)
    step = first.stop - first.start
    return sorted({Period(start, start + step) for start in range(first.start, last.stop, step)} - present)


def _usable(totals: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The records that can be fitted, and warnings about them and the rest."""
    warnings = [
        f"{measure} is suppressed or missing for {_listed(lost.period)}: left out, not taken as zero."
        for measure, lost in totals[totals.value.isna()].groupby("measure")
    ]
    kept = totals[totals.value.notna()]
    # WONDER calls every month of an unfinished year partial, though most of them are nearly complete.
    monthly = pd.Series([period.stop - period.start == 1 for period in kept.period], kept.index, bool)
    unfinished = kept.partial & ~monthly
    if unfinished.any():
        warnings.append(
            f"The figures for {_listed(kept.period[unfinished])} are partial, not for a whole year: "
            "left out. Give them by month to use them."
        )
    kept = kept[~unfinished].assign(provisional=lambda frame: frame.provisional | frame.partial)
    if kept.provisional.any():
        warnings.append(
            f"The figures for {_listed(kept.period[kept.provisional])} are provisional, and usually rise as "
            "late certificates arrive."
        )
    if kept.partial.any():
        warnings.append(
            f"The figures for {_listed(kept.period[kept.partial])} are partial: the latest months can be far "
            "too low, and would pull a fitted trend down. Delete their rows unless you trust them."
        )
    return kept, warnings


def _listed(periods: Iterable[Period]) -> str:
    """Periods in words, with consecutive ones as a range."""
    runs: list[list[Period]] = []
    for period in sorted(set(periods)):
        if runs and runs[-1][-1].stop == period.start:
            runs[-1].append(period)
        else:
            runs.append([period])
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]} to {run[-1]}" for run in runs)
