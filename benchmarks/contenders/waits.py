"""Skipping the months in which nothing can happen to a person, which LASER's timers and `whole_lives` share.

A person waits a geometric number of months at the highest chance that their cell, or any that staying leads
to, ever has. When the wait is over they move with their real chance over that highest one. This is exact,
but a policy that raises a highest chance changes everyone's waits, so scenarios are not paired.
"""

from typing import NamedTuple

import numba
import numpy as np
from workload import Outcome, Workload

from microsim.kernel.hashing import U64, mix, skip

NEVER = 255  # months, which is longer than the run
_BITS = 12  # of a draw that settle most waits by themselves, which saves a logarithm


class Waits(NamedTuple):
    last: np.ndarray  # [cell]: the furthest that staying leads
    per_log: np.ndarray  # [cell]: months for each unit of a draw's logarithm
    wait: np.ndarray  # [cell, a draw's top bits]: -1 where they do not settle it
    edges: np.ndarray  # [month, cell, way out]: as shares of 2^32
    highest: np.ndarray  # [cell]: as a share of 2^32
    target: np.ndarray  # [cell, way out, or staying]


def waits_of(work: Workload) -> Waits:
    last, highest = work.ahead()
    per_log = 1 / np.log1p(-np.clip(highest, 1e-12, 1 - 1e-12))
    with np.errstate(divide="ignore"):
        ends = np.minimum(np.log(1 - np.arange(2**_BITS + 1) / 2**_BITS) * per_log[:, None], NEVER) // 1
    wait = np.where(ends[:, :-1] == ends[:, 1:], ends[:, :-1], -1).astype(np.int16)
    edges = np.full((*work.probs.shape[:2], 8), 2**32 - 1, dtype=np.uint32)
    edges[..., : work.probs.shape[2]] = work.probs.cumsum(axis=2) * 2**32
    target = np.column_stack([work.target, work.next_cell]).astype(np.uint8)
    return Waits(last.astype(np.uint8), per_log, wait, edges, (highest * 2**32).astype(np.uint64), target)


@numba.njit(inline="always")
def draw(stream, index):
    """64 bits of SplitMix64, which is several times as fast as the generator that Numba offers."""
    return mix(skip(stream, index))


@numba.njit(inline="always")
def months_to_wait(waits, cell, bits):
    """From the top half of a draw."""
    months = waits.wait[cell, bits >> U64(64 - _BITS)]
    if months >= 0:
        return np.int64(months)
    return np.int64(min(np.log(1 - np.int64(bits >> U64(32)) * 2.0**-32) * waits.per_log[cell], NEVER))


@numba.njit(inline="always")
def way_out(waits, month, cell, waited_in, bits):
    """From the bottom half of a draw. The way after the last is staying."""
    u, way = np.uint32(((bits & U64(2**32 - 1)) * waits.highest[waited_in]) >> U64(32)), U64(0)
    for edge in range(8):
        way += U64(u >= waits.edges[month, cell, U64(edge)])
    return way


def outcome_of(work: Workload, taken: np.ndarray, arrivals: np.ndarray) -> Outcome:
    """From how many took each way out of each cell in each month, and how many entered."""
    counts, deaths, cells = [work.initial], [], work.cells
    for moves, new in zip(taken[..., : work.target.shape[1]], arrivals, strict=True):
        came = np.bincount(work.target.ravel(), moves.ravel(), cells + 2)
        stayed = np.bincount(work.next_cell, counts[-1] - moves.sum(axis=1), cells)
        counts.append(stayed + came[:cells] + np.bincount(work.entry_cell, new, cells))
        deaths.append(came[cells])
    return np.array(counts), np.array(deaths)
