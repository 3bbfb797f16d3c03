"""How strong each policy must be to reach a goal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from compartmental import InputError, Lever, Model, Scenario
from compartmental.engines.batch import run_draws
from compartmental.engines.outcome import Outcome, is_valued
from compartmental.engines.setup import headline_of, levers_of, named_scenarios
from compartmental.engines.stratified.batch import all_together
from compartmental.engines.threshold import (
    Threshold,
    check_search,
    find_threshold,
    lever_of,
    span_of,
    usual_span,
)
from compartmental.engines.valuation import NET_BENEFIT
from compartmental.errors import pick
from compartmental.language.scenarios import with_strengths
from compartmental.language.trends import INSTANT, month_name
from microsim.people.rules import Rule
from microsim.people.stratify import strata_for
from microsim.people.strengths import rule_levers, with_rule_strengths
from opioidsim._analysis.uncertainty import intervals_of
from opioidsim._study.design import Policy, StudyRecord
from opioidsim._study.options import Names, Period, ScenarioChoice, StudyOptions, ValueOptions, as_list
from opioidsim._study.outcomes import (
    against_baseline,
    engine_for,
    outcome_from,
    outcome_summary,
    parameters_note,
    runner_for,
)
from opioidsim._study.runs import FEW_RUNS
from opioidsim._study.tables import SeriesRun, measures_of, series_table
from opioidsim._study.usage import ceiling_notes
from opioidsim._workers.runtime import Findings, Runtime

_DRAWS_WITH_STRATA = 32
_USUAL_GOAL = 0.1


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
    baseline_rules: tuple[Rule, ...] = ()


def resolve(
    options: StudyOptions,
    against: ScenarioChoice,
    measure: str | None,
    window: Period | None,
    values: ValueOptions,
    named: Names | None,
    goal: float | None,
    strengths: str | tuple[float, float] | None,
) -> ThresholdRecord:
    study = against_baseline(options, against, one_scenario=False)
    if study.has_individuals and options.draws is None and len(study.draws) > _DRAWS_WITH_STRATA:
        study = against_baseline(replace(options, draws=_DRAWS_WITH_STRATA), against, one_scenario=False)
    usual, *given = study.policies
    model, levers, baseline = study.model.model, list(dict.fromkeys(as_list(named))), usual.scenario
    if given:
        pairs = [(each, lever) for each in given for lever in levers or [_usual_lever(each)]]
        names = [s.name if lever == s.name or not levers else f"{s.name}: {lever}" for s, lever in pairs]
    else:
        names = levers or [lever.name for lever in model.levers]
        pairs = [(usual, name) for name in names]
    if not pairs:
        raise InputError(f"Model '{model.name}' declares no levers. Name a flow to multiply with --lever.")

    policies, searches, notes = [], [], []
    gain = measure == NET_BENEFIT and is_valued(study.setup(), measure)
    goal = (0.0 if gain else _USUAL_GOAL) if goal is None else goal
    own = strengths and _strengths(strengths)
    for name, (policy, lever) in zip(names, pairs, strict=True):
        scenario, varied = policy.scenario, _lever(model, policy, lever)
        span = own or _usual_span(model, policy, varied)
        check_search(varied, span, goal, gain)
        notes += parameters_note(scenario, baseline)
        namesake = named_scenarios(model).get(lever)
        if not options.scenario and namesake and len(namesake.settings) > 1:
            notes.append(f"The lever {lever} acts alone here. --scenario {lever} adds its other settings.")
        resting = _at(model, policy, lever, varied.neutral)
        policies.append(replace(resting, scenario=replace(resting.scenario, name=name)))
        searches.append(Search(lever, *span))
    if baseline.name in names:
        raise InputError(f"'{baseline.name}' is both a policy and the baseline. Name another --baseline.")
    # What the baseline shares is no part of the policy, and does not open the window.
    acting = [
        Policy(
            replace(p.scenario, parameters={})
            if p.scenario.parameters == baseline.parameters
            else p.scenario,
            tuple(rule for rule in p.rules if rule not in usual.rules),
        )
        for p in policies
    ]
    outcome = outcome_from(measure, window, study, acting, values)
    for policy, search in zip(policies, searches, strict=True):
        settings = [each for each in policy.scenario.settings if each.lever == search.lever]
        ends = [(each.timing or levers_of(model)[search.lever].timing).end for each in settings]
        if (end := max(ends or [rule.end for rule in policy.rules])) < outcome.end - INSTANT:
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
        baseline_rules=usual.rules,
    )


def _usual_lever(policy: Policy) -> str:
    return "coverage" if policy.rules and not policy.scenario.settings else lever_of(policy.scenario)


def _lever(model: Model, policy: Policy, name: str) -> Lever:
    of_rules = {name: lever for name, (lever, _) in rule_levers(policy.rules).items()}
    return pick("lever", name, of_rules | dict(levers_of(model)))


def _usual_span(model: Model, policy: Policy, lever: Lever) -> tuple[float, float]:
    if lever.name in levers_of(model):
        return usual_span(model, policy.scenario, lever.name)
    shift = rule_levers(policy.rules)[lever.name][1] - lever.neutral
    return span_of(lever, [shift] * bool(shift), [shift])


def _at(model: Model, policy: Policy, lever: str, strength: float) -> Policy:
    if lever in levers_of(model):
        return replace(policy, scenario=with_strengths(policy.scenario, {lever: strength}))
    return replace(policy, rules=with_rule_strengths(policy.rules, {lever: strength}))


def _strengths(given: str | tuple[float, float]) -> tuple[float, float]:
    try:
        low, high = map(float, given.split(":") if isinstance(given, str) else given)
    except (TypeError, ValueError):
        raise InputError(f"--strengths {given}: write two numbers, such as 0:1.") from None
    return low, high


def compute(record: ThresholdRecord, runtime: Runtime) -> Findings:
    usual, draws = Policy(record.baseline, record.baseline_rules), record.study.all_draws
    study = record.study.changed(policies=(*record.study.policies, usual))
    base, engine = study.changed(draws=()).setup(usual), engine_for(study)
    kept = list(dict.fromkeys([*headline_of(base), *[record.outcome.measure] * (not record.outcome.terms)]))

    def runs_of(policy: Policy) -> list[SeriesRun]:
        setup = base.with_scenario(policy.scenario)
        runs = (
            all_together([setup.with_values(draw) for draw in draws], strata_for(study.arm(policy)))
            if study.has_individuals
            else run_draws(setup, draws)
        )
        return [(engine, policy.name, draw, 0, measures_of(run, kept)) for draw, run in enumerate(runs)]

    def task(i: int) -> tuple[Threshold, list[SeriesRun]]:
        search, policy = record.searches[i], study.policies[i]
        found = find_threshold(
            base.with_scenario(policy.scenario),
            base,
            _lever(base.model, policy, search.lever),
            record.outcome,
            record.goal,
            span=(search.low, search.high),
            draws=draws,
            runners=(runner_for(study, policy), runner_for(study, usual)),
        )
        return found, runs_of(_at_found(base.model, policy, search, found))

    done = runtime.map("Trying strengths", task, range(len(record.searches)), here=len(draws) < FEW_RUNS)
    notes, rows, curves, by_draw, series = [], [], [], [], runs_of(usual)
    for policy, search, (found, runs) in zip(record.study.policies, record.searches, done, strict=True):
        lever = _lever(base.model, policy, search.lever)
        meaning = lever.meaning or f"{'Multiplies' if lever.neutral == 1 else 'Sets'} {search.lever}"
        rows.append({"policy": policy.name, "lever": search.lever, "meaning": meaning} | _row(found))
        curves.append(_curve(policy.name, found))
        numbers = np.arange(1, len(draws) + 1)
        by_draw.append(pd.DataFrame({"policy": policy.name, "draw": numbers, "strength": found.by_draw}))
        series += runs
        notes += ceiling_notes(
            base.with_scenario(_at_found(base.model, policy, search, found).scenario), draws
        )
        notes += [
            f"{policy.name}: the search stopped at {strength:.4g}, which the model refuses. {reason}"
            for strength, reason in found.cut_short
        ]
    summary = {
        **outcome_summary(study, record.outcome),
        "goal": record.goal,
        "draws": len(draws),
        "engine": engine,
    }
    summary |= {"baseline": record.baseline.name, "baseline_total": done[0][0].baseline.mean()}
    tables = {
        "thresholds": pd.DataFrame(rows),
        "response": pd.concat(curves, ignore_index=True),
        "by_draw": pd.concat(by_draw, ignore_index=True),
        "series": series_table(base.times, series),
    }
    return Findings(summary | {"thresholds": rows}, tables, notes)


def _at_found(model: Model, policy: Policy, search: Search, found: Threshold) -> Policy:
    """At the strength that reaches the goal, or else the one that comes nearest."""
    strength = found.strength if found.achieved else float(found.strengths[found.best])
    return _at(model, policy, search.lever, strength)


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
    spread = intervals_of(found.changes.T[:, None], 0.0)
    columns = {"strength": found.strengths, "total": found.totals.mean(axis=1), "change": found.change}
    return pd.DataFrame({"policy": policy, **columns, "low": spread.low, "high": spread.high})
