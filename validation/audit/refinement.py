"""Variants that divide a model's states more finely, and take every rate from the model as declared.

A variant's formulas read `x.original.rates`: the yearly rate of each of the original's links, given the
variant's own head counts. So parameters, levers and feedback act as before, whatever the model.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from compartmental import Entry, Flow, Model, Moment, Parameters, Rate, Scenario, State, Total, Variable
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import Reader
from compartmental.engines.layout import GONE, Ints, Layout, sum_by
from compartmental.engines.setup import Setup
from compartmental.language.vocabulary import Exit, Formula
from .relaxation import chain_of


@dataclass(frozen=True)
class Original:
    """The declared model at one moment of a variant. All numbers are per year."""

    moment: RunMoment
    rates: list[float]  # [link]
    totals: list[float]  # [cell]: of all its links
    entries: list[float]
    extras: list[float]


def refined(
    setup: Setup,
    states: Sequence[tuple[str, State]],
    flows: Sequence[tuple[str | None, Flow]],
    initial: Mapping[str, float],
    homes: Mapping[str, str] | None = None,
) -> Setup:
    """The setup with other states and flows, each paired with the name of the one that it is part of.

    `homes` names the state that now holds a compartment, where that has changed.
    """
    model, layout = setup.model, setup.layout

    def entry(i: int, declared: Entry) -> Entry:
        cell = layout.cells[layout.entry_cell[i]]
        home = (homes or {}).get(cell, declared.target)
        return Entry(declared.name, home, lambda p, x: x.original.entries[i], into=cell)

    def total(i: int, declared: Total) -> Total:
        parts = [flow.name for origin, flow in flows if origin in declared.flows]
        parts += [name for name in layout.entries if name in declared.flows]
        return Total(declared.name, parts, plus=lambda p, x: x.original.extras[i])

    def variable(declared: Variable) -> Variable:
        start = _as_declared(lambda p, x: getattr(x, declared.name))
        change, update = (formula and _as_declared(formula) for formula in (declared.change, declared.update))
        return Variable(declared.name, start, change=change, update=update)

    variant = Model(
        model.name,
        start=model.start,
        end=model.end,
        time="continuous" if layout.continuous else "discrete",
        states=[state for _, state in states],
        flows=[flow for _, flow in flows],
        entries=[entry(i, each) for i, each in enumerate(model.entries)],
        initial=initial,
        quantities={"original": _reading(setup, states)},
        variables=[variable(each) for each in model.variables],
        outputs=[total(i, each) for i, each in enumerate(layout.totals)],
    )
    return replace(
        setup, model=variant, region=None, base={}, scenario=Scenario(setup.scenario.name), rescaled={}
    )


def link_flow(
    setup: Setup, link: int, source: str, factor: float = 1.0, homes: Mapping[str, str] | None = None
) -> tuple[str, Flow]:
    """An original link at `factor` times its rate, as a flow out of `source`, paired with its origin."""
    layout = setup.layout
    declared, cell = setup.model.flows[layout.link_flow[link]], layout.link_target[link]
    into = None if cell == GONE else layout.cells[cell]
    target: str | Exit = (homes or {}).get(into or "", declared.target)
    rate = Rate(lambda p, x: factor * x.original.rates[link])
    return declared.name, Flow(f"{declared.name} from {source}", source, target, rate, into=into)


def starting_people(setup: Setup) -> dict[str, float]:
    return dict(zip(setup.layout.cells, chain_of(setup).trajectory.stocks[0].tolist(), strict=True))


def _as_declared(formula: Formula) -> Formula:
    return lambda p, x: formula(x.original.moment.p, x.original.moment)


def _reading(setup: Setup, states: Sequence[tuple[str, State]]) -> Formula:
    exogenous, layout, feedback = Exogenous(setup), setup.layout, chain_of(setup).feedback
    reader = Reader(exogenous)

    @cache
    def homes(finer: Layout) -> Ints:
        """The original's cell for each of the variant's: that of its name, or the first of its state."""
        firsts = [exogenous.spans[states[state][0]][0] for state in finer.cell_state]
        named = {name: cell for cell, name in enumerate(layout.cells)}
        return np.array([named.get(name, first) for name, first in zip(finer.cells, firsts, strict=True)])

    def moment(x: Moment) -> RunMoment:
        if not feedback:  # reading the head counts would make the engines take it for feedback
            return RunMoment(exogenous, x.step, x.t)
        counts = sum_by(homes(x._exogenous.layout), x._counts, len(layout.cells))
        if x.start is x:
            return RunMoment(exogenous, x.step, x.t, counts)
        variables = {each.name: getattr(x, each.name) for each in setup.model.variables}
        return RunMoment(exogenous, x.step, x.t, counts, variables, x.start.original.moment)

    def original(p: Parameters, x: Moment) -> Original:
        now = moment(x)
        values = reader.at_many_times(now) if np.ndim(x.t) else reader.forces(now).flat
        links, entries, extras = np.split(values / x.dt, np.cumsum([len(reader.order), len(layout.entries)]))
        amounts = (links, layout.by_cell(links.T).T, entries, extras)
        return Original(now, *(list(each) if np.ndim(x.t) else each.tolist() for each in amounts))

    return original
