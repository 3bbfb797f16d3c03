"""What became of each person in a run, kept small: a list of rare events, and life years in pools."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.compiled import compiled_lean
from compartmental.engines.layout import Flags, Floats, Ints, sum_by
from compartmental.engines.valuation import Weights, weights_of
from microsim.people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS, Cohorts
from microsim.prepared import PreparedArm
from .pairing import Amounts
from .recorder import STILL_THERE, Recorder, Spells

# Pools to a cohort. With so many, a standard error is known to 3% even if one cohort is all there is.
POOLS = 512


@dataclass(frozen=True, eq=False)
class PersonOutcomes:
    """Every time that someone took a watched flow; and the value of each life, in discounted years."""

    cohorts: Cohorts
    person: Ints
    step: Ints
    flow: Ints
    life_years: Amounts
    qalys: Amounts | None

    def counts(self, events: Flags) -> Amounts:
        """How many of the chosen events each person had."""
        return Amounts(self.cohorts, self.person[events], np.ones(int(events.sum())))


class OutcomeRecorder:
    """Give `recorder` to an engine, then ask for the outcomes. Overdoses are watched, beside `flows`."""

    def __init__(self, prepared: PreparedArm, flows: Sequence[int], discount: float) -> None:
        setup, layout = prepared.setup, prepared.layout
        self.overdoses = np.unique(layout.link_flow[layout.link_overdose])
        self.watched = np.zeros(len(layout.flows) + 1, dtype=bool)  # the last is STILL_THERE
        self.watched[[*flows, *self.overdoses]] = True
        self.weights = weights_of(prepared.expected, discount)
        self.events: list[Ints] = [np.zeros((3, 0), dtype=np.int64)]
        self.lived = self.weights.basis == "lived"
        if self.lived:
            self.so_far, self.tail = _years_by_state(prepared, self.weights)
            self.pools = np.zeros((FIRST_ENTRANT_CODE + setup.steps * len(layout.entries), POOLS, 2))

    @property
    def recorder(self) -> Recorder:
        if self.lived:
            return Recorder(self._take)
        return Recorder(self._take, flows=np.flatnonzero(self.watched).tolist(), unfinished=False)

    def _take(self, spells: Spells) -> None:
        kept = np.flatnonzero(self.watched[spells.flow])
        self.events.append(np.array([spells.person[kept], spells.end[kept] - 1, spells.flow[kept]]))
        if self.lived:
            columns = (spells.person, spells.state, spells.start, spells.end, spells.flow)
            _add_years(self.pools, self.so_far, self.tail, *columns)

    def outcomes(
        self, cohorts: Cohorts, lifetime: Callable[[Ints, Ints, Ints], Floats] | None = None
    ) -> PersonOutcomes:
        """`lifetime` gives the years that deaths lose, from their persons, steps and flows."""
        person, step, flow = np.concatenate(self.events, axis=1)
        if not self.lived:
            died = np.isin(flow, self.overdoses)
            lost = (
                lifetime(person[died], step[died], flow[died])
                if lifetime
                else self.weights.years_lost[step[died]]
            )
            return PersonOutcomes(cohorts, person, step, flow, Amounts(cohorts, person[died], -lost), None)
        first = ((cohorts["code"][:, None] << INDEX_BITS) + np.arange(POOLS)).ravel()
        pooled = self.pools[cohorts["code"]].reshape(-1, 2).T.copy()
        years, qalys = (Amounts(cohorts, first, each, POOLS) for each in pooled)
        valued = self.weights.utility is not None
        return PersonOutcomes(cohorts, person, step, flow, years, qalys if valued else None)


def _years_by_state(prepared: PreparedArm, weights: Weights) -> tuple[Floats, Floats]:
    """Life years and QALYs: of a spell from the start, by [state, time, 2], and of the tail, by [state, 2].

    A spell names a state, so its compartments' utilities are averaged. Only the intervals lean on this.
    """
    layout = prepared.layout
    people = prepared.expected.stocks + 1e-12

    def by_state(values: Floats | float) -> Floats:
        sums = (sum_by(layout.cell_state, each, len(layout.states)) for each in (people * values, people))
        return np.divide(*sums).T

    utility = by_state(0.0 if weights.utility is None else weights.utility)
    years = np.stack([np.ones_like(utility), utility], axis=-1)
    so_far = np.zeros_like(years)
    so_far[:, 1:] = np.cumsum(years[:, :-1] * weights.step_years[:, None], axis=1)
    return so_far, years[:, -1] * by_state(weights.tail_years)[:, -1:]


@compiled_lean
def _add_years(
    pools: Floats, so_far: Floats, tail: Floats, person: Ints, state: Ints, start: Ints, end: Ints, flow: Ints
) -> None:
    for i in range(len(person)):
        for kind in range(2):
            years = so_far[state[i], end[i], kind] - so_far[state[i], max(start[i], 0), kind]
            if flow[i] == STILL_THERE:
                years += tail[state[i], kind]
            pools[person[i] >> INDEX_BITS, person[i] % POOLS, kind] += years
