"""Sharing a list of blocks among threads."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from compartmental.engines.layout import Ints
from .persons import Blocks

T = TypeVar("T")

# Person-steps below which handing work to another thread costs more than it saves.
_LEAST_FOR_A_THREAD = 500_000
_LARGEST_SHARE = 0.4  # of what a thread has left


@dataclass(frozen=True)
class BlockScheduler:
    """The calling thread, and `threads` - 1 others from `pool`."""

    pool: Executor
    threads: int

    def map(self, task: Callable[[Blocks], T], blocks: Blocks, work: Ints) -> list[T]:
        """`task` on runs of `blocks`, as views, with the results in the blocks' order.

        Each thread has a range of its own, so that a block tends to stay in one core's cache. It takes
        ever smaller shares from the front, and when none is left, from the back of the others' ranges.
        """
        total = int(work.sum())
        threads = min(self.threads, total // _LEAST_FOR_A_THREAD)
        if threads <= 1:
            return [task(blocks)]
        starts = _starts(total / threads)
        cuts = np.searchsorted(np.cumsum(work), np.add.outer(np.arange(threads), starts) * total / threads)
        edges = [*cuts.ravel().tolist(), len(blocks)]
        queues = [deque(range(own * len(starts), (own + 1) * len(starts))) for own in range(threads)]
        results: dict[int, T] = {}

        def serve(own: int) -> None:
            for queue in queues[own:] + queues[:own]:
                take = queue.popleft if queue is queues[own] else queue.pop
                while (share := _next(take)) is not None:
                    results[share] = task(blocks[edges[share] : edges[share + 1]])

        others = [self.pool.submit(serve, own) for own in range(1, threads)]
        try:
            serve(0)
        finally:
            for queue in queues:  # after an interrupt, the others stop with the share in hand
                queue.clear()
        for other in others:
            other.result()
        return [results[share] for share in range(len(edges) - 1)]


def _starts(work: float) -> list[float]:
    """Where the shares of one thread's range begin, as fractions of it."""
    left = [1.0]
    while left[-1] * work > 4 * _LEAST_FOR_A_THREAD:
        left.append(left[-1] * (1 - _LARGEST_SHARE))
    return [1 - each for each in left]


def _next(take: Callable[[], int]) -> int | None:
    with suppress(IndexError):
        return take()
    return None
