"""The moves by which an alike person came to the end that their draw gave an exact step.

The step is uniformised (Hobolth and Stone, 2009): ticks come as a Poisson stream at the highest total rate,
and at each one a person takes an edge or stays. The last move and its tick are drawn first, and the earlier
ones backward from it. Nodes are the rows; edges are the links, and then the arrivals from each door.
"""

from typing import NamedTuple

import numpy as np

from compartmental.engines.arcs import STAYS, Arcs
from compartmental.engines.compiled import compiled_lean, inlined
from compartmental.engines.layout import GONE, Floats, Ints, Layout, sum_by
from compartmental.errors import InputError
from .constants import ENDLESS, MOST_MOVES, PATH, PATH_TIME
from .events import begin_spell, is_sampled, note_move
from .hashing import U64, key_of, uniform
from .persons import Persons, Work

_MOST_KEPT = 2**21  # probabilities of being at a node, in one thread


class Paths(NamedTuple):
    source: Ints  # [edge]
    target: Ints  # [edge]: a row, or the one after them for the gone
    ends: Ints  # the edges that can end each outcome, from `first_end[outcome]` on
    first_end: Ints
    ways_in: Ints  # the edges into each node, from `first_way_in[node]` on
    first_way_in: Ints
    shortest: Ints  # [outcome]: an edge that ends it, out of its own row if there is one
    prob: Floats  # [step, outcome]
    jump: Floats  # [step, edge]: at one tick
    stay: Floats  # [step, node]: at one tick
    ticks: Floats  # [step, n]: the probability of n ticks
    quiet: Floats  # [step, n, node]: the probability of n ticks or more, and of staying at all after the nth


class Trail(NamedTuple):
    """Room for one path, last move first."""

    edge: Ints
    tick: Ints
    left: Floats  # the share of the step that was still to go
    reach: Floats  # [slot, ticks, node]: the probability of being there after so many
    kept: Ints  # [slot, 2]: whose slot it is, by step and row, and how many ticks it holds


class PathTables:
    """Builds `Paths` from links' amounts and arcs' probabilities by step."""

    def __init__(self, layout: Layout, arcs: Arcs) -> None:
        self.layout, self.arcs = layout, arcs
        doors, links = np.arange(len(layout.cells), arcs.rows), len(layout.link_cell)
        self.source = np.concatenate([layout.link_cell, doors])
        self.target = np.concatenate([layout.link_target, layout.entry_cell])
        self.target[self.target == GONE] = arcs.rows
        arrivals = np.arange(len(doors))
        outcome = np.hstack([arcs.by_last_link, np.full((arcs.rows, len(doors)), STAYS)])
        outcome[doors, links + arrivals] = len(arcs.row) + arrivals
        row, edge = np.nonzero(outcome != STAYS)
        order = np.argsort(self.source[edge] == row, kind="stable")
        self.shortest = np.zeros(len(arcs.row) + len(doors), dtype=np.int64)
        self.shortest[outcome[row, edge][order]] = edge[order]
        self.ends = _grouped(edge, outcome[row, edge], len(self.shortest))
        self.ways_in = _grouped(np.arange(len(self.target)), self.target, arcs.rows + 1)

    def table(self, links: Floats, probs: Floats) -> Paths:
        from scipy.special import gammaln

        layout, arcs = self.layout, self.arcs
        cells, leaving = len(layout.cells), layout.by_cell(links)
        pace = np.maximum(leaving.max(axis=1, keepdims=True), 1e-3)
        n = np.arange(int(pace.max() + 10 * np.sqrt(pace.max())) + 25)
        if len(n) > MOST_MOVES:
            raise InputError(ENDLESS)
        ticks, stay = np.exp(n * np.log(pace) - pace - gammaln(n + 1)), np.ones((len(links), arcs.rows + 1))
        stay[:, :cells] -= leaving / pace
        quiet = np.zeros((len(links), len(n) + 1, arcs.rows + 1))
        for i in n[::-1]:
            quiet[:, i] = ticks[:, i, None] + stay * quiet[:, i + 1]
        # A door is never emptied: it sends people on at a unit rate, which is arriving evenly.
        jump = np.hstack([links, np.ones((len(links), arcs.rows - cells))]) / pace
        prob = np.hstack([probs, 1 - sum_by(arcs.row, probs, arcs.rows)[:, cells:]])
        edges = (self.source, self.target, *self.ends, *self.ways_in, self.shortest)
        return Paths(*edges, prob, jump, stay, ticks, quiet)


def _grouped(edges: Ints, owners: Ints, count: int) -> tuple[Ints, Ints]:
    """The edges by owner, and where each owner's begin."""
    order = np.argsort(owners, kind="stable")
    return edges[order], np.searchsorted(owners[order], np.arange(count + 1))


