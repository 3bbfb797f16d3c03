"""How surprising a count is, given its mean and variance. The tails hold for the smallest counts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from compartmental.engines.layout import Floats
from microsim.people.cohorts import poisson_quantile

# Gaps below this many people, relative to the mean plus one, are rounding.
_ROUNDING = 1e-9
_TINY = 1e-300
# An error is caught four times in five once it is this many standard deviations past the limit.
FOUR_IN_FIVE = float(special.ndtri(0.8))


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts of simulated people beside their means and variances; `names` label the last axis."""

    names: tuple[str, ...]
    observed: Floats
    mean: Floats
    variance: Floats

    def __add__(self, other: "Counts") -> "Counts":
        """Independent replicates, pooled."""
        return Counts(
            self.names, self.observed + other.observed, self.mean + other.mean, self.variance + other.variance
        )

    @cached_property
    def gap(self) -> Floats:
        gap = self.observed - self.mean
        return np.where(np.abs(gap) <= _ROUNDING * (1 + self.mean), 0.0, gap)

    @cached_property
    def p_values(self) -> Floats:
        """Two-sided.

        A sum of independent rare events, some added and some taken away, strays in neither direction
        more than a Poisson count of the same variance strays upward. A count also falls short no more
        often than a Poisson count of the same mean. Totals in which a person can count many times are
        more dispersed than that, and get negative binomial tails.
        """
        mean, variance, gap = np.maximum(self.mean, _TINY), np.maximum(self.variance, _TINY), self.gap
        tail = special.gammainc(variance + np.abs(gap), variance)
        tail = np.where(gap < 0, np.minimum(tail, special.gammaincc(self.observed + 1, mean)), tail)
        wide = (variance > mean * (1 + 1e-6)) & (gap != 0)
        if wide.any():
            m, v, x = mean[wide], variance[wide], self.observed[wide]
            size = m * m / (v - m)
            above = special.betainc(np.maximum(x, _TINY), size, 1 - m / v)
            below = special.betainc(size, x + 1, m / v)
            tail[wide] = np.where(gap[wide] > 0, above, below)
        return np.where(gap == 0, 1.0, np.minimum(2 * tail, 1.0))

    @cached_property
    def z(self) -> Floats:
        """The normal deviate with the same p-value; past where that underflows, the root deviance."""
        size, variance = np.abs(self.gap), np.maximum(self.variance, 1e-12)
        deviance = 2 * ((variance + size) * np.log1p(size / variance) - size)
        z = -special.ndtri(np.maximum(self.p_values, _TINY) / 2)
        return np.sign(self.gap) * np.where(
            self.p_values > _TINY, z, np.maximum(z, np.sqrt(np.abs(deviance)))
        )


def critical_z(alpha: float, tests: int) -> float:
    """The deviate that any of `tests` passes with probability at most `alpha`, by Bonferroni's bound."""
    return float(-special.ndtri(alpha / max(tests, 1) / 2))


def acceptance_band(mean: Floats, variance: Floats, z: float) -> tuple[Floats, Floats]:
    """The counts that stay within the deviate `z`."""
    tail = np.full(mean.shape, special.ndtr(-z))
    reach = np.maximum(poisson_quantile(1 - tail, variance) - variance, 0) + (variance > 0) * 0.5
    return np.maximum(mean - reach, poisson_quantile(tail, mean)), mean + reach
