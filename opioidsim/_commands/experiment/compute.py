"""A causal data set, and the usual estimates beside the truth."""

from dataclasses import asdict

from opioidsim._analysis.experiments.designs import Design, assign, estimates_of, units_of
from opioidsim._study.design import StudyRecord
from opioidsim._study.tables import series_table
from opioidsim._workers.runtime import Findings, Runtime

_ARMS = ("untreated", "treated")


class ExperimentRecord(StudyRecord):
    command = "experiment"
    design: Design


def compute(record: ExperimentRecord, runtime: Runtime) -> Findings:
    study, design = record.study, record.design
    runtime.progress("Running both arms")
    units = units_of(design, study.setup(), study.seed, runtime.threads)
    experiment = assign(design, units, study.seed)
    estimates, table = estimates_of(experiment), experiment.table
    summary: dict[str, object] = {"scenarios": _ARMS, "design": asdict(design)}
    summary |= {"covariates": experiment.covariates, "mediators": experiment.mediators}
    summary |= {"severity": units.severity, "treated": table["treatment"].sum()}
    summary |= {"untreated_mean": table["outcome_untreated"].mean(), "truth": experiment.truth}
    engine = "microsim" if design.level == "individual" else "ode"
    series = [(engine, arm, 0, 0, measures) for arm, measures in zip(_ARMS, units.series, strict=True)]
    tables = {"units": table, "estimates": estimates, "series": series_table(units.times, series)}
    return Findings(summary | {"estimates": estimates.to_dict("records")}, tables)
