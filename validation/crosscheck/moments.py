"""Exact means and variances of the counts, when each person follows the cohort model independently.

People there at the start are a fixed number from each cell, and entrants are Poisson. So a count
has variance mean − Σ n·p² over the starting cells, where p is the probability that a starter is in it. Where
one person can be counted several times, the mean of their count's square takes the mean's place.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmental.engines.expected import Chain
from compartmental.engines.layout import Floats, Ints, Layout, sum_by
from compartmental.engines.stratified.people import StratifiedPeople
from compartmental.engines.stratified.strata import Strata, one_stratum
from compartmental.engines.stratified.transitions import ManyMoves, Moved
from .backward import step_back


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


@dataclass(frozen=True, eq=False)
class Moments:
    """Of the counts in a simulation of `chain` at this scale. Each part is worked out on demand."""

    chain: Chain
    scale: float

    @cached_property
    def layout(self) -> Layout:
        return self.chain.trajectory.setup.layout

    @cached_property
    def moves(self) -> Moves:
        return moves_of(self.layout)

    @cached_property
    def strata(self) -> Strata:
        return self.chain.strata or one_stratum(self.chain.trajectory.setup)

    @cached_property
    def mean(self) -> Spread:
        run = self.chain.trajectory
        by_step = self.moves.of(run.flows, run.entries) * self.scale
        return Spread(run.stocks * self.scale, by_step, by_step.sum(axis=0))

    @property
    def variance(self) -> Spread:
        return Spread(*self._monthly_variances, self._total_variances[0])

    def given(self, people: Floats) -> tuple[Spread, Spread]:
        """Means and variances of each step on its own, for so many `people` by [step, cell] as it begins.

        The people in a cell are taken to be mixed as in the chain. That is not so if they differ, and then
        only the totals' variance is exact.
        """
        one, two, ends = self._by_row
        # Entrants are Poisson, and so is any share of them: only the people in cells take off n·p².
        entering, start = self.chain.trajectory.entries * self.scale, self.mean.stocks[0]
        at_rows, fixed = np.hstack([people, entering]), np.hstack([people, 0 * entering])

        def summed(counts: Floats, each: Floats) -> Floats:
            return np.einsum("sr,srn->sn", counts, each)

        stocks, moves = summed(at_rows, ends), summed(at_rows, one)
        monthly = np.maximum(summed(at_rows, two) - summed(fixed, one * one), 0)
        part = start % 1  # the probability that a cell starts with one person more
        in_cells = np.vstack([part * (1 - part), np.maximum(stocks - summed(fixed, ends * ends), 0)])
        totals = monthly.sum(axis=0) if self.chain.strata is None else self._total_variances[1]
        return Spread(np.vstack([start, stocks]), moves, moves.sum(axis=0)), Spread(in_cells, monthly, totals)

    def starting_people(self, draws: int = 1) -> StratifiedPeople:
        run = self.chain.trajectory
        people = np.tile(run.stocks[0], (draws, 1))
        return StratifiedPeople(run.setup, self.strata, people, self.chain.forces[0].links[None])

    def _counted(self, moved: Moved) -> tuple[Floats, Floats]:
        """By draw: the count of each name's flows, and the people in each cell afterwards."""
        subcells = self.strata.subcells
        by_flow = sum_by(subcells.layout.link_flow, moved.moves, len(self.layout.flows))
        people = moved.people(subcells.layout).sum(axis=1)
        return by_flow @ self.moves.flows, sum_by(subcells.cell, people, len(self.layout.cells))

    @cached_property
    def _by_row(self) -> tuple[Floats, Floats, Floats]:
        """By [step, row]: the mean and mean square of a person's counts in the step, and where they end."""
        row, cells, steps = self.strata.subcells.row, len(self.layout.cells), []
        own = row == np.arange(cells + len(self.layout.entries))[:, None, None]
        for step, at_rows in enumerate(self.chain.at_rows):
            mix = own * (at_rows + 1e-200)
            mix /= mix.sum(axis=(1, 2), keepdims=True)
            transition = self.chain.transition(step, self.strata)
            one, ends = self._counted(transition.forward(mix))
            one[cells:] += self.moves.entries
            two = one
            if isinstance(transition, ManyMoves):
                nothing = np.zeros((2, len(at_rows), len(self.strata.subcells.cell), len(self.moves.names)))
                both = step_back(transition, self.moves.flows, self.moves.entries, nothing)
                two = np.einsum("rsc,scn->rn", mix, both[1])
            steps.append((one, two, ends))
        one, two, ends = map(np.array, zip(*steps, strict=True))
        return one, two, ends

    @cached_property
    def _starters(self) -> tuple[Floats, Floats, Floats]:
        """For each cell that people start in: their shares by [stratum, subcell], their mean number, and its
        weight in a variance. The last person of a cell is there only with some probability."""
        origins = np.flatnonzero(self.mean.stocks[0])
        shares = (self.strata.subcells.cell == origins[:, None, None]) * self.starting_people().counts
        whole, part = np.divmod(self.mean.stocks[0, origins], 1)
        return shares / shares.sum(axis=(1, 2), keepdims=True), whole + part, whole + part**2

    @cached_property
    def _monthly_variances(self) -> tuple[Floats, Floats]:
        (where, _, weight), run, subcells = self._starters, self.chain.trajectory, self.strata.subcells
        stocks, doors = self.mean.stocks.copy(), np.zeros((*where.shape[:2], len(self.layout.entries)))
        stocks[0, np.flatnonzero(stocks[0])] -= weight
        monthly = (
            np.einsum("sr,srn->sn", np.hstack([run.stocks[:-1], run.entries]), self._by_row[1]) * self.scale
        )
        for step in range(run.setup.steps):
            moved = self.chain.transition(step, self.strata).forward(np.concatenate([where, doors], axis=2))
            (counted, ends), where = self._counted(moved), moved.people(subcells.layout)
            monthly[step] -= weight @ counted**2
            stocks[step + 1] -= weight @ ends**2
        return np.maximum(stocks, 0), np.maximum(monthly, 0)

    @cached_property
    def _total_variances(self) -> Floats:
        """Of each total; and if there are strata, of each less its mean given the counts."""
        names, times = len(self.moves.names), 1 if self.chain.strata is None else 2
        states = np.zeros((len(self.chain.at_rows) + 1, len(self.layout.cells), times * names))
        if self.chain.strata is not None:
            states[:-1, :, names:] = -self._by_row[0][:, : len(self.layout.cells)]
        flows = np.broadcast_to(
            np.tile(self.moves.flows, times), (len(states) - 1, len(self.layout.flows), times * names)
        )
        return self.weighted_variance(states, flows, np.tile(self.moves.entries, times)).reshape(-1, names)

    def weighted_variance(self, states: Floats, flows: Floats, entries: Floats | None = None) -> Floats:
        """Of totals to which a person adds `states` by [time, cell] and `flows` by [step, flow], by name."""
        cell, names = self.strata.subcells.cell, states.shape[-1]
        entries = np.zeros((len(self.layout.entries), names)) if entries is None else entries
        later, from_entrants = np.zeros((2, len(self.strata.initial), len(cell), names)), np.zeros(names)
        for time in reversed(range(len(states))):
            if time < len(flows):
                both = step_back(self.chain.transition(time, self.strata), flows[time], entries, later)
                doors = slice(len(cell), None)
                from_entrants += np.einsum("sd,sdn->n", self.chain.at_rows[time, :, doors], both[1, :, doors])
                later = both[:, :, : len(cell)]
            if states[time].any():
                added = states[time, cell]
                later[1] += added * (added + 2 * later[0])
                later[0] += added
        shares, number, weight = self._starters
        first, second = np.einsum("osc,mscn->mon", shares, later)
        return np.asarray(np.maximum(number @ second - weight @ first**2 + from_entrants * self.scale, 0))
