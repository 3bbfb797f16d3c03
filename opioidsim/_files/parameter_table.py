"""A table of parameters: a row for each draw, or a row for each parameter."""

import re
from collections.abc import Sequence
from unicodedata import normalize

import numpy as np

from compartmental import Model, Parameter, Series
from compartmental.engines.setup import checked_values, parameters_of
from compartmental.errors import InputError, listed, pick, unknown
from compartmental.language.vocabulary import Values
from .regions import FIPS, region_name
from .sources import Source, place_of
from .tables.columns import ROW_LABELS, TableFile
from .tables.read import read_table
from .tables.sheets import YEAR
from .targets.places import place_columns
from .targets.remarks import tidy

MOST_DRAWS = 100_000
# Columns that describe a draw or a parameter and set nothing.
_BESIDE_DRAWS = (
    "draw",
    "total_error",
    "objective",
    "note",
    "notes",
    "comment",
    "comments",
    "remarks",
    "source",
)
_BESIDE_VALUES = re.compile(
    r"units?|meaning|description|label|reference|citation|provenance|set by"
    r"|best|low|high|range (low|high)|share of range|status|prior|r hat|ess (bulk|tail)"
)
_NAME_COLUMNS, _VALUE_COLUMNS = ("parameter", "name", "symbol"), ("value", "mean")
_YEAR_COLUMN = re.compile(r"(calendar )?(years?|yr)|time|t")
_OTHER_TIME = re.compile(r"\b(years?|yr|time|date|month|quarter|period|when|start|end|from|to|since|until)\b")


def read_draws(
    path: Source, model: Model, region: str | None, marks: Sequence[str]
) -> tuple[list[Values], str | None, list[str], list[str]]:
    """The draws, the place that the table says they are for, warnings, and the `marks` that it has."""
    names = [parameter.name for parameter in model.parameters]
    known = [*names, *_BESIDE_DRAWS, *_NAME_COLUMNS, *_VALUE_COLUMNS]
    table = read_table(path, [*known, "region", *marks])
    marked = [mark for mark in marks if mark in table.columns and mark not in names]
    table = table.without(marked)
    if not 1 <= len(table) <= MOST_DRAWS:
        raise InputError(f"{path} has {len(table):,} rows. Give from 1 to {MOST_DRAWS:,}.")
    table, region = _of_region(table, region, known)
    name_column, value_column = map(table.without(names).first_present, (_NAME_COLUMNS, _VALUE_COLUMNS))
    if name_column and value_column:
        values, notes = _one_set(table, model, name_column, value_column)
        draws = [values]
    else:
        draws, notes = _draws(table, model), []
    index = table.values(ROW_LABELS)
    if index and (all(map(YEAR.fullmatch, index)) or table.has_words(ROW_LABELS)):
        notes.append(f"The first column of {path.name} has no name, and was ignored ({listed(index, 3)}).")
    return draws, region, notes, marked


def _of_region(table: TableFile, region: str | None, known: list[str]) -> tuple[TableFile, str | None]:
    columns = place_columns(table, known)
    # A model's own states may be called anything, so 'state' names a place only if it holds places.
    if columns[:1] == ["state"] and not set(map(region_name, table.values("state"))) & set(FIPS.values()):
        columns = columns[1:]
    if not columns:
        return table, None
    places = [region_name(place) for place in table.text(columns[0])]
    held = ", ".join(sorted(set(places)))
    if region is None and len(set(places)) > 1:
        raise InputError(f"{table.path} holds several regions ({held}). Choose one with --region.")
    table = table.select(place == region_name(region or place) for place in places)
    if not len(table):
        raise InputError(f"{table.path} is for {held}, not {region}. Leave out --region.")
    return table.without(columns[:1]), normalize("NFKC", table.text(columns[0])[0]) or None


