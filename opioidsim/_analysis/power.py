"""Deaths in a small community by chance alone, and the power of a trial that randomises communities.

A community is the model at a small scale. A trial gives the policy to half of its communities and compares
their deaths over a window with the other half's, by Student's two-sided t-test.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator
from scipy import special, stats

from compartmental.engines.layout import Floats, Ints
from compartmental.engines.setup import Setup
from compartmental.engines.tasks import Mapper
from compartmental.language.vocabulary import DEATHS
from compartmental.models.recorded import residents
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from validation.audit.relaxation import without_levels

ALPHA = 0.05
WANTED_POWER = 0.8
MOST_COMMUNITIES = 2000
US_RESIDENTS = 331_449_281  # the census of 2020

_TRIALS = 20_000
_RESAMPLES, _TRIALS_A_RESAMPLE = 40, 1000
_COMMUNITIES_A_TASK = 50


def residents_of(setup: Setup, place: str) -> float | None:
    """Everyone who lives in the place that the model describes, in the model or not, if that is known."""
    plan = setup.model.calibration
    known = {"US": US_RESIDENTS, **(plan.lending.residents if plan and plan.lending else {})}
    return known.get(place) if not setup.model.usage else residents(place)


def burdens(variation: float, count: int, seed: int) -> Floats:
    """Each community's people at risk against the average: gamma, with this coefficient of variation."""
    if variation == 0:
        return np.ones(count)
    # The means of equally likely slices, so that even a few communities average exactly 1.
    shape = variation**-2
    below = special.gammainc(shape + 1, special.gammaincinv(shape, np.linspace(0, 1, count + 1)))
    return np.random.default_rng(seed).permutation(np.maximum(np.diff(below) * count, 1e-12))


def community_deaths(arms: Sequence[Arm], scales: Floats, seed: int, mapper: Mapper = map) -> Floats:
    """Deaths by [arm, community, step]. A community has the same random streams in every arm.

    Deaths that a model counts outside its states are added as Poisson counts.
    """

    def task(first: int) -> Floats:
        prepared_arms = [prepare_arm(replace(arm, setup=without_levels(arm.setup))) for arm in arms]
        total = [each.name for each in arms[0].setup.layout.totals].index(DEATHS)
        own = range(first, min(first + _COMMUNITIES_A_TASK, len(scales)))
        deaths = np.empty((len(prepared_arms), len(own), arms[0].setup.steps))
        for arm, i in np.ndindex(deaths.shape[:2]):
            scale = float(scales[own[i]])
            run = simulate(prepared_arms[arm], RandomStreams(seed, own[i] + 1), scale, threads=1).trajectory
            outside = run.extras[:, total] * scale
            drawn = np.random.default_rng([seed, own[i]]).poisson(outside)
            deaths[arm, i] = np.rint(run[run.setup.layout.lead] * scale - outside) + drawn
        return deaths

    return np.concatenate(list(mapper(task, range(0, len(scales), _COMMUNITIES_A_TASK))), axis=1)


def rejected(control: Floats, treated: Floats, communities: int, trials: int, rng: Generator) -> float:
    """The share of trials that find a difference, each drawing its arms from these communities' deaths."""
    each = communities // 2
    a, b = (rng.choice(deaths, (trials, each)) for deaths in (control, treated))
    error = np.sqrt((a.var(axis=1, ddof=1) + b.var(axis=1, ddof=1)) / each)
    gap = np.abs(a.mean(axis=1) - b.mean(axis=1))
    # Counts with no spread in either arm give no t statistic, and so no finding.
    return float(np.mean((error > 0) & (gap > special.stdtrit(2 * each - 2, 1 - ALPHA / 2) * error)))


@dataclass(frozen=True)
class Power:
    """`low` and `high` are the Monte Carlo 95% interval. `size` is the same test's rate with no effect."""

    communities: int
    power: float
    low: float
    high: float
    size: float


def simulated_power(control: Floats, treated: Floats, communities: int, seed: int) -> Power:
    """From the same communities' deaths without and with the policy. The interval resamples communities."""
    rng = np.random.default_rng([seed, communities])
    trials = min(_TRIALS, 10_000_000 // communities)
    power = rejected(control, treated, communities, trials, rng)
    size = rejected(control, control, communities, trials, rng)
    picks = rng.integers(len(control), size=(_RESAMPLES, len(control)))
    again = [rejected(control[i], treated[i], communities, _TRIALS_A_RESAMPLE, rng) for i in picks]
    reach = float(special.stdtrit(_RESAMPLES - 1, 0.975) * np.std(again, ddof=1))
    return Power(communities, power, max(power - reach, 0.0), min(power + reach, 1.0), size)


def poisson_power(control: float, treated: float, communities: int | Ints, variation: float = 0.0) -> Floats:
    """The t-test's power by the noncentral t, for Poisson counts whose means vary between communities."""
    each = np.asarray(communities) // 2
    variance = control + treated + variation**2 * (control**2 + treated**2)
    shift = abs(control - treated) * np.sqrt(each / variance) if variance else 0.0 * each
    critical = special.stdtrit(2 * each - 2, 1 - ALPHA / 2)
    # SciPy gives NaN far out in the tail, where the probability is 0.
    below = np.nan_to_num(stats.nct.sf(critical, 2 * each - 2, -shift))
    return np.minimum(stats.nct.sf(critical, 2 * each - 2, shift) + below, 1.0)


def communities_needed(control: float, treated: float, variation: float = 0.0) -> int | None:
    """The smallest trial with 80% power by `poisson_power`; None if it needs over `MOST_COMMUNITIES`."""
    sizes = np.arange(4, MOST_COMMUNITIES + 1, 2)
    enough = poisson_power(control, treated, sizes, variation) >= WANTED_POWER
    return int(sizes[enough.argmax()]) if enough.any() else None


def strongest_year(setup: Setup, control: Floats, treated: Floats) -> tuple[float, float]:
    """The twelve months in which expected deaths by step differ most in proportion; the last, on a tie."""
    length = min(setup.steps_per_year, setup.steps)
    usual, changed = (np.convolve(deaths, np.ones(length), "valid") for deaths in (control, treated))
    gaps = np.divide(np.abs(usual - changed), usual, out=np.zeros_like(usual), where=usual > 0).round(9)
    first = len(gaps) - 1 - int(gaps[::-1].argmax())
    return float(setup.times[first]), float(setup.times[first + length])
