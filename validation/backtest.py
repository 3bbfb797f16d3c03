"""Forecasts of recorded deaths from past years, by `opym-current` as it would have been fitted then."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from compartmental.engines.layout import Floats
from compartmental.language.vocabulary import DEATHS
from compartmental.models.opym_current.fit import fit, recorded_evidence, runnable, runner_for, yearly_deaths
from compartmental.models.opym_current.futures import history
from compartmental.models.opym_current.overdose import YEARS
from compartmental.models.opym_current.targets import FEWEST_YEARS
from compartmental.models.recorded import LAST_FINAL, NATION, STATES, final_deaths
from microsim.records.intervals import Z95

ORIGINS = range(YEARS[0] + FEWEST_YEARS - 1, LAST_FINAL)
YEARS_AHEAD = 3
TREND_YEARS = 3  # over which `trend` takes the mean growth
METHODS = ("model", "last-value", "trend")
COLUMNS = ("method", "region", "origin", "year", "mean", "median", "low", "high", "recorded")
HINDSIGHT = (
    "Three rules of the forecast were also chosen with these years in view: that growth halves each year, "
    "that three quarters of it is the nation's, and that shocks are estimated from deaths since 1999 and not "
    "since 2015. True forecasts would score somewhat worse."
)

Forecast = tuple[float, float, float, float]  # mean, median, low and high


def forecasts_of(region: str, fits: int, seed: int) -> pd.DataFrame:
    """Every method's forecasts from every origin. `origin` is the last year seen."""
    recorded, rows = final_deaths(region), []
    for origin in ORIGINS:
        years = range(origin + 1, min(origin + YEARS_AHEAD, LAST_FINAL) + 1)
        made = (
            _by_model(region, origin, years, fits, seed),
            _extrapolated(region, origin, years, growing=False),
            _extrapolated(region, origin, years, growing=True),
        )
        rows += [
            (method, region, origin, year, *forecast, recorded[year])
            for method, own in zip(METHODS, made, strict=True)
            for year, forecast in zip(years, own, strict=True)
        ]
    return pd.DataFrame(rows, columns=COLUMNS)


def _by_model(region: str, origin: int, years: range, fits: int, seed: int) -> Iterator[Forecast]:
    """The interval is for a count, so it adds Poisson error to the draws' expected deaths."""
    draws = fit(recorded_evidence(region, through=origin), fits, seed)
    expected = yearly_deaths(runnable(runner_for({}, years.stop).run(draws, [DEATHS])))
    for year in years:
        own = expected[:, year - YEARS[0]]
        counts = np.random.default_rng([seed, origin, year]).poisson(own, (20, len(own)))
        low, high = np.quantile(counts, [0.025, 0.975])
        yield own.mean(), float(np.median(own)), low, high


def _extrapolated(region: str, origin: int, years: range, growing: bool) -> Iterator[Forecast]:
    """The last count, with none or all of its recent growth. Past errors give the interval."""
    nation, states = history(origin)
    logs: Floats = np.log(nation[None] if region == NATION else states)
    since = logs[:, TREND_YEARS:]
    growth = growing * (since - logs[:, :-TREND_YEARS]) / TREND_YEARS
    row = 0 if region == NATION else STATES.index(region)
    for year in years:
        ahead = year - origin
        predicted = since + ahead * growth
        sd = np.sqrt(np.nanmean(np.square(since[:, ahead:] - predicted[:, :-ahead])))
        point = float(np.exp(predicted[row, -1]))
        yield point, point, point * np.exp(-Z95 * sd), point * np.exp(Z95 * sd)


def scores_of(forecasts: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """By method and group: the median's mean absolute log error and bias, and the interval's coverage."""
    error = np.log(forecasts["median"] / forecasts["recorded"])
    each = forecasts.assign(
        years_ahead=forecasts["year"] - forecasts["origin"],
        error=error.abs(),
        bias=error,
        covered=forecasts["recorded"].between(forecasts["low"], forecasts["high"]),
    )
    scores = each.groupby(["method", *by], sort=False).agg(
        forecasts=("error", "size"),
        mean_absolute_log_error=("error", "mean"),
        mean_log_error=("bias", "mean"),
        coverage=("covered", "mean"),
    )
    return scores.reset_index()
