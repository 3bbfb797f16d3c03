"""Variants that divide a model's states more finely, and take every rate from the model as declared.

A variant's formulas read `x.original.rates`: the yearly rate of each of the original's links, given the
variant's own head counts. So parameters, levers and feedback act as before, whatever the model.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from compartmental import Entry, Flow, Model, Moment, Parameters, Rate, Scenario, State, Total, Variable
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import Reader
from compartmental.engines.layout import GONE, Flags, Floats, Ints, Layout, sum_by
from compartmental.engines.setup import Setup
from compartmental.engines.tracing.ahead import forces_ahead
from compartmental.engines.tracing.symbols import Symbol, UntraceableError
from compartmental.language.vocabulary import Exit, Formula
from .carrying import Part
from .relaxation import chain_of

People = Callable[[Setup], Mapping[str, float]]  # at the start, from the declared setup of any draw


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
    initial: People,
    homes: Mapping[str, str] | None = None,
    held: Flags | None = None,
) -> Setup:
    """The setup with other states and flows, each paired with the name of the one that it is part of.

    `homes` names the state that now holds a compartment, where that has changed. In the steps that are
    `held`, formulas see the time, and so the levers and series, of the step's start.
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

    def part(origin: str, state: State) -> State:
        return state if state.name == origin or isinstance(state, Part) else Part(state.name, of=origin)

    names = {*(flow.name for _, flow in flows), "overdose"}
    divided = {
        name: [f.name for origin, f in flows if origin == name] for name in layout.flows if name not in names
    }
    variant = Model(
        model.name,
        start=model.start,
        end=model.end,
        time="continuous" if layout.continuous else "discrete",
        states=[part(*each) for each in states],
        flows=[flow for _, flow in flows],
        entries=[entry(i, each) for i, each in enumerate(model.entries)],
        initial=for_any_draw(setup, initial),
        parameters=model.parameters,
        quantities={"original": _reading(setup, states, held)},
        variables=[variable(each) for each in model.variables],
        outputs=[total(i, each) for i, each in enumerate(layout.totals)]
        + [Total(*each) for each in divided.items()],
    )
    scenario = Scenario(setup.scenario.name, parameters=setup.scenario.parameters)
    return replace(setup, model=variant, region=None, scenario=scenario, rescaled={})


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
    return dict(zip(setup.layout.cells, Reader(Exogenous(setup)).initial().tolist(), strict=True))


def for_any_draw(setup: Setup, people: People) -> Formula:
    """A variant's initial state, which follows whatever parameters it is run with."""
    return lambda p, x: people(replace(setup, base=x._exogenous.values))


def _as_declared(formula: Formula) -> Formula:
    return lambda p, x: formula(x.original.moment.p, x.original.moment)


def _reading(setup: Setup, states: Sequence[tuple[str, State]], held: Flags | None) -> Formula:
    layout, feedback, times = setup.layout, chain_of(setup).feedback, setup.times.tolist()

    @lru_cache(maxsize=4)
    def reader_for(run: Exogenous) -> Reader:
        return Reader(Exogenous(setup, run.values))

    @cache
    def homes(finer: Layout) -> Ints:
        """The original's cell for each of the variant's: that of its name, or the first of its state."""
        firsts = [layout.cells_of(states[state][0])[0] for state in finer.cell_state]
        named = {name: cell for cell, name in enumerate(layout.cells)}
        return np.array([named.get(name, first) for name, first in zip(finer.cells, firsts, strict=True)])

    def moment(x: Moment, exogenous: Exogenous) -> RunMoment:
        t = times[x.step] if held is not None and held[x.step] else x.t
        if not feedback:  # reading the head counts would make the engines take it for feedback
            return RunMoment(exogenous, x.step, t)
        counts = sum_by(homes(x._exogenous.layout), x._counts, len(layout.cells))
        if x.start is x:
            return RunMoment(exogenous, x.step, t, counts)
        variables = {each.name: getattr(x, each.name) for each in setup.model.variables}
        return RunMoment(exogenous, x.step, t, counts, variables, x.start.original.moment)

    def original(p: Parameters, x: Moment) -> Original:
        reader = reader_for(x._exogenous)
        if isinstance(x.step, Symbol):
            tables = (list(map(x.step.tape.table, each)) for each in parts(_by_step(reader, x.step) / x.dt))
            return Original(RunMoment(reader.exogenous, x.step, x.t), *tables)
        now = moment(x, reader.exogenous)
        values = reader.at_many_times(now) if np.ndim(now.t) else reader.forces(now).flat
        return Original(now, *(list(e) if np.ndim(now.t) else e.tolist() for e in parts(values / x.dt)))

    def parts(values: Floats) -> tuple[Floats, ...]:
        links, entries, extras = np.split(values, np.cumsum([len(layout.link_cell), len(layout.entries)]))
        return links, layout.by_cell(links.T).T, entries, extras

    return original


def _by_step(reader: Reader, steps: Symbol) -> Floats:
    """The original's forces by [force, step], for a variant that is being read for every step at once."""
    plain = not any(isinstance(value, Symbol) for value in reader.exogenous.values.values())
    ahead = forces_ahead(reader.exogenous) if plain else None
    if ahead is None or not np.array_equal(steps.value, np.arange(len(ahead))):
        raise UntraceableError("the original must be read one step at a time")
    return np.array([each.flat for each in ahead]).T
