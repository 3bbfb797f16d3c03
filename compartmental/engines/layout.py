"""A declaration as index arrays, which is all that an engine sees of it.

A *cell* is a compartment: a state, with its clock and memory as far as the flows tell them apart.
A *link* is one flow out of one cell.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from compartmental.errors import InputError, pick
from compartmental.language.checks import (
    check_declaration,
    compartment_names,
    deaths_name,
    has_overdose,
    is_continuous,
)
from compartmental.language.vocabulary import (
    DEATH,
    DEATHS,
    OVERDOSE,
    Exit,
    Flow,
    Level,
    Model,
    Remainder,
    Total,
)

Ints = NDArray[np.int64]
Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

GONE = -1


@dataclass(frozen=True, eq=False)
class Layout:
    """Index arrays of a model. Links are sorted by cell, then in the order that a draw meets them."""

    states: tuple[str, ...]
    cells: tuple[str, ...]
    flows: tuple[str, ...]
    entries: tuple[str, ...]
    cell_state: Ints
    cell_months: Ints
    cell_remembered: Ints
    cell_next: Ints  # where a month's stay leads
    link_cell: Ints
    link_flow: Ints
    link_target: Ints  # a cell, or GONE
    link_overdose: Flags
    link_remainder: Flags
    first_link: Ints  # cell c owns links first_link[c] to first_link[c + 1]
    entry_cell: Ints
    totals: tuple[Total, ...]  # the declared ones, overdose_deaths, and without overdose all deaths
    levels: tuple[Level, ...]
    fatal: Ints  # the flows of overdose death; in a model without overdose, of any death
    groups: dict[str, tuple[str, ...]]  # every name that stands for flows or entries
    headline: tuple[str, ...]
    lead: str  # what reports open with: overdose deaths, else all deaths, else the first of the headline
    continuous: bool

    @property
    def lead_flows(self) -> list[int]:
        return [f for f, flow in enumerate(self.flows) if flow in self.groups.get(self.lead, ())]

    def cells_of(self, state: str) -> Ints:
        return np.flatnonzero(self.cell_state == self.states.index(state))

    def flows_named(self, name: str, where: str = "") -> list[int]:
        """The flows that `name` stands for: one flow, a `Total`'s, or all of `overdose`."""
        choices = {key: group for key, group in self.groups.items() if set(group) & set(self.flows)}
        if name in self.groups and name not in choices:
            raise InputError(
                f"{where}: entry '{name}' brings new people in, and befalls nobody in the model. "
                "Name a flow out of a state. A lever can change an entry."
            )
        return [self.flows.index(each) for each in pick("flow", name, choices, where) if each in self.flows]

    def by_cell(self, per_link: Floats) -> Floats:
        """Sums over each cell's links, along the last axis."""
        return sum_by(self.link_cell, per_link, len(self.cells))


def sum_by(index: Ints, values: NDArray, size: int) -> Floats:
    """Sums of `values` by `index` along the last axis, in a fixed order, unlike a BLAS product."""
    if values.ndim == 1:
        return np.bincount(index, values, size).astype(float, copy=False)
    rows = math.prod(values.shape[:-1])
    spread = index if rows == 1 else (np.arange(rows)[:, None] * size + index).ravel()
    sums = np.bincount(spread, values.ravel(), rows * size).astype(float, copy=False)
    return sums.reshape(*values.shape[:-1], size)


def _draw_order(flow: Flow) -> int:
    # Policies move treatment flows and the remainder far more than other exits. With those exits
    # first and overdose at the far end, a policy changes the outcome of as few draws as it can.
    if flow.target is OVERDOSE:
        return 3
    if isinstance(flow.chance, Remainder):
        return 2
    return 0 if isinstance(flow.target, Exit) else 1


@lru_cache(maxsize=128)
def layout_of(model: Model) -> Layout:
    """Check the declaration and index it."""
    check_declaration(model)
    states = {state.name: state for state in model.states}
    cells = [name for state in model.states for name in compartment_names(state)]
    places = [
        (s, months, remembered + (state.memory > 0))
        for s, state in enumerate(model.states)
        for remembered in range(max(state.memory, 1))
        for months in range(state.tunnels)
    ]

    def arrival(target: str | Exit, into: str | None, completed: int) -> int:
        if isinstance(target, Exit):
            return GONE
        if into is not None:
            return cells.index(into)
        return places.index((list(states).index(target), 0, min(completed, states[target].memory)))

    ordered = sorted(enumerate(model.flows), key=lambda pair: _draw_order(pair[1]))
    links = [
        (cell, f, arrival(flow.target, flow.into, months + 1))
        for cell, (s, months, _) in enumerate(places)
        for f, flow in ordered
        if flow.source == model.states[s].name
    ]
    cell_state, cell_months, cell_remembered = np.array(places, dtype=np.int64).T.copy()
    link_cell, link_flow, link_target = np.array(links, dtype=np.int64).T.copy()
    tunnels = np.array([state.tunnels for state in model.states])[cell_state]

    overdoses = tuple(flow.name for flow in model.flows if flow.target is OVERDOSE)
    totals = [output for output in model.outputs if isinstance(output, Total)]
    declared, flows = [total.name for total in totals], tuple(flow.name for flow in model.flows)
    deaths = DEATHS if has_overdose(model) else deaths_name(model)
    if DEATHS not in declared:
        totals.insert(0, Total(DEATHS, overdoses, "Overdose deaths"))
    if deaths and deaths not in (DEATHS, *declared, *flows):
        totals.append(Total(deaths, tuple(f.name for f in model.flows if f.target is DEATH), "Deaths"))
    headline = tuple(model.headline) or ((deaths,) if deaths and (overdoses or deaths != DEATHS) else flows)
    entries = tuple(entry.name for entry in model.entries)
    groups = {"overdose": overdoses} | {total.name: tuple(total.flows) for total in totals}
    groups |= {name: (name,) for name in flows + entries}
    if "overdose" in overdoses:  # the group outranks one flow of its name
        groups["overdose"] = overdoses
    return Layout(
        states=tuple(states),
        cells=tuple(cells),
        flows=flows,
        entries=entries,
        cell_state=cell_state,
        cell_months=cell_months,
        cell_remembered=cell_remembered,
        cell_next=np.arange(len(cells)) + (cell_months + 1 < tunnels),
        link_cell=link_cell,
        link_flow=link_flow,
        link_target=link_target,
        link_overdose=np.array([flow.target is OVERDOSE for flow in model.flows])[link_flow],
        link_remainder=np.array([isinstance(flow.chance, Remainder) for flow in model.flows])[link_flow],
        first_link=np.searchsorted(link_cell, np.arange(len(cells) + 1)),
        entry_cell=np.array([arrival(e.target, e.into, 1) for e in model.entries], dtype=np.int64),
        totals=tuple(totals),
        levels=tuple(output for output in model.outputs if isinstance(output, Level)),
        groups={name: group for name, group in groups.items() if group},
        headline=headline,
        lead=deaths or next(n for n in (*headline, *flows) if set() < set(groups.get(n, ())) <= set(flows)),
        fatal=np.flatnonzero(
            [flow.target is (OVERDOSE if deaths == DEATHS else DEATH) for flow in model.flows]
        ),
        continuous=is_continuous(model),
    )
