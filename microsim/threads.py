"""How many threads to use."""

import os

from compartmental.errors import InputError

MOST_THREADS = 1024


def thread_count(threads: int | None) -> int:
    """`threads`, or as many as this process may use."""
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not isinstance(threads, int) or not 1 <= threads <= MOST_THREADS:
        raise InputError(f"Threads is {threads}. Give a whole number from 1 to {MOST_THREADS}.")
    return threads
