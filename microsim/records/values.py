"""The life years, QALYs and costs of single spells, by the weights that value the whole run."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compartmental.engines.compiled import compiled_lean
from compartmental.engines.economics.prices import ON_RULES, UNLISTED, Ledger
from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats, Ints, sum_by
from compartmental.engines.valuation import Accounts, accounts_of
from microsim.arm import Arm
from microsim.kernel.hashing import U64
from microsim.people.cohorts import INDEX_BITS
from microsim.people.rules import costs_of, years_in_force
from microsim.prepared import PreparedArm
from .recorder import STILL_THERE, Spells

MEASURES = 3  # life years, QALYs and cost; a fixed number lets the compiler unroll the loop over them
_INDEX = 2**INDEX_BITS - 1


class SpellValues:
    """A spell tells its state and how long it has lasted, so what else a price reads is taken at its mean.

    A policy's costs by the year, and those of its rules, belong to no spell.
    """

    def __init__(
        self, prepared: PreparedArm, terms: Terms, measures: Sequence[str], tail: bool = True
    ) -> None:
        accounts, layout = accounts_of(prepared.expected, terms), prepared.layout
        self.measures = measures
        weights = [accounts.weights(measure, tail=tail) for measure in measures]
        self.first = np.cumsum([0, *(state.tunnels for state in prepared.setup.model.states)])
        row, people = self.first[layout.cell_state] + layout.cell_months, prepared.expected.stocks + 1e-12
        self.by_clock = np.zeros((self.first[-1], len(people), len(measures)))
        self.by_event = np.zeros((prepared.setup.steps, len(layout.flows), len(measures)))
        for m, own in enumerate(weights):
            sums = (sum_by(row, each, self.first[-1]) for each in (people * own.states, people))
            self.by_clock[..., m], self.by_event[..., m] = np.divide(*sums).T, own.events[:, :UNLISTED]
        self._sums = _sums_of(self.first, self.by_clock, self.by_event)

    @property
    def by_step(self) -> Floats:
        """All the weights that spells which end in a step, or earlier, are valued by."""
        steps = len(self.by_event)
        return np.hstack(
            [self.by_clock.swapaxes(0, 1)[:steps].reshape(steps, -1), self.by_event.reshape(steps, -1)]
        )

    def of(self, spells: Spells, since: Ints | None = None) -> Floats:
        """[spell, measure], for the times from `since` on, if that is given."""
        count = len(spells.person)
        values = np.zeros((1, count, MEASURES))
        self._add(values, self._sums, replace(spells, person=np.arange(count)), _INDEX)
        if since is None:
            return values[0, :, : len(self.measures)]
        stop = spells.end + (spells.flow == STILL_THERE)
        until = np.minimum(np.maximum(since, spells.start), stop).clip(0)
        earlier = self.of(replace(spells, end=until - 1, flow=np.full(count, STILL_THERE)))
        return (values[0, :, : len(self.measures)] - earlier) * (since < stop)[:, None]

    def add_to(self, pools: Floats, spells: Spells) -> None:
        """Add each spell to `pools` by [cohort, a power of two pools, `MEASURES`]."""
        self._add(pools, self._rounded, spells, pools.shape[1] - 1)

    @cached_property
    def _rounded(self) -> "_Sums":
        """To about 11 digits. Those add up exactly, so the same lives give the same totals in any order."""
        most = np.max([np.abs(each).max(axis=(0, 1)) for each in self._sums], axis=0)
        unit = np.ldexp(1.0, np.frexp(most)[1] - 36)
        return _Sums(*(np.rint(each / unit) * unit for each in self._sums))

    def _add(self, pools: Floats, sums: "_Sums", spells: Spells, mask: int) -> None:
        columns = (spells.person, spells.state, spells.start, spells.end, spells.flow)
        _add_values(pools, mask, self.first, *sums, *(np.require(e, np.int64, ["C", "W"]) for e in columns))


class _Sums(NamedTuple):
    """A spell's value is one entry of each, however long it is. The last axis has `MEASURES`."""

    so_far: Floats  # [compartment, time]: what was gathered before then; in a state's last, since time 0
    settling: Floats  # [state, time + 1]: corrects that for one who came to the last then; 0 for never
    by_event: Floats  # [time, flow + 1]: for the flow that ended it; 0 for none


def _sums_of(first: Ints, by_clock: Floats, by_event: Floats) -> _Sums:
    padding, last = (0, MEASURES - by_clock.shape[2]), first[1:] - 1
    by_clock = np.pad(by_clock, ((0, 0), (0, 0), padding))
    so_far = np.zeros((len(by_clock), by_clock.shape[1] + 1, MEASURES))
    for later in np.setdiff1d(np.arange(first[-1]), first):
        so_far[later, 1:] = so_far[later - 1, :-1] + by_clock[later - 1]
    on_the_way = so_far[last]
    so_far[last] = np.pad(by_clock[last].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    settling = np.pad(on_the_way - so_far[last], ((0, 0), (1, 0), (0, 0)))
    return _Sums(so_far, settling, np.pad(by_event, ((1, 1), (1, 0), padding)))


@compiled_lean
def _add_values(
    pools: Floats,
    mask: int,
    first: Ints,
    so_far: Floats,
    settling: Floats,
    by_event: Floats,
    person: Ints,
    state: Ints,
    start: Ints,
    end: Ints,
    flow: Ints,
) -> None:
    # Unsigned indices spare Numba a test for negative ones.
    for i in range(len(state)):
        own, stop = U64(state[i]), end[i] + (flow[i] == STILL_THERE)
        row, last = first[own] - start[i], first[own + U64(1)] - 1  # at time t the spell is in row + t
        reached = U64(min(row + stop, last))
        settled = U64((max(last - row, 0) + 1) * (row + stop >= last))
        code, pool = U64(person[i] >> INDEX_BITS), U64(person[i] & mask)
        for m in range(MEASURES):
            gathered = so_far[reached, U64(stop), m] + settling[own, settled, m]
            pools[code, pool, m] += gathered + by_event[U64(stop), U64(flow[i] + 1), m]


def largest_life(weights: Ledger, arm: Arm) -> float:
    """About the most that one person can add to a total."""
    most = np.abs(weights.states).max(axis=1).sum() + np.abs(weights.events[:, :UNLISTED]).max()
    return float(most + _most_on_rules(weights, arm))


def _most_on_rules(weights: Ledger, arm: Arm) -> float:
    years = years_in_force(arm.rules, arm.setup).sum(axis=0)
    per_person, per_year = np.abs(costs_of(arm.rules)).T
    return float((per_person + per_year * years).sum() * np.abs(weights.events[:, ON_RULES]).max())


def rules_error(accounts: Accounts, measure: str, arm: Arm, scale: float) -> float:
    """A bound on the standard deviation of what one run pays for rules, in real money.

    Who was reached is not recorded, so it is as if a Poisson number of people each cost the most that one
    can.
    """
    if not accounts.counts.events[:, ON_RULES].any():
        return 0.0
    weights = accounts.weights(measure, tail=False)
    paid = np.abs(accounts.counts.events[:, ON_RULES] * weights.events[:, ON_RULES]).sum()
    return float(np.sqrt(paid * _most_on_rules(weights, arm) / scale))