def trail_for(paths: Paths) -> Trail:
    steps, ticks, nodes = paths.quiet.shape
    slots = max(min(steps * nodes, _MOST_KEPT // (ticks * nodes)), 1)
    edge, tick = np.empty((2, ticks), np.int64)
    return Trail(edge, tick, np.zeros(ticks), np.empty((slots, ticks, nodes)), np.full((slots, 2), -1))


@inlined
def trace(
    paths: Paths, trail: Trail, k: U64, row: U64, outcome: U64, root: U64, step: int, person: int
) -> int:
    """Fill the trail's edges and ticks, and return how many there are."""
    last, tick = paths.shortest[outcome], 1
    wanted = uniform(key_of(root, PATH, step), person) * paths.prob[k, outcome]
    if U64(paths.source[last]) == row:
        wanted -= paths.jump[k, last] * paths.quiet[k, 1, paths.target[last]]
    slot = U64(0)
    if wanted >= 0:
        slot = _slot_for(trail, k, row)
        last, tick = _last_move(paths, trail, slot, k, outcome, wanted)
    trail.edge[0], trail.tick[0], moves = last, tick, 1
    for earlier in range(tick - 1, 0, -1):
        node = paths.source[trail.edge[moves - 1]]
        u = uniform(key_of(root, PATH + earlier, step), person)
        edge = _way_in(paths, trail.reach[slot], k, node, earlier, u)
        if edge >= 0:
            trail.edge[moves], trail.tick[moves] = edge, earlier
            moves += 1
    return moves


@inlined
def _slot_for(trail: Trail, k: U64, row: U64) -> U64:
    """Where people from one row can be after each tick is the same for them all, so it is kept."""
    whose = k * U64(trail.reach.shape[2]) + row
    slot = whose % U64(len(trail.kept))
    if trail.kept[slot, 0] != np.int64(whose):
        trail.kept[slot, 0], trail.kept[slot, 1] = whose, 0
        trail.reach[slot, 0] = 0.0
        trail.reach[slot, 0, row] = 1.0
    return slot


@inlined
def _last_move(paths: Paths, trail: Trail, slot: U64, k: U64, outcome: U64, wanted: float) -> tuple[int, int]:
    """The edge and tick, from the second on, at which the outcome's probabilities add up to `wanted`."""
    last, tick, reach = paths.shortest[outcome], 1, trail.reach[slot]
    for n in range(1, paths.ticks.shape[1] - 1):
        if n > trail.kept[slot, 1]:
            trail.kept[slot, 1] = n
            for node in range(reach.shape[1]):
                reach[n, node] = reach[n - 1, node] * paths.stay[k, node]
            for edge in range(len(paths.source)):
                reach[n, paths.target[edge]] += reach[n - 1, paths.source[edge]] * paths.jump[k, edge]
        for edge in paths.ends[paths.first_end[outcome] : paths.first_end[outcome + U64(1)]]:
            part = reach[n, paths.source[edge]] * paths.jump[k, edge]
            part *= paths.quiet[k, n + 1, paths.target[edge]]
            if part > 0:
                last, tick, wanted = edge, n + 1, wanted - part
                if wanted < 0:
                    return last, tick
    return last, tick  # rounding has left a little over


@inlined
def _way_in(paths: Paths, reach: Floats, k: U64, node: int, tick: int, u: float) -> int:
    """The edge by which someone who is at `node` after this tick came at it, or -1 if they were there."""
    wanted, way = u * reach[tick, node] - reach[tick - 1, node] * paths.stay[k, node], -1
    for edge in paths.ways_in[paths.first_way_in[node] : paths.first_way_in[node + 1]]:
        if wanted >= 0:
            part = reach[tick - 1, paths.source[edge]] * paths.jump[k, edge]
            if part > 0:
                way, wanted = edge, wanted - part
    return way


@inlined
def time_moves(paths: Paths, trail: Trail, k: U64, moves: int, root: U64, step: int, person: int) -> None:
    """Draw how many ticks the step had. They fall evenly, so each is the latest of those up to it."""
    ticks, node = trail.tick[0], paths.target[trail.edge[0]]
    wanted, staying = uniform(key_of(root, PATH_TIME, step), person) * paths.quiet[k, ticks, node], 1.0
    while ticks + 1 < paths.ticks.shape[1] and wanted >= paths.ticks[k, ticks] * staying:
        wanted -= paths.ticks[k, ticks] * staying
        ticks, staying = ticks + 1, staying * paths.stay[k, node]
    elapsed = 1.0
    for move in range(moves):
        while ticks >= trail.tick[move]:
            elapsed *= uniform(key_of(root, PATH_TIME + ticks, step), person) ** (1 / ticks)
            ticks -= 1
        trail.left[move] = 1 - elapsed


@inlined
def make_moves(
    persons: Persons,
    paths: Paths,
    work: Work,
    trail: Trail,
    i: U64,
    person: int,
    row: U64,
    outcome: U64,
    root: U64,
    step: int,
    k: U64,
) -> None:
    moves, sampled = trace(paths, trail, k, row, outcome, root, step, person), is_sampled(work, root, person)
    if sampled and len(work.early):
        time_moves(paths, trail, k, moves, root, step, person)
    for move in range(moves - 1, -1, -1):
        edge, left = trail.edge[move], trail.left[move]
        if edge < work.moves.shape[1]:
            work.moves[k, edge] += 1
            note_move(persons, work, i, person, edge, step, left, sampled)
        else:
            begin_spell(persons, i, step, left)


@compiled_lean
def timed_path(paths: Paths, trail: Trail, row: int, outcome: int, root: U64, step: int, person: int) -> int:
    """`trace` and `time_moves` for one person, from Python, with the tables of one step."""
    moves = trace(paths, trail, U64(0), U64(row), U64(outcome), root, step, person)
    time_moves(paths, trail, U64(0), moves, root, step, person)
    return moves
