"""Calibration targets from a plain table, a CDC WONDER export or CDC's provisional counts."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import fmean

import pandas as pd

from compartmental.calibration.plan import Target
from compartmental.errors import InputError, listed, nearest, unknown
from compartmental.language.vocabulary import DEATHS
from opioidsim._files.sources import Source, line_of, place_of
from opioidsim._files.tables.columns import ROW_LABELS, TableFile
from opioidsim._files.tables.read import read_table
from . import places, vsrr, wide, wonder
from .completeness import completeness, over_twelve_months, row_remarks
from .errors import SD, sd_columns, sd_names, variances
from .measures import find_measure, means_opioid_deaths, renaming
from .periods import PERIOD_COLUMNS, Period, in_words, read_periods
from .places import REGION_COLUMNS
from .remarks import tidy, twelve_months

TARGET_ROW_LIMIT = 200_000

_MEASURE_COLUMNS = ("measure", "series")
_REMARK_COLUMNS = ("notes", "note", "status", "source")
_FRAME_COLUMNS = (*PERIOD_COLUMNS, *_REMARK_COLUMNS, "population", wonder.CAUSE_COLUMN)
_PART_OF_A_YEAR = re.compile(r"(mmwr )?(quarter|qtr|half|half year|semester|week)")
_EVERYONE = re.compile(r"(all|total|both|any|overall|annual)\b.*")
_GROUP = re.compile(
    r"\b(sex|gender|age|ages|race|ethnicity|hispanic|group|subgroup|drug|substance|opioid|cause|intent|manner"
    r"|indicator|category|urban\w*|rural\w*|location|area|place|jurisdiction|zip)\b"
)


@dataclass(frozen=True)
class TargetFile:
    """A file's targets for one region."""

    path: Source
    region: str | None  # its full name, if the file or the caller gave one
    rows: tuple[Target, ...]
    warnings: tuple[str, ...]  # for the user: what was left out, and what the figures do not count
    population: Mapping[int, float]  # residents by calendar year, if the file gives them
    by_occurrence: bool = False  # whether it is CDC's provisional counts, which are by place of death
    synthetic: bool = False  # and whether those are of synthetic opioids alone

    def residents(self, first: int, last: int | None) -> float | None:
        """The mean population over these years, or else over the earlier ones."""
        seen = {year: people for year, people in self.population.items() if last is None or year <= last}
        return (
            fmean([people for year, people in seen.items() if year >= first] or seen.values())
            if seen
            else None
        )


def read_targets(
    path: str | Source, region: str | None, measures: Iterable[str], with_errors: bool = False
) -> TargetFile:
    """Read one region's targets, ordered by measure and time.

    `region` is a state's name or postal code; "US", which adds up a file of all the states; or None, for the
    file's only region. `measures` are the names that the model can be fitted to. `with_errors` gives each
    target its `sd`, or else marks it as a count.
    """
    measures = list(measures)
    known = [*_FRAME_COLUMNS, *_MEASURE_COLUMNS, "value", "deaths", *measures]
    known += sd_names(["value", "deaths", *measures]) if with_errors else []
    whole = read_table(path, [*REGION_COLUMNS, *known], years_across=True)
    if len(whole) > TARGET_ROW_LIMIT:
        raise InputError(
            f"{path} has more than {TARGET_ROW_LIMIT:,} rows. Keep only the region to be fitted."
        )
    exported, downloaded = wonder.is_export(whole), vsrr.is_download(whole)
    whole = places.with_regions(_without_totals(whole, known), known)
    if exported:
        whole = wonder.with_covered_regions(whole)
    elif downloaded:
        whole = vsrr.with_new_york_apart(whole)
    region, members = places.choose(whole, region)
    table = whole.select(name in members for name in whole.text("region"))

    synthetic = downloaded and vsrr.is_synthetic_only(table)
    if exported:
        warnings = wonder.coverage_warnings(table)
    elif downloaded:
        table, warnings = vsrr.as_deaths(table, region)
    elif wide.is_wide(table):
        table, warnings = wide.as_rows(table, measures, TARGET_ROW_LIMIT)
    else:
        warnings = []
    records, remarks = _records(table, measures, exported, with_errors)
    _refuse_repeats(records, table, known)
    warnings += [*remarks, *places.place_warnings(whole, region, members, exported)]
    totals = _add_up(records, len(members), table.path)
    if exported and (absent := _absent(read_periods(whole), set(totals.period))):
        warnings.append(
            f"The export has no row for {in_words(absent)}: WONDER leaves out suppressed and zero counts "
            "unless asked to show them. They are left out, not taken as zero."
        )
    reported, withheld = _reported(totals, wonder.reported_until(table) if exported else None)
    kept, left_out = _usable(reported)
    left_out = withheld + left_out
    if kept.empty:
        raise InputError(f"{path} has no usable value for {region or 'any measure'}. {' '.join(left_out)}")
    rows = tuple(
        Target(
            row.measure,
            row.period.start / 12,
            row.period.stop / 12,
            row.value,
            bool(row.provisional),
            sd=math.sqrt(row.variance) if row.variance > 0 else None,
            counted=with_errors and not row.variance > 0,
        )
        for row in kept.itertuples()
    )
    population = {
        row.period.last_year: row.population
        for row in totals.itertuples()
        if row.population > 0 and row.period.months <= 12
    }
    return TargetFile(table.path, region, rows, (*warnings, *left_out), population, downloaded, synthetic)


