"""How many people a place has with disorder, on medication and at risk: the nation's numbers, shared out.

Deaths cannot tell these numbers, so they are the medians of wide priors.
"""

import math
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from pathlib import Path

from compartmental.models.recorded import NATION, STATES, by_state, final_deaths, residents
from .overdose import YEARS

YEAR = 2019
WITH_DISORDER = 6.5e6  # published: 3.8 million (Lim et al. 2024) to 7.6 million (Keyes et al. 2022)
ON_BUPRENORPHINE = 1.30e6  # Stringfellow et al., from IQVIA
ON_METHADONE = 0.41e6  # assumed
TREATED_IN_2015 = 0.75  # against 2019
_AGED_12_OR_MORE = 0.85
# The last year of each column of surveys.csv, and the nation's percentages from the same survey.
_SURVEYED = {"misuse": 2019, "heroin": 2019, "disorder": 2023, "buprenorphine": 2019}
_NATIONAL_PERCENT = {"misuse": 3.58, "heroin": 0.28}


@dataclass(frozen=True)
class Anchors:
    """People in 2019. Those `with_disorder` include those on medication."""

    residents: float
    with_disorder: float
    on_buprenorphine: float
    on_methadone: float
    misuse: float
    illicit_use: float

    def for_residents(self, people: float) -> "Anchors":
        """The same per head."""
        return Anchors(*(each * people / self.residents for each in astuple(self)))


def _shares(*weights: Mapping[str, float]) -> dict[str, float]:
    """By the geometric mean of the weights."""
    means = {state: math.prod(each[state] for each in weights) ** (1 / len(weights)) for state in STATES}
    return {state: mean / sum(means.values()) for state, mean in means.items()} | {NATION: 1.0}


def anchors_of(region: str, through: int) -> Anchors:
    """Population takes the place of any state figure from after the year `through`."""
    year, surveys = min(through, YEAR), by_state(Path(__file__).with_name("surveys.csv"))
    people = {place: residents(place, year) or 0 for place in (*STATES, NATION)}

    def surveyed(column: str) -> dict[str, float]:
        known = _SURVEYED[column] <= through
        return {state: people[state] * (surveys[state][column] if known else 1.0) for state in STATES}

    def using(column: str) -> float:
        known = region != NATION and _SURVEYED[column] <= through
        percent = surveys[region][column] if known else _NATIONAL_PERCENT[column]
        return percent / 100 * _AGED_12_OR_MORE * people[region]

    deaths = {state: sum(final_deaths(state, YEARS[0], year).values()) for state in STATES}
    disorder = _shares(surveyed("disorder"), deaths)
    # Prescriptions are not people: shared by them alone, Vermont has more patients than people with disorder.
    buprenorphine = _shares(surveyed("buprenorphine"), disorder)
    return Anchors(
        people[region],
        WITH_DISORDER * disorder[region],
        ON_BUPRENORPHINE * buprenorphine[region],
        ON_METHADONE * disorder[region],
        using("misuse"),
        using("heroin"),
    )
