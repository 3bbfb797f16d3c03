"""What the commands that take a window share: a policy, its baseline, and a total over a window."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from compartmental import Scenario
from compartmental.engines.batch import MakeRunner, Runner
from compartmental.engines.outcome import Outcome, first_effect, is_valued, outcome_of
from compartmental.language.vocabulary import DEATHS
from microsim.people.stratify import runner_of
from opioidsim._files.dates import as_window
from .choices import study_from
from .design import Policy, StudyDesign
from .options import Period, ScenarioChoice, StudyOptions, ValueOptions
from .runs import places_note
from .valuing import terms_for_measure, terms_summary


def against_baseline(options: StudyOptions, baseline: ScenarioChoice, *, one_scenario: bool) -> StudyDesign:
    """The baseline, and then any scenarios. People who differ in one of them differ so in all."""
    study = study_from(options, one_scenario=one_scenario, baseline=baseline)
    return study.changed(*places_note(study.policies))


def engine_for(study: StudyDesign) -> str:
    return "expected" if study.has_individuals else "ode"


def runner_for(study: StudyDesign, policy: Policy) -> MakeRunner:
    return partial(runner_of, study.arm(policy)) if study.has_individuals else Runner


def outcome_from(
    measure: str | None,
    window: Period | None,
    study: StudyDesign,
    policies: Sequence[Policy],
    values: ValueOptions,
) -> Outcome:
    """By default it is the model's deaths, from when the first of `policies` acts or costs to the end."""
    setup, starts = study.setup(), [rule.start for policy in policies for rule in policy.rules]
    measure = setup.layout.lead if measure is None else measure
    if is_valued(setup, measure):
        starts += [cost.dates[0] for policy in policies for cost in policy.scenario.costs]
    usual = (first_effect(setup, [policy.scenario for policy in policies], starts), study.end)
    start, end = usual if window is None else as_window(window)
    outcome_of(setup, measure, start, end, study.arm().terms())  # a misspelt name comes before its options
    return outcome_of(setup, measure, start, end, terms_for_measure(study, measure, values))


def outcome_summary(study: StudyDesign, outcome: Outcome) -> dict[str, Any]:
    summary = {"outcome": {"measure": outcome.measure, "start": outcome.start, "end": outcome.end}}
    return summary | (
        {"terms": terms_summary(study, outcome.terms, [outcome.measure])} if outcome.terms else {}
    )


def window_from(window: Period | None, study: StudyDesign) -> tuple[float, float] | None:
    """For `run` and `compare`, whose totals are otherwise over the whole run."""
    if window is None:
        return None
    outcome = outcome_of(study.setup(), DEATHS, *as_window(window))
    return outcome.start, outcome.end


def parameters_note(scenario: Scenario, baseline: Scenario) -> list[str]:
    """Such as a pessimistic outlook on one side only, which would be counted as the policy's doing."""
    names = sorted({*scenario.parameters, *baseline.parameters})
    unlike = [name for name in names if scenario.parameters.get(name) != baseline.parameters.get(name)]
    if not (unlike and scenario.settings):
        return []
    return [
        f"'{scenario.name}' and '{baseline.name}' also differ in {', '.join(unlike)}, and the change "
        "includes that. For the levers' effect alone, name a --baseline with the same values."
    ]