def _without_totals(table: TableFile, known: list[str]) -> TableFile:
    place = places.place_columns(table, known)[:1]
    names = ("notes", *place, *REGION_COLUMNS, *PERIOD_COLUMNS, *_MEASURE_COLUMNS)
    labels = zip(*map(table.optional_text, names), strict=True)
    table = table.select({"total", "totals", "grand total"}.isdisjoint(map(str.lower, row)) for row in labels)
    if not len(table):
        raise InputError(f"{table.path} has only totals. Give a row for each year or month.")
    return table


def _records(
    table: TableFile, measures: list[str], exported: bool, with_errors: bool
) -> tuple[pd.DataFrame, list[str]]:
    """A record for each value, and warnings about how the table was read."""
    periods = read_periods(table)
    if exported and wonder.selects_months(table) and periods[0].months > 1:
        raise InputError(
            f"{table.path}: the query chose single months but is grouped by year, so a year may be "
            "incomplete. Export it again with whole years, or grouped by Month."
        )
    named, warnings = _value_columns(table, measures)
    errors = sd_columns(table, list(named)) if with_errors else {}
    used = ("region", *_FRAME_COLUMNS, *named, *errors.values(), table.first_present(_MEASURE_COLUMNS))
    unused = [] if exported else [name for name in table.columns if name not in used]
    if table.has_words(ROW_LABELS):
        unused.append(ROW_LABELS)
    remarks = row_remarks(table, [*_REMARK_COLUMNS, *unused])
    notes = [] if exported else places.notes_on_region(table)
    given, periods = periods, over_twelve_months(table, periods, remarks, notes)
    if rolling := sum(old != new for old, new in zip(given, periods, strict=True)):
        warnings.append(
            f"{'Each value is' if rolling == len(given) else 'Some values are'} read as the total of the 12 "
            "months ending in its month, as the file says."
        )
        unused = [name for name in unused if tidy(name) != "period"]
    warnings += _unused_warnings(table, unused, periods)
    provisional, partial, doubts = completeness(table, periods, remarks, notes)
    common = {
        "region": table.text("region"),
        "line": table.lines,
        "period": pd.Series(periods, dtype=object),
        "provisional": provisional,
        "partial": partial,
        "population": table.amounts("population", True) if "population" in table.columns else math.nan,
    }
    frames = []
    for column, names in named.items():
        values = table.amounts(column, column.endswith("deaths"))
        variance = variances(table, column, values, errors.get(column)) if with_errors else math.nan
        frames.append(pd.DataFrame({**common, "measure": names, "value": values, "variance": variance}))
    return pd.concat(frames, ignore_index=True), warnings + doubts


def _value_columns(table: TableFile, measures: list[str]) -> tuple[dict[str, list[str]], list[str]]:
    """The columns to fit, with the measure of each of their rows, and any name that had to be interpreted."""

    def measure(name: str, where: str) -> str:
        found = find_measure(name, measures)
        if found is None and not (means_opioid_deaths(name) and DEATHS in measures):
            raise unknown("measure", name, measures, where)
        return found or DEATHS

    if label := table.first_present(_MEASURE_COLUMNS):
        cells = table.text(label)
        meant = {cell: measure(cell, table.where(cells.index(cell), label)) for cell in dict.fromkeys(cells)}
        named = {"value": [meant[cell] for cell in cells]}
    else:
        columns = [name for name in table.columns if name in measures or name == "deaths"]
        columns = columns or [name for name in table.columns if means_opioid_deaths(name)]
        meant = {name: measure(name, str(table.path)) for name in columns}
        named = {name: [meant[name]] * len(table) for name in columns}
    if not named:
        raise _no_values(table, measures)
    return named, [renaming(name) for name in meant if find_measure(name, measures) is None]


def _no_values(table: TableFile, measures: list[str]) -> InputError:
    others = [name for name in table.columns if name not in ("region", *_FRAME_COLUMNS)]
    message = (
        f"{table.path} has no values to fit. It needs a column 'deaths', a column named after a measure, "
        "or the columns 'measure' and 'value'."
    )
    if others:
        message += f" These are not measures of the model: {listed(others, 12)}."
    for name in others[:12]:
        if hint := nearest(name, [*measures, "deaths"]):
            message += f" Did you mean '{hint}' for '{name}'?"
    # Renamed and nothing more, such a column would be fitted as single months.
    if any(twelve_months(tidy(name)) is not None or "rolling" in tidy(name) for name in others):
        message += " For totals over 12 months, also add a column 'period' that says '12 month-ending'."
    return InputError(message)


