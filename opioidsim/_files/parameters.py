"""Parameter values from the command line, and parameter sets or ensembles from a table."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unicodedata import normalize

from compartmental.calibration.plan import Range
from compartmental.errors import InputError, unknown
from compartmental.setup import checked_values
from compartmental.trends import Series
from compartmental.vocabulary import Model, Values
from opioidsim._files.folder import read_run

ENSEMBLE = "ensemble.csv"
MOST_DRAWS = 100_000
# Columns that describe a draw or a parameter and set nothing.
_BESIDE_DRAWS = ("draw", "region", "total_error", "note", "notes", "comment", "comments", "remarks", "source")
_NAME_COLUMNS, _VALUE_COLUMNS = ("parameter", "name", "symbol"), ("value", "mean")


@dataclass(frozen=True)
class ParameterFile:
    draws: list[Values]
    region: str | None  # what the file says that it is for
    notes: list[str]


def as_value(given: Any, where: str) -> float | Series:
    """A number or a series, from a mapping of years to values or text such as "2015:0.7,2020:0.8"."""
    try:
        if isinstance(given, bool):
            raise TypeError
        if isinstance(given, str) and ":" in given:
            pairs = [point.split(":") for point in given.split(",")]
            return Series(tuple(float(t) for t, _ in pairs), tuple(float(value) for _, value in pairs))
        if isinstance(given, Mapping):
            points = sorted((float(t), float(value)) for t, value in given.items())
            return Series(tuple(t for t, _ in points), tuple(value for _, value in points))
        return given if isinstance(given, Series) else float(given)
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
    except (TypeError, ValueError):
        raise InputError(
            f"{where}: '{given}' is not a number. Write it as 0.25, or a series as 2015:0.7,2020:0.8."
        ) from None


def as_values(model: Model, given: Mapping[str, Any] | None, where: str) -> dict[str, float | Series]:
    values = {name: as_value(value, f"{where} {name}") for name, value in (given or {}).items()}
    return checked_values(model, values, where)


def as_ranges(given: Any, option: str) -> tuple[dict[str, Range | None], bool]:
    """Parameters from `[+]NAME[=LOW:HIGH]` with their ranges, and whether they join the usual ones."""
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        texts = [given] if isinstance(given, str) else given or []
        parts = [part.partition("=") for text in texts for part in text.split(",")]
        items = [(name.strip(), span.split(":") if equals else None) for name, equals, span in parts]
    ranges: dict[str, Range | None] = {}
    for marked, span in items:
        name = marked.removeprefix("+")
        if name in ranges:
            raise InputError(f"{option} gives {name} twice. Keep one.")
        try:
            low, high = (0.0, 0.0) if span is None else map(float, span)
        except (TypeError, ValueError):
            raise InputError(
                f"{option} {name}: write its range as two numbers, such as {name}=0.1:0.5."
            ) from None
        ranges[name] = None if span is None else (low, high)
    return ranges, any(marked.startswith("+") for marked, _ in items)


def check_place(model: Model, place: str, given: Collection[str], where: str) -> None:
    """A place that the model does not have must not run on another's figures under its own name."""
    if model.place and not model.regions:
        raise InputError(
            f"{where} is for {place}, and model '{model.name}' is set in {model.place}. Correct or "
            "delete its column 'region'."
        )
    regional = dict.fromkeys(name for values in model.regions.values() for name in values)
    if missing := [name for name in regional if name not in given]:
        raise InputError(
            f"{where} is for {place}, which is not one of {', '.join(model.regions)}, so it needs its own "
            f"{', '.join(missing)}. Add them as columns or with --set, or make the table with "
            f"`opioidsim calibrate --region '{place}'`."
        )


def _calibration_notes(table: Path) -> list[str]:
    """What a calibration warned of in its targets holds for every run from its tables."""
    if table.name not in (ENSEMBLE, "best.csv") or not table.with_name("run.json").is_file():
        return []
    _, run = read_run(table.parent)
    return [f"From the calibration: {note}" for note in run["inputs"].get("notes", ())]


def read_parameters(path: Path, model: Model, region: str | None) -> ParameterFile:
    """A table with a row for each draw, or one with a row for each parameter, or a calibration's folder."""
    from opioidsim._files.regions import region_name
    from opioidsim._files.tables import read_table

    names = [parameter.name for parameter in model.parameters]
    path = path / ENSEMBLE if path.is_dir() else path
    table = read_table(path, [*names, *_BESIDE_DRAWS, *_NAME_COLUMNS, *_VALUE_COLUMNS])
    if not 1 <= len(table) <= MOST_DRAWS:
        raise InputError(f"{path} has {len(table):,} rows. Give from 1 to {MOST_DRAWS:,}.")
    if "region" in table.columns and "region" not in names:
        places = [region_name(place) for place in table.text("region")]
        if region is None and len(set(places)) > 1:
            raise InputError(
                f"{path} holds several regions ({', '.join(sorted(set(places)))}). Choose one with --region."
            )
        table = table.select(place == region_name(region or place) for place in places)
        if not len(table):
            raise InputError(
                f"{path} is for {', '.join(sorted(set(places)))}, not {region}. Leave out --region."
            )
        region = normalize("NFKC", table.text("region")[0]) or None
    else:
        region = None

    labels = [column for column in table.columns if column not in names]
    name_column, value_column = (
        next((c for c in kinds if c in labels), None) for kinds in (_NAME_COLUMNS, _VALUE_COLUMNS)
    )
    if name_column and value_column:
        values: dict[str, float | Series] = {}
        for row, (name, value) in enumerate(
            zip(table.text(name_column), table.numbers(value_column), strict=True)
        ):
            if name in values:
                raise InputError(f"{table.where(row, name_column)}: '{name}' is given twice. Keep one.")
            values |= checked_values(model, {name: value}, f"{path}, line {table.lines[row]}")
        return ParameterFile([values], region, _calibration_notes(path))
    for column in labels:
        if column not in _BESIDE_DRAWS:
            raise unknown(f"parameter of {model.name}", column, names, f"{path}, header")
    columns = {name: table.numbers(name).tolist() for name in table.columns if name in names}
    if not columns:
        raise InputError(
            f"{path} has no column named after a parameter. See `opioidsim models {model.name}`."
        )
    draws: list[Values] = [
        checked_values(model, dict(zip(columns, row, strict=True)), f"{path}, line {line}")
        for line, *row in zip(table.lines, *columns.values(), strict=True)
    ]
    return ParameterFile(draws, region, _calibration_notes(path))
