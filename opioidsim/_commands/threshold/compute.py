"""How strong each policy must be to reach a goal."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmental import InputError, Scenario
from compartmental.engines.batch import run_draws
from compartmental.engines.outcome import Outcome
from compartmental.engines.setup import Setup, levers_of, named_scenarios
from compartmental.engines.threshold import Threshold, check_search, find_threshold, lever_of, usual_span
from compartmental.language.scenarios import with_strengths
from compartmental.language.trends import INSTANT, month_name
from opioidsim._analysis.uncertainty import intervals_of
from opioidsim._study.design import Policy, StudyRecord
from opioidsim._study.options import Names, Period, ScenarioChoice, StudyOptions, as_list
from opioidsim._study.outcomes import compartmental_study, outcome_from, parameters_note
from opioidsim._study.runs import FEW_RUNS
from opioidsim._study.tables import SeriesRun, headline_of, measures_of, series_table
from opioidsim._study.usage import ceiling_notes
from opioidsim._workers.runtime import Findings, Runtime


@dataclass(frozen=True)
class Search:
    lever: str
    low: float
    high: float


class ThresholdRecord(StudyRecord):
    command = "threshold"
    searches: tuple[Search, ...]  # one for each of the study's policies
    baseline: Scenario
    outcome: Outcome
    goal: float


def resolve(
    options: StudyOptions,
    against: ScenarioChoice,
    measure: str,
    window: Period | None,
    named: Names | None,
    goal: float,
    strengths: str | tuple[float, float] | None,
) -> ThresholdRecord:
    baseline = compartmental_study(options, against, one_scenario=True).policies[0].scenario
    study = compartmental_study(options, options.scenario or against, one_scenario=False)
    model, levers = study.model.model, list(dict.fromkeys(as_list(named)))
    if options.scenario:
        scenarios = [policy.scenario for policy in study.policies]
        pairs = [(each, lever) for each in scenarios for lever in levers or [lever_of(each)]]
        names = [s.name if lever == s.name or not levers else f"{s.name}: {lever}" for s, lever in pairs]
    else:
        names = levers or [lever.name for lever in model.levers]
        pairs = [(baseline, name) for name in names]
    if not pairs:
        raise InputError(f"Model '{model.name}' declares no levers. Name a flow to multiply with --lever.")

    policies, searches, notes = [], [], []
    own = strengths and _strengths(strengths)
    for name, (scenario, lever) in zip(names, pairs, strict=True):
        span = own or usual_span(model, scenario, lever)
        check_search(model, lever, span, goal)
        notes += parameters_note(scenario, baseline)
        namesake = named_scenarios(model).get(lever)
        if not options.scenario and namesake and len(namesake.settings) > 1:
            notes.append(f"The lever {lever} acts alone here. --scenario {lever} adds its other settings.")
        resting = {lever: levers_of(model)[lever].neutral}
        policies.append(Policy(replace(with_strengths(scenario, resting), name=name)))
        searches.append(Search(lever, *span))
    if baseline.name in names:
        raise InputError(f"'{baseline.name}' is both a policy and the baseline. Name another --baseline.")
    # Parameter values that the baseline shares are no part of the policy, and do not open the window.
    acting = [
        replace(p.scenario, parameters={}) if p.scenario.parameters == baseline.parameters else p.scenario
        for p in policies
    ]
    outcome = outcome_from(measure, window, study, acting)
    for policy, search in zip(policies, searches, strict=True):
        (setting,) = (each for each in policy.scenario.settings if each.lever == search.lever)
        if (end := (setting.timing or levers_of(model)[search.lever].timing).end) < outcome.end - INSTANT:
            notes.append(
                f"{policy.name}: the lever stops after {month_name(end - 1e-3)}, and the window runs on. For "
                "the years in which it acts, give --window."
            )
    return ThresholdRecord(
        study=study.changed(*notes, policies=tuple(policies)),
        searches=tuple(searches),
        baseline=baseline,
        outcome=outcome,
        goal=goal,
    )


def _strengths(given: str | tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"--strengths {given}: write two numbers, such as 0:1.") from None
    return low, high


def compute(record: ThresholdRecord, runtime: Runtime) -> Findings:
    study, draws = record.study, record.study.all_draws
    base = study.changed(draws=()).setup(Policy(record.baseline))
    kept = list(dict.fromkeys([*headline_of(base), record.outcome.measure]))

    def runs_of(setup: Setup) -> list[SeriesRun]:
        runs = enumerate(run_draws(setup, draws))
        return [("ode", setup.scenario.name, draw, 0, measures_of(run, kept)) for draw, run in runs]

    def task(i: int) -> tuple[Threshold, list[SeriesRun]]:
        search, setup = record.searches[i], base.with_scenario(study.policies[i].scenario)
        span = (search.low, search.high)
        found = find_threshold(setup, base, search.lever, record.outcome, record.goal, span=span, draws=draws)
        return found, runs_of(_at_found(base, study.policies[i], search, found))

    done = runtime.map("Trying strengths", task, range(len(record.searches)), here=len(draws) < FEW_RUNS)
    notes, rows, curves, by_draw, series = [], [], [], [], runs_of(base)
    for policy, search, (found, runs) in zip(study.policies, record.searches, done, strict=True):
        meaning = levers_of(base.model)[search.lever].meaning or f"Multiplies {search.lever}"
        rows.append({"policy": policy.name, "lever": search.lever, "meaning": meaning} | _row(found))
        curves.append(_curve(policy.name, found))
        numbers = np.arange(1, len(draws) + 1)
        by_draw.append(pd.DataFrame({"policy": policy.name, "draw": numbers, "strength": found.by_draw}))
        series += runs
        notes += ceiling_notes(_at_found(base, policy, search, found), draws)
        notes += [
            f"{policy.name}: the search stopped at {strength:.4g}, which the model refuses. {reason}"
            for strength, reason in found.cut_short
        ]
    summary = {"outcome": asdict(record.outcome), "goal": record.goal, "draws": len(draws)}
    summary |= {"baseline": record.baseline.name, "baseline_total": done[0][0].baseline.mean()}
    tables = {
        "thresholds": pd.DataFrame(rows),
        "response": pd.concat(curves, ignore_index=True),
        "by_draw": pd.concat(by_draw, ignore_index=True),
        "series": series_table(base.times, series),
    }
    return Findings(summary | {"thresholds": rows}, tables, notes)


def _at_found(base: Setup, policy: Policy, search: Search, found: Threshold) -> Setup:
    """At the strength that reaches the goal, or else the one that comes nearest."""
    strength = found.strength if found.achieved else float(found.strengths[found.best])
    return base.with_scenario(with_strengths(policy.scenario, {search.lever: strength}))


def _row(found: Threshold) -> dict[str, Any]:
    weak, strong = found.spread() if len(found.by_draw) > 1 else (np.nan, np.nan)
    return {
        "neutral": float(found.neutral),
        "tried_from": found.strengths[0],
        "tried_to": found.strengths[-1],
        "achieved": found.achieved,
        "strength": found.strength,
        "best_strength": found.strengths[found.best],
        "best_change": found.change[found.best],
        "monotonic": found.monotonic,
        "share_achieving": np.isfinite(found.by_draw).mean(),
        "weak_end": weak,
        "strong_end": strong,
    }


def _curve(policy: str, found: Threshold) -> pd.DataFrame:
    spread = intervals_of((found.totals / found.baseline - 1).T[:, None], 0.0)
    columns = {"strength": found.strengths, "total": found.totals.mean(axis=1), "change": found.change}
    return pd.DataFrame({"policy": policy, **columns, "low": spread.low, "high": spread.high})
