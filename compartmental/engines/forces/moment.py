"""The moment `x` that a model's formulas see, and how a formula is read at it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from compartmental.engines.forces.adjustment import Adjustment
from compartmental.engines.forces.exogenous import Exogenous, Named
from compartmental.engines.layout import Floats
from compartmental.errors import InputError, pick
from compartmental.language.trends import month_name
from compartmental.language.vocabulary import Flow, Rate, Remainder, Value

_NUMBER = (float, int, np.number)


class _Counts(Named):
    kind = "state"


class Moment:
    """The `x` of a formula `lambda p, x: ...`.

    Attributes
    ----------
    t, step, dt
        The decimal calendar year, the number of the step from 0, and its length in years.
    months, remembered
        In a flow: the person's whole months in the state, and the months completed in the one before.
    count
        Real people in each state, as `x.count["name"]`.
    lever
        The value of each lever now, as `x.lever["name"]`.
    start
        The moment at which the run began.
    flow
        Real people a year who now take a flow, entry or group of them, as `x.flow["name"]`.
    actual
        `x.actual("name", amount)` is what that flow or entry would come to if it were declared as `amount`,
        once every lever, frailty, hazard ratio and rule on it has acted.

    The model's quantities and variables are attributes too.
    """

    def __init__(
        self,
        exogenous: Exogenous,
        step: Any,
        t: Any,
        counts: Any = None,
        variables: Mapping[str, Any] | None = None,
        start: "Moment | None" = None,
        adjustment: Adjustment | None = None,
    ) -> None:
        self.t, self.step, self.dt = t, step, exogenous.setup.dt
        self.p = exogenous.parameters(t)
        self.lever = exogenous.lever_values(t)
        self._exogenous = exogenous
        self._counts = counts  # by cell, along the first axis
        self._by_state: _Counts | None = None
        self._start = start
        self._adjustment = adjustment
        self._own: Floats | None = None  # by flow: the multipliers of the person in hand
        self._cell: int | None = None
        self._read_clock = False
        self._read_counts = False
        self._computing: list[str] = []
        self._summing: list[str] = []
        self._declared: dict[str, list[Any]] = {}  # by flow, as far as they have been read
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
    def count(self) -> Mapping[str, Any]:
        if self._counts is None:
            raise InputError("x.count is not known until the initial state is.")
        self._read_counts = True
        if self._by_state is None:
            counts = self._counts
            self._by_state = _Counts(
                (state, counts[a] if b == a + 1 else counts[a:b].sum(axis=0))
                for state, (a, b) in self._exogenous.spans.items()
            )
        return self._by_state

    @property
    def start(self) -> "Moment":
        self._read_counts = True
        return self._start or self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        # A variable gets here only at the start, since later moments are handed their values.
        formulas = self._exogenous.formulas
        if name not in formulas and name in ("flow", "actual"):  # a model may have these names for its own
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


def _levered(x: Moment, name: str, amount: Any) -> Any:
    exogenous = x._exogenous
    for lever in pick("flow or entry", name, exogenous.levers_on):
        amount = amount * x.lever[lever]
    if name in exogenous.links:
        if x._counts is None:
            raise InputError(f"flow '{name}' is not known until the initial state is.")
        x._read_counts = True  # who is there decides it, so this is feedback
        exogenous.flows_read.add(name)
    return amount


def _actual(x: Moment, name: str, amount: Any) -> Any:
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
            multiplier, added = (
                np.average(each[links], weights=people) for each in vars(adjustment).values()
            )
    if x._own is not None:
        multiplier = x._own[flow]
    per_year = isinstance(exogenous.setup.model.flows[flow].chance, Rate)
    return amount * multiplier + added / (x.dt if per_year else 1)


class _Flows:
    """`x.flow`."""

    def __init__(self, x: Moment) -> None:
        self.x = x

    def __getitem__(self, name: str) -> Any:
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

    def _people_a_year(self, name: str) -> Any:
        x, exogenous = self.x, self.x._exogenous
        model, layout = exogenous.setup.model, exogenous.layout
        if name not in exogenous.links:
            return _levered(x, name, _apply(model.entries[layout.entries.index(name)].per_year, x))
        flow = model.flows[layout.link_flow[exogenous.links[name][0]]]
        amounts = declared_amounts(x, flow)
        if isinstance(flow.chance, Remainder):
            for other in model.flows:
                if other.source == flow.source and other is not flow:
                    amounts = [a + b for a, b in zip(amounts, declared_amounts(x, other), strict=True)]
            amounts = [1 - each for each in amounts]
        people = 0.0
        for link, declared in zip(exogenous.links[name], amounts, strict=True):
            amount = _levered(x, name, declared)
            if x._adjustment is not None:
                amount = amount * x._adjustment.multiplier[link] + x._adjustment.added[link]
            people = people + x._counts[layout.link_cell[link]] * amount
        return people / x.dt


def _apply(value: Value, x: Moment) -> Any:
    if callable(value):
        return value(x.p, x)
    return x.p[value] if isinstance(value, str) else value


def evaluate(value: Value, x: Moment, subject: str) -> Any:
    """A `Value` at moment `x`. A formula's own failure becomes a message that names `subject`."""
    try:
        return _apply(value, x)
    except Exception as error:
        cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}."
        raise InputError(f"{place(x, subject)}: {cause}") from error


def evaluate_by_cell(value: Value, x: Moment, cells: Any, subject: str) -> list[Any]:
    """A `Value` for the people of each of `cells`, computed once if it ignores their clocks."""
    results: list[Any] = []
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


def declared_amounts(x: Moment, flow: Flow) -> list[Any]:
    """A flow's amount a step out of each cell of its state; a remainder's is the chance of staying."""
    if flow.name in x._declared:
        return x._declared[flow.name]
    chance, exogenous = flow.chance, x._exogenous
    formula = chance.stay if isinstance(chance, Remainder) else chance.value
    values = evaluate_by_cell(formula, x, range(*exogenous.spans[flow.source]), f"flow '{flow.name}'")
    if flow.name in exogenous.setup.rescaled:
        values = [exogenous.setup.rescaled[flow.name] * value for value in values]
    x._declared[flow.name] = (
        [per_step(value, x.dt) for value in values] if isinstance(chance, Rate) else values
    )
    return x._declared[flow.name]


def per_step(rate: Any, dt: float) -> Any:
    """Anything but a number is left as it is, to be refused by name."""
    number = isinstance(rate, _NUMBER) or hasattr(rate, "__array_ufunc__")
    return rate * dt if number else rate


def place(x: Moment, subject: str) -> str:
    when = f" in {month_name(x.t)}" if isinstance(x.t, float) else ""
    return f"Model '{x._exogenous.setup.model.name}', {subject}{when}"
