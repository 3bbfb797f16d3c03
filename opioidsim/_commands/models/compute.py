"""The models that ship in a list, or one model described from its declaration."""

from collections.abc import Sequence

import pandas as pd

from compartmental import Model, Probability, Rate, Remainder, Total
from compartmental.engines.setup import named_scenarios
from compartmental.engines.valuation import valued_measures
from compartmental.language.checks import compartment_names, per_cycle
from compartmental.language.trends import span_name
from compartmental.language.vocabulary import Exit
from compartmental.models import NAMES, TEXTBOOK, published_model
from opioidsim._report.diagram import flow_diagram
from opioidsim._study.choices import study_from
from opioidsim._study.design import Record, StudyDesign
from opioidsim._study.options import ModelChoice, Parameters, StudyOptions
from opioidsim._study.tables import described
from opioidsim._study.valuing import terms_summary
from opioidsim._workers.runtime import Findings, Runtime


class ModelsRecord(Record):
    command = "models"
    study: StudyDesign | None


def resolve(model: ModelChoice | None, region: str | None, params: Parameters | None) -> ModelsRecord:
    study = None if model is None else study_from(StudyOptions(model, region=region, params=params))
    return ModelsRecord(study=study)


def compute(record: ModelsRecord, runtime: Runtime) -> Findings:
    if record.study is None:
        rows = [
            (m.name, m.title, span_name((m.start, m.end)), m.citation) for m in map(published_model, NAMES)
        ]
        return Findings(
            {"models": list(NAMES), "textbook": list(TEXTBOOK)},
            {"models": pd.DataFrame(rows, columns=["model", "title", "years", "source"])},
        )
    study, model = record.study, record.study.model.model
    (runtime.workspace / "diagram.svg").write_text(flow_diagram(model), encoding="utf-8")
    time = "continuous" if study.setup().layout.continuous else "discrete"
    summary = {"regions": list(model.regions), "default_scale": study.scale, "time": time}
    summary["cycle_months"] = model.cycle_months
    if valued := valued_measures(model, study.priced):
        summary["terms"] = terms_summary(study, study.arm().terms(), valued)
    return described(study, Findings(summary, _parts(model)), runtime.workspace)


def _parts(model: Model) -> dict[str, pd.DataFrame]:
    kinds = {Rate: "yearly rate", Probability: per_cycle(model, "probability"), Remainder: "remainder"}
    flows = [
        (
            f.name,
            f.source,
            f.target.value if isinstance(f.target, Exit) else f.target,
            kinds[type(f.chance)],
            f.meaning,
        )
        for f in model.flows
    ]
    flows += [
        (entry.name, "outside", entry.target, "people a year", entry.meaning) for entry in model.entries
    ]
    parts: dict[str, tuple[list[str], Sequence[tuple[str, ...]]]] = {
        "states": (
            ["state", "compartments", "meaning"],
            [(state.name, " ".join(compartment_names(state)), state.meaning) for state in model.states],
        ),
        "flows": (["flow", "from", "to", "kind", "meaning"], flows),
        "outputs": (
            ["output", "kind", "meaning"],
            [(o.name, "total" if isinstance(o, Total) else "level", o.meaning) for o in model.outputs],
        ),
        "levers": (
            ["lever", "neutral", "meaning"],
            [(v.name, f"{v.neutral:g}", v.meaning) for v in model.levers],
        ),
        "scenarios": (
            ["scenario", "meaning"],
            [(name, s.meaning) for name, s in named_scenarios(model).items()],
        ),
        "parameter_sets": (
            ["params", "meaning"],
            [(each.name, each.meaning) for each in model.parameter_sets],
        ),
    }
    return {name: pd.DataFrame(rows, columns=columns) for name, (columns, rows) in parts.items() if rows}
