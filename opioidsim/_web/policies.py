"""The policies that the page offers, and each as the text of a scenario file."""

import hashlib
import json
from collections.abc import Callable, Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Slider:
    """`shown` has {} where the value stands."""

    label: str
    low: float
    high: float
    step: float
    usual: float
    shown: str = "{}%"


@dataclass(frozen=True)
class Lever:
    """One of the model's levers. `value` turns the slider's strength into the lever's."""

    title: str
    slider: Slider
    value: Callable[[float], float]


@dataclass(frozen=True)
class Group:
    """People at whom a rule can be aimed. `effect` turns the slider's strength into the rule's keys."""

    title: str
    name: str
    strength: str
    who: Mapping[str, object]
    effect: Callable[[float], Mapping[str, object]]


# Each starts as strong as the model's scenario of the same name.
LEVERS = {
    "naloxone": Lever("Naloxone", Slider("Cut in overdose death", 0, 50, 1, 10), lambda cut: 1 - cut / 100),
    "initiation": Lever(
        "Starting medication", Slider("Rate of starting", 1, 5, 0.1, 2, "×{}"), lambda times: times
    ),
    "retention": Lever(
        "Retention", Slider("Of the way to the trials' retention", 0, 100, 5, 100), lambda part: part / 100
    ),
    "prevention": Lever(
        "Prevention", Slider("Cut in new prescription misuse", 0, 100, 5, 50), lambda cut: 1 - cut / 100
    ),
}
AIMED = "aimed"  # the policy that is a rule
GROUPS = {
    "early": Group(
        "In their first three months of treatment",
        "early-support",
        "Cut in their dropout",
        {"states": "R", "months": [0, 2]},
        lambda cut: {"multiply": {"dropout": 1 - cut / 100}},
    ),
    "relapse": Group(
        "In the month after a relapse",
        "offer-after-relapse",
        "Who accept an offer of treatment",
        {"states": "OUDrel"},
        lambda part: {"offer": {"initiation": part / 100}},
    ),
    "untreated": Group(
        "With active disorder, and untreated",
        "outreach",
        "Rise in their rate of starting medication",
        {"states": "OUD"},
        lambda rise: {"multiply": {"initiation": 1 + rise / 100}},
    ),
}
AIMED_STRENGTH = Slider(GROUPS["early"].strength, 0, 100, 5, 40)
COVERAGE = Slider("Share of them reached", 0, 100, 5, 50)


@dataclass(frozen=True)
class PolicyFile:
    name: str
    text: str

    @property
    def file(self) -> str:
        """It differs with the text, so that a copied command cannot pick up an earlier download."""
        return f"{self.name}-{hashlib.sha256(self.text.encode()).hexdigest()[:6]}.toml"


def policy_file(name: str, description: str, sections: Mapping[str, Mapping[str, object]]) -> PolicyFile:
    parts = [_lines({"name": name, "description": description})]
    parts += [f"[[{section}]]\n{_lines(keys)}" for section, keys in sections.items()]
    return PolicyFile(name, "\n".join(parts))


def _lines(keys: Mapping[str, object]) -> str:
    return "".join(f"{key} = {_toml(value)}\n" for key, value in keys.items())


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + " }"
    # Twelve figures hide the rounding in 1 - 0.07.
    return f"{value:.12g}" if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
