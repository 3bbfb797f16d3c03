"""A model with further states, flows and policies, in a few lines."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

from compartmental import (
    Entry,
    Flow,
    Level,
    Lever,
    Model,
    Moment,
    Parameter,
    Parameters,
    Remainder,
    Scenario,
    State,
    Total,
)
from compartmental.errors import InputError, check_name, pick
from compartmental.language.economics import by_category
from compartmental.language.formulas import Computed, Seen
from compartmental.language.vocabulary import Value


class _Named(Protocol):
    @property
    def name(self) -> str: ...


_Part = TypeVar("_Part", bound=_Named)

_NOT_REFITTED = (
    "These values were fitted before the model was extended. If the extension changes the status quo, give "
    "the model to `opioidsim calibrate`, and use its folder as --params."
)


def extend(
    model: str | Model,
    name: str,
    *,
    title: str = "",
    states: Sequence[State] = (),
    like: Mapping[str, str] | None = None,
    multiply: Mapping[str, Value] | None = None,
    flows: Sequence[Flow] = (),
    entries: Sequence[Entry] = (),
    parameters: Sequence[Parameter] = (),
    outputs: Sequence[Level | Total] = (),
    levers: Sequence[Lever] = (),
    scenarios: Sequence[Scenario] = (),
) -> Model:
    """A model that ships, or any other, with these parts added. A part replaces any of the same name.

    The result keeps the model's regions, parameter sets and targets, so every command takes it.

    Parameters
    ----------
    like
        For a new state, an old one whose people it is like. It gets a copy of every flow out of that state's
        last compartment, and counts in the same totals and levels. It has that state's utility and cost,
        unless it declares its own. The copy of `overdose_OUD` for a state `released` is `overdose_released`.
        A flow such as `initiation`, whose name lacks its state's, becomes the total of `initiation_OUD` and
        `initiation_released`.
    multiply
        A multiplier for each named flow, such as a copy: a number, a parameter's name or a formula.
    """
    from compartmental.engines.expected import run_chain
    from compartmental.engines.layout import layout_of
    from compartmental.engines.setup import prepare
    from compartmental.models import published_model

    base = published_model(model) if isinstance(model, str) else model
    if like and (base.tail or run_chain(prepare(base)).feedback):
        raise InputError(
            f"The formulas of '{base.name}' read its counts or flows, and would miss those of a state that "
            "is like another. Leave out like, and declare the new state's flows."
        )
    wider = replace(base, states=_joined(base.states, states))
    for new in like or {}:
        pick("new state", new, {each.name: each for each in states}, "like")
    for old in dict.fromkeys((like or {}).values()):
        original = pick("state", old, {each.name: each for each in base.states}, "like")
        wider = _with_copies(wider, original, [new for new, own in (like or {}).items() if own == old])
    all_flows, factors = _joined(wider.flows, flows), multiply or {}
    for flow in factors:
        check_name("flow", flow, [each.name for each in all_flows], "multiply")
    extended = replace(
        wider,
        name=name,
        title=title or name,
        citation=f"An extension of {base.name}",
        flows=[_multiplied(each, factors[each.name]) if each.name in factors else each for each in all_flows],
        entries=_joined(base.entries, entries),
        parameters=_joined(base.parameters, parameters),
        outputs=_joined(wider.outputs, outputs),
        levers=_joined(base.levers, levers),
        scenarios=_joined(base.scenarios, scenarios),
        parameter_sets=[replace(each, notes=(*each.notes, _NOT_REFITTED)) for each in base.parameter_sets],
    )
    for each in parameters:
        if base.regions and each.name in next(iter(base.regions.values())):
            raise InputError(
                f"Parameter '{each.name}' has a value in each region, which would hide yours. Use --set."
            )
    layout_of(extended)
    return extended


def _joined(old: Sequence[_Part], new: Sequence[_Part]) -> tuple[_Part, ...]:
    given, known = {each.name: each for each in new}, {each.name for each in old}
    if len(given) < len(new):  # all are kept, to be refused with the model's other mistakes
        return (*old, *new)
    return (*(given.get(each.name, each) for each in old), *(each for each in new if each.name not in known))


def _value(value: Value, p: Parameters, x: Moment) -> Computed:
    return value(p, x) if callable(value) else p[value] if isinstance(value, str) else value


def _as_settled(value: Value, state: State) -> Value:
    """For someone in the state's last compartment."""
    return (lambda p, x: value(p, Seen(x, state.tunnels - 1, state.memory))) if callable(value) else value


def _product(first: Value, second: Value, p: Parameters, x: Moment) -> Computed:
    return _value(first, p, x) * _value(second, p, x)


def _multiplied(flow: Flow, factor: Value) -> Flow:
    if isinstance(flow.chance, Remainder):
        raise InputError(
            f"multiply: flow '{flow.name}' takes whoever remains, so it has no rate. Replace it."
        )
    return replace(flow, chance=replace(flow.chance, value=partial(_product, flow.chance.value, factor)))


def _with_copies(model: Model, old: State, new: Sequence[str]) -> Model:
    parts, groups = {flow.name: [flow] for flow in model.flows}, []
    for flow in model.flows:
        if flow.source == old.name:
            words = flow.name.split("_")
            value = flow.chance.stay if isinstance(flow.chance, Remainder) else flow.chance.value
            chance = type(flow.chance)(_as_settled(value, old))
            if old.name not in words:
                words.append(old.name)
                parts[flow.name] = [replace(flow, name="_".join(words))]
            for state in new:
                name = "_".join(state if word == old.name else word for word in words)
                meaning = f"{flow.meaning or flow.name} ({state})"
                parts[flow.name].append(
                    replace(flow, name=name, source=state, chance=chance, meaning=meaning)
                )
            if parts[flow.name][0] is not flow:
                groups.append(Total(flow.name, [part.name for part in parts[flow.name]], flow.meaning))

    def weights_of(weights: Mapping[str, Value]) -> Mapping[str, Value]:
        return (
            {**weights, **dict.fromkeys(new, _as_settled(weights[old.name], old))}
            if old.name in weights
            else weights
        )

    def widened(output: Level | Total) -> Level | Total:
        if isinstance(output, Total):
            own = [[part.name for part in parts[name]] if name in parts else [name] for name in output.flows]
            return replace(output, flows=[name for names in own for name in names])
        return (
            replace(output, value=weights_of(output.value)) if isinstance(output.value, Mapping) else output
        )

    def alike(state: State) -> State:
        costs = {
            name: _as_settled(each, old)
            for name, each in by_category(old.cost, old.meaning or old.name).items()
        }
        utility = None if old.utility is None else _as_settled(old.utility, old)
        return replace(
            state,
            utility=utility if state.utility is None else state.utility,
            cost=(costs or None) if state.cost is None else state.cost,
        )

    bought = {
        label: what if isinstance(what, str) else weights_of(what)
        for label, what in model.economics.bought.items()
    }
    return replace(
        model,
        states=[alike(state) if state.name in new else state for state in model.states],
        flows=[part for own in parts.values() for part in own],
        outputs=[*map(widened, model.outputs), *groups],
        economics=replace(model.economics, bought=bought),
    )
