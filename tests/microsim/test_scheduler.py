import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from microsim.kernel.scheduler import BlockScheduler


def shared(task, work, threads):
    with ThreadPoolExecutor(threads) as pool:
        return BlockScheduler(pool, threads).map(task, np.arange(len(work)), np.array(work, dtype=np.int64))


@given(st.lists(st.integers(0, 10**7), max_size=200), st.integers(1, 9))
def test_every_block_is_taken_once_and_results_keep_their_order(work, threads):
    taken = []
    results = shared(lambda blocks: taken.extend(blocks) or blocks, work, threads)
    assert sorted(taken) == np.concatenate(results).tolist() == list(range(len(work)))


def test_another_threads_error_reaches_the_caller():
    caller, failed = threading.current_thread(), threading.Event()

    def task(blocks):
        if threading.current_thread() is caller:
            return failed.wait(10)
        failed.set()
        raise MemoryError

    with pytest.raises(MemoryError):
        shared(task, [10**6] * 100, 2)
