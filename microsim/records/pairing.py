"""The Monte Carlo variance of a difference between two runs with common random numbers, from them alone.

People are independent given the forces, so their paired differences show their own variance. Two things
are not simple sampling. The people there at the start are fixed in number, so each cohort's mean is taken
out. Entrants are Poisson in number, with both arms at the same quantile, which adds (√n·mean)'s change,
squared, for each of their cohorts.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.compiled import compiled_lean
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
        if a.person is b.person:
            return replace(a, amount=a.amount + b.amount)
        return replace(a, person=np.append(a.person, b.person), amount=np.append(a.amount, b.amount))


def paired_variance(a: Amounts, b: Amounts) -> float:
    """The variance of the total of `b` minus the total of `a`, in simulated people."""
    a, b = a.pooled(b.fold), b.pooled(a.fold)
    codes = merged(a.cohorts["code"], b.cohorts["code"])
    (size_a, mean_a), (size_b, mean_b) = _by_cohort(a, codes), _by_cohort(b, codes)
    squares = np.zeros(len(codes))
    _add_squares(squares, codes, a.fold, *_in_order(a), size_a, mean_a, *_in_order(b), size_b, mean_b)
    squares += (
        mean_a * mean_a * _overlap(size_a, size_a, a.fold)
        + mean_b * mean_b * _overlap(size_b, size_b, a.fold)
        - 2 * (mean_a * mean_b * _overlap(size_a, size_b, a.fold))
    )

    # Estimating a cohort's mean costs its squares one pool; the term for entrants gives one person back.
    entrants, size = codes >= FIRST_ENTRANT_CODE, np.maximum(np.maximum(size_a, size_b), 2)
    squares *= (1 - entrants / size) / (1 - _overlap(size, size, a.fold) / size.astype(float) ** 2)
    numbers = (np.sqrt(size_b) * mean_b - np.sqrt(size_a) * mean_a) ** 2
    return float(np.maximum(squares, 0).sum() + numbers[entrants].sum())


def merged(first: Ints, second: Ints) -> Ints:
    """`np.union1d`, which is many times slower for arrays that are sorted already."""
    both = np.sort(np.concatenate([first, second]), kind="stable")
    return both[np.append(True, both[1:] != both[:-1])[: len(both)]]


def _columns(amounts: Amounts) -> tuple[Ints, Floats]:
    return np.require(amounts.person, np.int64, ["C", "W"]), np.require(amounts.amount, float, ["C", "W"])


def _in_order(amounts: Amounts) -> tuple[Ints, Floats]:
    person, amount = _columns(amounts)
    if (person[1:] >= person[:-1]).all():
        return person, amount
    order = np.argsort(person, kind="stable")
    return person[order], amount[order]


@compiled_lean
def _add_squares(
    squares: Floats,
    codes: Ints,
    fold: int,
    in_a: Ints,
    of_a: Floats,
    size_a: Ints,
    mean_a: Floats,
    in_b: Ints,
    of_b: Floats,
    size_b: Ints,
    mean_b: Floats,
) -> None:
    """Squares about what each pool's members lead one to expect, expanded so as to skip the unlisted."""
    i = j = own = 0
    while i < len(in_a) or j < len(in_b):
        pool = in_a[i] if j == len(in_b) or (i < len(in_a) and in_a[i] < in_b[j]) else in_b[j]
        before = after = 0.0
        while i < len(in_a) and in_a[i] == pool:
            before, i = before + of_a[i], i + 1
        while j < len(in_b) and in_b[j] == pool:
            after, j = after + of_b[j], j + 1
        while own + 1 < len(codes) and codes[own] < pool >> INDEX_BITS:
            own += 1
        if after != before:
            last, gain = fold - 1 - (pool & _INDEX), after - before
            usual = (size_b[own] + last) // fold * mean_b[own] - (size_a[own] + last) // fold * mean_a[own]
            squares[own] += gain * (gain - 2 * usual)


def rounding_variance(a: Amounts, b: Amounts) -> float:
    """A bound on what `paired_variance` leaves out: cohorts differ in size by whole people."""
    codes = merged(a.cohorts["code"], b.cohorts["code"])
    (size_a, mean_a), (size_b, mean_b) = _by_cohort(a, codes), _by_cohort(b, codes)
    return float((np.maximum(abs(mean_a), abs(mean_b))[size_a != size_b] ** 2).sum())


def _by_cohort(amounts: Amounts, codes: Ints) -> tuple[Ints, Floats]:
    """The size and mean amount of the cohorts with these codes."""
    size = np.zeros(len(codes), dtype=np.int64)
    size[np.searchsorted(codes, amounts.cohorts["code"])] = amounts.cohorts["size"]
    totals = np.zeros(codes[-1] + 1)
    _add_by_cohort(totals, *_columns(amounts))
    return size, totals[codes] / np.maximum(size, 1)


@compiled_lean
def _add_by_cohort(totals: Floats, person: Ints, amount: Floats) -> None:
    """Neighbours are mostly of one cohort, and adding them up first is faster than `bincount`."""
    code, so_far = 0, 0.0
    for i in range(len(person)):
        if person[i] >> INDEX_BITS != code:
            totals[code] += so_far
            code, so_far = person[i] >> INDEX_BITS, 0.0
        so_far += amount[i]
    totals[code] += so_far


def _overlap(first: Ints, second: Ints, fold: int) -> Floats:
    """For cohorts of these sizes, the sum over pools of their members in one times those in the other."""
    (whole_1, rest_1), (whole_2, rest_2) = np.divmod(first, fold), np.divmod(second, fold)
    return 1.0 * fold * whole_1 * whole_2 + whole_1 * rest_2 + whole_2 * rest_1 + np.minimum(rest_1, rest_2)
