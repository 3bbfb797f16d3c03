"""One step of people by [draw, stratum, row]. Either they or the amounts may have one draw for all."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from compartmental.engines.layout import GONE, Floats, Ints, Layout, sum_by

_TERMS = 14  # of a series whose argument is at most 1, which leaves about 1e-12


class Moved(NamedTuple):
    stayed: Floats  # [draw, stratum, cell]: those who made no move, before their clocks tick
    arrived: Floats  # [draw, stratum, cell]: everyone else who is alive, entrants included
    moves: Floats  # [draw, link]

    def people(self, layout: Layout) -> Floats:
        """As the next step begins."""
        return sum_by(layout.cell_next, self.stayed, len(layout.cells)) + self.arrived


@dataclass(frozen=True, eq=False)
class OneMove:
    """A step in which a person takes at most one link, and entrants arrive at the end."""

    layout: Layout
    probs: Floats  # [draw, stratum, link]

    def forward(self, at_rows: Floats) -> Moved:
        from .loops import take_links

        layout, cells, draws = (
            self.layout,
            len(self.layout.cells),
            len(at_rows if len(self.probs) == 1 else self.probs),
        )
        stayed, arrived = np.empty((2, draws, at_rows.shape[1], cells))
        arrived[:] = sum_by(layout.entry_cell, at_rows[..., cells:], cells)
        moves = np.zeros((draws, len(layout.link_cell)))
        probs, people = np.ascontiguousarray(self.probs), np.ascontiguousarray(at_rows)
        take_links(layout.first_link, layout.link_target, probs, people, stayed, arrived, moves)
        return Moved(stayed, arrived, moves)


@dataclass(frozen=True, eq=False)
class AtRandomTimes:
    """The generator P − I of a step P: each person takes that step a Poisson number of times, with mean 1."""

    step: OneMove

    def forward(self, at_rows: Floats) -> Moved:
        from scipy.special import pdtrc

        layout, cells = self.step.layout, len(self.step.layout.cells)
        more = np.append(1.0, pdtrc(np.arange(_TERMS), 1.0))  # P(N > k) from k = -1
        # Someone who arrives evenly through the step takes it k times with the probability P(N > k).
        times = np.array([-np.diff(more)[:_TERMS], more[1 : _TERMS + 1]])
        starting = (at_rows[..., :cells], sum_by(layout.entry_cell, at_rows[..., cells:], cells))
        people, ending, moves = np.zeros_like(at_rows), np.zeros(1), np.zeros(1)
        for k in reversed(range(_TERMS)):  # by Horner's rule
            people[..., :cells] = ending + times[0, k] * starting[0] + times[1, k] * starting[1]
            if k:
                moved = self.step.forward(people)
                ending, moves = moved.people(layout), moves + moved.moves
        return Moved(np.zeros_like(starting[0]), people[..., :cells], moves)


@dataclass(frozen=True, eq=False)
class ManyMoves:
    """An exact step, with rates that are level within each of its pieces. Entrants arrive evenly."""

    layout: Layout
    lengths: Floats  # [piece]: shares of the step
    amounts: Floats  # [piece, draw, holding, stratum, link]: rates times the whole step
    holding: Floats  # [draw, holding, stratum, row]: the share of each row that has those amounts

    def forward(self, at_rows: Floats) -> Moved:
        stayed, arrived, moves = self.by_holding(at_rows[:, None] * self.holding)
        return Moved(stayed.sum(axis=1), arrived.sum(axis=1), moves)

    def by_holding(self, at_rows: Floats) -> Moved:
        """For people by [draw, holding, stratum, row], who are kept so."""
        layout, cells, reached = self.layout, len(self.layout.cells), arrival_cells(self.layout)
        n, moves = len(reached), 0.0
        within = np.zeros((*at_rows.shape[:-1], n))
        for length, amounts, (decay, first, later) in zip(
            self.lengths, self.amounts, self._pieces, strict=True
        ):
            both = (at_rows[..., None, :] @ first + within[..., None, :] @ later)[..., 0, :]
            share = np.divide(-np.expm1(-decay), decay, out=np.ones_like(decay), where=decay > 0)
            spent = (at_rows * share)[..., :cells]
            spent[..., reached] += both[..., n:]
            moves += (spent[..., layout.link_cell] * amounts).sum(axis=(1, 2)) * length
            at_rows, within = at_rows * np.exp(-decay), both[..., :n]
        arrived = np.zeros((*within.shape[:-1], cells))
        arrived[..., reached] = np.maximum(within, 0.0)
        return Moved(at_rows[..., :cells], arrived, np.asarray(moves))

    @cached_property
    def _pieces(self) -> list[tuple[Floats, Floats, Floats]]:
        """Each row's hazard of a first move; and from rows, then from arrival cells, where people end up.

        That is by arrival cell, and then by arrival cell again for the share of the piece spent there.
        """
        layout, reached, pieces = self.layout, arrival_cells(self.layout), []
        cells, doors, n = len(layout.cells), len(layout.entry_cell), len(reached)
        living, inside = layout.link_target != GONE, np.arange(n)
        pairs = layout.link_cell[living] * 2 * n + np.searchsorted(reached, layout.link_target[living])
        for length, whole in zip(self.lengths, self.amounts, strict=True):
            amounts, outer = whole * length, whole.shape[:-1]
            decay = np.concatenate([layout.by_cell(amounts), np.zeros((*outer, doors))], axis=-1)
            first = sum_by(pairs, amounts[..., living], (cells + doors) * 2 * n).reshape(
                *outer, cells + doors, 2 * n
            )
            first[..., cells + np.arange(doors), np.searchsorted(reached, layout.entry_cell)] = length
            later = first[..., reached, :]
            later[..., inside, inside] -= decay[..., reached]
            later[..., inside, n + inside] = 1.0
            pieces.append((decay, *_exponential(decay, first, later)))
        return pieces


Transition: TypeAlias = OneMove | ManyMoves


def arrival_cells(layout: Layout) -> Ints:
    """The cells that a move or an entry leads to. Clocks start again there, so they are few."""
    return np.union1d(layout.link_target[layout.link_target != GONE], layout.entry_cell)


def _exponential(decay: Floats, first: Floats, later: Floats) -> tuple[Floats, Floats]:
    """Two blocks of the exponential of [[−diag(decay), first], [0, later], [0, 0]].

    It is scaling and squaring, as in `scipy.linalg.expm`, which cannot use the diagonal block.
    """
    n = later.shape[-2]
    halvings = int(np.ceil(np.log2(4 * decay.max() + 2)))
    decay, first, later = (each / 2**halvings for each in (decay[..., None], first, later))
    term, power, scalar = first, later, np.ones_like(decay)
    from_rows, from_cells = first.copy(), later + np.eye(n, 2 * n)
    for order in range(2, _TERMS):
        scalar = scalar * -decay / (order - 1)
        term, power = (scalar * first + term[..., :n] @ later) / order, power[..., :n] @ later / order
        from_rows += term
        from_cells += power
    staying, spent = np.exp(-decay), np.arange(2 * n) >= n
    for _ in range(halvings):
        from_rows = from_rows * (staying + spent) + from_rows[..., :n] @ from_cells
        from_cells = from_cells * spent + from_cells[..., :n] @ from_cells
        staying = staying * staying
    return from_rows, from_cells
