"""The microsimulation against the compartmental model."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from compartmental import InputError, Series
from compartmental.engines.setup import check_years
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.histories import all_of
from microsim.records.recorder import Recorder, Simulated
from microsim.simulate import check_room, simulate
from opioidsim._files.results.histories import Wanted, wanted_histories
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyDesign, StudyRecord
from opioidsim._study.individuals import Histories
from opioidsim._study.options import Overrides, StudyOptions
from opioidsim._study.recorded import far_from_recorded
from opioidsim._study.runs import FEW_RUNS, places_note
from opioidsim._study.tables import gave_way_note, kept_measures, measures_of, series_table
from opioidsim._study.valuing import terms_summary
from opioidsim._workers.runtime import Findings, Runtime
from validation.crosscheck.detectable import Power, main_flows
from validation.crosscheck.effects import Pair, Pairs, keeper_of, paired_with
from validation.crosscheck.reference import Reference, reference_of
from validation.crosscheck.retention import SpellLengths, clocked_state, retention
from validation.crosscheck.tails import acceptance_band
from validation.crosscheck.verdict import FALSE_ALARM_RATE, Judgement, check_margin, judge, limits_of
from .perturbation import perturbed, read_perturbation

_MOST_FOR_DETECT = 10_000  # replicates


class CrosscheckRecord(StudyRecord):
    """With `detect`, the study's replicates are the fewest that may be run."""

    command = "crosscheck"
    perturb: dict[str, float | Series]
    margin: float
    histories: Wanted = None
    perturb_levers: dict[str, float] = Field(default_factory=dict)
    detect: float | None = None


def resolve(
    options: StudyOptions,
    perturb: Overrides | None,
    margin: float,
    detect: float | None,
    histories: int | str | None,
) -> CrosscheckRecord:
    study = study_from(options, one_draw=True, one_scenario=True)
    values, strengths = read_perturbation(study, perturb or {})
    check_margin(margin)
    if detect is not None and not 0 < detect < 1:
        raise InputError(f"--detect is {detect}. Give a share between 0 and 1, such as 0.01 for 1%.")
    check_years(study.setup())
    return CrosscheckRecord(
        study=study,
        perturb=values,
        margin=margin,
        histories=wanted_histories(histories),
        perturb_levers=strengths,
        detect=detect,
    )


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
    simulated, changed = prepared, record.perturb | record.perturb_levers
    if changed:
        simulated = prepare_arm(perturbed(arm, record.perturb, record.perturb_levers))
    check_room(simulated, study.scale)
    reference, status_quo = reference_of(prepared, study.scale), None
    if study.policies[0].changes != study.named().changes:
        status_quo = reference_of(prepare_arm(study.arm(study.named())), study.scale, arm.priced)
    power = Power(reference.moments, limits_of(reference, status_quo is not None))
    if record.detect:
        study = study.changed(replicates=max(study.replicates, _replicates_for(power, record.detect)))
    with Histories(study, record.histories, runtime) as histories:
        runs, life_tables, pairs = _replicates(record, simulated, status_quo, study, runtime, histories)
    runtime.progress("Testing")
    judgement = judge(reference, runs, record.margin, Pairs(status_quo, pairs) if status_quo else None)

    scenario, kept = study.policies[0].name, kept_measures(study)
    solved = {"ode": reference.ode, "expected": reference.chain.trajectory}
    series = [(engine, scenario, 0, 0, run.measures) for engine, run in solved.items()]
    series += [("microsim", scenario, 0, r, measures_of(run.trajectory, kept)) for r, run in enumerate(runs)]
    errors = dict(zip(reference.moves.names, power.detectable(study.replicates), strict=True))
    errors |= {name: each.detectable(judgement.totals_limit) for name, each in judgement.values.items()}
    tables = {
        "series": series_table(arm.setup.times, series),
        "checks": _checks(reference, runs, judgement),
        "totals": _totals(reference, runs, judgement),
        "detectable": pd.DataFrame(errors.items(), columns=["flow", "error"]),
    }
    summary = _summary(study, reference, runs, judgement)
    summary["detectable"] = {name: errors[name] for name in main_flows(reference.chain.trajectory)}
    if reference.valued:
        summary["terms"] = terms_summary(study, arm.terms(), reference.valued) | {"tail": False}
    if judgement.effects:
        summary["effects"] = [{"scenario": scenario, **asdict(each)} for each in judgement.effects]
        tables["effects"] = pd.DataFrame(summary["effects"])
    changes = ", ".join(f"{name} = {value}" for name, value in changed.items())
    notes = [f"On purpose, the microsimulation alone ran with {changes}."] if changes else []
    notes += places_note(study.policies)
    notes += far_from_recorded(arm.setup.model, study.place, reference.ode.by_year(arm.setup.layout.lead))
    gave_way = round(sum(run.trajectory.gave_way for run in runs) * study.scale)
    notes += gave_way_note(arm.setup.model, gave_way, sum(run.person_steps for run in runs))
    if life_tables:
        tables["retention"] = retention(life_tables, reference.moments)
        summary["retention_state"] = arm.setup.layout.states[life_tables[0].state]
    return histories.added_to(Findings(summary, tables, notes))


