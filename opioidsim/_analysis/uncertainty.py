"""Means and 95% intervals over draws and replicates, with parameter and Monte Carlo uncertainty apart."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from compartmental.engines.layout import Floats
from microsim.records.intervals import Z95


@dataclass(frozen=True, eq=False)
class Intervals:
    """Each has the shape of one run's values."""

    mean: Floats
    low: Floats  # the 95% uncertainty interval over draws, with Monte Carlo error taken out; NaN for one draw
    high: Floats
    noise: Floats  # the Monte Carlo standard deviation of one run
    mc_low: Floats  # the 95% Monte Carlo interval of the mean
    mc_high: Floats


def intervals_of(values: Floats, variance: Floats | float | None = None) -> Intervals:
    """Summarise `values` by [draw, replicate, ...].

    `variance` is the Monte Carlo variance of one run, if it is known; otherwise the replicates give it.
    """
    draws, replicates = values.shape[:2]
    by_draw, reach = values.mean(axis=1), Z95
    mean = by_draw.mean(axis=0)
    if variance is None:
        variance = values.var(axis=1, ddof=1).mean(axis=0) if replicates > 1 else np.nan
        reach = float(special.stdtrit(max(draws * (replicates - 1), 1), 0.975))
    noise = np.sqrt(variance + np.zeros_like(mean))
    low = high = np.full_like(mean, np.nan)
    if draws > 1:
        between = by_draw.var(axis=0, ddof=1)
        own = np.maximum(between - np.nan_to_num(noise) ** 2 / replicates, 0)
        shrink = np.sqrt(np.divide(own, between, out=np.zeros_like(own), where=between > 0))
        low, high = mean + shrink * (np.percentile(by_draw, [2.5, 97.5], axis=0) - mean)
    error = reach * noise / np.sqrt(draws * replicates)
    return Intervals(mean, low, high, noise, mean - error, mean + error)


def share_below_zero(values: Floats, variance: Floats | None = None) -> tuple[Floats, Floats, Floats]:
    """The share of draws whose mean is negative, for `values` by [draw, replicate, ...], and two bounds.

    The lower counts only the draws whose whole 95% Monte Carlo interval is negative, and the upper all whose
    interval reaches below zero. `variance` is each run's own, if known; otherwise the replicates give it.
    """
    by_draw, replicates = values.mean(axis=1), values.shape[1]
    own = values.var(axis=1, ddof=1) if variance is None else variance.mean(axis=1)
    # A draw in which nobody's outcome happened to change is no surer than the rest.
    error = np.sqrt(np.where(own > 0, own, own.mean(axis=0)) / replicates)
    reach = error * (special.stdtrit(replicates - 1, 0.975) if variance is None else Z95)
    return (by_draw < 0).mean(axis=0), (by_draw < -reach).mean(axis=0), (by_draw < reach).mean(axis=0)
