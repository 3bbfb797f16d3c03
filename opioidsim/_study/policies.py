"""From the scenarios that a user names, which may be files and may be joined by `+`, to policies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from compartmental import InputError, Model, Scenario
from compartmental.engines.setup import Setup, checked_scenario, named_scenarios, periods_of
from compartmental.language.scenarios import combine, dated
from microsim.people.population import Population
from opioidsim._files.scenario_file import ScenarioFile, read_scenario, scenario_from
from .design import Policy
from .options import ScenarioChoice, Scenarios

Parts: TypeAlias = list[Scenario | ScenarioFile]  # of one arm


def parts_of(choices: Scenarios, model: Model, unnamed: str = "scenario") -> list[Parts]:
    """A dictionary without a name is called `unnamed`, with its place in the list if there are several."""
    listed = [choices] if isinstance(choices, str | PathLike | Scenario | Mapping) else choices
    return [
        _parts(choice, model, f"{unnamed}-{place}" if len(listed) > 1 else unnamed)
        for place, choice in enumerate(listed, 1)
    ]


def _parts(choice: ScenarioChoice, model: Model, unnamed: str) -> Parts:
    if isinstance(choice, Mapping):
        return [scenario_from(choice, unnamed)]
    if isinstance(choice, Scenario):
        return [checked_scenario(model, choice)]
    text, named = str(choice), named_scenarios(model)
    whole = isinstance(choice, PathLike) or text in named or Path(text).is_file()
    return [
        read_scenario(Path(part))
        if part not in named and (part.lower().endswith(".toml") or Path(part).is_file())
        else checked_scenario(model, part)
        for part in ([text] if whole else map(str.strip, text.split("+")))
    ]


def files_of(arms: Sequence[Parts]) -> list[ScenarioFile]:
    return [part for arm in arms for part in arm if isinstance(part, ScenarioFile)]


def policies_of(
    arms: Sequence[Parts], setup: Setup, population: Population, baseline: bool
) -> tuple[Policy, ...]:
    """With a `baseline`, which is the first, another may share its name."""
    policies: list[Policy] = []
    for arm in arms:
        scenario = combine([p.scenario(setup) if isinstance(p, ScenarioFile) else p for p in arm])
        rules = [rule for file in files_of([arm]) for rule in file.rules(setup, population)]
        if scenario.name in [policy.name for policy in policies[baseline:]]:
            raise InputError(
                f"Two scenarios are called '{scenario.name}'. Drop one, or give its file a name."
            )
        # A file of costs alone takes its dates from what it is joined to.
        periods = periods_of(setup.model, scenario) + [(rule.start, rule.end) for rule in rules]
        policies.append(Policy(replace(scenario, costs=dated(scenario.costs, periods)), tuple(rules)))
    return tuple(policies)
