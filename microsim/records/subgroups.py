"""Deaths, time lived, QALYs and costs by attribute, age band and risk decile, and each person's traits."""

import numpy as np
import pandas as pd

from compartmental.engines.layout import GONE, Floats, Ints, sum_by
from microsim.draws import RandomStreams
from microsim.kernel.constants import OLDEST, RANKS
from microsim.people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS
from microsim.prepared import PreparedArm
from .histories import spells_where
from .recorder import STILL_THERE, Recorder, Spells
from .values import SpellValues

AGE_BAND, RISK_DECILE = "age band", "risk decile"
_BANDS = {"under 25": 0, "25-34": 25, "35-44": 35, "45-54": 45, "55-64": 55, "65 and over": 65}
_BAND_OF_AGE = np.searchsorted(list(_BANDS.values()), np.arange(OLDEST + 1), side="right") - 1
_TAKEN = ("scenario", "draw", "replicate", "person", "joined", "age", "risk_rank")


def _first_counted(persons: Ints, joined: Ints) -> Ints:
    """An entrant is first counted at the end of the step in which they enter."""
    return joined + (persons >> INDEX_BITS >= FIRST_ENTRANT_CODE)


def traits_table(prepared: PreparedArm, streams: RandomStreams, persons: Ints) -> pd.DataFrame:
    """When each person joined, their age then, risk rank, frailties and attributes."""
    population, setup = prepared.arm.population, prepared.setup
    profile, joined, ranks = prepared.traits_of(streams, persons)
    start = _first_counted(persons, joined)
    columns: dict[str, object] = {"person": persons, "joined": setup.times[start]}
    if population.has_ages:
        columns["age"] = prepared.age_at(profile, joined, start)
    if population.frailties:
        columns["risk_rank"] = (ranks[:, 0] + 0.5) / RANKS
    for g, frailty in enumerate(population.frailties):
        columns[f"frailty_{frailty.label}"] = prepared.traits.multipliers[g, ranks[:, g]]
    for name in population.attributes:
        values = np.array([each.attributes.get(name, "") for each in population.profiles], dtype=object)
        columns[f"attribute_{name}" if name in (*_TAKEN, *columns) else name] = values[profile]
    return pd.DataFrame(columns)


class Subgroups:
    """Tallies everyone's last spell, which says when and how their time in the run ended.

    With `values`, it adds up those of every spell too.
    """

    def __init__(
        self, prepared: PreparedArm, streams: RandomStreams, values: SpellValues | None = None
    ) -> None:
        self.prepared, self.streams, self.setup, self.values = prepared, streams, prepared.setup, values
        columns = 2 + (values.by_clock.shape[2] if values else 0)  # person-steps, deaths, values
        self.years = -(-self.setup.steps // self.setup.steps_per_year)
        self.by_profile = np.zeros((columns, len(prepared.traits.profile_age)))
        self.by_decile = np.zeros((columns, 10))
        self.by_band = np.zeros((len(_BANDS), columns - 2))
        # By age at the run's start, which is negative for some entrants: changes in the living, then deaths.
        self.by_birth = np.zeros((2, self.years + OLDEST + 1, self.setup.steps + 1))

    @property
    def recorder(self) -> Recorder:
        return Recorder(self._add, flows=None if self.values else self._exits.tolist())

    @property
    def _exits(self) -> Ints:
        return np.unique(self.setup.layout.link_flow[self.setup.layout.link_target == GONE])

    def _add(self, spells: Spells) -> None:
        layout = self.setup.layout
        profile, joined, ranks = self.prepared.traits_of(self.streams, spells.person)
        start = _first_counted(spells.person, joined)
        last, died = np.zeros((2, len(layout.flows) + 1), dtype=bool)
        last[[*self._exits, STILL_THERE]] = died[layout.fatal] = True
        last, died = last[spells.flow], died[spells.flow]
        valued = self.values.of(spells).T if self.values else np.zeros((0, len(last)))
        for row, values in enumerate(((spells.end - start) * last, died, *valued)):
            self.by_profile[row] += np.bincount(profile, values, self.by_profile.shape[1])
            if ranks.shape[1]:
                self.by_decile[row] += np.bincount(ranks[:, 0] * 10 // RANKS, values, 10)
        if self.prepared.arm.population.has_ages:
            age = self.prepared.traits.profile_age[profile]
            birth = self.years + age - joined // self.setup.steps_per_year
            np.add.at(self.by_birth[0], (birth[last], start[last]), 1.0)
            np.add.at(self.by_birth[0], (birth[last], spells.end[last]), -1.0)
            np.add.at(self.by_birth[1], (birth[died], spells.end[died] - 1), 1.0)
            if self.values:
                self._add_by_band(self.values, spells, valued, birth - self.years)

    def _add_by_band(self, values: SpellValues, spells: Spells, valued: Floats, first_age: Ints) -> None:
        """`first_age` is that at the run's start. The people at the horizon have the last step's age."""
        a_year, last = self.setup.steps_per_year, self.setup.steps - 1
        bands = [
            _BAND_OF_AGE[np.clip(first_age + np.clip(time, 0, last) // a_year, 0, OLDEST)]
            for time in (np.minimum(spells.start, spells.end - 1), spells.end)
        ]
        self.by_band += sum_by(bands[0], valued, len(_BANDS)).T
        # What falls after a birthday that begins another band is moved to that band.
        for band, age in list(enumerate(_BANDS.values()))[1:]:
            own = np.flatnonzero((bands[0] < band) & (band <= bands[1]))
            later = values.of(spells_where(spells, own), since=(age - first_age[own]) * a_year).sum(axis=0)
            self.by_band[band - 1 : band + 1] += [-later, later]

    def totals(self) -> dict[tuple[str, str], Floats]:
        """Simulated person-years, deaths and any values, by way of grouping and group."""
        population = self.prepared.arm.population
        totals = {("everyone", "everyone"): self.by_profile.sum(axis=1)}
        for name, values in population.attributes.items():
            place = {value: i for i, value in enumerate(values)}
            own = np.array([place[profile.attributes.get(name, "")] for profile in population.profiles])
            sums = sum_by(own, self.by_profile, len(values)).T
            totals |= {(name, value): sums[place[value]] for value in values}
        if population.has_ages:
            birth, step = np.indices(self.by_birth.shape[1:]).reshape(2, -1)
            age = np.maximum(birth - self.years + step // self.setup.steps_per_year, 0)
            band = _BAND_OF_AGE[np.minimum(age, OLDEST)]
            living = np.array([self.by_birth[0].cumsum(axis=1), self.by_birth[1]]).reshape(2, -1)
            sums = np.hstack([sum_by(band, living, len(_BANDS)).T, self.by_band])
            totals |= {(AGE_BAND, name): sums[i] for i, name in enumerate(_BANDS)}
        if population.frailties:
            totals |= {(RISK_DECILE, str(d + 1)): self.by_decile[:, d] for d in range(10)}
        return {key: np.append(own[0] * self.setup.dt, own[1:]) for key, own in totals.items()}
