"""What `threshold` and `sensitivity` share: a policy, its baseline, and a total over a window."""

from collections.abc import Mapping, Sequence
from typing import Any

from compartmental.engines.outcome import Outcome, first_effect, outcome_of
from compartmental.errors import InputError
from compartmental.language.scenarios import Scenario
from opioidsim._files.dates import as_window
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyDesign


def study_of_equations(arguments: Mapping[str, Any], scenario: Any, *, one_scenario: bool) -> StudyDesign:
    study = study_from({**arguments, "scenario": scenario}, one_scenario=one_scenario)
    if study.population or any(policy.rules for policy in study.policies):
        raise InputError(
            "This command runs the equations, in which people are alike and no rule can single them out. "
            "Take the rules, frailties and attributes out of the scenario, or use `opioidsim compare`."
        )
    return study


def outcome_from(arguments: Mapping[str, Any], study: StudyDesign, scenarios: Sequence[Scenario]) -> Outcome:
    """By default the window runs from when the first of `scenarios` acts to the end."""
    setup, window = study.setup(), arguments["window"]
    usual = (first_effect(setup, scenarios), study.end)
    return outcome_of(setup, arguments["measure"], *(usual if window is None else as_window(window)))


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
