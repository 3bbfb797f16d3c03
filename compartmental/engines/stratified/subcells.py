"""Compartments divided by what rules ask of a person's past: real clocks, and counts of earlier events."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.layout import GONE, Flags, Floats, Ints, Layout
from compartmental.engines.setup import Setup


@dataclass(frozen=True)
class Depths:
    """How far a past is told apart. Each last value stands for that many or more, and 0 divides nothing."""

    clock: Sequence[int]  # [state]: steps in it
    remembered: Sequence[int]  # [state]: steps completed in the previous one
    events: Sequence[int]  # [counter]
    counted: Flags  # [counter, flow]


@dataclass(frozen=True, eq=False)
class Subcells:
    """`layout` has the subcells for its cells, so engines step it like any other."""

    whole: Layout
    layout: Layout
    cell: Ints  # [subcell]: in `whole`
    link: Ints  # [link]: in `whole`
    clock: Ints  # [subcell]
    remembered: Ints  # [subcell]
    events: Ints  # [subcell, counter]
    depths: Depths

    @property
    def row(self) -> Ints:
        """Each subcell's cell, and then each door's row, in `whole`."""
        return np.concatenate([self.cell, len(self.whole.cells) + np.arange(len(self.whole.entries))])

    @property
    def has_clocks(self) -> bool:
        return any(self.depths.clock) or any(self.depths.remembered)

    def starting_shares(self, staying: Floats) -> Floats:
        """Of each cell's people at the start, given its probability of staying a step, on the last axis."""
        whole, cell, depths = self.whole, self.cell, self.depths
        state, shares = whole.cell_state[cell], 1.0 * (self.events == 0).all(axis=1)
        for stay, value, least, depth in zip(
            tail_stays(whole, staying),
            (self.clock, self.remembered),
            (whole.cell_months, whole.cell_remembered),
            (depths.clock, depths.remembered),
            strict=True,
        ):
            this, next_ = (stay[..., cell] ** np.maximum(value + i - least[cell], 0) for i in (0, 1))
            shares = shares * (this - next_ * (value < np.array(depth)[state]))
        return shares


def tail_stays(layout: Layout, staying: Floats) -> tuple[Floats, Floats]:
    """A last tunnel holds "this many months or more", and at the start how many more is geometric.

    By cell, these are the probabilities of going on: for its own clock, and for the one that it remembers.
    """
    last = _open_ended(layout)
    memory_stay = np.zeros(staying.shape)
    for link in np.flatnonzero(last[layout.link_cell] & (layout.link_target != GONE)):
        source, target = layout.link_cell[link], layout.link_target[link]
        if layout.cell_remembered[target] == layout.cell_months[source] + 1:
            alike = layout.cell_remembered == layout.cell_remembered[target]
            alike &= layout.cell_state == layout.cell_state[target]
            memory_stay[..., alike] = staying[..., source, None]
    return staying * last, memory_stay


def _open_ended(layout: Layout) -> Flags:
    return (layout.cell_next == np.arange(len(layout.cells))) & (layout.cell_months > 0)


def undivided(layout: Layout) -> Subcells:
    cells, none = np.arange(len(layout.cells)), [0] * len(layout.states)
    depths = Depths(none, none, (), np.zeros((0, len(layout.flows)), dtype=bool))
    links, events = np.arange(len(layout.link_cell)), np.zeros((len(cells), 0), dtype=np.int64)
    return Subcells(layout, layout, cells, links, 0 * cells, 0 * cells, events, depths)


def _hands_over_clock(setup: Setup) -> Flags:
    """By link: whether the target remembers the person's real clock. A flow with `into` sets it instead."""
    layout = setup.layout
    plain = np.array([flow.into is None for flow in setup.model.flows])[layout.link_flow]
    return plain & (layout.link_target != GONE) & (layout.cell_remembered[layout.link_target] > 0)


def _with_sources(setup: Setup, depths: Depths) -> Depths:
    """A state must count the steps that the next one is to remember."""
    layout, clock = setup.layout, list(depths.clock)
    for link in np.flatnonzero(_hands_over_clock(setup)):
        source, target = layout.cell_state[[layout.link_cell[link], layout.link_target[link]]]
        clock[source] = max(clock[source], depths.remembered[target] - 1)
    return replace(depths, clock=clock)


