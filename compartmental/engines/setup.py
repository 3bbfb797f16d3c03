"""A model with every choice made: region, parameter values, scenario, step and horizon."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial, reduce
from numbers import Real
from typing import Literal, get_args

import numpy as np

from compartmental.errors import InputError, check_name, pick, unknown
from compartmental.language.checks import cycle_name, cycles_a_year, per_cycle
from compartmental.language.economics import Cost
from compartmental.language.scenarios import STATUS_QUO, Lever, Scenario, Setting, combine, dated, pulled
from compartmental.language.trends import INSTANT, Series
from compartmental.language.vocabulary import DEATHS, Model, Parameter, Rate, Values
from .layout import Floats, Layout, layout_of

Conversion = Literal["euler", "exponential", "exact"]
MOST_STEPS = 20_000


@dataclass(frozen=True, eq=False)
class Setup:
    """Everything that a deterministic run needs. Make one with `prepare`.

    `conversion` turns a rate into a step's probability: "euler" is rate × step, "exponential" is
    1 − exp(−rate × step) shared between a state's flows, and "exact" is the matrix exponential.
    """

    model: Model
    region: str | None
    base: Values  # every parameter, before the scenario's own values
    scenario: Scenario
    steps_per_year: int
    steps: int
    conversion: Conversion
    # Multipliers on flows' formulas, by flow, with which an audit rescales a model.
    rescaled: Mapping[str, float] = field(default_factory=dict)
    held: bool = False  # whether the formulas are known to hold still within a step, as in an audit's variant

    @property
    def layout(self) -> Layout:
        return layout_of(self.model)

    @property
    def values(self) -> Values:
        return {**self.base, **self.scenario.parameters}

    @property
    def dt(self) -> float:
        return 1 / self.steps_per_year

    @property
    def times(self) -> Floats:
        """The start of every step, and the end of the last."""
        return self.model.start + np.arange(self.steps + 1) / self.steps_per_year

    @property
    def flowing(self) -> bool:
        """Whether time passes within a step. If not, everything is read as the step begins."""
        return self.layout.continuous or self.conversion == "exact"

    @property
    def new_years(self) -> Floats:
        """For each step, the New Year that falls inside it, or else its end."""
        starts, ends = self.times[:-1], self.times[1:]
        year = np.floor(starts + 2 * INSTANT) + 1
        return np.where(year < ends - 2 * INSTANT, year, ends)

    @property
    def splits_years(self) -> bool:
        return bool((self.new_years < self.times[1:]).any())

    @property
    def whole_years(self) -> range:
        """The calendar years that the run covers from end to end."""
        first, last = self.times[[0, -1]]
        return range(math.ceil(first - INSTANT), math.floor(last + INSTANT))

    def with_values(self, values: Values) -> "Setup":
        """The same, with some parameters changed."""
        return replace(self, base={**self.base, **checked_values(self.model, values)})

    def with_scenario(self, scenario: str | Scenario) -> "Setup":
        """The same, under another scenario."""
        return replace(self, scenario=checked_scenario(self.model, scenario))


def prepare(
    model: Model,
    *,
    region: str | None = None,
    values: Values | None = None,
    scenario: str | Scenario = STATUS_QUO,
    steps_per_year: int | None = None,
    conversion: str | None = None,
    end: float | None = None,
) -> Setup:
    """Check the choices and fill in the defaults. `values` replace the region's parameters."""
    region = find_region(model, region)
    layout_of(model)  # checks the declaration before its cycle is read
    steps_per_year = cycles_a_year(model) if steps_per_year is None else steps_per_year
    base = {parameter.name: parameter.value for parameter in model.parameters}
    base |= model.regions[region] if region is not None else {}
    return Setup(
        model,
        region,
        checked_values(model, {**base, **(values or {})}),
        checked_scenario(model, scenario),
        steps_per_year,
        _count_steps(model, steps_per_year, model.end if end is None else end),
        _checked_conversion(model, conversion),
    )


def find_region(model: Model, region: str | None) -> str | None:
    if region is None:
        return next(iter(model.regions), None)
    if not model.regions:
        raise InputError(f"Model '{model.name}' has no regions, so leave out the region '{region}'.")
    for name in model.regions:
        if name.casefold() == region.strip().casefold():
            return name
    raise unknown("region", region, model.regions)


