"""The microsimulation against the compartmental model."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmental import InputError, Series
from compartmental.engines.setup import check_years
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import all_of
from microsim.records.recorder import Recorder, Simulated
from microsim.simulate import check_room, simulate
from opioidsim._files.parameters import as_values
from opioidsim._files.results.histories import Wanted, wanted_histories
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyDesign, StudyRecord
from opioidsim._study.individuals import Histories
from opioidsim._study.options import Overrides, StudyOptions
from opioidsim._study.recorded import far_from_recorded
from opioidsim._study.runs import FEW_RUNS
from opioidsim._study.tables import gave_way_note, kept_measures, measures_of, series_table
from opioidsim._workers.runtime import Findings, Runtime
from validation.crosscheck.reference import Reference, reference_of
from validation.crosscheck.retention import SpellLengths, clocked_state, retention
from validation.crosscheck.tails import acceptance_band
from validation.crosscheck.verdict import FALSE_ALARM_RATE, Judgement, check_margin, judge


class CrosscheckRecord(StudyRecord):
    command = "crosscheck"
    perturb: dict[str, float | Series]
    margin: float
    histories: Wanted = None


def resolve(
    options: StudyOptions, perturb: Overrides | None, margin: float, histories: int | str | None
) -> CrosscheckRecord:
    study = study_from(options, one_draw=True, one_scenario=True)
    values = as_values(study.model.model, perturb, "--perturb")
    for name in set(values) & set(study.policies[0].scenario.parameters):
        raise InputError(f"--perturb {name} would do nothing, as the scenario sets it too. Choose another.")
    check_margin(margin)
    check_years(study.setup())
    return CrosscheckRecord(study=study, perturb=values, margin=margin, histories=wanted_histories(histories))


def compute(record: CrosscheckRecord, runtime: Runtime) -> Findings:
    study, arm = record.study, record.study.arm()
    runtime.progress("Solving the compartmental model")
    prepared = prepare_arm(arm)
    headline = arm.setup.layout.headline
    if not any(prepared.expected.total(name) for name in headline):
        raise InputError(
            f"In the compartmental model {', '.join(headline[:3])} comes to 0, so a pass would show nothing. "
            "Check the initial state and the parameters, or give the model a headline total that has events."
        )
    simulated = prepared
    if record.perturb:
        simulated = prepare_arm(replace(arm, setup=arm.setup.with_values(record.perturb)))
    check_room(simulated, study.scale)
    reference = reference_of(prepared, study.scale)
    with Histories(study, record.histories, runtime) as histories:
        runs, life_tables = _replicates(simulated, study, runtime, histories)
    judgement = judge(reference, runs, record.margin)

    scenario, kept = study.policies[0].name, kept_measures(study)
    solved = {"ode": reference.ode, "expected": reference.chain.trajectory}
    series = [(engine, scenario, 0, 0, run.measures) for engine, run in solved.items()]
    series += [("microsim", scenario, 0, r, measures_of(run.trajectory, kept)) for r, run in enumerate(runs)]
    tables = {
        "series": series_table(arm.setup.times, series),
        "checks": _checks(reference, runs, judgement),
        "totals": _totals(reference, runs, judgement),
    }
    summary = _summary(record, reference, runs, judgement)
    changes = ", ".join(f"{name} = {value}" for name, value in record.perturb.items())
    notes = [f"On purpose, the microsimulation alone ran with {changes}."] if changes else []
    notes += far_from_recorded(study.place, reference.ode.by_year("overdose_deaths"))
    gave_way = round(sum(run.trajectory.gave_way for run in runs) * study.scale)
    notes += gave_way_note(gave_way, sum(run.person_steps for run in runs))
    if life_tables:
        tables["retention"] = retention(life_tables, reference.chain)
        summary["retention_state"] = arm.setup.layout.states[life_tables[0].state]
    return histories.added_to(Findings(summary, tables, notes))


def _replicates(
    prepared: PreparedArm, study: StudyDesign, runtime: Runtime, histories: Histories
) -> tuple[list[Simulated], list[SpellLengths]]:
    layout, label = prepared.layout, "Simulating"
    state = clocked_state(layout)
    here = bool(histories.wanted) or (study.replicates < FEW_RUNS and runtime.scheduler is None)
    threads = runtime.threads if here else 1
    progress = runtime.progress(label) if here and study.replicates == 1 else None

    def task(replicate: int) -> tuple[Simulated, SpellLengths | None]:
        table = None if state is None else SpellLengths(state)
        flows = sorted(set(layout.link_flow[layout.cell_state[layout.link_cell] == state]))
        recorder = None if table is None else Recorder(table, flows=flows)
        streams = study.streams(0, replicate)
        with histories.recording(study.policies[0].name, 0, replicate, prepared) as lives:
            recorder = all_of(streams, recorder, lives)
            run = simulate(
                prepared, streams, study.scale, threads=threads, recorder=recorder, progress=progress
            )
        return run, table

    results = runtime.map(label, task, range(study.replicates), here=here)
    return [run for run, _ in results], [table for _, table in results if table]


def _mean(runs: list[Simulated], measure: str) -> np.ndarray:
    return np.mean([run.trajectory[measure] for run in runs], axis=0)


def _checks(reference: Reference, runs: list[Simulated], judgement: Judgement) -> pd.DataFrame:
    """Every stock and flow in every step: both engines, the acceptance band, and the residual."""
    expected, evidence, n = reference.chain.trajectory, judgement.evidence, len(runs)
    frames = []
    for counts, mean, variance in (
        (evidence.stocks, reference.mean.stocks, reference.variance.stocks),
        (evidence.moves, reference.mean.moves, reference.variance.moves),
    ):
        # The band is for people's moves, and a total may add a rate that belongs to no state.
        centre = np.array([expected[name] for name in counts.names])
        low, high = (
            (edge / n - mean).T / reference.scale + centre
            for edge in acceptance_band(mean * n, variance * n, judgement.monthly_limit)
        )
        columns = {
            "persons": np.array([_mean(runs, name) for name in counts.names]),
            "expected": centre,
            "ode": np.array([reference.ode[name] for name in counts.names]),
            "low": np.maximum(low, 0),
            "high": high,
            "z": counts.z.T,
        }
        labels = {
            "measure": np.repeat(counts.names, len(mean)),
            "time": np.tile(expected.setup.times[: len(mean)], len(counts.names)),
        }
        frames.append(pd.DataFrame(labels | {name: values.ravel() for name, values in columns.items()}))
    return pd.concat(frames, ignore_index=True)


def _totals(reference: Reference, runs: list[Simulated], judgement: Judgement) -> pd.DataFrame:
    evidence = judgement.evidence
    counts = evidence.totals_given_counts[0] if reference.strata is None else evidence.totals[0]
    rows = [
        (name, _mean(runs, name).sum(), reference.chain.trajectory.total(name), reference.ode.total(name), z)
        for name, z in zip(counts.names, counts.z, strict=True)
    ]
    return pd.DataFrame(rows, columns=["measure", "persons", "expected", "ode", "z"])


def _summary(
    record: CrosscheckRecord, reference: Reference, runs: list[Simulated], judgement: Judgement
) -> dict[str, Any]:
    study, setup = record.study, reference.prepared.setup
    steps = sum(run.person_steps for run in runs)
    yearly = [run.trajectory.by_year("overdose_deaths") for run in runs]
    return {
        "verdict": judgement.verdict,
        "explanation": judgement.explanation,
        "cause": judgement.cause,
        "flow": judgement.flow,
        "needed_scale": judgement.needed_scale if judgement.verdict == "inconclusive" else None,
        "scale": study.scale,
        "replicates": study.replicates,
        "person_months": steps * 12 / setup.steps_per_year,
        "feedback": reference.chain.feedback,
        "false_alarm_rate": FALSE_ALARM_RATE,
        "tests": judgement.tests,
        "monthly_limit": judgement.monthly_limit,
        "totals_limit": judgement.totals_limit,
        "margin": judgement.margin,
        "equivalence": [asdict(each) for each in judgement.equivalences],
        "deaths_by_year": {
            year: {"microsim": np.mean([each[year] for each in yearly]), "ode": deaths}
            for year, deaths in reference.ode.by_year("overdose_deaths").items()
        },
        "compartments": setup.layout.cells,
    }
