"""The fit. Each draw takes its priors, and is then solved to give its own reading of the deaths and anchors.

Nothing is searched for: a year's deaths are nearly in proportion to its L, so a few rounds of correcting
every unknown at once, on the model's own equations, meet all the targets.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import gammaincinv, ndtr, ndtri

from compartmental import Model, Series
from compartmental.calibration.correction import TOLERANCE, ratios
from compartmental.calibration.periods import step_weights
from compartmental.calibration.plan import Target
from compartmental.calibration.prior import drawn_ratio
from compartmental.engines.batch import Batch, MakeRunner, Runner
from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.errors import InputError
from compartmental.language.formulas import Computed
from compartmental.language.trends import INSTANT
from compartmental.language.vocabulary import DEATHS, Values
from compartmental.models.opym2023.medication import PRIOR
from compartmental.models.recorded import NATION, PROVISIONAL
from . import anchors as national
from .anchors import Anchors, anchors_of
from .futures import Trend, paths, trend_of
from .model import MODEL
from .overdose import YEARS, rate_name
from .parameters import BY_REGION, DRAWN
from .targets import PROVISIONAL_SD, recorded_counts

NAMES = tuple(each.name for each in (*BY_REGION, *(parameter for parameter, _ in DRAWN)))
SOLVED = tuple(each.name for each in BY_REGION if each.name != "bup_share")
LEVELS = ("with_disorder", "on_moud")  # which a user's own targets can set, in place of the anchors

# Judgements: the factor within which 95% of draws lie, for each number of people.
SPREADS = {"untreated": 1.7, "on_medication": 1.3, "misuse": 1.25, "illicit_use": 2.0, "own_level": 1.1}
DISORDER_TREND = (-0.01, 0.01)  # mean and SD of its yearly growth to 2019: flat or slowly falling
HIGHEST_PROJECTED = 0.15  # L; seven times the rate among survivors of an overdose
ILLICIT_ONSET = 3.0  # disorder from illicit use, against that from misuse

EXEMPT = "The priors and the nation's numbers of people in 2019 are exempt: they were chosen with hindsight."

_ROUNDS, _TOLERANCE, _LEVEL_TOLERANCE = 300, 1e-5, 1e-3
_READ = (DEATHS, *LEVELS)
_AHEAD = 0.05  # of their last move: how near the rounds come before the corrections are renewed
_MOST_BETWEEN, _SLOW = 8, 0.7
_YEARS_OF_ONSET = 3.5  # roughly those whose new disorder is still there in 2019; it sets only the speed
_BITS = 30
_CHECK = "Check the targets' units, the number of residents, and any value given with --set."


@dataclass(frozen=True)
class Evidence:
    """All that a fit rests on. `deaths` has a count for every year from 2015."""

    deaths: tuple[Target, ...]
    anchors: Anchors
    trend: Trend
    levels: tuple[Target, ...] = ()

    @property
    def last_year(self) -> int:
        return round(self.deaths[-1].start)


def recorded_evidence(region: str, through: int = PROVISIONAL) -> Evidence:
    """A region's own, with nothing from after the year `through` but the nation's anchors."""
    counts = tuple(count for year, count in recorded_counts(region).items() if year <= through)
    return Evidence(counts, anchors_of(region, through), trend_of(counts, region == NATION))


@lru_cache(maxsize=2)
def _scores(fits: int, seed: int) -> dict[str, Floats]:
    """Standard normal scores by name, from a scrambled Sobol sequence that starts at its centre.

    The first 2^k draws of it are evenly spread for any k, so a part of an ensemble can stand for the whole.
    """
    first = ["ahead 0", "ahead 1", "m_R_ratio", "untreated", "ahead 2", "on_medication", "disorder trend"]
    names = [*first, "misuse", "illicit_use", *(each.name for each, _ in DRAWN)]
    names += [f"{kind} {i}" for kind in ("ahead", "count", "report") for i in range(len(YEARS))]
    names = list(dict.fromkeys(names))
    from scipy.stats import qmc

    sequence = qmc.Sobol(len(names), bits=_BITS, rng=np.random.default_rng(seed))
    digits = (sequence.random_base2((fits - 1).bit_length())[:fits] * 2**_BITS).astype(np.int64)
    points = ((digits ^ digits[0] ^ 2 ** (_BITS - 1)) + 0.5) / 2**_BITS
    points[0] = 0.5
    return dict(zip(names, ndtri(points).T, strict=True))


def _within(factor: float, scores: Floats) -> Floats:
    """Log-normal about 1, with 95% within `factor` of it."""
    return factor ** (scores / ndtri(0.975))


def _true_deaths(counts: Sequence[Target], z: Mapping[str, Floats]) -> Floats:
    """[draw, year]: the expected deaths that could have given each count."""
    columns = []
    for i, count in enumerate(counts):
        sd = np.hypot(PROVISIONAL_SD * count.provisional, (count.borrowed_sd or 0) / (count.value or 1))
        reported = np.exp(sd * z[f"report {i}"])
        columns.append(gammaincinv(count.value + 0.5, ndtr(z[f"count {i}"])) * reported)
    return np.transpose(columns)


@lru_cache(maxsize=32)
def _runner(model: Model, held: tuple[tuple[str, float | Series], ...], end: int) -> Runner:
    bare = replace(model, regions={})  # so that no shipped fit can bear on a new one
    return Runner(prepare(bare, values=dict(held), end=end), NAMES)


def runner_for(held: Values, end: int = YEARS.stop, model: Model = MODEL) -> Runner:
    """Runs rows of `NAMES` up to the start of the year `end`, with any other parameters `held`."""
    return _runner(model, tuple((name, value) for name, value in held.items() if name not in NAMES), end)


def yearly_deaths(batch: Batch) -> Floats:
    """[draw, year]."""
    return batch[DEATHS].reshape(len(batch), -1, 12).sum(axis=2)


def fit(
    evidence: Evidence,
    fits: int,
    seed: int,
    held: Values | None = None,
    model: Model = MODEL,
    people: MakeRunner | None = None,
) -> Floats:
    """[draw, name] for `NAMES`. The first draw is central. Parameters that are `held` are not drawn.

    `people` runs the stratified equations. The rounds use their ratio to the alike model's, as last seen.
    """
    held, z = held or {}, _scores(fits, seed)
    ends = [national.YEAR + 1, evidence.last_year + 1, *(target.end for target in evidence.levels)]
    runner = runner_for(held, math.ceil(max(ends) - INSTANT), model)
    stratified, corrections = people and people(runner.setup, NAMES, ()), dict.fromkeys(_READ, np.ones(1))
    v, (treated, untreated) = _priors(evidence, z, runner.setup.base, held), _people(evidence.anchors, z)
    deaths = _true_deaths(evidence.deaths, z)
    ahead = np.array([z[f"ahead {i}"] for i in range(YEARS[-1] - evidence.last_year)]).reshape(-1, fits)
    future = np.exp(paths(evidence.trend, ahead.T))
    yearly_growth = DISORDER_TREND[0] + DISORDER_TREND[1] * z["disorder trend"]
    growth = np.exp(yearly_growth * (national.YEAR + 0.5 - YEARS[0]))

    rates = deaths / (treated + untreated)[:, None]
    v |= {"R_0": 2 * treated, "p_OUD_R1": np.full(fits, 0.7), "p_PN_OUD": np.full(fits, 0.03)}
    drift, renewed, patience = 10.0, 0, _MOST_BETWEEN  # how far the corrections last moved, and when
    for turn in range(_ROUNDS * (2 if people else 1)):
        wanted, treated_at_first = treated + untreated, national.TREATED_IN_2015 * treated
        projected = np.minimum(rates[:, -1:] * future, np.maximum(rates[:, -1:], HIGHEST_PROJECTED))
        v |= dict(zip(map(rate_name, YEARS), np.hstack([rates, projected]).T, strict=True))
        v |= {"OUD_0": wanted / growth - treated_at_first, **_at_risk(v)}
        rows = np.column_stack([np.broadcast_to(v[name], fits) for name in NAMES])
        alike = runnable(runner.run(rows, _READ, hasty=True))
        run = replace(alike, measures={name: alike[name] * corrections[name] for name in _READ})

        # Each unknown's correction, as a factor.
        ill, on_medication = (average(run, name, national.YEAR, national.YEAR + 1) for name in LEVELS)
        on_rates = deaths / yearly_deaths(run)[:, : deaths.shape[1]]
        on_values = {
            "R_0": treated_at_first / run["on_moud"][:, 0],
            "p_OUD_R1": (treated / untreated) / (on_medication / (ill - on_medication)),
        }
        gap = _gap(on_rates, wanted / ill, *on_values.values())
        if stratified and drift > TOLERANCE and (gap < drift * _AHEAD or turn >= renewed + patience):
            true, before, renewed = runnable(stratified.run(rows, _READ)), drift, turn + 1
            drift = _gap(*(ratios(true[name], run[name]) for name in _READ))
            corrections = {name: ratios(true[name], alike[name]) for name in _READ}
            # Where people differ much, rounds on stale corrections overshoot, so take fewer between.
            patience = max(patience // 2, 1) if drift > before * _SLOW else patience
            continue
        if gap < _TOLERANCE and not (stratified and drift > TOLERANCE):
            # Moving the anchors any sooner would chase values that are still settling.
            on_treated, on_untreated = _to_own_levels(run, evidence.levels, z)
            if _gap(on_treated, on_untreated) < _LEVEL_TOLERANCE:
                return rows
            treated, untreated = treated * on_treated, untreated * on_untreated
            drift = _gap(on_treated, on_untreated)
        at_risk = _YEARS_OF_ONSET * (v["misuse"] + ILLICIT_ONSET * v["IN_0"])
        v["p_PN_OUD"] = np.maximum(v["p_PN_OUD"] + (wanted - ill) / at_risk, 0)
        v |= {name: v[name] * factor for name, factor in on_values.items()}
        rates = rates * on_rates
    raise InputError(f"No values of the model give both these deaths and these numbers of people. {_CHECK}")


def _gap(*factors: Floats) -> float:
    return max(np.abs(factor - 1).max() for factor in factors)


def runnable(run: Batch) -> Batch:
    try:
        return run.require_valid()
    except InputError as error:
        raise InputError(
            f"The model cannot run at the values that these targets need. {_CHECK} {error}"
        ) from None


def _people(anchors: Anchors, z: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """The treated and the untreated in 2019. They are drawn apart, so no draw treats more than all."""
    treated = anchors.on_buprenorphine + anchors.on_methadone
    return (
        treated * _within(SPREADS["on_medication"], z["on_medication"]),
        (anchors.with_disorder - treated) * _within(SPREADS["untreated"], z["untreated"]),
    )


def _priors(
    evidence: Evidence, z: Mapping[str, Floats], usual: Mapping[str, Computed], held: Values
) -> dict[str, Computed]:
    anchors, counts = evidence.anchors, evidence.deaths
    drawn = {each.name: usual[each.name] * _within(factor, z[each.name]) for each, factor in DRAWN}
    drawn["m_R_ratio"] = np.array([drawn_ratio(PRIOR, score) for score in z["m_R_ratio"]])
    final = [round(count.start) for count in counts if not count.provisional]
    return {
        **usual,
        **drawn,
        "misuse": anchors.misuse * _within(SPREADS["misuse"], z["misuse"]),
        "IN_0": anchors.illicit_use * _within(SPREADS["illicit_use"], z["illicit_use"]),
        "bup_share": anchors.on_buprenorphine / (anchors.on_buprenorphine + anchors.on_methadone),
        "last_year": evidence.last_year,
        "last_final_year": max(final, default=YEARS[0] - 1),
        **held,
    }


def _at_risk(v: Mapping[str, Floats]) -> dict[str, Floats]:
    """Illicit use is steady. Misuse falls in step with its entrants, to the survey's count in 2019."""
    change, onset = 1 + v["lambda_PN_apc"], ILLICIT_ONSET * v["p_PN_OUD"]
    at_first = v["misuse"] / change ** (national.YEAR - YEARS[0])
    leaving = v["mu_PN"] + v["m_other"] + v["p_PN_IN"] + v["p_PN_OUD"]
    replaced = v["IN_0"] * (v["mu_IN"] + v["m_other"] + onset) - v["p_PN_IN"] * v["misuse"]
    return {
        "PN_0": at_first,
        "lambda_PN": at_first * np.maximum(leaving + np.log(change), 0),
        "lambda_IN": np.maximum(replaced, 0),
        "p_IN_OUD": onset,
    }


