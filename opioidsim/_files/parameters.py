"""Parameter values from the command line, and parameter sets or ensembles from a table."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from compartmental import InputError, Model, Series
from compartmental.calibration.plan import Range
from compartmental.engines.setup import checked_values
from compartmental.language.vocabulary import Values
from opioidsim._study.options import Parameters, Ranges
from .results.folder import read_run, read_summary
from .sources import Calibration, InMemory

ENSEMBLE = "ensemble.csv"
FITTED_WITH = "fitted_with"  # a column that marks draws which are right only with their calibration's people
NOT_CONVERGED = "not_converged"  # and one that marks draws of chains which had not, wherever they are copied

GivenValue = float | str | Series | Mapping[float, float] | Mapping[int, float] | Mapping[str, float]


@dataclass(frozen=True)
class ParameterFile:
    label: str
    draws: list[Values]
    region: str | None  # what the file says that it is for
    notes: list[str]
    people: object = None  # those of the calibration that made it, as its run.json has them
    doubts: Sequence[str] = ()  # reasons not to believe the draws, which `notes` does not repeat
    fitted: Collection[str] = ()  # the parameters that a calibration searched for


def as_value(given: GivenValue, where: str) -> float | Series:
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


def as_values(model: Model, given: Mapping[str, GivenValue] | None, where: str) -> dict[str, float | Series]:
    values = {name: as_value(value, f"{where} {name}") for name, value in (given or {}).items()}
    return checked_values(model, values, where)


def as_ranges(given: Ranges | None, option: str) -> tuple[dict[str, Range | None], bool]:
    """Parameters from `[+]NAME[=LOW:HIGH]` with their ranges, and whether they join the usual ones."""
    if isinstance(given, Mapping):
        items: list[tuple[str, Iterable[float | str] | None]] = list(given.items())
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


def read_parameters(given: Parameters, model: Model, region: str | None) -> ParameterFile:
    """From a table, or from a calibration's folder or result."""
    from .parameter_table import read_draws
    from .tables.frames import by_parameter, table_source

    run, summary = _origin(given)
    source = table_source(
        _ensemble_of(given) if isinstance(given, Calibration) else given, "params", by_parameter
    )
    if isinstance(source, Path) and source.is_dir():
        source /= ENSEMBLE
    inputs = run["inputs"] if run.get("command") == "calibrate" else {}
    try:
        draws, place, notes, marks = read_draws(source, model, region, (FITTED_WITH, NOT_CONVERGED))
    except InputError as error:
        if (fitted := inputs.get("model", {}).get("name", model.name)) == model.name:
            raise
        raise InputError(f"{error} It is a calibration of '{fitted}': name that model.") from None
    marked, people = FITTED_WITH in marks, inputs.get("people")
    if marked and not people:
        raise InputError(
            f"{source} was fitted with people who differ, whom its result folder describes. Give that folder "
            f"as --params. To use these values without those people, delete the column '{FITTED_WITH}'."
        )
    # What a calibration warned of holds for every run from its tables.
    doubts = [f"From the calibration: {doubt}" for doubt in summary.get("doubts", ()) if inputs]
    if NOT_CONVERGED in marks and not doubts:
        doubts = [f"The chains behind {source.name} had not converged. Do not quote its results."]
    notes = [*(f"From the calibration: {note}" for note in inputs.get("notes", ())), *notes]
    label = str(given if isinstance(given, str | PathLike) else source)
    return ParameterFile(
        label, draws, place, notes, people if marked else None, doubts, inputs.get("ranges", ())
    )


def _ensemble_of(result: Calibration) -> InMemory:
    if result.run["command"] != "calibrate":
        raise InputError(f"params is a result of {result.run['command']}. Give one of calibrate.")
    return InMemory("the calibration", result.tables["ensemble"])


def _origin(given: Parameters) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The run and the summary of the result that a table is part of, if any."""
    if isinstance(given, Calibration):
        return given.run, given.summary
    if not isinstance(given, str | PathLike):
        return {}, {}
    path = Path(given, ENSEMBLE) if Path(given).is_dir() else Path(given)
    if not (path.name in (ENSEMBLE, "best.csv", "parameters.csv") and path.with_name("run.json").is_file()):
        return {}, {}
    return read_run(path.parent)[1], read_summary(path.parent) if path.with_name(
        "summary.json"
    ).is_file() else {}