def parameter_draws(model: Model, name: str | None, region: str | None) -> Sequence[Values]:
    """The draws of a named parameter set, or of the model's first."""
    sets = {each.name: each for each in model.parameter_sets}
    if name is None and not sets:
        return [{}]
    return pick("parameter set", name or next(iter(sets)), sets).draws(find_region(model, region))


def checked_values(model: Model, values: Values, where: str = "") -> dict[str, float | Series]:
    """`values` as floats and series, if every name exists and every number is within its limits."""
    parameters = parameters_of(model)
    checked: dict[str, float | Series] = {}
    for name, value in values.items():
        parameter = pick("parameter", name, parameters, where)
        for number in value.values if isinstance(value, Series) else (value,):
            _check_limits(number, parameter, f"{where}: parameter" if where else "Parameter")
        checked[name] = value if isinstance(value, Series) else float(value)
    return checked


def _check_limits(number: object, limits: Parameter | Lever, subject: str) -> None:
    if (
        isinstance(number, float | Real)
        and math.isfinite(number)
        and limits.lower <= float(number) <= limits.upper
    ):
        return
    if limits.upper < math.inf:
        wanted = f"a number from {limits.lower:g} to {limits.upper:g}"
    else:
        wanted = "a finite number" + (f", {limits.lower:g} or more" if limits.lower > -math.inf else "")
    raise InputError(f"{subject} '{limits.name}' is {number}. Give {wanted}.")


def named_scenarios(model: Model) -> dict[str, Scenario]:
    default = Scenario(STATUS_QUO, meaning="No change")
    return {STATUS_QUO: default} | {scenario.name: scenario for scenario in model.scenarios}


@lru_cache(maxsize=128)
def parameters_of(model: Model) -> Mapping[str, Parameter]:
    return {parameter.name: parameter for parameter in model.parameters}


@lru_cache(maxsize=128)
def levers_of(model: Model) -> Mapping[str, Lever]:
    """The declared levers, then a multiplier for every other name of a flow, entry or group."""
    declared = {lever.name: lever for lever in model.levers}
    return declared | {name: Lever(name) for name in layout_of(model).groups if name not in declared}


def checked_scenario(model: Model, scenario: str | Scenario, where: str = "") -> Scenario:
    """A scenario that fits the model. Names may be joined by `+`."""
    if isinstance(scenario, str):
        named = named_scenarios(model)
        parts = [scenario] if scenario in named else scenario.split("+")
        scenario = combine([pick("scenario", part.strip(), named, where) for part in parts])
    where = where or f"Scenario '{scenario.name}'"
    levers, settings = levers_of(model), scenario.settings
    if not (isinstance(settings, list | tuple) and all(isinstance(each, Setting) for each in settings)):
        raise InputError(f"{where}: give its settings as a list of Setting(lever, value).")
    for setting in scenario.settings:
        _check_limits(setting.value, pick("lever", setting.lever, levers, where), f"{where}: lever")
    for name in dict.fromkeys(setting.lever for setting in scenario.settings):
        _check_overlaps(levers[name], [each for each in scenario.settings if each.lever == name], where)
    costs = dated(_checked_costs(model, scenario.costs, where), periods_of(model, scenario))
    return replace(scenario, parameters=checked_values(model, scenario.parameters, where), costs=costs)


def periods_of(model: Model, scenario: Scenario) -> list[tuple[float, float]]:
    """The start and end of each of its settings."""
    timings = [each.timing or levers_of(model)[each.lever].timing for each in scenario.settings]
    return [(timing.start, timing.end) for timing in timings]


def _checked_costs(model: Model, costs: Sequence[Cost], where: str) -> Sequence[Cost]:
    if not (isinstance(costs, list | tuple) and all(isinstance(each, Cost) for each in costs)):
        raise InputError(f"{where}: give its costs as a list of Cost(name, per_year=...).")
    layout = layout_of(model)
    for cost in costs:
        own = f"{where}, cost '{cost.name}'"
        for amount in cost.amounts.values():
            if isinstance(amount, str):
                pick("parameter", amount, parameters_of(model), own)
        for name in cost.states:
            check_name("state", name, dict.fromkeys(layout.states + layout.cells), own)
        for name in cost.flows:
            layout.flows_named(name, own)
    return costs


