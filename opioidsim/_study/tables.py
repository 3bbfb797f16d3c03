"""What commands share: the long table of series, and the description of what was run."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from compartmental import Model
from compartmental.engines.layout import Floats
from compartmental.engines.setup import headline_of
from compartmental.engines.trajectory import Trajectory
from compartmental.language.checks import has_overdose
from opioidsim._report.labels import meanings_of
from opioidsim._workers.runtime import Findings
from .design import StudyDesign
from .recorded import about_deaths

# A run's engine, scenario, draw and replicate (both from 0), and measures.
SeriesRun = tuple[str, str, int, int, Mapping[str, Floats]]

# Past this many draws or replicates, a series keeps only the headline measures unless asked.
MANY_RUNS = 100
HEADLINE_ONLY = "With so many runs, series.csv keeps the headline measures; --all-measures keeps all."


def kept_measures(study: StudyDesign, everything: bool = False) -> list[str] | None:
    """The measures to keep of each run, or None for all."""
    many = max(len(study.draws), study.replicates) > MANY_RUNS or study.headline_only
    return headline_of(study.setup()) if many and not everything else None


def measures_of(trajectory: Trajectory, kept: Iterable[str] | None) -> dict[str, Floats]:
    return trajectory.measures if kept is None else {name: trajectory[name].copy() for name in kept}


def series_table(times: Floats, runs: Sequence[SeriesRun]) -> pd.DataFrame:
    """`series.csv`."""
    pieces = [(*run[:4], name, values) for run in runs for name, values in run[4].items()]
    engine, scenario, draw, replicate, measure, values = zip(*pieces, strict=True)
    lengths = [len(each) for each in values]

    def repeated(labels: Sequence[object]) -> pd.Series:
        return pd.Series(labels).repeat(lengths).reset_index(drop=True)

    return pd.DataFrame(
        {
            "engine": repeated(engine),
            "scenario": repeated(scenario),
            "draw": repeated(draw) + 1,
            "replicate": repeated(replicate) + 1,
            "time": np.concatenate([times[:length] for length in lengths]),
            "measure": repeated(measure),
            "value": np.concatenate(values),
        },
        copy=False,
    )


def described(study: StudyDesign, found: Findings, folder: Path) -> Findings:
    """With what every study's result has: what was run, its parameters, and a copy of a user's model."""
    model = study.model.model
    study.model.copy_to(folder)
    summary = {
        "model": model.name,
        "title": model.title,
        "citation": model.citation,
        "place": study.place,
        "params": study.params,
        "scenarios": [policy.name for policy in study.policies],
        "start": model.start,
        "end": study.end,
        "meanings": meanings_of(model),
        **about_deaths(model, study.place),
        **({"doubts": list(study.doubts)} if study.doubts else {}),
        "notes": [*study.doubts, *study.notes, *found.notes],
    }
    return Findings({**summary, **found.summary}, {**found.tables, "parameters": _parameters(study)})


def _parameters(study: StudyDesign) -> pd.DataFrame:
    """Every parameter as it was run; for an ensemble, its mean."""
    model = study.model.model
    usual = {parameter.name: parameter.value for parameter in model.parameters}
    usual |= model.regions.get(study.region or "", {})
    rows = []
    for parameter in model.parameters:
        if parameter.name not in study.parameters:  # the run was stored before the model gained it
            continue
        name, value = parameter.name, study.parameters[parameter.name]
        source = "you" if name in study.overridden else study.params if value != usual[name] else "model"
        shown = f"{value:.6g}" if isinstance(value, float) else str(value)
        provenance = "fitted" if (study.origins or {}).get(name) == "fitted" else parameter.provenance
        rows.append((name, shown, parameter.unit, provenance, source, parameter.meaning))
    return pd.DataFrame(rows, columns=["parameter", "value", "unit", "provenance", "set_by", "meaning"])


def gave_way_note(model: Model, gave_way: float, person_steps: float) -> list[str]:
    if not gave_way:
        return []
    return [
        f"In {gave_way:,.0f} person-steps ({gave_way / person_steps:.3%} of all) the probabilities would "
        "have summed past 1. The probability of staying was cut first, then those of the other moves in "
        f"proportion{', and that of overdose last' * has_overdose(model)}."
    ]
