"""What follows the last data: the growth of log L halves each year, and is shaken as deaths have been."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.calibration.plan import Target
from compartmental.engines.layout import Floats
from compartmental.models.recorded import NATION, STATES, final_deaths, provisional_deaths

DAMPING = 0.5
NATIONAL_WEIGHT = 0.75  # in last year's growth; the rest is the place's own
_FIRST_YEAR = 1999


@dataclass(frozen=True)
class Trend:
    """Last year's growth in log deaths, and the standard deviations of a year's shocks."""

    growth: float
    national_sd: float  # enters the growth
    own_sd: float  # enters the level


def history(last: int) -> tuple[Floats, Floats]:
    """Final counts from 1999 to `last`: the nation's, and by [state, year] with NaN if suppressed."""
    nation = final_deaths(NATION, _FIRST_YEAR, last)
    counts = (final_deaths(state, _FIRST_YEAR, last) for state in STATES)
    states = [[own.get(year, np.nan) for year in nation] for own in counts]
    return np.array(list(nation.values()), dtype=float), np.array(states)


def trend_of(counts: Sequence[Target], national: bool) -> Trend:
    """From a place's yearly counts, and from no year after the last of them."""
    last = round(counts[-1].start)
    nation, states = history(last)
    growth = np.diff(np.log(nation))
    national_sd = np.sqrt(np.mean(np.square(growth[1:] - DAMPING * growth[:-1])))
    # Part of a state's change is the chance in its two counts, which is no change in risk.
    excess = np.square(np.diff(np.log(states)) - growth) - 1 / states[:, 1:] - 1 / states[:, :-1]

    known = final_deaths(NATION, _FIRST_YEAR) | provisional_deaths(NATION)
    latest = min(last, max(known))
    shared = np.log(known[latest] / known[latest - 1]) * DAMPING ** (last - latest)
    own = np.log((counts[-1].value + 0.5) / (counts[-2].value + 0.5))
    if national:
        return Trend(float(own), float(national_sd), 0.0)
    mixed = NATIONAL_WEIGHT * shared + (1 - NATIONAL_WEIGHT) * own
    return Trend(float(mixed), float(national_sd), float(np.sqrt(np.nanmean(excess))))


def paths(trend: Trend, scores: Floats) -> Floats:
    """[draw, year ahead]: log L less that of the last data, from as many standard normal scores.

    The scores are those of principal components, largest first, so a few well-spread draws span the futures.
    """
    ahead = np.arange(1, scores.shape[1] + 1)
    since = np.maximum(ahead[:, None] - ahead + 1, 0)  # the years for which each shock has acted
    national = trend.national_sd * (1 - DAMPING**since) / (1 - DAMPING)
    own = trend.own_sd * (since > 0)
    variances, shapes = np.linalg.eigh(national @ national.T + own @ own.T)
    components = (shapes * np.sign(shapes[:1]) * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
    return trend.growth * np.cumsum(DAMPING**ahead) + scores @ components.T
