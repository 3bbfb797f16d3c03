"""Independent tasks on local worker processes or a Dask cluster, with the same results either way."""

import gc
import os
import pickle
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from contextlib import closing
from pathlib import Path

from compartmental.errors import InputError, log
from microsim.machine.memory import USABLE, OverShareError, free_memory
from . import packing
from .packing import Finished, Result, Task

# The workers fill the cores already; BLAS threads on top only get in their way.
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
_BYTES_A_WORKER = 250e6  # before it holds any simulated people
_MOST_ON_WINDOWS = 60  # it can wait for no more processes at once


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int,
    scheduler: str | None = None,
    done: Callable[[int, Result], None] | None = None,
) -> list[Result]:
    """``[function(task) for task in tasks]``, spread over processes.

    `function` may be a closure. Its result must depend on the task alone, since a cluster runs a task again
    if its worker dies. Fewer `workers` are used if memory is short; with one, the work stays in this process.
    A Dask `scheduler` takes their place. `done` is called here with each index and result as it arrives.
    """
    if workers < 1:
        raise InputError(f"The number of workers must be 1 or more, not {workers}.")
    tasks = list(tasks)
    if scheduler is None:
        finished = _on_this_machine(function, tasks, workers)
    else:
        from .cluster import on_cluster

        finished = on_cluster(function, tasks, scheduler)
    results = {}
    with closing(finished):
        for index, result in finished:
            results[index] = result
            if done is not None:
                done(index, result)
    return [results[index] for index in range(len(tasks))]


def _on_this_machine(function: Callable[[Task], Result], tasks: list[Task], workers: int) -> Finished[Result]:
    """On as many workers as have room, which is learnt from the first run that has none."""
    left, needed, most = dict(enumerate(tasks)), 0.0, _MOST_ON_WINDOWS if sys.platform == "win32" else workers
    while (wanted := min(workers, len(left))) > 1:
        free = free_memory()
        workers = min(wanted, most, int(free / (_BYTES_A_WORKER + needed / USABLE)))
        if (needed or workers < min(wanted, most)) and needed < USABLE * free:
            log.warning(
                "Memory is short, so runs go %d at a time. The results are the same.", max(workers, 1)
            )
        if workers <= 1:
            break
        try:
            with closing(_on_pool(function, left, workers, free / workers - _BYTES_A_WORKER)) as finished:
                for index, result in finished:
                    del left[index]
                    yield index, result
        except OverShareError as error:
            needed, most = error.needed, workers - 1
        except packing.Unpackable as error:
            log.warning("%s For now it runs in one process.", error)
            break
    for index, task in left.items():
        yield index, function(task)


def _on_pool(
    function: Callable[[Task], Result], tasks: Mapping[int, Task], workers: int, memory: float
) -> Finished[Result]:
    # loky starts fresh interpreters: forking would abort once Numba's threads have run, and
    # multiprocessing's spawn would run an unguarded script again. They are kept a while for the next call.
    import loky

    packed, arrived = packing.pack_function(function), queue.SimpleQueue[Future[bytes]]()
    pool = loky.get_reusable_executor(
        workers, initializer=_start_worker, initargs=(os.getpid(), Path.cwd()), env=_WORKER_ENVIRONMENT
    )
    try:
        indices = {}
        for index, task in tasks.items():
            future = pool.submit(packing.run_packed, packed, packing.pack(task), packing.software(), memory)
            indices[future] = index
            future.add_done_callback(arrived.put)
        while indices:
            try:
                future = arrived.get(timeout=0.2)  # on Windows, Ctrl-C is noticed only when a wait ends
            except queue.Empty:
                continue
            yield indices.pop(future), pickle.loads(future.result())
    except BaseException as error:
        pool.shutdown(kill_workers=True)
        if isinstance(error, loky.process_executor.TerminatedWorkerError):
            raise InputError(
                "A worker process was killed, most likely for want of memory. Use fewer --threads, or a "
                "smaller --scale."
            ) from None
        raise


def _start_worker(parent: int, folder: Path) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it even if it is killed outright."""
    import psutil

    def watch(process: psutil.Process) -> None:
        try:
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        finally:
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.chdir(folder)
    gc.set_threshold(1_000_000)  # or importing would search each library again and again
    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()
