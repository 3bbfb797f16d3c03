"""How many threads to use."""

import os

from compartmental import InputError
from .limits import allowed_cores

MOST_THREADS = 1024


def thread_count(threads: int | None) -> int:
    """`threads`, or as many as this process may use."""
    if threads is None:
        return int(min(_own_cores(), allowed_cores(), MOST_THREADS))
    if not isinstance(threads, int) or not 1 <= threads <= MOST_THREADS:
        raise InputError(f"Threads is {threads}. Give a whole number from 1 to {MOST_THREADS}.")
    return threads


def _own_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    import psutil

    # Windows has an affinity, which Python does not tell; macOS has none.
    process = psutil.Process()
    return (len(process.cpu_affinity()) if hasattr(process, "cpu_affinity") else os.cpu_count()) or 1
