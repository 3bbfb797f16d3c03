"""The Monte Carlo variance of a difference between two runs with common random numbers, from them alone.

People are independent given the forces, so their paired differences show their own variance. Two things
are not simple sampling. The people there at the start are fixed in number, so each cohort's mean is taken
out. Entrants are Poisson in number, with both arms at the same quantile, which adds (√n·mean)'s change,
squared, for each of their cohorts.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from compartmental.engines.compiled import compiled, inlined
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


class _Tally(NamedTuple):
    """One run's amounts in the order of their persons, with each cohort's size and mean by its code."""

    person: Ints
    amount: Floats
    size: Ints
    mean: Floats


def paired_variance(a: Amounts, b: Amounts) -> float:
    """The variance of the total of `b` minus the total of `a`, in simulated people."""
    a, b = a.pooled(b.fold), b.pooled(a.fold)
    return float(_variance(*_tallies(a, b), a.fold))


def rounding_variance(a: Amounts, b: Amounts) -> float:
    """A bound on what `paired_variance` leaves out: cohorts differ in size by whole people."""
    one, other = _tallies(a, b)
    return float((np.maximum(abs(one.mean), abs(other.mean))[one.size != other.size] ** 2).sum())


def _tallies(*runs: Amounts) -> list[_Tally]:
    codes, tallies = max(run.cohorts["code"].max() for run in runs) + 1, []
    for run in runs:
        size = np.zeros(codes, dtype=np.int64)
        size[run.cohorts["code"]] = run.cohorts["size"]
        person, amount = (
            np.require(run.person, np.int64, ["C", "W"]),
            np.require(run.amount, float, ["C", "W"]),
        )
        if (person[1:] < person[:-1]).any():
            order = np.argsort(person, kind="stable")
            person, amount = person[order], amount[order]
        tallies.append(_Tally(person, amount, size, _means(person, amount, size)))
    return tallies


@compiled
def _means(person: Ints, amount: Floats, size: Ints) -> Floats:
    means, i = np.zeros(len(size)), 0
    for code in range(len(size)):
        total = 0.0
        while i < len(person) and person[i] >> INDEX_BITS == code:
            total, i = total + amount[i], i + 1
        if total:
            means[code] = total / size[code]
    return means


@compiled
def _variance(a: _Tally, b: _Tally, fold: int) -> float:
    squares, variance = _squares(a, b, fold), 0.0
    for code in range(len(squares)):
        size_a, mean_a, size_b, mean_b = a.size[code], a.mean[code], b.size[code], b.mean[code]
        if size_a == size_b == 0:
            continue
        own = squares[code] + (
            mean_a * mean_a * _overlap(size_a, size_a, fold)
            + mean_b * mean_b * _overlap(size_b, size_b, fold)
            - 2 * (mean_a * mean_b * _overlap(size_a, size_b, fold))
        )
        # Estimating a cohort's mean costs its squares one pool; the term for entrants gives one person back.
        entrants, size = code >= FIRST_ENTRANT_CODE, max(size_a, size_b, 2)
        variance += (
            max(own, 0.0) * (1 - entrants / size) / (1 - _overlap(size, size, fold) / float(size) ** 2)
        )
        if entrants:
            variance += (np.sqrt(size_b) * mean_b - np.sqrt(size_a) * mean_a) ** 2
    return variance


@compiled
def _squares(a: _Tally, b: _Tally, fold: int) -> Floats:
    """By cohort, about what each pool's members lead one to expect, expanded so as to skip the unlisted."""
    squares, in_a, in_b, i, j = np.zeros(len(a.size)), a.person, b.person, 0, 0
    while i < len(in_a) or j < len(in_b):
        pool = in_a[i] if j == len(in_b) or (i < len(in_a) and in_a[i] < in_b[j]) else in_b[j]
        before = after = 0.0
        while i < len(in_a) and in_a[i] == pool:
            before, i = before + a.amount[i], i + 1
        while j < len(in_b) and in_b[j] == pool:
            after, j = after + b.amount[j], j + 1
        if after != before:
            code, last, gain = pool >> INDEX_BITS, fold - 1 - (pool & _INDEX), after - before
            usual = (b.size[code] + last) // fold * b.mean[code] - (a.size[code] + last) // fold * a.mean[
                code
            ]
            squares[code] += gain * (gain - 2 * usual)
    return squares


@inlined
def _overlap(first: int, second: int, fold: int) -> float:
    """For cohorts of these sizes, the sum over pools of their members in one times those in the other."""
    (whole_1, rest_1), (whole_2, rest_2) = divmod(first, fold), divmod(second, fold)
    return 1.0 * fold * whole_1 * whole_2 + whole_1 * rest_2 + whole_2 * rest_1 + min(rest_1, rest_2)
