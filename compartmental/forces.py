"""The pull of every flow at one moment, read off the declaration and checked."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartmental.errors import InputError, unknown
from compartmental.layout import Floats
from compartmental.moment import Moment, Scene, evaluate, evaluate_by_cell, place
from compartmental.vocabulary import Level, Rate, Remainder

# How far rounding may take a row of probabilities past 1, or a probability below 0.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Forces:
    """One step's worth of every link, entry stream and `plus` of a total.

    A link's amount is its monthly probability, or its rate times the step.
    """

    links: Floats
    entries: Floats
    extras: Floats


class Reader:
    """Reads forces and levels from a model's formulas."""

    def __init__(self, scene: Scene) -> None:
        self.scene = scene
        self.model, self.layout = scene.setup.model, scene.layout
        layout = self.layout
        self.links = [np.flatnonzero(layout.link_flow == f) for f in range(len(layout.flows))]
        self.cells = [layout.link_cell[links].tolist() for links in self.links]
        self.order = np.argsort(np.concatenate(self.links))
        self.remainders = np.flatnonzero(layout.link_remainder)
        self.levels = [output for output in self.model.outputs if isinstance(output, Level)]
        self.multipliers = sorted({s.lever for s in scene.setup.scenario.settings} - set(scene.resting))

    def raw_links(self, x: Moment) -> list[Any]:
        """Each link's amount as its formula gives it; a remainder's is the chance of staying."""
        amounts: list[Any] = []
        for flow, cells in zip(self.model.flows, self.cells, strict=True):
            chance = flow.chance
            formula = chance.stay if isinstance(chance, Remainder) else chance.value
            values = evaluate_by_cell(formula, x, cells, f"flow '{flow.name}'")
            amounts += [_per_step(value, x.dt) for value in values] if isinstance(chance, Rate) else values
        return [amounts[i] for i in self.order]

    def raw_entries(self, x: Moment) -> list[Any]:
        return [_per_step(evaluate(e.per_year, x, f"entry '{e.name}'"), x.dt) for e in self.model.entries]

    def raw_extras(self, x: Moment) -> list[Any]:
        return [
            0.0 if total.plus is None else _per_step(evaluate(total.plus, x, f"output '{total.name}'"), x.dt)
            for total in self.layout.totals
        ]

    def forces(self, x: Moment, *, as_probabilities: bool) -> Forces:
        """The forces at `x`. With `as_probabilities`, no cell's links may sum past 1."""
        layout = self.layout
        links = self._checked(x, self.raw_links(x), "flow")
        entries = self._checked(x, self.raw_entries(x), "entry")
        if len(self.remainders):
            sums = self._check_rows(x, links)
            links[self.remainders] = np.maximum(1 - sums[layout.link_cell[self.remainders]], 0)
        for name in self.multipliers:
            group = layout.groups[name]
            links[np.isin(layout.flows, group)[layout.link_flow]] *= x.lever[name]
            entries[np.isin(layout.entries, group)] *= x.lever[name]
        if as_probabilities:
            self._check_rows(x, links)
        return Forces(links, entries, self._checked(x, self.raw_extras(x), "output"))

    def level(self, level: Level, x: Moment) -> Any:
        subject = f"output '{level.name}'"
        if not isinstance(level.value, Mapping):
            return evaluate(level.value, x, subject)
        total = 0.0
        for state, weight in level.value.items():
            cells = range(*self.scene.spans[state])
            for cell, share in zip(cells, evaluate_by_cell(weight, x, cells, subject), strict=True):
                total = total + share * x._counts[cell]
        return total

    def raw_initial(self, x: Moment) -> list[Any]:
        initial, cells = self.model.initial, self.layout.cells
        given = initial if isinstance(initial, Mapping) else evaluate(initial, x, "initial state")
        if not isinstance(given, Mapping):
            raise InputError(f"{place(x, 'initial state')}: give a mapping from compartment to people.")
        people: list[Any] = [0.0] * len(cells)
        for name, value in given.items():
            if name not in cells and name not in self.layout.states:
                raise unknown("compartment", name, cells, place(x, "initial state"))
            cell = cells.index(name) if name in cells else self.scene.spans[name][0]
            people[cell] = people[cell] + evaluate(value, x, f"initial size of '{name}'")
        return people

    def initial(self) -> Floats:
        """People in each cell at the start. A state's name stands for its first compartment."""
        x = Moment(self.scene, 0, float(self.model.start))
        with np.errstate(all="ignore"):
            return self._checked(x, self.raw_initial(x), "initial")

    def _checked(self, x: Moment, values: list[Any], kind: str) -> Floats:
        array = np.array([value if isinstance(value, float) else _number(value) for value in values])
        wrong = ~((array >= -ROUNDING) & (array < np.inf))
        if wrong.any():
            i = int(wrong.argmax())
            raise InputError(
                f"{place(x, self._subject(kind, i))}: it comes to {values[i]}, and must be a finite number, "
                "0 or more. Check the parameters and levers that it depends on."
            )
        return np.maximum(array, 0.0)

    def _subject(self, kind: str, i: int) -> str:
        layout = self.layout
        if kind == "flow":
            return f"flow '{layout.flows[layout.link_flow[i]]}' out of {layout.cells[layout.link_cell[i]]}"
        if kind == "initial":
            return f"the initial size of {layout.cells[i]}"
        return f"{kind} '{layout.entries[i] if kind == 'entry' else layout.totals[i].name}'"

    def _check_rows(self, x: Moment, links: Floats) -> Floats:
        layout = self.layout
        sums = layout.by_cell(links)
        if sums.max() <= 1 + ROUNDING:
            return sums
        cell = int(sums.argmax())
        own = sorted(np.flatnonzero(layout.link_cell == cell), key=lambda link: -links[link])
        parts = [
            f"{'staying' if layout.link_remainder[i] else layout.flows[layout.link_flow[i]]} {links[i]:.3g}"
            for i in own[:3]
        ]
        state = layout.states[layout.cell_state[cell]]
        within = "" if state == layout.cells[cell] else f" (compartment {layout.cells[cell]})"
        raise InputError(
            f"{place(x, f'state {state}{within}')}: its probabilities for the step sum to {sums[cell]:.6g}, "
            f"which is more than 1 ({', '.join(parts)}). Lower the parameters or levers behind them."
        )


def _per_step(rate: Any, dt: float) -> Any:
    number = isinstance(rate, float | int | np.number) or hasattr(rate, "__array_ufunc__")
    return rate * dt if number else rate


def _number(value: Any) -> float:
    """NaN for anything but one real number, so that it is refused by name."""
    real = isinstance(value, int | np.integer | np.floating | np.bool_ | np.ndarray)
    return float(value) if real and np.ndim(value) == 0 and np.isrealobj(value) else np.nan
