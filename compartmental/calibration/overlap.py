"""Targets whose periods overlap, such as 12-month totals that end in every month.

They count the same people again. So they share the weight of the time that they cover, and their errors
are as alike as their periods.
"""

from collections.abc import Collection, Sequence

import numpy as np

from compartmental.engines.layout import Floats, Ints
from compartmental.language.trends import INSTANT
from .plan import Target


def shared_time(targets: Sequence[Target], others: Sequence[Target], shift: float = 0.0) -> Floats:
    """[target, other]: the years that they have in common, once the others are `shift` years later."""
    (start, end), (first, last) = (np.array([(t.start, t.end) for t in each]).T for each in (targets, others))
    shared = np.minimum(end[:, None], last + shift) - np.maximum(start[:, None], first + shift)
    return np.where(shared > INSTANT, shared, 0.0)


def independent_parts(targets: Sequence[Target], published: Collection[Target] = ()) -> Floats:
    """What part of an independent target each one is: the average over its period of 1/(those that cover it).

    A measure whose only overlaps are between periods of the `published` targets counts as in its paper.
    """
    parts, theirs = np.ones(len(targets)), {(t.measure, t.start, t.end) for t in published}
    for measure in {target.measure for target in targets}:
        rows = [row for row, target in enumerate(targets) if target.measure == measure]
        own = [targets[row] for row in rows]
        new = [(t.measure, t.start, t.end) not in theirs for t in own]
        if not (np.count_nonzero(shared_time(own, own)[new], axis=1) > 1).any():
            continue
        edges = np.unique([(t.start, t.end) for t in own])
        covers = np.array([(t.start <= edges[:-1]) & (edges[1:] <= t.end) for t in own])
        time = covers * np.diff(edges)
        parts[rows] = (time / np.maximum(covers.sum(axis=0), 1)).sum(axis=1) / time.sum(axis=1)
    return parts


def successive(targets: Sequence[Target]) -> tuple[Ints, ...]:
    """The indices of pairs in which the second begins as the first ends."""
    start, end = np.array([(t.start, t.end) for t in targets]).T
    return np.nonzero(np.abs(end[:, None] - start) < INSTANT)


def error_mixing(targets: Sequence[Target], persistence: float) -> Floats:
    """The matrix that turns independent standard normal shocks into those of one measure's targets.

    Each moment has an error of its own, correlated by `persistence` with that one period later, and a target
    has the sum over its period. Successive periods thus have the lag-one correlation `persistence`.
    """
    period = float(np.median([t.end - t.start for t in targets]))
    lags = int((max(t.end for t in targets) - min(t.start for t in targets)) / period) + 1
    covariance = shared_time(targets, targets)
    for lag in range(1, lags + 1):
        shared = persistence**lag * shared_time(targets, targets, lag * period)
        covariance += shared + shared.T
    sd = np.sqrt(np.diag(covariance))
    # Not Cholesky's factor, since one target may be the sum of others.
    variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
    return (axes * np.sqrt(np.maximum(variances, 0))) @ axes.T