def _replicates_for(power: Power, error: float) -> int:
    if (needed := power.replicates_for(error, _MOST_FOR_DETECT)) is None:
        raise InputError(
            f"--detect {error:g} would take more than {_MOST_FOR_DETECT:,} replicates at scale "
            f"{power.moments.scale:g}. Raise --scale, or ask for a larger error."
        )
    return needed


def _replicates(
    record: CrosscheckRecord,
    prepared: PreparedArm,
    status_quo: Reference | None,
    study: StudyDesign,
    runtime: Runtime,
    histories: Histories,
) -> tuple[list[Simulated], list[SpellLengths], list[Pair]]:
    layout, label = prepared.layout, "Simulating"
    state, usual = clocked_state(layout), status_quo.prepared if status_quo else None
    if usual and record.perturb:  # a wrong parameter is wrong in both arms
        usual = prepare_arm(perturbed(usual.arm, record.perturb, {}))
    here = bool(histories.wanted) or (study.replicates < FEW_RUNS and runtime.scheduler is None)
    threads = runtime.threads if here else 1
    progress = runtime.progress(label) if here and study.replicates == 1 else None

    def task(replicate: int) -> tuple[Simulated, SpellLengths | None, Pair | None]:
        table = None if state is None else SpellLengths(state)
        flows = sorted(set(layout.link_flow[layout.cell_state[layout.link_cell] == state]))
        recorder = None if table is None else Recorder(table, flows=flows)
        streams, keeper = study.streams(0, replicate), status_quo and keeper_of(status_quo, prepared)
        with histories.recording(study.policies[0].name, 0, replicate, prepared) as lives:
            recorder = all_of(streams, recorder, lives, keeper.recorder if keeper else None)
            run = simulate(
                prepared, streams, study.scale, threads=threads, recorder=recorder, progress=progress
            )
        if not (status_quo and usual and keeper):
            return run, table, None
        return run, table, paired_with(keeper.outcomes(run.cohorts), status_quo, usual, streams, threads)

    runs, tables, pairs = zip(*runtime.map(label, task, range(study.replicates), here=here), strict=True)
    return list(runs), list(filter(None, tables)), list(filter(None, pairs))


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
    counts = judgement.evidence.totals_given_counts[0]
    rows = [
        (name, _mean(runs, name).sum(), reference.chain.trajectory.total(name), reference.ode.total(name), z)
        for name, z in zip(counts.names, counts.z, strict=True)
    ]
    rows += [
        (name, own.found, *both, own.z)
        for (name, own), *both in zip(judgement.values.items(), *reference.solved_values, strict=True)
    ]
    return pd.DataFrame(rows, columns=["measure", "persons", "expected", "ode", "z"])


def _summary(
    study: StudyDesign, reference: Reference, runs: list[Simulated], judgement: Judgement
) -> dict[str, Any]:
    setup, steps = reference.setup, sum(run.person_steps for run in runs)
    yearly = [run.trajectory.by_year(setup.layout.lead) for run in runs]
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
            for year, deaths in reference.ode.by_year(setup.layout.lead).items()
        },
        "compartments": setup.layout.cells,
    }
