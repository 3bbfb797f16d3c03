"""Projections on one engine."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from compartmental import InputError
from compartmental.engines.layout import Floats
from compartmental.engines.setup import headline_of
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import WHOLE, accounts_of, valued_measures
from microsim.records.histories import all_of
from microsim.records.subgroups import Subgroups
from microsim.records.values import SpellValues
from opioidsim._analysis.comparison import WHOLE_RUN, WINDOW
from opioidsim._analysis.uncertainty import intervals_of
from opioidsim._files.results.histories import Wanted, wanted_histories
from opioidsim._study.choices import study_from
from opioidsim._study.design import Policy, StudyRecord
from opioidsim._study.individuals import Histories, subgroup_rows
from opioidsim._study.options import Period, StudyOptions
from opioidsim._study.outcomes import window_from
from opioidsim._study.recorded import far_from_recorded
from opioidsim._study.runs import DETERMINISTIC, Run, each_run, engine_and_study, solved
from opioidsim._study.tables import (
    HEADLINE_ONLY,
    gave_way_note,
    kept_measures,
    measures_of,
    series_table,
)
from opioidsim._study.valuing import terms_summary
from opioidsim._workers.runtime import Findings, Runtime


class RunRecord(StudyRecord):
    command = "run"
    engine: str
    all_measures: bool
    histories: Wanted = None
    window: tuple[float, float] | None = None


def resolve(
    options: StudyOptions,
    engine: str | None,
    window: Period | None,
    histories: int | str | None,
    all_measures: bool,
) -> RunRecord:
    wanted = wanted_histories(histories)
    engine, study = engine_and_study(study_from, options, engine, wanted)
    return RunRecord(
        study=study,
        engine=engine,
        all_measures=all_measures,
        histories=wanted,
        window=window_from(window, study),
    )


@dataclass(frozen=True)
class _Kept:
    """What is kept of one run. `yearly` is by headline measure: each whole year, the run, any window."""

    measures: dict[str, Floats]
    yearly: Floats
    values: Floats  # QALYs and cost, over the window if there is one
    gave_way: float
    person_steps: float
    subgroups: dict[tuple[str, str], Floats] = field(default_factory=dict)


def compute(record: RunRecord, runtime: Runtime) -> Findings:
    study, setup = record.study, record.study.setup()
    headline, kept = headline_of(setup), kept_measures(study, record.all_measures)
    spans = {WHOLE_RUN: (-np.inf, np.inf)} | ({WINDOW: record.window} if record.window else {})
    valued, terms = valued_measures(setup.model, study.priced), study.arm().terms()

    def values_of(run: Trajectory) -> Floats:
        if not valued:
            return np.zeros(0)
        try:
            accounts = accounts_of(run, terms)
            return np.array([accounts.total(name, record.window or WHOLE) for name in valued])
        except InputError:
            if study.priced:
                raise
            return np.full(len(valued), np.nan)  # a projection of deaths does not need its utilities

    def keep(run: Trajectory) -> _Kept:
        yearly = [
            [*run.by_year(name).values(), *(run.total(name, *span) for span in spans.values())]
            for name in headline
        ]
        return _Kept(
            measures_of(run, kept), np.array(yearly), values_of(run), run.gave_way, run.stocks[:-1].sum()
        )

    with Histories(study, record.histories, runtime) as histories:
        arms = [_runs(record, policy, runtime, keep, histories) for policy in study.policies]
    notes, series, rows, groups, values_rows = [], [], [], [], []
    for policy, runs in zip(study.policies, arms, strict=True):
        if runs[0][0].subgroups:
            tallies = [[r.subgroups for r in own] for own in runs]
            groups += subgroup_rows(
                policy.name, tallies, study.scale, setup.layout.lead, valued * study.priced
            )
        series += [
            (record.engine, policy.name, d, r, run.measures)
            for d, own in enumerate(runs)
            for r, run in enumerate(own)
        ]
        flat = [run for own in runs for run in own]
        notes += gave_way_note(setup.model, sum(r.gave_way for r in flat), sum(r.person_steps for r in flat))
        values = np.array([[run.yearly for run in own] for own in runs])
        # One replicate cannot show its own noise, but a count of rare events is very nearly Poisson.
        noise = None if study.replicates > 1 else values.mean(axis=(0, 1)) / study.scale
        spread = vars(intervals_of(values, 0.0 if record.engine in DETERMINISTIC else noise))
        if len(runs) > 1:
            spread["median"] = np.median(values.mean(axis=1), axis=0)
        worth = intervals_of(
            np.array([[r.values for r in own] for own in runs]),
            0.0 if record.engine in DETERMINISTIC else None,
        )
        values_rows += [
            {"scenario": policy.name, "measure": name}
            | {key: float(own[m]) for key, own in vars(worth).items()}
            for m, name in enumerate(valued)
            if np.isfinite(worth.mean[m])
        ]
        periods = [*map(str, setup.whole_years), *spans]
        for (m, p), _ in np.ndenumerate(spread["mean"]):
            labels = {"scenario": policy.name, "measure": headline[m], "period": periods[p]}
            rows.append(labels | {name: float(value[m, p]) for name, value in spread.items()})

    yearly = pd.DataFrame(rows)
    whole = yearly[yearly["period"] == (WINDOW if record.window else WHOLE_RUN)].drop(columns="period")
    summary = {"engine": record.engine, "draws": len(study.all_draws), "replicates": study.replicates}
    summary |= {
        "scale": None if record.engine in DETERMINISTIC else study.scale,
        "totals": whole.to_dict("records"),
        "window": record.window,
    }
    notes += far_from_recorded(
        setup.model, study.place, dict(zip(setup.whole_years, yearly["mean"], strict=False))
    )
    if kept:
        notes.append(HEADLINE_ONLY)
    summary["compartments"] = list(setup.layout.cells)
    tables = {"series": series_table(setup.times, series), "yearly": yearly}
    if values_rows:
        summary |= {"values": values_rows, "terms": terms_summary(study, terms, valued)}
        tables["values"] = pd.DataFrame(values_rows)
    if groups:
        tables["subgroups"] = pd.DataFrame(groups)
    elif study.population and record.engine in DETERMINISTIC:
        notes.append("Results by subgroup are counted from simulated people: use --engine microsim.")
    return histories.added_to(Findings(summary, tables, notes))


def _runs(
    record: RunRecord,
    policy: Policy,
    runtime: Runtime,
    keep: Callable[[Trajectory], _Kept],
    histories: Histories,
) -> list[list[_Kept]]:
    if record.engine in DETERMINISTIC:
        return [[run] for run in solved(record.study, policy, record.engine, runtime, partial(map, keep))]

    priced = record.study.priced

    def work(run: Run) -> _Kept:
        arm, groups = run.prepared.arm, None
        if arm.population:
            values = (
                SpellValues(run.prepared, arm.terms(), valued_measures(arm.setup.model, True))
                if priced
                else None
            )
            groups = Subgroups(run.prepared, run.streams, values)
        with histories.recording(policy.name, run.draw, run.replicate, run.prepared) as recorder:
            simulated = run.go(all_of(run.streams, recorder, groups.recorder if groups else None))
        return replace(keep(simulated.trajectory), subgroups=groups.totals() if groups else {})

    return each_run(record.study, policy, record.engine, runtime, work, local=bool(record.histories))