def _check_overlaps(lever: Lever, settings: Sequence[Setting], where: str) -> None:
    """Settings that are each within a lever's limits can pass them together."""
    if len(settings) < 2:
        return
    timings = [each.timing or lever.timing for each in settings]
    dates = {t for each in timings for t in (each.start, each.full or each.start, each.end - 2 * INSTANT)}
    times = np.array(sorted(filter(math.isfinite, dates)) or [0.0])  # with no dates, any time will do
    for value in np.ravel(reduce(partial(pulled, lever, t=times), settings, lever.neutral)):
        if not lever.lower - 1e-9 <= value <= lever.upper + 1e-9:
            raise InputError(
                f"{where}: lever '{lever.name}' comes to {value:g} where its periods overlap, and must stay "
                f"from {lever.lower:g} to {lever.upper:g}. End one period before the next begins."
            )


def headline_of(setup: Setup) -> list[str]:
    """The totals that results give by year, the lead first. Without overdose, each flow is one by default."""
    layout = setup.layout
    flows = () if setup.model.headline or layout.lead == DEATHS else layout.flows
    return list(dict.fromkeys([layout.lead, *layout.headline, *flows, DEATHS]))


def headline_flows(setup: Setup) -> dict[str, list[int]]:
    """Those of them that are made of flows, with those flows."""
    layout = setup.layout
    groups = {name: layout.groups.get(name, ()) for name in headline_of(setup)}
    return {
        name: [layout.flows.index(flow) for flow in group]
        for name, group in groups.items()
        if set(group) <= set(layout.flows) and (group or name in (DEATHS, layout.lead))
    }


def _monthly_flows(model: Model) -> list[str]:
    return [flow.name for flow in model.flows if not isinstance(flow.chance, Rate)]


def own_cycle_only(model: Model) -> str | None:
    """Why the model can only step by its own cycles, if that is so."""
    cycle = cycle_name(model)
    reasons = [f"flow '{name}' is a {per_cycle(model, 'probability')}" for name in _monthly_flows(model)]
    reasons += [f"state '{s.name}' counts {cycle}s" for s in model.states if s.tunnels > 1 or s.memory]
    reasons += [f"variable '{v.name}' is updated each {cycle}" for v in model.variables if v.update]
    return reasons[0] if reasons else None


def check_years(setup: Setup) -> None:
    """Refuse steps too long to be shared between two years by date, as all engines but `ode` must."""
    if setup.flowing and setup.splits_years and setup.steps_per_year < 12:
        raise InputError(
            f"Model '{setup.model.name}' starts at {setup.model.start:g}, so at {setup.steps_per_year} a "
            "year a step runs across New Year, and its events cannot be given to either year. Use "
            "--steps-per-year 12, or --engine ode."
        )


def _count_steps(model: Model, steps_per_year: int, end: float) -> int:
    if not isinstance(steps_per_year, int) or steps_per_year < 1:
        raise InputError(f"Steps per year must be a whole number, 1 or more, not {steps_per_year}.")
    if steps_per_year != (own := cycles_a_year(model)) and (reason := own_cycle_only(model)):
        raise InputError(
            f"Model '{model.name}' takes only {own} step{'s' * (own > 1)} per year, because {reason}."
        )
    if steps_per_year < model.fewest_steps_per_year:
        raise InputError(
            f"Model '{model.name}' is unstable at {steps_per_year} steps per year. "
            f"Use {model.fewest_steps_per_year} or more."
        )
    steps = (end - model.start) * steps_per_year
    if not 0.999 <= steps <= MOST_STEPS:
        raise InputError(
            f"From {model.start:g} to {end:g} at {steps_per_year} steps a year is {steps:.0f} steps. "
            f"Choose an end and a step that give 1 to {MOST_STEPS:,}."
        )
    if abs(steps - round(steps)) > 0.01:
        nearest = model.start + round(steps) / steps_per_year
        raise InputError(
            f"From {model.start:g} to {end:g} is not a whole number of steps at {steps_per_year} a year. "
            f"Choose another step, or end at {nearest:.4f}."
        )
    return round(steps)


def _checked_conversion(model: Model, conversion: str | None) -> Conversion:
    if conversion is None:
        return "exact" if layout_of(model).continuous else "euler"
    chosen: Conversion = check_name("conversion", conversion, get_args(Conversion))
    if chosen != "euler" and (monthly := _monthly_flows(model)):
        raise InputError(
            f"The {chosen} conversion needs rates, and flow '{monthly[0]}' of model '{model.name}' is a "
            f"{per_cycle(model, 'probability')}. Leave the conversion out."
        )
    return chosen
