"""Tasks on threads of this process, for work that spends much of its time outside Python."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context

from .runtime import Outcome, Task


def on_threads(function: Callable[[Task], Outcome], tasks: Iterable[Task], threads: int) -> list[Outcome]:
    """In order. After an error or an interrupt, only the tasks in hand are finished."""
    with ThreadPoolExecutor(threads) as pool:
        try:
            futures = [pool.submit(copy_context().run, function, task) for task in tasks]
            for future in futures:
                while not future.done():
                    wait([future], timeout=0.2)  # on Windows, Ctrl-C is noticed only when a wait ends
                future.result()
        finally:
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]
