"""Cumulative incidence for one kind of person, with and without a change."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from pydantic import Field

from compartmental import DEATH, LEAVE, OVERDOSE, InputError
from compartmental.engines.layout import Floats, Ints
from compartmental.engines.setup import Setup
from compartmental.language.checks import cycle_name
from compartmental.language.trends import INSTANT, month_name
from microsim.people.rules import counters_of
from microsim.prepared import prepare_arm
from microsim.simulate import check_room, simulate
from opioidsim._analysis.comparison import steps_in_force
from opioidsim._analysis.incidence import changes_of, incidence_of
from opioidsim._analysis.outlook import FirstEvents, Kind, cell_of, following
from opioidsim._analysis.surroundings import surroundings
from opioidsim._files.dates import decimal_year
from opioidsim._study.choices import what_if
from opioidsim._study.design import StudyDesign, StudyRecord
from opioidsim._study.options import Names, Rank, Start, StudyOptions, as_list
from opioidsim._study.runs import FEW_RUNS
from opioidsim._study.tables import gave_way_note, kept_measures, series_table
from opioidsim._workers.runtime import Findings, Runtime

MOST_PERSONS = 50_000_000
_LONGEST_YEARS = 100


class OutlookRecord(StudyRecord):
    """The people are followed from `step` to the end of the study. `events` name their flows."""

    command = "outlook"
    kind: Kind
    step: int = Field(ge=0)
    persons: int = Field(ge=1, le=MOST_PERSONS)
    events: dict[str, tuple[str, ...]]


def resolve(
    options: StudyOptions, kind: Kind, start: Start | None, years: float, event: Names | None, persons: int
) -> OutlookRecord:
    study = what_if(options)
    a_year, model = study.steps_per_year, study.model.model
    if (
        not 0 < years <= _LONGEST_YEARS
        or abs(years * a_year - (steps := round(years * a_year))) > 0.01
        or not steps
    ):
        examples = "0.5 or 5" if a_year % 2 == 0 else "5"
        raise InputError(
            f"Years is {years}. Give whole {cycle_name(model)}s, as in {examples}, up to {_LONGEST_YEARS} "
            "years."
        )
    step = _first_step(study, start, steps)
    end, notes = model.start + (step + steps) / a_year, []
    if end > model.end + INSTANT:
        notes.append(f"The model ends in {model.end:g}. Beyond that, its trends are simply carried on.")
    asked = counters_of([rule for policy in study.policies for rule in policy.rules])
    notes += [
        f"No rule asks about past {name}, and the model itself does not remember it, so it changes nothing."
        for name in kind.past
        if name not in asked
    ]
    return OutlookRecord(
        study=study.changed(*notes, end=end, scale=1.0),
        kind=kind,
        step=step,
        persons=persons,
        events=_events(study.setup(), event),
    )


def as_counts(past: Mapping[str, int | str] | None) -> dict[str, int]:
    for name, given in (past or {}).items():
        if not str(given).strip().isdecimal():
            raise InputError(f"--past {name} is '{given}'. Give a whole number of times, 0 or more.")
    return {name: int(given) for name, given in (past or {}).items()}


def as_ranks(given: Rank | None) -> tuple[float, float]:
    if given is None:
        return 0.0, 1.0
    try:
        edges = [float(edge) for edge in (given.split(":") if isinstance(given, str) else np.ravel(given))]
    except ValueError:
        edges = []
    if len(edges) not in (1, 2):
        raise InputError(f"--rank is '{given}'. Give a rank such as 0.95, or a range such as 0.9:1.")
    return edges[0], edges[-1]


def _first_step(study: StudyDesign, start: Start | None, steps: int) -> int:
    """By default when the first change begins, but early enough to end within the model's horizon."""
    setup = study.setup()
    if start is None:
        begins = [steps_in_force(study.arm(policy)).start for policy in study.policies[1:]]
        return max(min([*filter(None, begins), setup.steps - steps]), 0)
    try:
        year = decimal_year(start)
    except ValueError as error:
        raise InputError(f"--start is '{start}'. {error}.") from None
    step = math.floor((year - setup.model.start) * setup.steps_per_year + 0.01)
    if not 0 <= step < setup.steps:
        span = f"{month_name(setup.times[0])} to {month_name(setup.times[-2])}"
        raise InputError(f"--start is '{start}'. Give a month that the model covers: {span}.")
    return step


def _events(setup: Setup, named: Names | None) -> dict[str, tuple[str, ...]]:
    """The named flows, by default relapse if the model has it, and then each way in which follow-up ends."""
    layout = setup.layout
    if not named:
        named = ["relapse"] if "relapse" in layout.groups else []
    events = {
        name: tuple(layout.flows[flow] for flow in layout.flows_named(name, "--event"))
        for name in (as_list(named))
    }
    overdose, death, leaving = (
        tuple(flow.name for flow in setup.model.flows if flow.target is kind)
        for kind in (OVERDOSE, DEATH, LEAVE)
    )
    endings = {
        "overdose death": overdose,
        "any death": death and overdose + death,
        "leaving the model": leaving,
    }
    events |= {name: flows for name, flows in endings.items() if flows}
    if not events:
        raise InputError("Nobody dies in this model or leaves it. Name a flow to watch, with --event.")
    return events