def _draws(table: TableFile, model: Model) -> list[Values]:
    declared = parameters_of(model)
    for column in table.columns:
        if column not in declared and column not in _BESIDE_DRAWS:
            if _YEAR_COLUMN.fullmatch(tidy(column)):
                raise InputError(
                    f"{table.path}, column '{column}': in this layout each row is a draw. For values that "
                    "change in time, use the columns 'parameter', 'year' and 'value'."
                )
            raise unknown(f"parameter of {model.name}", column, declared, f"{table.path}, header")
    given = [name for name in table.columns if name in declared]
    columns = {name: table.numbers(name, large=_is_large(declared[name])).tolist() for name in given}
    if not columns:
        raise InputError(
            f"{table.path} has no column named after a parameter. See `opioidsim models {model.name}`."
        )
    return [
        checked_values(model, dict(zip(columns, row, strict=True)), place_of(table.path, line))
        for line, *row in zip(table.lines, *columns.values(), strict=True)
    ]


def _one_set(table: TableFile, model: Model, name_column: str, value_column: str) -> tuple[Values, list[str]]:
    declared = parameters_of(model)
    places = [place_of(table.path, line) for line in table.lines]
    named = zip(table.text(name_column), places, strict=True)
    rows = [pick("parameter", name, declared, where) for name, where in named]
    large = all(
        _is_large(each) for each, cell in zip(rows, table.text(value_column), strict=True) if "," in cell
    )
    numbers = table.numbers(value_column, large=large)
    known = (name_column, value_column, *_BESIDE_DRAWS)
    others = [name for name in table.columns if name not in known and table.values(name)]
    year_column = next((name for name in others if _YEAR_COLUMN.fullmatch(tidy(name))), None)
    years = _years(table, year_column, model)
    points: dict[str, dict[float | None, int]] = {}
    for row, (parameter, year) in enumerate(zip(rows, years, strict=True)):
        checked_values(model, {parameter.name: numbers[row]}, places[row])
        own = points.setdefault(parameter.name, {})
        if own and (year is None or year in own or None in own):
            raise InputError(f"{table.where(row, name_column)}: '{parameter.name}' is given twice. Keep one.")
        own[year] = row
    values: dict[str, float | Series] = {}
    for name, own in points.items():
        times = sorted(year for year in own if year is not None)
        if len(times) == 1:
            raise InputError(
                f"{table.where(own[times[0]], year_column or '')}: '{name}' has a value for {times[0]:g} "
                "only, which would hold in every year. Add a row for another year to make a series, or "
                "leave the year empty."
            )
        series = tuple(float(numbers[own[year]]) for year in times)
        values[name] = Series(tuple(times), series) if times else float(numbers[own[None]])
    return values, _unread(table, [name for name in others if name != year_column], rows)


def _years(table: TableFile, column: str | None, model: Model) -> list[float | None]:
    if column is None:
        return [None] * len(table)
    years = table.numbers(column, allow_missing=True, large=True)
    far = (years < model.start - 100) | (years > model.end + 100)
    span = f"the model's years, {model.start:g} to {model.end:g}"
    table.refuse(far, column, f"is far from {span}. Give a calendar year, such as 2021.5.")
    return [None if np.isnan(year) else year for year in years.tolist()]


def _unread(table: TableFile, columns: list[str], rows: list[Parameter]) -> list[str]:
    """Warnings about columns that set nothing, though their author may think that they do."""
    notes = []
    for column in columns:
        if _OTHER_TIME.search(tidy(column)):
            raise InputError(
                f"{table.path}, column '{column}': the values would hold at all times, whatever it says. For "
                "a series, give a row for each point, with a column 'year'. Otherwise delete the column."
            )
        if tidy(column) in ("unit", "units"):
            other = [
                f"{each.name} is in '{each.unit}', not '{unit[:40]}'"
                for each, unit in zip(rows, table.optional_text(column), strict=True)
                if unit and each.unit and len({tidy(u).replace("per ", "a ") for u in (unit, each.unit)}) > 1
            ]
            if other:
                notes.append(f"No unit in {table.path.name} was converted: {listed(other, 5, '; ')}.")
    if ignored := [column for column in columns if not _BESIDE_VALUES.fullmatch(tidy(column))]:
        notes.append(
            f"These columns of {table.path.name} set nothing, and were ignored: {listed(ignored, 20)}."
        )
    return notes


def _is_large(parameter: Parameter) -> bool:
    """Whether 404,160 can only be meant as thousands."""
    usual = parameter.value.values if isinstance(parameter.value, Series) else (parameter.value,)
    return parameter.unit.startswith("people") or max(map(abs, usual)) >= 100
