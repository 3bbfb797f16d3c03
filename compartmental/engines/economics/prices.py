"""What each person-year and event costs, buys and is worth, as the formulas give it after a run."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from compartmental.engines.forces.adjustment import Adjustment
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment, evaluate, per_cell
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from compartmental.language.checks import has_leavers
from compartmental.language.economics import Cost, by_category
from compartmental.language.trends import month_name, overlap
from compartmental.language.vocabulary import DEATH, Model, Rate, Remainder, Value

# After the flows, events have these columns: deaths that a model counts outside its states, money spent on
# rules, and the passing of a year.
UNLISTED, ON_RULES, BY_YEAR = -3, -2, -1
RULES = "People reached by rules"  # their line in a budget

Kind = Literal["cost", "bought", "utility", "outside utility", "outside death", "other death"]
Account = tuple[Kind, str]


@dataclass(frozen=True, eq=False)
class Ledger:
    """Numbers for people and for events: counts, prices or weights. A leading axis, if any, is of draws."""

    states: Floats  # [..., time, cell]
    events: Floats  # [..., step, event]

    def __add__(self, other: "Ledger") -> "Ledger":
        return Ledger(self.states + other.states, self.events + other.events)

    def times(self, factor: float) -> "Ledger":
        return Ledger(self.states * factor, self.events * factor)


@dataclass(frozen=True, eq=False)
class _Line:
    """A `value` for each cell of a `state`, or else one for all these `cells` or `events`."""

    account: Account
    value: Value
    subject: str
    state: str | None = None
    cells: Sequence[int] = ()
    events: Sequence[int] = ()
    factor: Floats | float = 1.0  # by time


def has_qalys(model: Model) -> bool:
    """Where people can leave alive, their QALYs are unknown unless the model says how life outside is."""
    known = not has_leavers(model) or model.economics.outside_utility is not None
    return known and all(state.utility is not None for state in model.states)


def _lines(setup: Setup, life_table: bool) -> list[_Line]:
    lines = [*_costs(setup), *_bought(setup), *(_quality(setup) if has_qalys(setup.model) else ())]
    for f, flow in enumerate(setup.model.flows if life_table else ()):
        if flow.target is DEATH and not isinstance(flow.chance, Remainder):
            per_step, subject = setup.dt if isinstance(flow.chance, Rate) else 1.0, f"flow '{flow.name}'"
            lines.append(_Line(("other death", ""), flow.chance.value, subject, flow.source, factor=per_step))
            lines.append(_Line(("other death", ""), 1.0, subject, events=[f]))
    return lines


def _costs(setup: Setup) -> Iterator[_Line]:
    for state in setup.model.states:
        for category, value in by_category(state.cost, state.meaning or state.name).items():
            yield _Line(("cost", category), value, f"the cost of state '{state.name}'", state.name)
    for f, flow in enumerate(setup.model.flows):
        for category, value in by_category(flow.cost, flow.meaning or flow.name).items():
            yield _Line(("cost", category), value, f"the cost of flow '{flow.name}'", events=[f])
    for cost in setup.scenario.costs:
        yield from _own_costs(setup, cost)


def _own_costs(setup: Setup, cost: Cost) -> Iterator[_Line]:
    layout = setup.layout
    account: Account = ("cost", cost.name)
    subject = f"cost '{cost.name}' of scenario '{setup.scenario.name}'"
    paid = np.append(overlap(setup.times[:-1], setup.times[1:], *cost.dates), 0.0)
    cells = {
        int(cell)
        for name in cost.states or layout.states
        for cell in (layout.cells_of(name) if name in layout.states else [layout.cells.index(name)])
    }
    flows = {flow for name in cost.flows for flow in layout.flows_named(name)}
    yield _Line(account, cost.per_year, subject, events=[BY_YEAR], factor=paid)
    yield _Line(account, cost.per_person_year, subject, cells=sorted(cells), factor=paid)
    yield _Line(account, cost.per_event, subject, events=sorted(flows), factor=paid)


def _bought(setup: Setup) -> Iterator[_Line]:
    model = setup.model
    bought = model.economics.bought or {
        **{f"Person-years: {s.meaning or s.name}": {s.name: 1.0} for s in model.states if s.cost is not None},
        **{f"Events: {f.meaning or f.name}": f.name for f in model.flows if f.cost is not None},
    }
    for label, what in bought.items():
        subject = f"the amount bought of '{label}'"
        if isinstance(what, str):
            flows = setup.layout.flows
            own = [flows.index(what)] if what in flows else setup.layout.flows_named(what)
            yield _Line(("bought", label), 1.0, subject, events=own)
        else:
            yield from (_Line(("bought", label), each, subject, state) for state, each in what.items())


def _quality(setup: Setup) -> Iterator[_Line]:
    model, economics = setup.model, setup.model.economics
    for state in model.states:
        yield _Line(("utility", ""), state.utility or 0.0, f"the utility of '{state.name}'", state.name)
    for f, flow in enumerate(model.flows):
        if flow.disutility is not None:
            yield _Line(
                ("utility", ""), flow.disutility, f"the disutility of '{flow.name}'", events=[f], factor=-1.0
            )
    if economics.outside_utility is not None:
        yield _Line(("outside utility", ""), economics.outside_utility, "outside_utility", events=[BY_YEAR])
        yield _Line(("outside death", ""), economics.outside_death, "outside_death", events=[BY_YEAR])


@dataclass(frozen=True, eq=False)
class Hindsight:
    """The moments of a finished run; or of several draws, if their parameters are by [draw, 1]."""

    exogenous: Exogenous
    stocks: Floats
    adjustments: Sequence[Adjustment] = ()

    @cached_property
    def start(self) -> RunMoment:
        return self.at(0)

    def at(self, time: int | slice) -> RunMoment:
        setup, counts = self.exogenous.setup, np.moveaxis(self.stocks, -1, 0)
        step: Number = np.arange(setup.steps + 1)[time] if isinstance(time, slice) else time
        t: Number = setup.times[time] if isinstance(time, slice) else float(setup.times[time])
        adjustment = self.adjustments[time] if self.adjustments and isinstance(time, int) else None
        own = counts[..., time] if counts.ndim == 2 or isinstance(time, slice) else counts[..., time, None]
        if time == 0:
            return RunMoment(self.exogenous, step, t, own, adjustment=adjustment)
        unknowable = {variable.name: math.nan for variable in setup.model.variables}
        return RunMoment(self.exogenous, step, t, own, unknowable, self.start, adjustment)


def _read(lines: Sequence[_Line], x: RunMoment, shape: tuple[int, ...]) -> Floats:
    """By [value, *shape]. A line has one, or one for each cell of its state. A non-number becomes NaN."""
    values = [
        value
        for line in lines
        for value in (
            per_cell(line.value, x, line.state, line.subject)
            if line.state
            else [evaluate(line.value, x, line.subject)]
        )
    ]
    table = np.empty((len(values), *shape))
    for row, value in enumerate(values):
        try:
            table[row] = np.nan if isinstance(value, str) else value
        except (TypeError, ValueError):
            table[row] = np.nan
    return table


def _through_time(lines: Sequence[_Line], moments: Hindsight, times: int) -> Floats:
    """All at once if the formulas take arrays, and otherwise a time at a time."""
    draws, formulas = moments.stocks.shape[:-2], any(callable(line.value) for line in lines)

    def each(some: Iterable[int]) -> Floats:
        return np.concatenate([_read(lines, moments.at(time), (*draws, 1)) for time in some], axis=-1)

    with suppress(InputError):
        table, probes = _read(lines, moments.at(slice(times)), (*draws, times)), [times // 3, times - 1]
        adjusted = moments.adjustments and moments.exogenous.flows_read
        # A formula might take an array and mean something else by it.
        if not formulas or (
            not adjusted and np.allclose(table[..., probes], each(probes), 1e-9, 0, equal_nan=bool(draws))
        ):
            return table
    return each(range(times))


def prices_of(moments: Hindsight, life_table: bool = False) -> dict[Account, Ledger]:
    """For each person-year and each event, in the step that begins at each time.

    In a single run, a price that is not finite is refused. Among draws it is left, and makes the totals NaN.
    """
    setup, draws = moments.exogenous.setup, moments.stocks.shape[:-2]
    lines, times = _lines(setup, life_table), setup.steps + bool(setup.model.tail)
    prices: dict[Account, Ledger] = {}
    with np.errstate(all="ignore"):
        table = np.moveaxis(_through_time(lines, moments, times), 0, -1) if lines else np.zeros(0)
    finite, first = bool(draws) or np.isfinite(table).all(), 0
    for line in lines:
        span = moments.exogenous.spans[line.state] if line.state else (0, 1)
        values, first = table[..., first : first + span[1] - span[0]], first + span[1] - span[0]
        if not (finite or np.isfinite(values).all()):
            when = month_name(setup.times[np.isfinite(values).all(axis=1).argmin()])
            raise InputError(
                f"Model '{setup.model.name}': {line.subject} is not a finite number in {when}. It is read "
                "after the run, so it may depend on parameters, levers, time and counts, but not on "
                "variables."
            )
        if line.account not in prices:
            events = np.zeros((*draws, setup.steps, len(setup.layout.flows) + 3))
            prices[line.account] = Ledger(np.zeros(moments.stocks.shape), events)
        own = prices[line.account]
        values = values * (line.factor if isinstance(line.factor, float) else line.factor[:times, None])
        if line.state or line.cells:
            own.states[..., :times, slice(*span) if line.state else list(line.cells)] += values
        for event in line.events:
            own.events[..., event] += values[..., : setup.steps, 0]
    return prices


@lru_cache(maxsize=8)
def values_flows(setup: Setup) -> bool:
    """Whether valuing a run may ask for a flow's actual size. An engine must know before it starts."""
    if setup.model.tail or not any(callable(line.value) for line in _lines(setup, False)):
        return bool(setup.model.tail)
    moments = Hindsight(Exogenous(setup, stepped=True), np.ones((setup.steps + 1, len(setup.layout.cells))))
    with suppress(InputError):  # it is for whatever values the run to complain
        prices_of(moments)
    return bool(moments.exogenous.flows_read)
