"""What became of each person in a run, kept small: a list of rare events, and lives' values in pools."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats, Ints
from compartmental.engines.valuation import LIFE_YEARS
from microsim.people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS, Cohorts
from microsim.prepared import PreparedArm
from .pairing import Amounts
from .recorder import Recorder, Spells
from .values import MEASURES, SpellValues

# Pools to a cohort. With so many, a standard error is known to 3% even if one cohort is all there is.
POOLS = 512


@dataclass(frozen=True, eq=False)
class PersonOutcomes:
    """Every taking of a watched flow, by person; and each life's discounted `values`, by measure."""

    cohorts: Cohorts
    person: Ints
    step: Ints
    flow: Ints
    values: Mapping[str, Amounts]

    def counter(self, flows: Sequence[int]) -> Callable[[slice], Amounts]:
        """How often each person took these flows in some steps."""
        events = np.isin(self.flow, flows)
        person, step = self.person[events], self.step[events].astype(np.int16)

        def counts(steps: slice) -> Amounts:
            first, last = steps.indices(np.iinfo(step.dtype).max)[:2]
            own = person[(step >= first) & (step < last)]
            return Amounts(self.cohorts, own, np.ones(len(own)))

        return counts


class OutcomeRecorder:
    """Give `recorder` to an engine, then ask for the outcomes. Fatal flows are watched, beside `flows`."""

    def __init__(
        self,
        prepared: PreparedArm,
        flows: Sequence[int],
        values: SpellValues,
    ) -> None:
        setup, layout = prepared.setup, prepared.layout
        self.fatal, self.measures = layout.fatal, values.measures
        self.watched = np.zeros(len(layout.flows) + 1, dtype=bool)  # the last is STILL_THERE
        self.watched[[*flows, *self.fatal]] = True
        self.events: list[Ints] = [np.zeros((3, 0), dtype=np.int64)]
        self.values = values
        # Often a few deaths are all that is valued, and then other spells need not be recorded.
        self.pooled = bool(self.values.by_clock.any() or self.values.by_event[:, ~self.watched[:-1]].any())
        codes = FIRST_ENTRANT_CODE + setup.steps * len(layout.entries)
        self.pools = np.zeros((codes * self.pooled, POOLS, MEASURES))

    @property
    def recorder(self) -> Recorder:
        return Recorder(self._take) if self.pooled else self.of_watched

    @property
    def of_watched(self) -> Recorder:
        """Enough for a past that the arms share, since its other spells cancel in every difference."""
        return Recorder(self._take, flows=np.flatnonzero(self.watched).tolist(), unfinished=False)

    def _take(self, spells: Spells) -> None:
        kept = np.flatnonzero(self.watched[spells.flow])
        self.events.append(np.array([spells.person[kept], spells.end[kept] - 1, spells.flow[kept]]))
        if self.pooled:
            self.values.add_to(self.pools, spells)

    def outcomes(
        self, cohorts: Cohorts, lifetime: Callable[[Ints, Ints, Ints], Floats] | None = None
    ) -> PersonOutcomes:
        """`lifetime` gives the years that deaths lose, from their persons, steps and flows."""
        events = np.concatenate(self.events, axis=1)
        person, step, flow = events.take(np.argsort(events[0], kind="stable"), axis=1)
        whose, amounts, fold = person, self.values.by_event[step, flow], 2**INDEX_BITS
        if self.pooled:
            whose = ((cohorts["code"][:, None] << INDEX_BITS) + np.arange(POOLS)).ravel()
            amounts, fold = self.pools[cohorts["code"]].reshape(len(whose), -1), POOLS
        values = {
            measure: Amounts(cohorts, whose, amounts[:, m].copy(), fold)
            for m, measure in enumerate(self.measures)
        }
        if lifetime:
            died = np.isin(flow, self.fatal)
            values[LIFE_YEARS] = Amounts(
                cohorts, person[died], -lifetime(person[died], step[died], flow[died])
            )
        return PersonOutcomes(cohorts, person, step, flow, values)