@dataclass(frozen=True)
class _Arm:
    """One draw of one arm. Counts are by event and month: those who have had it, here and in both arms."""

    measures: dict[str, Floats]
    counts: Ints
    in_both: Ints
    gave_way: float
    person_steps: int


def _follow(record: OutlookRecord, draw: int, threads: int) -> list[_Arm]:
    study, setup = record.study, record.study.setup()
    layout, steps = setup.layout, range(record.step, setup.steps)
    flows = [[layout.flows.index(flow) for flow in event] for event in record.events.values()]
    kept = kept_measures(study) or [*layout.cells, *layout.flows, *(total.name for total in layout.totals)]
    arms, usual = [], None
    for policy in study.policies:
        arm = study.arm(policy, draw)
        follow = partial(following, arm, record.kind, record.persons, record.step)
        prepared = prepare_arm(follow())
        if prepared.chain.feedback and (arm.population or arm.rules):
            prepared = prepare_arm(follow(surroundings(arm, study.streams(draw, 1), threads)))
        check_room(prepared, 1.0)
        first = FirstEvents(flows, record.persons)
        usual = usual or first
        run = simulate(prepared, study.streams(draw), 1.0, threads=threads, recorder=first.recorder)
        measures = {name: run.trajectory[name][record.step :].copy() for name in kept}
        counts = first.by_then(steps), first.by_then(steps, usual)
        arms.append(_Arm(measures, *counts, run.trajectory.gave_way, run.person_steps))
    return arms


def _in_months(steps: Ints, setup: Setup) -> Ints | Floats:
    months = steps * 12 / setup.steps_per_year
    return months if 12 % setup.steps_per_year else months.astype(np.int64)


def compute(record: OutlookRecord, runtime: Runtime) -> Findings:
    study, setup, kind = record.study, record.study.setup(), record.kind
    for policy in study.policies:
        following(study.arm(policy), kind, record.persons, record.step)  # refuses before any work
    here = len(study.all_draws) < FEW_RUNS and runtime.scheduler is None
    threads = runtime.threads if here else 1
    draws = runtime.map(
        "Following", lambda draw: _follow(record, draw, threads), range(len(study.all_draws)), here=here
    )

    times, tables, series = setup.times[record.step :], [], []
    event, month = np.indices(draws[0][0].counts.shape).reshape(2, -1)
    before = np.array([arms[0].counts for arms in draws])
    for a, policy in enumerate(study.policies):
        series += [("microsim", policy.name, d, 0, arms[a].measures) for d, arms in enumerate(draws)]
        after, both = (np.array([getattr(arms[a], name) for arms in draws]) for name in ("counts", "in_both"))
        columns = incidence_of(after, record.persons)
        if a:
            columns |= changes_of(before, after, both, record.persons)
        labels = {
            "event": np.array(list(record.events))[event],
            "months": _in_months(month + 1, setup),
            "time": times[month + 1],
        }
        tables.append(
            pd.DataFrame({"scenario": policy.name} | labels | {k: v.ravel() for k, v in columns.items()})
        )
    incidence = pd.concat(tables, ignore_index=True)

    layout = setup.layout
    runs, cell = [arm for arms in draws for arm in arms], cell_of(kind, layout)
    notes = gave_way_note(setup.model, sum(r.gave_way for r in runs), sum(r.person_steps for r in runs))
    notes += [
        f"Scenario '{policy.name}' is not in force while these people are followed."
        for policy in study.policies[1:]
        if steps_in_force(study.arm(policy)).stop <= record.step
    ]
    last = incidence[incidence["time"] == times[-1]]
    # One draw's own 95% interval is as wide as this; with one draw the other is NaN, and this is false.
    if (last["high"] - last["low"] < (last["mc_high"] - last["mc_low"]) * math.sqrt(len(draws))).any():
        notes.append(
            "Monte Carlo error moves some results more than the parameters do, so their uncertainty "
            "intervals are rough. Raise --persons."
        )
    state = setup.model.states[layout.cell_state[cell]]
    person = vars(kind) | {"state": state.name, "meaning": state.meaning, "compartment": layout.cells[cell]}
    person["months"] = layout.cell_months[cell] if kind.months is None else kind.months
    person["remembered"] = kind.remembered or layout.cell_remembered[cell] or None
    summary = {
        "start": times[0],
        "months": _in_months(np.array(len(times) - 1), setup),
        "person": person,
        "persons": record.persons,
    }
    summary |= {"cycle": cycle_name(setup.model), "draws": len(draws), "chances": last.to_dict("records")}
    return Findings(summary, {"series": series_table(times, series), "chances": incidence}, notes)
