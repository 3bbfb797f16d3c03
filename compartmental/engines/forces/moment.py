"""The moment `x` that a model's formulas see, and how a formula is read at it."""

from collections.abc import Callable, Mapping
from functools import partial

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.errors import InputError, pick
from compartmental.language.trends import month_name
from compartmental.language.vocabulary import Flow, Rate, Remainder, Value
from .adjustment import Adjustment
from .exogenous import Exogenous, Named, Number

_NUMBER = (float, int, np.number)


class RunMoment:
    """The `x` that engines hand to formulas. `compartmental.language` says what its members mean."""

    # `__getattr__` gives these two, unless the model has the names for quantities or variables of its own.
    flow: "_Flows"
    actual: Callable[[str, float], float]

    def __init__(
        self,
        exogenous: Exogenous,
        step: Number,
        t: Number,
        counts: Number = None,
        variables: Mapping[str, Number] | None = None,
        start: "RunMoment | None" = None,
        adjustment: Adjustment | None = None,
    ) -> None:
        self.t: float = t
        self.step: int = step
        self.dt, self.p = exogenous.setup.dt, exogenous.parameters(t)
        self.lever: Mapping[str, float] = exogenous.lever_values(t)
        self._exogenous = exogenous
        self._counts = counts  # by cell, along the first axis
        self._by_state: Named | None = None
        self._start = start
        self._adjustment = adjustment
        self._own: Floats | None = None  # by flow: the multipliers of the person in hand
        self._cell: int | None = None
        self._read_clock = False
        self._read_counts = False
        self._computing: list[str] = []
        self._summing: list[str] = []
        self._declared: dict[str, list[Number]] = {}  # by flow, as far as they have been read
        self.__dict__.update(variables or {})

    @property
    def months(self) -> int:
        return int(self._exogenous.layout.cell_months[self._person_cell("months")])

    @property
    def remembered(self) -> int:
        return int(self._exogenous.layout.cell_remembered[self._person_cell("remembered")])

    def _person_cell(self, wanted: str) -> int:
        if self._cell is None or self._computing:
            raise InputError(f"x.{wanted} belongs to a person, so only a flow or a weight can read it.")
        model, layout = self._exogenous.setup.model, self._exogenous.layout
        state = model.states[layout.cell_state[self._cell]]
        if wanted == "months" and state.tunnels == 1:
            raise InputError(
                f"it reads x.months, but state '{state.name}' has no clock. Give the state tunnels=N, "
                "the number of months to tell apart."
            )
        if wanted == "remembered" and not state.memory:
            raise InputError(f"it reads x.remembered, but state '{state.name}' has none. Give it memory=N.")
        self._read_clock = True
        return self._cell

    @property
    def count(self) -> Mapping[str, Number]:
        if self._counts is None:
            raise InputError("x.count is not known until the initial state is.")
        self._read_counts = True
        if self._by_state is None:
            counts, spans = self._counts, self._exogenous.spans.items()
            sums = {state: counts[a] if b == a + 1 else counts[a:b].sum(axis=0) for state, (a, b) in spans}
            self._by_state = Named("state", sums)
        return self._by_state

    @property
    def start(self) -> "RunMoment":
        self._read_counts = True
        return self._start or self

    def __getattr__(self, name: str) -> Number:
        if name.startswith("_"):
            raise AttributeError(name)
        # A variable gets here only at the start, since later moments are handed their values.
        formulas = self._exogenous.formulas
        if name not in formulas and name in ("flow", "actual"):
            return _Flows(self) if name == "flow" else partial(_actual, self)
        formula = pick("quantity or variable", name, formulas)
        if name in self._computing:
            raise InputError(f"{' needs '.join([*self._computing, name])}, which goes in a circle.")
        self._computing.append(name)
        try:
            value = self.__dict__[name] = _apply(formula, self)
        finally:
            self._computing.pop()
        return value


def _levered(x: RunMoment, name: str, amount: Number) -> Number:
    exogenous = x._exogenous
    for lever in pick("flow or entry", name, exogenous.levers_on):
        amount = amount * x.lever[lever]
    if name in exogenous.links:
        if x._counts is None:
            raise InputError(f"flow '{name}' is not known until the initial state is.")
        x._read_counts = True  # who is there decides it, so this is feedback
        exogenous.flows_read.add(name)
    return amount


