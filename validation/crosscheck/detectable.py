"""What a pass could have missed: the least error in each flow's rate that is caught four times in five.

The error is planted in the cohort model, with the formulas' values held. It is caught if it takes any one
count far enough past its limit. Several counts may each come close, so the true power is a little higher.
"""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Flags, Floats, Ints
from compartmental.engines.stratified.people import follow
from compartmental.engines.trajectory import Trajectory
from .evidence import tested_outright
from .moments import Moments, Spread
from .tails import FOUR_IN_FIVE, acceptance_band

MAIN_SHARE = 0.01  # of all moves
_ROUNDS, _CLOSE, _LARGEST = 8, 0.02, 1e4


def main_flows(run: Trajectory) -> list[str]:
    """The model's lead, and each flow or entry with at least `MAIN_SHARE` of all moves."""
    layout, least = run.setup.layout, MAIN_SHARE * run.flows.sum()
    lead = [layout.lead] * bool(layout.lead in layout.groups and run.total(layout.lead))
    main = [name for name in layout.flows + layout.entries if 0 < run.total(name) >= least]
    return list(dict.fromkeys(lead + main))


@dataclass(frozen=True, eq=False)
class Power:
    """`limits` are the largest residuals that pass: of a monthly count, and of a total."""

    moments: Moments
    limits: tuple[float, float]

    def detectable(self, replicates: int) -> Floats:
        """By name, as a share of the rate. It is NaN where no error would be caught."""
        moments, strength = self.moments, self._strength(replicates)
        mean, variance = (each.totals * replicates for each in self._given(moments.mean.stocks))
        with np.errstate(all="ignore"):
            errors = np.minimum(_reach(mean, variance, self.limits[1])[0] / mean, _LARGEST)
        found, left = np.full(len(errors), np.nan), np.flatnonzero(mean > 0)
        for _ in range(_ROUNDS):
            if not len(left):
                break
            most = np.where(self._raised(left, errors[left]), _LARGEST, 1.0)
            tried = np.minimum(errors[left], most)
            reached = np.maximum(strength(self._gaps(left, tried)), 1e-300)
            errors[left] = np.minimum(tried / reached, _LARGEST)
            close = abs(reached - 1) <= _CLOSE
            found[left] = np.where(
                close, errors[left], np.fmin(found[left], np.where(reached > 1, tried, np.nan))
            )
            left = left[~close & ((tried < most) | (reached > 1))]
        return found

    def replicates_for(self, error: float, most: int) -> int | None:
        """The fewest that catch this error in every main flow; None if even `most` would not."""
        names = self.moments.moves.names
        main = np.array([names.index(name) for name in main_flows(self.moments.chain.trajectory)], dtype=int)
        gaps = self._gaps(main, np.full(len(main), error))

        def enough(replicates: int) -> bool:
            return bool((self._strength(replicates)(gaps) >= 1 + _CLOSE / 2).all())

        short, many = 0, 1  # doubling first, since few are usually enough
        while not enough(many):
            if many >= most:
                return None
            short, many = many, min(2 * many, most)
        return bisect_left(range(many), True, short + 1, key=enough)

    def _given(self, stocks: Floats) -> tuple[Spread, Spread]:
        return self.moments.given(stocks[:-1])

    def _strength(self, replicates: int) -> Callable[[list[Floats]], Floats]:
        """From `_gaps` to how far each error goes: at 1 it is caught four times in five."""
        moments, (monthly, total) = self.moments, self.limits
        mean, variance = self._given(moments.mean.stocks)
        tests = [(mean.totals, variance.totals, total)]
        if tested_outright(moments):
            mean, variance = moments.mean, moments.variance
            tests += [(mean.stocks, variance.stocks, monthly), (mean.moves, variance.moves, monthly)]
            tests += [(mean.totals, variance.totals, total)]
        reaches = [_reach(m * replicates, v * replicates, z) for m, v, z in tests]

        def strength(gaps: list[Floats]) -> Floats:
            each = (np.maximum(gap / up, -gap / down) for gap, (up, down) in zip(gaps, reaches, strict=False))
            return np.max([one.reshape(len(one), -1).max(axis=1) for one in each], axis=0) * replicates

        return strength

    def _raised(self, names: Ints, errors: Floats) -> Flags:
        """An error raises the rate, or lowers it if that would take a state's probabilities past 1."""
        moments, layout = self.moments, self.moments.layout
        if moments.chain.trajectory.setup.conversion != "euler":
            return np.ones(len(names), dtype=bool)
        factors = 1 + (moments.moves.flows[layout.link_flow][:, names] * errors).T
        links = np.array([forces.links for forces in moments.chain.forces])
        return layout.by_cell(links[:, None] * factors).max(axis=(0, 2)) <= 1 + 1e-12

    def _gaps(self, names: Ints, errors: Floats) -> list[Floats]:
        """What each error does to one replicate: to totals given the counts, stocks, moves and totals."""
        moments, chain, moves = self.moments, self.moments.chain, self.moments.moves
        signed = np.where(self._raised(names, errors), errors, -np.minimum(errors, 1.0))
        on_links = 1 + (moves.flows[moments.layout.link_flow][:, names] * signed).T
        on_entries = 1 + (moves.entries[:, names] * signed).T
        links = np.array([forces.links for forces in chain.forces])[:, None] * on_links
        entries = chain.trajectory.entries[:, None] * on_entries
        stocks, flows = follow(moments.starting_people(len(names)), links, entries)
        by_time, by_step = (
            each.swapaxes(0, 1) * moments.scale for each in (stocks, moves.of(flows, entries))
        )
        totals, mean = by_step.sum(axis=1), moments.mean
        given = totals - [self._given(own)[0].totals for own in by_time]
        return [given, by_time - mean.stocks, by_step - mean.moves, totals - mean.totals]


def _reach(mean: Floats, variance: Floats, z: float) -> tuple[Floats, Floats]:
    """How far a count's mean must rise, and fall, for the count to leave its band four times in five."""
    low, high = acceptance_band(mean, variance, z)
    up, down = high - mean + 0.5, mean - low + 0.5
    # The events that an error adds bring variance of their own.
    up = up + FOUR_IN_FIVE * np.sqrt(variance + up + FOUR_IN_FIVE**2 / 4) + FOUR_IN_FIVE**2 / 2
    return up, np.where(low > 0, down + FOUR_IN_FIVE * np.sqrt(variance), np.inf)
