"""What the commands that take a window share: a policy, its baseline, and a total over a window."""

from collections.abc import Sequence
from dataclasses import replace

from compartmental import InputError, Scenario
from compartmental.engines.outcome import Outcome, first_effect, outcome_of
from compartmental.language.vocabulary import DEATHS
from opioidsim._files.dates import as_window
from .choices import study_from
from .design import StudyDesign
from .options import Period, Scenarios, StudyOptions


def compartmental_study(options: StudyOptions, scenario: Scenarios, *, one_scenario: bool) -> StudyDesign:
    study = study_from(replace(options, scenario=scenario), one_scenario=one_scenario)
    if study.has_individuals:
        raise InputError(
            "This command runs the compartmental model, in which people are alike and no rule can single "
            "them out. Take rules, frailties and attributes out of the scenario, or use `opioidsim compare`."
        )
    return study


def outcome_from(
    measure: str, window: Period | None, study: StudyDesign, scenarios: Sequence[Scenario]
) -> Outcome:
    """By default the window runs from when the first of `scenarios` acts to the end."""
    setup = study.setup()
    usual = (first_effect(setup, scenarios), study.end)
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
