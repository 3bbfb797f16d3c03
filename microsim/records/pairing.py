"""The Monte Carlo variance of a difference between two runs with common random numbers, from them alone.

People are independent given the forces, so their paired differences show their own variance. Two things
are not simple sampling. The people there at the start are fixed in number, so each cohort's mean is taken
out. Entrants are Poisson in number, with both arms at the same quantile, which adds (√n·mean)'s change,
squared, for each of their cohorts.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.layout import Floats, Ints
from microsim.people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS, Cohorts

_INDEX = 2**INDEX_BITS - 1


@dataclass(frozen=True, eq=False)
class Amounts:
    """Something that each person of a run has an amount of. Repeats add up, and the unlisted have none.

    To save memory, people of a cohort whose indices agree modulo `fold` may be pooled under the first of
    them. Pools are as independent as people, so the variance stays unbiased.
    """

    cohorts: Cohorts
    person: Ints
    amount: Floats
    fold: int = 2**INDEX_BITS

    def times(self, factor: float) -> "Amounts":
        return replace(self, amount=self.amount * factor)

    def pooled(self, fold: int) -> "Amounts":
        """In at most that many pools to a cohort."""
        if fold >= self.fold:
            return self
        return replace(self, person=(self.person & ~_INDEX) + (self.person & _INDEX) % fold, fold=fold)

    def plus(self, other: "Amounts") -> "Amounts":
        """Of the same run."""
        a, b = self.pooled(other.fold), other.pooled(self.fold)
        return replace(a, person=np.append(a.person, b.person), amount=np.append(a.amount, b.amount))


def paired_variance(a: Amounts, b: Amounts) -> float:
    """The variance of the total of `b` minus the total of `a`, in simulated people."""
    a, b = a.pooled(b.fold), b.pooled(a.fold)
    codes = np.union1d(a.cohorts["code"], b.cohorts["code"])
    (size_a, mean_a), (size_b, mean_b) = _by_cohort(a, codes), _by_cohort(b, codes)
    pools, place = np.unique(np.concatenate([a.person, b.person]), return_inverse=True)
    gain = np.bincount(place[len(a.person) :], b.amount, len(pools))
    gain = gain - np.bincount(place[: len(a.person)], a.amount, len(pools))

    # Squares about what each pool's members lead one to expect, expanded so as to skip the unlisted.
    own, last = np.searchsorted(codes, pools >> INDEX_BITS), a.fold - 1 - (pools & _INDEX)
    usual = (size_b[own] + last) // a.fold * mean_b[own] - (size_a[own] + last) // a.fold * mean_a[own]
    squares = np.bincount(own, gain * (gain - 2 * usual), len(codes)) + (
        mean_a * mean_a * _overlap(size_a, size_a, a.fold)
        + mean_b * mean_b * _overlap(size_b, size_b, a.fold)
        - 2 * (mean_a * mean_b * _overlap(size_a, size_b, a.fold))
    )

    # Estimating a cohort's mean costs its squares one pool; the term for entrants gives one person back.
    entrants, size = codes >= FIRST_ENTRANT_CODE, np.maximum(np.maximum(size_a, size_b), 2)
    squares *= (1 - entrants / size) / (1 - _overlap(size, size, a.fold) / size.astype(float) ** 2)
    numbers = (np.sqrt(size_b) * mean_b - np.sqrt(size_a) * mean_a) ** 2
    return float(np.maximum(squares, 0).sum() + numbers[entrants].sum())


def rounding_variance(a: Amounts, b: Amounts) -> float:
    """A bound on what `paired_variance` leaves out: cohorts differ in size by whole people."""
    codes = np.union1d(a.cohorts["code"], b.cohorts["code"])
    (size_a, mean_a), (size_b, mean_b) = _by_cohort(a, codes), _by_cohort(b, codes)
    return float((np.maximum(abs(mean_a), abs(mean_b))[size_a != size_b] ** 2).sum())


def _by_cohort(amounts: Amounts, codes: Ints) -> tuple[Ints, Floats]:
    """The size and mean amount of the cohorts with these codes."""
    size = np.zeros(len(codes), dtype=np.int64)
    size[np.searchsorted(codes, amounts.cohorts["code"])] = amounts.cohorts["size"]
    totals = np.bincount(np.searchsorted(codes, amounts.person >> INDEX_BITS), amounts.amount, len(codes))
    return size, totals / np.maximum(size, 1)


def _overlap(first: Ints, second: Ints, fold: int) -> Floats:
    """For cohorts of these sizes, the sum over pools of their members in one times those in the other."""
    (whole_1, rest_1), (whole_2, rest_2) = np.divmod(first, fold), np.divmod(second, fold)
    return 1.0 * fold * whole_1 * whole_2 + whole_1 * rest_2 + whole_2 * rest_1 + np.minimum(rest_1, rest_2)
