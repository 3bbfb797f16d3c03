"""Policy levers, and scenarios that pull them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

from compartmental.errors import InputError
from .economics import Cost
from .formulas import Computed
from .trends import OneOrMany, Series, Timing

STATUS_QUO = "status-quo"


@dataclass(frozen=True)
class Lever:
    """Something that policy can move, read in formulas as `x.lever["name"]`.

    It rests at `neutral` (1 for a multiplier, 0 for a strength) and moves toward the value that a
    scenario sets, on `timing` unless the scenario gives its own. Two settings of one lever
    multiply if it rests at 1, and otherwise add.
    """

    name: str
    meaning: str = ""
    _: KW_ONLY
    neutral: float = 1.0
    timing: Timing = field(default_factory=Timing)
    lower: float = 0.0
    upper: float = math.inf


@dataclass(frozen=True)
class Setting:
    """A lever's full value. Any flow, entry or group of flows is also a lever, as a multiplier."""

    lever: str
    value: float
    timing: Timing | None = None


@dataclass(frozen=True)
class Scenario:
    """Lever settings, parameter values that replace those of the run, and the policy's own costs."""

    name: str
    settings: Sequence[Setting] = ()
    meaning: str = ""
    _: KW_ONLY
    parameters: Mapping[str, float | Series] = field(default_factory=dict)
    costs: Sequence[Cost] = ()


def pulled(lever: Lever, current: float | OneOrMany, setting: Setting, t: OneOrMany) -> Computed:
    """A lever's value at `t`, once `setting` acts on top of the `current` one."""
    shift = (setting.timing or lever.timing).strength(t) * (setting.value - lever.neutral)
    return current * (1 + shift) if lever.neutral == 1 else current + shift


def combine(parts: Sequence[Scenario]) -> Scenario:
    """All of `parts` at once. Two that set the same thing are refused: neither can win silently."""
    if len(parts) == 1:
        return parts[0]
    owner: dict[tuple[str, str], str] = {}
    for part in parts:
        touched = {("lever", s.lever) for s in part.settings} | {("parameter", n) for n in part.parameters}
        touched |= {("cost", cost.name) for cost in part.costs}
        for kind, name in sorted(touched):
            if (kind, name) in owner:
                raise InputError(
                    f"Scenarios '{owner[kind, name]}' and '{part.name}' both set the {kind} '{name}', so "
                    "they cannot be combined. Drop one, or write the value you mean in a scenario file."
                )
            owner[kind, name] = part.name
    return Scenario(
        "+".join(part.name for part in parts),
        tuple(setting for part in parts for setting in part.settings),
        "; ".join(part.meaning for part in parts if part.meaning),
        parameters={name: value for part in parts for name, value in part.parameters.items()},
        costs=tuple(cost for part in parts for cost in part.costs),
    )


def dated(costs: Sequence[Cost], periods: Sequence[tuple[float, float]]) -> tuple[Cost, ...]:
    """A cost with no dates of its own is paid from the first of these periods to the last, if any."""
    if not periods:
        return tuple(costs)
    starts, ends = zip(*periods, strict=True)
    return tuple(
        replace(
            cost,
            start=min(starts) if cost.start is None else cost.start,
            end=max(ends) if cost.end is None else cost.end,
        )
        for cost in costs
    )


def with_strengths(scenario: Scenario, strengths: Mapping[str, float]) -> Scenario:
    """The scenario with these levers at other full values, on its own timing where it sets them."""
    levers = [setting.lever for setting in scenario.settings]
    for name in strengths:
        if levers.count(name) > 1:
            raise InputError(f"Scenario '{scenario.name}' sets '{name}' twice, so it has no one strength.")
    kept = [replace(s, value=strengths.get(s.lever, s.value)) for s in scenario.settings]
    added = [Setting(name, value) for name, value in strengths.items() if name not in levers]
    return replace(scenario, settings=(*kept, *added))