def _unused_warnings(table: TableFile, unused: list[str], periods: list[Period]) -> list[str]:
    """Columns that are not read may still say that the rows count less than they seem to."""
    limits = []
    for name in unused:
        values = [value for value in table.values(name) if not _EVERYONE.fullmatch(tidy(value))]
        if values and _PART_OF_A_YEAR.fullmatch(tidy(name)) and periods[0].months > 1:
            raise InputError(
                f"{table.path}, column '{name}': a target is for a month or for whole years. Give the values "
                "by month, or add them up to whole years and delete the column."
            )
        scaled = any(re.search(r"\b(rate|per|percent|thousands)\b", tidy(value)) for value in values[:1])
        if len(values) == 1 and (name == ROW_LABELS or scaled or _GROUP.search(tidy(name))):
            limits.append(f"{name or 'first column'}: {values[0][:60]}")
    warnings = []
    if unused:
        names = listed((name or "the unnamed first one" for name in unused), 20)
        warnings.append(f"These columns are not measures of the model and were ignored: {names}.")
    if SD in unused:
        warnings.append(f"Only --method likelihood and --method mcmc read a column '{SD}'.")
    if limits:
        warnings.append(
            f"The rows may count only part of the deaths or people, or in another unit ({'; '.join(limits)})."
        )
    return warnings


def _refuse_repeats(records: pd.DataFrame, table: TableFile, known: list[str]) -> None:
    seen: dict[tuple[str, str, Period], int] = {}
    for row in records.itertuples():
        key = (row.region, row.measure, row.period)
        if key in seen:
            groups = wonder.other_groups(table) or ["drug"] * (wonder.CAUSE_COLUMN in table.columns)
            pair = table.select(line in (row.line, seen[key]) for line in table.lines)
            differing = [
                f"{name or 'the first column'} ({listed(table.values(name), 12)})"
                for name in (ROW_LABELS, *table.columns)
                if name not in known and len(pair.values(name)) > 1
            ]
            remedy = (
                f"Export it again without grouping by {' or '.join(groups)}: such rows cannot be added up, "
                "since small counts are suppressed and a death may involve several drugs."
                if groups
                else "Keep one value for each measure and period."
                + (f" The rows differ in {listed(differing, 3)}." if differing else "")
            )
            raise InputError(
                f"{place_of(table.path, row.line)}: {row.measure} for {row.period} is already given on "
                f"{line_of(table.path, seen[key])}. {remedy}"
            )
        seen[key] = row.line


def _add_up(records: pd.DataFrame, members: int, path: Source) -> pd.DataFrame:
    """One record for each measure and period; a sum that lacks any member is missing."""
    groups = records.groupby(["measure", "period"], sort=True)
    sums = groups[["value", "population", "variance"]].sum(min_count=members)
    if len(mixed := sums.index[groups["variance"].count().between(1, members - 1) & sums["value"].notna()]):
        raise InputError(
            f"{path}: only some regions have an sd for {mixed[0][0]} in {Period(*mixed[0][1])}, so their sum "
            "has none. Give it for all of them."
        )
    totals = pd.concat([sums, groups[["provisional", "partial"]].any()], axis=1).reset_index()
    return totals.assign(period=pd.Series([Period(*period) for period in totals.period], dtype=object))


def _absent(anywhere: list[Period], present: set[Period]) -> set[Period]:
    """The periods within the file's whole span for which the region has no row."""
    first, last = min(anywhere), max(anywhere)
    step = first.months
    return {Period(start, start + step) for start in range(first.start, last.stop, step)} - present


def _reported(totals: pd.DataFrame, until: date | None) -> tuple[pd.DataFrame, list[str]]:
    """The records without those whose overdose deaths CDC had not yet shown in full, and a warning."""
    if until is None:
        return totals, []
    following = until + timedelta(days=1)
    late = pd.Series([period.stop >= 12 * following.year + following.month for period in totals.period])
    if not late.any():
        return totals, []
    return totals[~late], [
        f"The figures for {in_words(totals.period[late])} are partial, and were left out: CDC withholds "
        f"overdose as a cause for {wonder.WITHHELD_WEEKS} weeks, so the export lacks those after {until}."
    ]


def _usable(totals: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """The records that can be fitted, and warnings about them and the rest."""
    warnings = [
        f"{measure} is suppressed or missing for {in_words(lost.period)}: left out, not taken as zero."
        for measure, lost in totals[totals.value.isna()].groupby("measure")
    ]
    kept = totals[totals.value.notna()]
    # WONDER calls every month of an unfinished year partial, though most of them are nearly complete.
    monthly = pd.Series([period.months == 1 for period in kept.period], kept.index, bool)
    unfinished = kept.partial & ~monthly
    if unfinished.any():
        warnings.append(
            f"The figures for {in_words(kept.period[unfinished])} are partial, not for a whole year: "
            "left out. Give them by month to use them."
        )
    kept = kept[~unfinished].assign(provisional=lambda frame: frame.provisional | frame.partial)
    if kept.provisional.any():
        warnings.append(
            f"The figures for {in_words(kept.period[kept.provisional])} are provisional, and usually rise as "
            "late certificates arrive."
        )
    if kept.partial.any():
        warnings.append(
            f"The figures for {in_words(kept.period[kept.partial])} are partial: the latest months can be "
            "far too low, and would pull a fitted trend down. Delete their rows unless you trust them."
        )
    return kept, warnings
