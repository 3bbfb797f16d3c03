"""The life years, QALYs and costs of single spells, by the weights that value the whole run."""

from collections.abc import Sequence

import numpy as np

from compartmental.engines.compiled import compiled_lean
from compartmental.engines.economics.prices import ON_RULES, UNLISTED, Ledger
from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats, Ints, sum_by
from compartmental.engines.valuation import Accounts, accounts_of
from microsim.arm import Arm
from microsim.people.rules import costs_of, years_in_force
from microsim.prepared import PreparedArm
from .recorder import STILL_THERE, Spells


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
        self.so_far = np.pad(self.by_clock[self.first[1:] - 1].cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))

    @property
    def by_step(self) -> Floats:
        """All the weights that spells which end in a step, or earlier, are valued by."""
        steps = len(self.by_event)
        return np.hstack(
            [self.by_clock.swapaxes(0, 1)[:steps].reshape(steps, -1), self.by_event.reshape(steps, -1)]
        )

    def of(self, spells: Spells, since: Ints | int = 0) -> Floats:
        """[spell, measure], for the times from `since` on."""
        values, count = np.zeros((len(spells.person), self.by_clock.shape[2])), len(spells.person)
        columns = (spells.state, spells.start, spells.end, spells.flow, since)
        given = (
            np.require(np.broadcast_to(each, count) if isinstance(each, int) else each, np.int64, ["C", "W"])
            for each in columns
        )
        _add_values(values, self.first, self.by_clock, self.so_far, self.by_event, *given)
        return values


@compiled_lean
def _add_values(
    values: Floats,
    first: Ints,
    by_clock: Floats,
    so_far: Floats,
    by_event: Floats,
    state: Ints,
    start: Ints,
    end: Ints,
    flow: Ints,
    since: Ints,
) -> None:
    for i in range(len(state)):
        own, ended = state[i], flow[i] != STILL_THERE
        begin, stop = max(start[i], since[i], 0), end[i] + (not ended)
        # From here on, the state's last compartment holds the person.
        settled = min(max(start[i] + first[own + 1] - 1 - first[own], begin), stop)
        for m in range(values.shape[1]):
            for time in range(begin, settled):
                values[i, m] += by_clock[first[own] + time - start[i], time, m]
            if begin <= settled < stop:
                values[i, m] += so_far[own, stop, m] - so_far[own, settled, m]
            if ended and since[i] < end[i]:
                values[i, m] += by_event[end[i] - 1, flow[i], m]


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