def average(run: Batch, level: str, start: float, end: float) -> Floats:
    return run[level] @ step_weights(run.runner.setup, start, end)


def _to_own_levels(run: Batch, targets: Sequence[Target], z: Mapping[str, Floats]) -> tuple[Floats, Floats]:
    """The factors on the treated and the untreated at which the model averages what a user's targets do."""

    def modelled(level: str, own: Sequence[Target]) -> Floats:
        return np.sum([average(run, level, target.start, target.end) for target in own], axis=0)

    def given(own: Sequence[Target], score: str) -> Floats:
        return sum(target.value for target in own) * _within(SPREADS["own_level"], z[score])

    ill, treated = ([target for target in targets if target.measure == name] for name in LEVELS)
    on_treated = on_untreated = np.ones(len(run))
    if treated:
        on_treated = given(treated, "on_medication") / modelled("on_moud", treated)
    if ill:
        patients = modelled("on_moud", ill)
        # Where patients are a guess, the draws with more of them also read the total as higher.
        score = "untreated" if treated else "on_medication"
        on_untreated = (given(ill, score) - patients * on_treated) / (
            modelled("with_disorder", ill) - patients
        )
    if not (on_untreated > 0).all():
        raise InputError(
            "The targets for with_disorder leave nobody untreated in some fits: it counts those on "
            "medication too. Check it, or give a lower target for on_moud."
        )
    return on_treated, on_untreated
