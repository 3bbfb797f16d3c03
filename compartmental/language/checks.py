"""Checks of a model's declaration, each with a message that names the state or flow at fault."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from numbers import Real
from typing import get_args

from compartmental.errors import InputError, check_name, unknown
from .distributions import Distribution
from .economics import Costs, Economics, by_category
from .scenarios import Lever, Scenario
from .trends import Series
from .vocabulary import (
    DEATH,
    DEATHS,
    LEAVE,
    OVERDOSE,
    Entry,
    Exit,
    Flow,
    Level,
    Model,
    Parameter,
    Probability,
    Provenance,
    Rate,
    Remainder,
    State,
    Total,
    Variable,
)

MOST_COMPARTMENTS = 4000
_RESERVED = ("t", "step", "dt", "months", "remembered", "count", "lever", "start", "p")
_PROVENANCES = get_args(Provenance)


def compartment_names(state: State) -> list[str]:
    """A state's compartments, with the clock running fastest."""
    if state.labels:
        return list(state.labels)

    def numbered(n: int) -> list[str]:
        return [""] if n <= 1 else [*map(str, range(1, n)), f"{n}p"]

    joint = "_" if state.tunnels > 1 and state.memory > 1 else ""
    return [f"{state.name}{m}{joint}{k}" for m in numbered(state.memory) for k in numbered(state.tunnels)]


def is_continuous(model: Model) -> bool:
    if model.time is not None:
        return model.time == "continuous"
    return all(isinstance(flow.chance, Rate) for flow in model.flows)


def cycles_a_year(model: Model) -> int:
    return round(12 / model.cycle_months)


def cycle_name(model: Model) -> str:
    return {1: "month", 12: "year"}.get(model.cycle_months, "cycle")  # type: ignore[call-overload]


def per_cycle(model: Model, noun: str) -> str:
    """Such as "monthly probability"."""
    return f"{noun} a cycle" if cycle_name(model) == "cycle" else f"{cycle_name(model)}ly {noun}"


def has_costs(model: Model) -> bool:
    return any(part.cost is not None for parts in (model.states, model.flows) for part in parts)


def check_declaration(model: Model) -> None:
    """Raise `InputError` for the first mistake in `model`."""
    try:
        _check_parts(model)
        for state in model.states:
            _check_state(model, state)
        compartments = [name for state in model.states for name in compartment_names(state)]
        _check_names(model, compartments)
        for flow in model.flows:
            _check_flow(model, flow)
        for entry in model.entries:
            _check_target(model, f"entry '{entry.name}'", entry.target, entry.into)
            _check_value(model, f"entry '{entry.name}'", entry.per_year)
        _check_time(model)
        _check_outputs(model, compartments)
        _check_economics(model, compartments)
    except InputError as error:
        raise InputError(f"Model '{model.name}', {error}") from None


def has_overdose(model: Model) -> bool:
    """Whether any flow is a death by overdose, or the model counts such deaths in a total of its own."""
    return any(f.target is OVERDOSE for f in model.flows) or any(o.name == DEATHS for o in model.outputs)


def has_leavers(model: Model) -> bool:
    """Whether people can leave it alive."""
    return any(flow.target is LEAVE for flow in model.flows)


def deaths_name(model: Model) -> str | None:
    """Of the total that a model without overdose gets for its deaths, if it has any."""
    dying = {flow.name for flow in model.flows if flow.target is DEATH}
    if not dying or has_overdose(model):
        return None
    others = {name for state in model.states for name in compartment_names(state)}
    others |= {flow.name for flow in model.flows if {flow.name} != dying}
    others |= {each.name for each in model.outputs if isinstance(each, Level) or set(each.flows) != dying}
    others |= {each.name for parts in (model.entries, model.levers) for each in parts}
    return next(name for n in count() if (name := "all_" * n + "deaths") not in others)


def _check_parts(model: Model) -> None:
    kinds: dict[str, tuple[type, ...]] = {
        "states": (State,),
        "flows": (Flow,),
        "entries": (Entry,),
        "parameters": (Parameter,),
        "variables": (Variable,),
        "outputs": (Level, Total),
        "levers": (Lever,),
        "scenarios": (Scenario,),
    }
    for part, allowed in kinds.items():
        items = getattr(model, part)
        wanted = " or ".join(f"{kind.__name__}(...)" for kind in allowed)
        if not isinstance(items, list | tuple):
            raise InputError(f"{part}: give a list of {wanted}.")
        for item in items:
            if not isinstance(item, allowed):
                raise InputError(f"{part}: {item!r} is not a {wanted}.")
            if not isinstance(name := getattr(item, "name", None), str) or not name.strip():
                raise InputError(f"{part}: {item!r} needs a name.")
    if not model.states or not model.flows:
        raise InputError("states and flows: a model needs at least one of each.")
    if not (isinstance(model.start, Real) and isinstance(model.end, Real) and model.start < model.end):
        raise InputError(f"start and end: give two years in order, not {model.start!r} and {model.end!r}.")
    if not (isinstance(model.default_scale, Real) and 0 < model.default_scale < math.inf):
        raise InputError(f"default_scale: give a number above 0, not {model.default_scale!r}.")
    for parameter in model.parameters:
        check_name("provenance", parameter.provenance, _PROVENANCES, f"parameter '{parameter.name}'")
        _check_distribution(parameter)
    for variable in model.variables:
        if (variable.change is None) == (variable.update is None):
            raise InputError(f"variable '{variable.name}': give either change= or update=.")
        _check_value(model, f"variable '{variable.name}'", variable.initial)


