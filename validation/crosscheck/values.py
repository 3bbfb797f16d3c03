"""A run's QALYs and costs against the cohort model's. Years after the run are left out: nobody lives them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmental.engines.economics.prices import UNLISTED, Ledger
from compartmental.engines.layout import Floats
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import Accounts, accounts_of
from microsim.arm import Arm
from microsim.records.values import largest_life, rules_error
from .moments import Moments
from .tails import FOUR_IN_FIVE


@dataclass(frozen=True, eq=False)
class Values:
    """What is expected of these `measures`, in real people. `pilots` are runs' stocks and flows, if drawn."""

    arm: Arm
    moments: Moments
    measures: Sequence[str]
    pilots: tuple[Floats, Floats] | None

    @cached_property
    def _accounts(self) -> Accounts:
        return accounts_of(self.moments.chain.trajectory, self.arm.terms())

    @cached_property
    def _weights(self) -> list[Ledger]:
        return [self._accounts.weights(measure, tail=False) for measure in self.measures]

    def of(self, run: Trajectory) -> Floats:
        """At the run's own prices."""
        if not self.measures:
            return np.zeros(0)
        accounts = accounts_of(run, self.arm.terms()) if run is not self._accounts.run else self._accounts
        return np.array(
            [accounts.by_step(accounts.weights(each, tail=False)).sum() for each in self.measures]
        )

    @cached_property
    def largest(self) -> Floats:
        """About the most that one simulated person adds."""
        return np.array([largest_life(each, self.arm) for each in self._weights]) / self.moments.scale

    @cached_property
    def rules_error(self) -> Floats:
        scale = self.moments.scale
        return np.array([rules_error(self._accounts, each, self.arm, scale) for each in self.measures])

    @cached_property
    def error(self) -> Floats:
        """The standard deviation of one replicate."""
        if not self.measures:
            return np.zeros(0)
        unit = np.where(self.largest > 0, self.largest, 1.0) * self.moments.scale
        states = np.stack([each.states for each in self._weights], axis=-1) / unit
        flows = np.stack([each.events[:, :UNLISTED] for each in self._weights], axis=-1) / unit
        variance = self.moments.weighted_variance(states, flows)
        if self.pilots:  # as for counts, the larger figure errs toward "inconclusive"
            totals = np.einsum("ptc,tcm->pm", self.pilots[0], states) + np.einsum(
                "psf,sfm->pm", self.pilots[1], flows
            )
            variance = np.maximum(variance, totals.var(axis=0, ddof=1))
        return np.asarray(np.sqrt(variance) * unit / self.moments.scale + self.rules_error)


@dataclass(frozen=True)
class Departure:
    """How far a mean over replicates is from what is expected, given its standard `error`.

    A few dear lives can skew a sum, so the variance grows with the gap, as in Bernstein's inequality, by the
    `largest` that one life can add.
    """

    found: float
    expected: float
    error: float
    largest: float
    size: float  # of the totals behind it, by which rounding is told

    @property
    def z(self) -> float:
        gap = self.found - self.expected
        if abs(gap) <= 1e-9 * self.size:
            return 0.0
        return gap / math.sqrt(max(self.error**2 + self.largest * abs(gap), (1e-12 * gap) ** 2))

    def detectable(self, limit: float) -> float:
        """The share of what is expected that would be missed only one time in five, or NaN."""
        if abs(self.expected) <= 1e-9 * self.size:
            return math.nan
        half = limit**2 * self.largest / 2
        passes = half + math.hypot(half, limit * self.error)
        return (passes + FOUR_IN_FIVE * self.error) / abs(self.expected)