def most_subcells(setup: Setup, depths: Depths) -> int:
    """A bound that takes no time to work out. Counts of events aside, it leaves out only what is small."""
    depths, states = _with_sources(setup, depths), setup.model.states
    pasts = sum(
        max(state.tunnels, clock + 1) * max(state.memory, remembered, 1)
        for state, clock, remembered in zip(states, depths.clock, depths.remembered, strict=True)
    )
    return pasts * math.prod(most + 1 for most in depths.events)


def divided(setup: Setup, depths: Depths) -> Subcells:
    """Every clock and memory that someone can have in each cell, crossed with every count of events."""
    whole, depths = setup.layout, _with_sources(setup, depths)
    pasts, following, links = _clocks(setup, depths)
    sizes = [most + 1 for most in depths.events]
    n = math.prod(sizes)
    counts = np.array(list(np.ndindex(*sizes)), dtype=np.int64).reshape(n, len(sizes))
    strides = np.array([math.prod(sizes[c + 1 :]) for c in range(len(sizes))], dtype=np.int64)
    after = np.minimum(counts[:, None] + depths.counted.T, np.array(sizes, dtype=np.int64) - 1) @ strides

    # Subcell p·n + k has past p and counts k.
    cell, clock, remembered = np.repeat(np.array(pasts), n, axis=0).T
    source, link, target = np.repeat(np.array(links), n, axis=0).T
    k = np.tile(np.arange(n), len(links))
    target = np.where(target == GONE, GONE, target * n + after[k, whole.link_flow[link]])
    order = np.argsort(source * n + k, kind="stable")
    source, link, target = (source * n + k)[order], link[order], target[order]
    doors = [pasts.index(_arrival(whole, depths, entered)) * n for entered in whole.entry_cell]
    layout = replace(
        whole,
        cells=tuple(whole.cells[each] for each in cell),
        cell_state=whole.cell_state[cell],
        cell_months=whole.cell_months[cell],
        cell_remembered=whole.cell_remembered[cell],
        cell_next=(np.array(following)[:, None] * n + np.arange(n)).ravel(),
        link_cell=source,
        link_flow=whole.link_flow[link],
        link_target=target,
        link_overdose=whole.link_overdose[link],
        link_remainder=whole.link_remainder[link],
        first_link=np.searchsorted(source, np.arange(len(cell) + 1)),
        entry_cell=np.array(doors, dtype=np.int64),
    )
    return Subcells(whole, layout, cell, link, clock, remembered, np.tile(counts, (len(pasts), 1)), depths)


Past = tuple[int, int, int]  # a cell, the steps spent in its state, and those completed in the previous one


def _arrival(layout: Layout, depths: Depths, cell: int, completed: int | None = None) -> Past:
    remembered = layout.cell_remembered[cell] if completed is None else completed
    return int(cell), 0, int(min(remembered, depths.remembered[layout.cell_state[cell]]))


def _clocks(setup: Setup, depths: Depths) -> tuple[list[Past], list[int], list[tuple[int, int, int]]]:
    """The pasts that can occur; where a step's stay leads from each; and each (past, link, past or GONE)."""
    layout, handed = setup.layout, _hands_over_clock(setup)
    numbers: dict[Past, int] = {}
    pasts: list[Past] = []

    def number(past: Past) -> int:
        if past not in numbers:
            numbers[past] = len(pasts)
            pasts.append(past)
        return numbers[past]

    def at_start(least: int, depth: int, more: float) -> range:
        return range(min(least, depth), (depth if more else min(least, depth)) + 1)

    tails = tail_stays(layout, np.ones(len(layout.cells)))
    for cell, state in enumerate(layout.cell_state):
        for clock in at_start(layout.cell_months[cell], depths.clock[state], tails[0][cell]):
            for memory in at_start(layout.cell_remembered[cell], depths.remembered[state], tails[1][cell]):
                number((cell, clock, memory))
    for cell in layout.entry_cell:
        number(_arrival(layout, depths, cell))
    following, links = [], []
    for p, (cell, clock, memory) in enumerate(pasts):  # which grows until every past is found
        later = min(clock + 1, depths.clock[layout.cell_state[cell]])
        following.append(number((int(layout.cell_next[cell]), later, memory)))
        for link in range(layout.first_link[cell], layout.first_link[cell + 1]):
            target, completed = layout.link_target[link], clock + 1 if handed[link] else None
            arrives = GONE if target == GONE else number(_arrival(layout, depths, target, completed))
            links.append((p, link, arrives))
    return pasts, following, links
