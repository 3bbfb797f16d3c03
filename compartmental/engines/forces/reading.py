"""The force of every flow at one moment, read off the declaration and checked."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.errors import InputError, unknown
from compartmental.language.vocabulary import Level
from .exogenous import Exogenous, Number
from .moment import RunMoment, amounts_of, evaluate, per_cell, per_step, place

# How far rounding may take a row of probabilities past 1, or a probability below 0.
ROUNDING = 1e-12


@dataclass(frozen=True)
class Forces:
    """The amount in one step of every link, entry stream and `plus` of a total.

    A link's amount is its monthly probability, or its rate times the step.
    """

    links: Floats
    entries: Floats
    extras: Floats

    @property
    def flat(self) -> Floats:
        return np.concatenate([self.links, self.entries, self.extras])


class Reader:
    """Reads forces and levels from a model's formulas."""

    def __init__(self, exogenous: Exogenous) -> None:
        self.exogenous, self.model = exogenous, exogenous.setup.model
        self.layout = layout = exogenous.layout
        self.order = np.argsort(np.concatenate(list(exogenous.links.values())))
        self.remainders = np.flatnonzero(layout.link_remainder)
        self.levels = layout.levels
        # For each flow used as a lever, the links and entries that it multiplies.
        self.levered = {
            name: (np.isin(layout.flows, group)[layout.link_flow], np.isin(layout.entries, group))
            for name in exogenous.multipliers
            for group in [layout.groups[name]]
        }

    def raw_links(self, x: RunMoment) -> list[Number]:
        """Each link's amount as its formula gives it; a remainder's is the probability of staying."""
        amounts = [amount for flow in self.model.flows for amount in amounts_of(x, flow)]
        return [amounts[i] for i in self.order]

    def raw_entries(self, x: RunMoment) -> list[Number]:
        return [per_step(evaluate(e.per_year, x, f"entry '{e.name}'"), x.dt) for e in self.model.entries]

    def raw_extras(self, x: RunMoment) -> list[Number]:
        return [
            0.0 if total.plus is None else per_step(evaluate(total.plus, x, f"output '{total.name}'"), x.dt)
            for total in self.layout.totals
        ]

    def forces(self, x: RunMoment) -> Forces:
        layout = self.layout
        links = self._checked(x, self.raw_links(x), "flow")
        entries = self._checked(x, self.raw_entries(x), "entry")
        if len(self.remainders):
            sums = self.check_rows(x, links)
            links[self.remainders] = np.maximum(1 - sums[layout.link_cell[self.remainders]], 0)
        for name, (own_links, own_entries) in self.levered.items():
            links[own_links] *= x.lever[name]
            entries[own_entries] *= x.lever[name]
        return Forces(links, entries, self._checked(x, self.raw_extras(x), "output"))

    def at_many_times(self, x: RunMoment) -> Floats:
        """Links, entries and extras as [value, time], unchecked, where `x.t` is an array of times."""
        values = [*self.raw_links(x), *self.raw_entries(x), *self.raw_extras(x)]
        table = np.empty((len(values), np.size(x.t)))
        for row, value in enumerate(values):
            table[row] = value
        if len(self.remainders):
            sums = self.layout.by_cell(table[: len(self.order)].T).T
            table[self.remainders] = np.maximum(1 - sums[self.layout.link_cell[self.remainders]], 0)
        for name, own in self.levered.items():
            table[np.flatnonzero(np.concatenate(own))] *= x.lever[name]
        return table

    def level(self, level: Level, x: RunMoment) -> Number:
        subject = f"output '{level.name}'"
        if not isinstance(level.value, Mapping):
            return evaluate(level.value, x, subject)
        total = 0.0
        for state, weight in level.value.items():
            shares = per_cell(weight, x, state, subject)
            for cell, share in enumerate(shares, self.exogenous.spans[state][0]):
                total = total + share * x._counts[cell]
        return total

    def raw_initial(self, x: RunMoment) -> list[Number]:
        initial, cells = self.model.initial, self.layout.cells
        given = initial if isinstance(initial, Mapping) else evaluate(initial, x, "initial state")
        if not isinstance(given, Mapping):
            raise InputError(f"{place(x, 'initial state')}: give a mapping from compartment to people.")
        people: list[Number] = [0.0] * len(cells)
        for name, value in given.items():
            if name not in cells and name not in self.layout.states:
                raise unknown("compartment", name, cells, place(x, "initial state"))
            cell = cells.index(name) if name in cells else self.exogenous.spans[name][0]
            people[cell] = people[cell] + evaluate(value, x, f"initial size of '{name}'")
        return people

    def initial(self) -> Floats:
        """People in each cell at the start. A state's name stands for its first compartment."""
        x = RunMoment(self.exogenous, 0, float(self.model.start))
        with np.errstate(all="ignore"):
            return self._checked(x, self.raw_initial(x), "initial")

    def _checked(self, x: RunMoment, values: list[Number], kind: str) -> Floats:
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

    def check_rows(self, x: RunMoment, links: Floats) -> Floats:
        """Each cell's sum of probabilities, if none is more than 1."""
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


def _number(value: Number) -> float:
    """NaN for anything but one real number, so that it is refused by name."""
    real = isinstance(value, int | np.integer | np.floating | np.bool_ | np.ndarray)
    return float(value) if real and np.ndim(value) == 0 and np.isrealobj(value) else np.nan