def _check_distribution(parameter: Parameter) -> None:
    where = f"parameter '{parameter.name}'"
    if not isinstance(parameter.distribution, Distribution | None):
        raise InputError(
            f"{where}: its distribution is {parameter.distribution!r}. Give Beta(...), Gamma(...), "
            "LogNormal(...), Normal(...), Uniform(...), or a frozen distribution of scipy.stats."
        )
    if parameter.distribution is not None and isinstance(parameter.value, Series):
        raise InputError(f"{where}: a series has no one distribution. Give one to a multiplier on it.")


def _check_state(model: Model, state: State) -> None:
    where = f"state '{state.name}'"
    if not (isinstance(state.tunnels, int) and isinstance(state.memory, int)):
        raise InputError(f"{where}: tunnels and memory must be whole numbers.")
    if state.tunnels < 1 or state.memory < 0:
        raise InputError(f"{where}: tunnels must be 1 or more, and memory 0 or more.")
    size = state.tunnels * max(state.memory, 1)
    if size > MOST_COMPARTMENTS:
        raise InputError(f"{where}: {size} compartments are too many; the limit is {MOST_COMPARTMENTS}.")
    if state.labels and len(state.labels) != size:
        raise InputError(f"{where}: it has {size} compartments but {len(state.labels)} labels.")
    if state.utility is not None:
        _check_value(model, where, state.utility)
    _check_costs(model, where, state.cost)
    remainders = [f.name for f in model.flows if f.source == state.name and isinstance(f.chance, Remainder)]
    if len(remainders) > 1:
        raise InputError(f"{where}: only one flow can take the remainder, not {' and '.join(remainders)}.")


def _check_names(model: Model, compartments: list[str]) -> None:
    if len(compartments) > MOST_COMPARTMENTS:
        raise InputError(f"states: {len(compartments)} compartments exceed the {MOST_COMPARTMENTS} allowed.")
    computed = [*model.quantities, *(variable.name for variable in model.variables)]
    measures = [part.name for parts in (model.flows, model.entries, model.outputs) for part in parts]
    _refuse_repeats("state", (state.name for state in model.states))
    _refuse_repeats("compartment, flow, entry or output", compartments + measures)
    _refuse_repeats("parameter", (parameter.name for parameter in model.parameters))
    _refuse_repeats("quantity or variable", computed)
    _refuse_repeats("lever", (lever.name for lever in model.levers))
    _refuse_repeats("scenario", (scenario.name for scenario in model.scenarios))
    for name in computed:
        if name in _RESERVED:
            raise InputError(f"quantity or variable '{name}': x.{name} is taken; choose another name.")


def _refuse_repeats(kind: str, names: Iterable[str]) -> None:
    for name, times in Counter(names).items():
        if times > 1:
            raise InputError(f"'{name}' names more than one {kind}; rename one.")


def _refuse_bare_name(where: str, names: object) -> None:
    if isinstance(names, str):
        raise InputError(f'{where}: give a list of names, such as ["{names}"].')


def _check_flow(model: Model, flow: Flow) -> None:
    where = f"flow '{flow.name}'"
    states = {state.name: state for state in model.states}
    check_name("source state", flow.source, states, where)
    if not isinstance(flow.chance, Rate | Probability | Remainder):
        raise InputError(f"{where}: say what its number is: Rate(...) a year or Probability(...) a cycle.")
    _check_costs(model, where, flow.cost)
    if flow.disutility is not None:
        _check_value(model, f"{where}, disutility", flow.disutility)
    _check_value(model, where, flow.chance.stay if isinstance(flow.chance, Remainder) else flow.chance.value)
    if isinstance(flow.target, Exit):
        if flow.into is not None:
            raise InputError(f"{where}: an exit has no compartments, so drop into=.")
        return
    _check_target(model, where, flow.target, flow.into)
    if flow.target == flow.source:
        raise InputError(f"{where}: it leads from '{flow.source}' to itself. Staying needs no flow.")
    memory, tunnels = states[flow.target].memory, states[flow.source].tunnels
    if flow.into is None and memory > tunnels:
        raise InputError(
            f"{where}: '{flow.target}' remembers up to {memory} months, but '{flow.source}' tells only "
            f"{tunnels} apart. Give '{flow.source}' tunnels={memory}, or name a compartment with into=."
        )


