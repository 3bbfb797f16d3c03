"""An arm's rules and people, carried over to a variant whose states and flows are divided more finely.

A divided flow's name goes on as a `Total`. A new state is a `Part`, and a flow that only marks time a `Pace`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from compartmental import Flow, InputError, State
from compartmental.engines.layout import Layout
from compartmental.engines.setup import Setup
from microsim.arm import Arm
from microsim.people.rules import ANY, Rule


@dataclass(frozen=True, kw_only=True)
class Part(State):
    """Some of the people of the declared state `of`; with `cell`, of that compartment alone."""

    of: str
    cell: str | None = None


@dataclass(frozen=True, kw_only=True)
class Pace(Flow):
    """Its rate follows that of the declared flow `of`, so whatever multiplies that multiplies this."""

    of: str


def carried(arm: Arm, variant: Setup) -> Arm:
    """`InputError` says why, if a rule would not mean the same there."""
    declared, population = arm.setup, arm.population
    parts = [state for state in variant.model.states if isinstance(state, Part)]

    def paces(names: Iterable[str]) -> list[str]:
        flows = {declared.layout.flows[f] for name in names for f in declared.layout.flows_named(name)}
        return [flow.name for flow in variant.model.flows if isinstance(flow, Pace) and flow.of in flows]

    def rule_there(rule: Rule) -> Rule:
        if tuple(rule.remembered) != ANY and (any(part.cell for part in parts) or variant.dt != declared.dt):
            raise InputError(
                f"rule '{rule.name}' asks for remembered months, which this variant does not keep."
            )
        multiply = dict(rule.multiply)
        for name, value in rule.multiply.items():
            multiply |= {pace: multiply.get(pace, 1.0) * value for pace in paces([name])}
        states = [there for name in rule.states for there in _places(rule, name, declared, variant, parts)]
        return replace(rule, states=tuple(states), multiply=multiply)

    population = replace(
        population,
        frailties=[replace(f, flows=(*f.flows, *paces(f.flows)), name=f.label) for f in population.frailties],
        ratios=[replace(ratio, flows=(*ratio.flows, *paces(ratio.flows))) for ratio in population.ratios],
        profiles=[
            *population.profiles,
            *(
                replace(p, state=part.name)
                for part in parts
                for p in population.profiles
                if p.state == part.of
            ),
        ],
    )
    return replace(arm, setup=variant, population=population, rules=tuple(map(rule_there, arm.rules)))


def _places(rule: Rule, name: str, declared: Setup, variant: Setup, parts: list[Part]) -> list[str]:
    """The variant's states or compartments that hold the people of a declared one."""
    before, after = declared.layout, variant.layout
    if name in before.states:
        return [name, *(part.name for part in parts if part.of == name)]
    if name not in after.cells or variant.dt != declared.dt or _clocks(before, name) != _clocks(after, name):
        raise InputError(
            f"rule '{rule.name}' names the compartment {name}, which this variant does not have."
        )
    cell = before.cells.index(name)
    state = before.states[before.cell_state[cell]]
    own, place = [part for part in parts if part.of == state], cell - before.cells_of(state)[0]
    whole = [after.cells[after.cells_of(part.name)[place]] for part in own if part.cell is None]
    return [name, *whole, *(part.name for part in own if part.cell == name)]


def _clocks(layout: Layout, name: str) -> tuple[int, int, bool]:
    cell = layout.cells.index(name)
    return layout.cell_months[cell], layout.cell_remembered[cell], layout.cell_next[cell] == cell
