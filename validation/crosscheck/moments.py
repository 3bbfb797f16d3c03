"""Exact means and variances of the counts, when each person follows the cohort model independently.

People there at the start are a fixed number from each cell, and entrants are Poisson. So a count
has variance mean − Σ n·p² over the starting cells, where p is the probability that a starter is in it. Where
one person can be counted several times, the mean of their count's square takes the mean's place.
"""

from dataclasses import dataclass

import numpy as np

from compartmental.engines.arcs import Arcs
from compartmental.engines.expected import Chain
from compartmental.engines.layout import GONE, Floats, Ints, Layout, sum_by
from compartmental.engines.strata import Strata

# Moves a step. For a variance, a state that is left faster than this might as well be left at once.
_FASTEST = 60


@dataclass(frozen=True, eq=False)
class Moves:
    """Every flow, entry and `Total`, as a sum of flows and entries."""

    names: tuple[str, ...]
    flows: Floats  # [flow, name]: 1 where the flow counts
    entries: Floats  # [entry, name]

    def of(self, by_flow: Floats | Ints, by_entry: Floats | Ints) -> Floats:
        return by_flow @ self.flows + by_entry @ self.entries


def moves_of(layout: Layout) -> Moves:
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in layout.flows + layout.entries}
    groups |= {total.name: tuple(total.flows) for total in layout.totals}

    def members(names: tuple[str, ...]) -> Floats:
        counted = [[name in group for group in groups.values()] for name in names]
        return np.array(counted, dtype=float).reshape(-1, len(groups))

    return Moves(tuple(groups), members(layout.flows), members(layout.entries))


@dataclass(frozen=True, eq=False)
class Spread:
    """Means or variances of counts of simulated people."""

    stocks: Floats  # [time, cell]
    moves: Floats  # [step, name]
    totals: Floats  # [name]: over the run


def mean_and_variance(
    chain: Chain, strata: Strata | None, moves: Moves, scale: float
) -> tuple[Spread, Spread]:
    by_step = moves.of(chain.trajectory.flows, chain.trajectory.entries) * scale
    means = Spread(chain.trajectory.stocks * scale, by_step, by_step.sum(axis=0))
    cells = means.stocks.shape[1]
    origins = np.flatnonzero(means.stocks[0])
    whole, part = np.divmod(means.stocks[0, origins], 1)
    # The last person of a cell is there with probability `part`.
    weight = whole + part**2
    shares = np.ones((1, cells)) if strata is None else strata.initial
    where = shares[:, origins, None] * np.eye(cells)[origins]  # [stratum, origin, cell]
    stocks, monthly = means.stocks.copy(), np.empty_like(means.moves)
    stocks[0] -= weight @ where.sum(axis=0) ** 2
    for step, probabilities in enumerate(chain.probs):
        one, two = moments_in(chain, moves, step)
        monthly[step] = (chain.at_rows[step, ..., None] * two).sum(axis=(0, 1)) * scale
        monthly[step] -= weight @ (where @ one[:, :cells]).sum(axis=0) ** 2
        where = where @ _transitions(chain.arcs, probabilities, cells)[:, :cells]
        stocks[step + 1] -= weight @ where.sum(axis=0) ** 2
    first, second, from_entrants = _remaining(chain, moves, cells)
    first, second = ((shares[:, :, None] * moment).sum(axis=0)[origins] for moment in (first, second))
    totals = (whole + part) @ second - weight @ first**2 + from_entrants * scale
    return means, Spread(np.maximum(stocks, 0), np.maximum(monthly, 0), np.maximum(totals, 0))


def _transitions(arcs: Arcs, probabilities: Floats, cells: int) -> Floats:
    """[stratum, row, cell]: the step's matrix, without the exits."""
    living, rows = arcs.target != GONE, np.arange(arcs.rows)
    places = np.concatenate([arcs.row[living] * cells + arcs.target[living], rows * cells + arcs.row_next])
    values = np.hstack([probabilities[:, living], 1 - sum_by(arcs.row, probabilities, arcs.rows)])
    return sum_by(places, values, arcs.rows * cells).reshape(len(probabilities), arcs.rows, cells)