def _check_target(model: Model, where: str, target: object, into: str | None) -> None:
    states = {state.name: state for state in model.states}
    if not isinstance(target, str) or target not in states:
        error = unknown("target state", target, states, where)
        raise InputError(f"{error} Flows out of the model go to OVERDOSE, DEATH or LEAVE, without quotes.")
    if into is not None and into not in compartment_names(states[target]):
        raise unknown(f"compartment of '{target}'", into, compartment_names(states[target]), where)


def _check_value(model: Model, where: str, value: object) -> None:
    if isinstance(value, str):
        names = [parameter.name for parameter in model.parameters]
        check_name("parameter", value, names, where)
    elif isinstance(value, Real) and not math.isfinite(value):
        raise InputError(f"{where}: it is {value}. Give a finite number.")
    elif not (callable(value) or isinstance(value, Real)):
        raise InputError(f"{where}: give a number, a parameter's name or `lambda p, x: ...`, not {value!r}.")


def _check_costs(model: Model, where: str, costs: Costs | None) -> None:
    for category, value in by_category(costs, "").items():
        if not isinstance(category, str):
            raise InputError(f"{where}: the category {category!r} of its cost is no name. Put it in quotes.")
        _check_value(model, f"{where}, cost", value)


def _check_time(model: Model) -> None:
    cycle = model.cycle_months
    if not (isinstance(cycle, Real) and 0 < cycle <= 12 and abs(12 / cycle - round(12 / cycle)) < 1e-6):
        raise InputError(
            f"cycle_months: it is {cycle!r}, and a year must be a whole number of cycles. Give 1, 2, 3, 4, 6 "
            "or 12, or a fraction such as 12 / 52."
        )
    if model.time not in (None, "continuous", "discrete"):
        raise unknown("kind of time", model.time, ("continuous", "discrete"), "time")
    monthly = [flow.name for flow in model.flows if not isinstance(flow.chance, Rate)]
    if monthly and (model.time == "continuous" or (model.time is None and len(monthly) < len(model.flows))):
        raise InputError(
            f"flow '{monthly[0]}': a {per_cycle(model, 'probability')} has no meaning in continuous time. "
            f'Make it a Rate, or set time="discrete", where a {cycle_name(model)}\'s probability is the '
            f"yearly rate over {cycles_a_year(model)}."
        )
    for variable in model.variables:
        if variable.update is not None and is_continuous(model):
            raise InputError(f"variable '{variable.name}': a continuous model needs change=, not update=.")


def _check_outputs(model: Model, compartments: list[str]) -> None:
    moves = [flow.name for flow in model.flows] + [entry.name for entry in model.entries]
    states = [state.name for state in model.states]
    totals = ["overdose_deaths", *moves, *filter(None, [deaths_name(model)])]
    for output in model.outputs:
        where = f"output '{output.name}'"
        if isinstance(output, Total):
            totals.append(output.name)
            _refuse_bare_name(where, output.flows)
            _refuse_repeats(f"part of {where}", output.flows)
            for name in output.flows:
                check_name("flow or entry", name, moves, where)
        elif output.name == "overdose_deaths":
            raise InputError(f"{where}: it must be a Total.")
        elif isinstance(output.value, Mapping):
            for name, weight in output.value.items():
                check_name("state", name, states, where)
                _check_value(model, where, weight)
    _refuse_bare_name("headline", model.headline)
    for name in model.headline:
        check_name("flow or Total", name, totals, "headline")
    for kind, names in (("flow", moves), ("state", states), ("compartment", compartments)):
        if "overdose_deaths" in names:
            raise InputError(
                f"{kind} 'overdose_deaths': that name is kept for the sum of all overdose flows. Rename it."
            )
    for name in {"life_years", "qalys"} & set(model.headline or moves):
        raise InputError(f"flow or output '{name}': comparisons give that name to years gained. Rename it.")


def _check_economics(model: Model, compartments: list[str]) -> None:
    economics = model.economics
    if not isinstance(economics, Economics):
        raise InputError(f"economics: give Economics(...), not {economics!r}.")
    _refuse_bare_name("economics, notes", economics.notes)
    for key in ("outside_utility", "outside_death"):
        if (value := getattr(economics, key)) is not None:
            _check_value(model, f"economics, {key}", value)
    countable = [flow.name for flow in model.flows] + [o.name for o in model.outputs if isinstance(o, Total)]
    for label, what in economics.bought.items():
        where = f"economics, bought '{label}'"
        if not isinstance(what, Mapping):
            check_name("flow or Total", what, countable, where)
            continue
        for name, amount in what.items():
            check_name("state", name, [state.name for state in model.states], where)
            _check_value(model, where, amount)
    measures = {
        *compartments,
        *(p.name for parts in (model.flows, model.entries, model.outputs) for p in parts),
    }
    if has_costs(model) and (taken := measures & {"cost", "net_benefit"}):
        raise InputError(f"'{min(taken)}': a model with costs gives that name to their total. Rename it.")
