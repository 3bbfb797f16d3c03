"""Exact means and variances of what persons do, when each follows the chain independently.

People there at the start are a fixed number from each cell, and entrants are Poisson. So a count
has variance mean − Σ n·p², over the starting cells, where p is one starter's chance of being in it.
"""

from dataclasses import dataclass

import numpy as np

from compartmental.arcs import Arcs
from compartmental.chain import Chain
from compartmental.layout import GONE, Floats, Layout, sum_by
from compartmental.strata import Strata


@dataclass(frozen=True, eq=False)
class Moves:
    """Every flow, entry and `Total`, as a sum of arcs and entries."""

    names: tuple[str, ...]
    arcs: Floats  # [arc, name]: 1 where the arc counts
    entries: Floats  # [entry, name]

    def of(self, by_arc: np.ndarray, by_entry: np.ndarray) -> Floats:
        return np.asarray(by_arc @ self.arcs + by_entry @ self.entries)


def moves_of(layout: Layout, arcs: Arcs) -> Moves:
    groups: dict[str, tuple[str, ...]] = {name: (name,) for name in layout.flows + layout.entries}
    groups |= {total.name: tuple(total.flows) for total in layout.totals}

    def members(names: tuple[str, ...]) -> Floats:
        return np.array([[name in group for group in groups.values()] for name in names], dtype=float)

    entries = members(layout.entries).reshape(len(layout.entries), len(groups))
    return Moves(tuple(groups), members(layout.flows)[arcs.flow], entries)


@dataclass(frozen=True, eq=False)
class Spread:
    """Means or variances of simulated persons."""

    stocks: Floats  # [time, cell]
    moves: Floats  # [step, name]
    totals: Floats  # [name]: over the run


def means_of(chain: Chain, moves: Moves, scale: float) -> Spread:
    taken = (chain.at_rows[:, :, chain.arcs.row] * chain.chances).sum(axis=1)
    monthly = moves.of(taken, chain.trajectory.entries) * scale
    return Spread(chain.trajectory.stocks * scale, monthly, monthly.sum(axis=0))


def variances_of(chain: Chain, strata: Strata | None, moves: Moves, scale: float) -> Spread:
    means = means_of(chain, moves, scale)
    cells = means.stocks.shape[1]
    origins = np.flatnonzero(means.stocks[0])
    whole, part = np.divmod(means.stocks[0, origins], 1)
    # The last person of a cell is there with probability `part`.
    weight = whole + part**2
    shares = np.ones((1, cells)) if strata is None else strata.initial
    where = shares[:, origins, None] * np.eye(cells)[origins]  # [stratum, origin, cell]
    own = chain.arcs.first[cells]  # the arcs out of cells come before those out of doors
    stocks, monthly = means.stocks.copy(), means.moves.copy()
    stocks[0] -= weight @ where.sum(axis=0) ** 2
    for step, chances in enumerate(chain.chances):
        taking = np.einsum("soa,sa->oa", where[:, :, chain.arcs.row[:own]], chances[:, :own])
        monthly[step] -= weight @ (taking @ moves.arcs[:own]) ** 2
        where = where @ _transitions(chain.arcs, chances, cells)[:, :cells]
        stocks[step + 1] -= weight @ where.sum(axis=0) ** 2
    first, second, from_entrants = _remaining(chain, moves, cells)
    first, second = ((shares[:, :, None] * moment).sum(axis=0)[origins] for moment in (first, second))
    totals = (whole + part) @ second - weight @ first**2 + from_entrants * scale
    return Spread(np.maximum(stocks, 0), np.maximum(monthly, 0), np.maximum(totals, 0))


def _transitions(arcs: Arcs, chances: Floats, cells: int) -> Floats:
    """[stratum, row, cell]: the step's matrix, without the exits."""
    living, rows = arcs.target != GONE, np.arange(arcs.rows)
    places = np.concatenate([arcs.row[living] * cells + arcs.target[living], rows * cells + arcs.row_next])
    values = np.hstack([chances[:, living], 1 - sum_by(arcs.row, chances, arcs.rows)])
    return sum_by(places, values, arcs.rows * cells).reshape(len(chances), arcs.rows, cells)


def _remaining(chain: Chain, moves: Moves, cells: int) -> tuple[Floats, Floats, Floats]:
    """The first two moments of a person's count over the run, by stratum and starting cell.

    Worked backward from the end. Also returns the variance that all the entrants add.
    """
    arcs, names = chain.arcs, len(moves.names)
    strata = chain.chances.shape[1]
    first, second = np.zeros((2, strata, cells, names))
    from_entrants = np.zeros(names)
    arc, name = np.nonzero(moves.arcs)
    place, living = arcs.row[arc] * names + name, arcs.target[arc] != GONE
    for chances, at_rows in zip(chain.chances[::-1], chain.at_rows[::-1], strict=True):
        matrix, later = _transitions(arcs, chances, cells), first[:, arcs.target[arc], name] * living
        now = [
            sum_by(place, chances[:, arc] * worth, arcs.rows * names).reshape(strata, arcs.rows, names)
            for worth in (1.0, 1 + 2 * later)
        ]
        one, two = matrix @ first + now[0], matrix @ second + now[1]
        squared = two[:, cells:] + moves.entries * (1 + 2 * one[:, cells:])
        from_entrants += (at_rows[:, cells:, None] * squared).sum(axis=(0, 1))
        first, second = one[:, :cells], two[:, :cells]
    return first, second, from_entrants
