"""What the commands that take a window share: a policy, its baseline, and a total over a window."""

from collections.abc import Sequence
from functools import partial

from compartmental import Scenario
from compartmental.engines.batch import MakeRunner, Runner
from compartmental.engines.outcome import Outcome, first_effect, outcome_of
from compartmental.language.vocabulary import DEATHS
from microsim.people.stratify import runner_of
from opioidsim._files.dates import as_window
from .choices import study_from
from .design import Policy, StudyDesign
from .options import Period, ScenarioChoice, StudyOptions
from .runs import places_note


def against_baseline(options: StudyOptions, baseline: ScenarioChoice, *, one_scenario: bool) -> StudyDesign:
    """The baseline, and then any scenarios. People who differ in one of them differ so in all."""
    study = study_from(options, one_scenario=one_scenario, baseline=baseline)
    return study.changed(*places_note(study.policies))


def engine_for(study: StudyDesign) -> str:
    return "expected" if study.has_individuals else "ode"


def runner_for(study: StudyDesign, policy: Policy) -> MakeRunner:
    return partial(runner_of, study.arm(policy)) if study.has_individuals else Runner


def outcome_from(
    measure: str, window: Period | None, study: StudyDesign, policies: Sequence[Policy]
) -> Outcome:
    """By default the window runs from when the first of `policies` acts to the end."""
    setup, starts = study.setup(), [rule.start for policy in policies for rule in policy.rules]
    usual = (first_effect(setup, [policy.scenario for policy in policies], starts), study.end)
    return outcome_of(setup, measure, *(usual if window is None else as_window(window)))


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
