"""`experiment`: a causal data set, and the usual estimates beside the truth."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from opioidsim._analysis.experiments.designs import Design, assign, design_of, estimates_of, units_of
from opioidsim._study.choices import study_from
from opioidsim._study.design import Record, StudyDesign
from opioidsim._study.tables import description, parameter_table, series_table
from opioidsim._workers.runtime import Findings, Runtime

_CHOICES = ("size", "propensity", "hide", "mediation_year", "spread", "noise")
_ARMS = ("untreated", "treated")


class Inputs(Record):
    study: StudyDesign
    design: Design


def resolve(arguments: Mapping[str, Any]) -> Inputs:
    design = design_of(
        arguments["design"], arguments["level"], **{name: arguments[name] for name in _CHOICES}
    )
    return Inputs(study=study_from({**arguments, "model": "chen2019"}, one_draw=True), design=design)


def compute(inputs: Inputs, runtime: Runtime) -> Findings:
    study, design = inputs.study, inputs.design
    runtime.progress("Running both arms")
    units = units_of(design, study.setup(), study.seed, runtime.threads)
    experiment = assign(design, units, study.seed)
    estimates, table = estimates_of(experiment), experiment.table
    summary = description(study, runtime) | {"scenarios": _ARMS, "design": asdict(design)}
    summary |= {"covariates": experiment.covariates, "mediators": experiment.mediators}
    summary |= {"severity": units.severity, "treated": table["treatment"].sum()}
    summary |= {"untreated_mean": table["outcome_untreated"].mean(), "truth": experiment.truth}
    engine = "microsim" if design.level == "individual" else "ode"
    series = [(engine, arm, 0, 0, measures) for arm, measures in zip(_ARMS, units.series, strict=True)]
    tables = {"units": table, "estimates": estimates, "series": series_table(units.times, series)}
    return Findings(
        summary | {"estimates": estimates.to_dict("records")}, tables | {"parameters": parameter_table(study)}
    )