def _actual(x: RunMoment, name: str, amount: Number) -> Number:
    amount, exogenous, adjustment = _levered(x, name, amount), x._exogenous, x._adjustment
    amount = amount * exogenous.setup.rescaled.get(name, 1.0)
    if name not in exogenous.links or (adjustment is None and x._own is None):
        return amount
    links, flow = exogenous.links[name], exogenous.layout.link_flow[exogenous.links[name][0]]
    multiplier, added = 1.0, 0.0
    if adjustment is not None:
        cells = exogenous.layout.link_cell[links]
        if len(links) == 1:
            multiplier, added = adjustment.multiplier[links[0]], adjustment.added[links[0]]
        else:
            if x._cell in cells and not x._computing:
                x._read_clock, people = True, 1.0 * (cells == x._cell)
            else:
                people = x._counts[cells] + 1e-300
            multiplier = np.average(adjustment.multiplier[links], weights=people)
            added = np.average(adjustment.added[links], weights=people)
    if x._own is not None:
        multiplier = x._own[flow]
    per_year = isinstance(exogenous.setup.model.flows[flow].chance, Rate)
    return amount * multiplier + added / (x.dt if per_year else 1)


class _Flows:
    """`x.flow`."""

    def __init__(self, x: RunMoment) -> None:
        self.x = x

    def __getitem__(self, name: str) -> Number:
        x = self.x
        parts, plus = pick("flow, entry or group", name, x._exogenous.sums)
        if name in x._summing:
            raise InputError(
                f"x.flow['{name}'] is needed to work out '{name}', which goes in a circle. Give x.actual "
                "the part of the flow that is known, or read the flow through a Variable."
            )
        # The flow's formulas are read for its own people, whoever is asking.
        asking = x._cell, x._read_clock, x._computing
        x._cell, x._computing = None, []
        x._summing.append(name)
        try:
            return sum(map(self._people_a_year, parts), _apply(plus, x))
        finally:
            x._summing.pop()
            x._cell, x._read_clock, x._computing = asking

    def _people_a_year(self, name: str) -> Number:
        x, exogenous = self.x, self.x._exogenous
        model, layout = exogenous.setup.model, exogenous.layout
        if name not in exogenous.links:
            return _levered(x, name, _apply(model.entries[layout.entries.index(name)].per_year, x))
        flow = model.flows[layout.link_flow[exogenous.links[name][0]]]
        amounts = amounts_of(x, flow)
        if isinstance(flow.chance, Remainder):
            for other in model.flows:
                if other.source == flow.source and other is not flow:
                    amounts = [a + b for a, b in zip(amounts, amounts_of(x, other), strict=True)]
            amounts = [1 - each for each in amounts]
        people = 0.0
        for link, declared in zip(exogenous.links[name], amounts, strict=True):
            amount = _levered(x, name, declared)
            if x._adjustment is not None:
                amount = amount * x._adjustment.multiplier[link] + x._adjustment.added[link]
            people = people + x._counts[layout.link_cell[link]] * amount
        return people / x.dt


def _apply(value: Value, x: RunMoment) -> Number:
    if callable(value):
        return value(x.p, x)
    return x.p[value] if isinstance(value, str) else value


def evaluate(value: Value, x: RunMoment, subject: str) -> Number:
    """A `Value` at moment `x`. A formula's own failure becomes a message that names `subject`."""
    try:
        return _apply(value, x)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        raise InputError(f"{place(x, subject)}: {cause}") from error


def per_cell(value: Value, x: RunMoment, state: str, subject: str) -> list[Number]:
    """A `Value` for the people in each cell of a state, computed once if it ignores their clocks."""
    cells, results = range(*x._exogenous.spans[state]), []
    x._read_clock = False
    try:
        for cell in cells:
            x._cell = cell
            results.append(evaluate(value, x, subject))
            if not x._read_clock:
                return results * len(cells)
    finally:
        x._cell = None
    return results


def amounts_of(x: RunMoment, flow: Flow) -> list[Number]:
    """A flow's amount a step out of each cell of its state; a remainder's is the probability of staying."""
    if flow.name in x._declared:
        return x._declared[flow.name]
    chance, exogenous = flow.chance, x._exogenous
    formula = chance.stay if isinstance(chance, Remainder) else chance.value
    values = per_cell(formula, x, flow.source, f"flow '{flow.name}'")
    if flow.name in exogenous.setup.rescaled:
        values = [exogenous.setup.rescaled[flow.name] * value for value in values]
    if isinstance(chance, Rate):
        values = [per_step(value, x.dt) for value in values]
    x._declared[flow.name] = values
    return values


def per_step(rate: Number, dt: float) -> Number:
    """Anything but a number is left as it is, to be refused by name."""
    number = isinstance(rate, _NUMBER) or hasattr(rate, "__array_ufunc__")
    return rate * dt if number else rate


def place(x: RunMoment, subject: str) -> str:
    when = f" in {month_name(x.t)}" if isinstance(x.t, float) else ""
    return f"Model '{x._exogenous.setup.model.name}', {subject}{when}"
