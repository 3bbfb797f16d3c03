"""What a model's formulas see: the parameters `p` and the moment `x`."""

from collections.abc import Mapping
from typing import Any

from compartmental.errors import InputError, pick, unknown
from compartmental.scenarios import pulled
from compartmental.setup import Setup, levers_of
from compartmental.trends import Series, month_name
from compartmental.vocabulary import Value


class Parameters:
    """Parameter values, as `p.name` or `p["name"]`."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        raise unknown("parameter", name, self.__dict__)

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


class _Named(dict[str, Any]):
    kind = ""

    def __missing__(self, name: str) -> Any:
        raise unknown(self.kind, name, self)


class _Counts(_Named):
    kind = "state"


class _Levers(_Named):
    kind = "lever"


class Scene:
    """What stays the same through a run, worked out once.

    `values` may hold arrays, one number for each of many parameter sets.
    """

    def __init__(self, setup: Setup, values: Mapping[str, Any] | None = None) -> None:
        self.setup = setup
        self.layout = setup.layout
        self.values = dict(setup.values if values is None else values)
        self.series = {name: value for name, value in self.values.items() if isinstance(value, Series)}
        self.constant = Parameters(self.values)
        self.levers = levers_of(setup.model)
        self.resting = {lever.name: lever.neutral for lever in setup.model.levers}
        self.initial = {variable.name: variable.initial for variable in setup.model.variables}
        bounds = {state: self.layout.cells_of(state) for state in self.layout.states}
        self.spans = {state: (int(cells[0]), int(cells[-1]) + 1) for state, cells in bounds.items()}

    def parameters(self, t: Any) -> Parameters:
        if not self.series:
            return self.constant
        return Parameters(self.values | {name: series.at(t) for name, series in self.series.items()})

    def lever_values(self, t: Any) -> _Levers:
        values = _Levers(self.resting)
        for setting in self.setup.scenario.settings:
            lever = self.levers[setting.lever]
            values[lever.name] = pulled(lever, values.get(lever.name, lever.neutral), setting, t)
        return values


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

    The model's quantities and variables are attributes too.
    """

    def __init__(
        self,
        scene: Scene,
        step: Any,
        t: Any,
        counts: Any = None,
        variables: Mapping[str, Any] | None = None,
        start: "Moment | None" = None,
    ) -> None:
        self.t, self.step, self.dt = t, step, scene.setup.dt
        self.p = scene.parameters(t)
        self.lever = scene.lever_values(t)
        self._scene = scene
        self._counts = counts  # by cell, along the first axis
        self._by_state: _Counts | None = None
        self._start = start
        self._cell: int | None = None
        self._read_clock = False
        self._read_counts = False
        self._computing: list[str] = []
        self.__dict__.update(variables or {})

    @property
    def months(self) -> int:
        return int(self._scene.layout.cell_months[self._person_cell("months")])

    @property
    def remembered(self) -> int:
        return int(self._scene.layout.cell_remembered[self._person_cell("remembered")])

    def _person_cell(self, wanted: str) -> int:
        if self._cell is None or self._computing:
            raise InputError(f"x.{wanted} belongs to a person, so only a flow or a weight can read it.")
        model, layout = self._scene.setup.model, self._scene.layout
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
                for state, (a, b) in self._scene.spans.items()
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
        formulas = {**self._scene.setup.model.quantities, **self._scene.initial}
        formula = pick("quantity or variable", name, formulas)
        if name in self._computing:
            raise InputError(f"{' needs '.join([*self._computing, name])}, which goes in a circle.")
        self._computing.append(name)
        try:
            value = self.__dict__[name] = _apply(formula, self)
        finally:
            self._computing.pop()
        return value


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


def place(x: Moment, subject: str) -> str:
    when = f" in {month_name(x.t)}" if isinstance(x.t, float) else ""
    return f"Model '{x._scene.setup.model.name}', {subject}{when}"