def _remaining(chain: Chain, moves: Moves, cells: int) -> tuple[Floats, Floats, Floats]:
    """The first two moments of a person's count over the run, by stratum and starting cell.

    Worked backward from the end. Also returns the variance that all the entrants add.
    """
    first, second = np.zeros((2, chain.probs.shape[1], cells, len(moves.names)))
    from_entrants = np.zeros(len(moves.names))
    for step in reversed(range(len(chain.probs))):
        one, two = moments_in(chain, moves, step, np.array([first, second]))
        from_entrants += (chain.at_rows[step, :, cells:, None] * two[:, cells:]).sum(axis=(0, 1))
        first, second = one[:, :cells], two[:, :cells]
    return first, second, from_entrants


def moments_in(chain: Chain, moves: Moves, step: int, later: Floats | None = None) -> Floats:
    """The first two moments of what a person adds to each count in a step, by [moment, stratum, row, name].

    With `later`, which gives them by cell from the step's end on, that is included. An entrant's own entry
    counts at their door.
    """
    layout = chain.trajectory.setup.layout
    counted = moves.flows[layout.link_flow]
    if chain.amounts.size:
        one, two = _of_many_moves(layout, chain.amounts[step], counted, later)
    else:
        one, two = _of_one_move(chain.arcs, chain.probs[step], counted, later)
    doors = slice(len(layout.cells), None)
    two[:, doors] += moves.entries * (1 + 2 * one[:, doors])
    one[:, doors] += moves.entries
    return np.array([one, two])


def _of_one_move(arcs: Arcs, probabilities: Floats, counted: Floats, later: Floats | None) -> Floats:
    (arc, name), names = np.nonzero(counted), counted.shape[1]

    def by_row(weight: Floats | float) -> Floats:
        sums = sum_by(arcs.row[arc] * names + name, probabilities[:, arc] * weight, arcs.rows * names)
        return sums.reshape(len(probabilities), arcs.rows, names)

    if later is None:
        return np.array([by_row(1.0)] * 2)
    after = later[0][:, arcs.target[arc], name] * (arcs.target[arc] != GONE)
    carried = _transitions(arcs, probabilities, later.shape[2]) @ later
    return np.array([by_row(1.0), by_row(1 + 2 * after)]) + carried


def _of_many_moves(layout: Layout, amounts: Floats, counted: Floats, later: Floats | None) -> Floats:
    """Kolmogorov's backward equations through an exact step, by Taylor's series.

    Their states are each cell for those who have not moved, whose clocks will tick; each door; and each
    cell for those who have.
    """
    cells, doors, names = len(layout.cells), len(layout.entry_cell), counted.shape[1]
    rates = amounts / np.maximum(layout.by_cell(amounts) / _FASTEST, 1)[:, layout.link_cell]
    leaving, moved = layout.by_cell(rates)[..., None], slice(cells + doors, None)
    living = (layout.link_target != GONE)[:, None]
    out_of = (layout.link_cell == np.arange(cells)[:, None]) * rates[:, None, :]  # [stratum, cell, link]

    def slope(values: Floats, rewards: float) -> Floats:
        one, two = values[:, :, moved][:, :, layout.link_target] * living
        moving = out_of @ np.array([one + rewards * counted, two + counted * (rewards + 2 * one)])
        unmoved, others = moving - leaving * values[:, :, :cells], moving - leaving * values[:, :, moved]
        return np.concatenate([unmoved, values[:, :, moved][:, :, layout.entry_cell], others], axis=2)

    values = np.zeros((2, len(rates), 2 * cells + doors, names))
    if later is not None:
        values[:, :, :cells], values[:, :, moved] = later[:, :, layout.cell_next], later
    parts = int(leaving.max() / 2) + 1
    for _ in range(parts):
        term, order = values, 0
        while order < 3 or np.abs(term).max() > 1e-13 * np.abs(values).max():
            term, order = slope(term, float(order == 0)) / (parts * (order + 1)), order + 1
            values = values + term
    return values[:, :, : cells + doors]
