"""Independent tasks on local worker processes or a Dask cluster, with the same results either way."""

import asyncio
import os
import signal
import threading
import time
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import closing
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

from compartmental.errors import InputError

Task = TypeVar("Task")
Result = TypeVar("Result")
Finished = Generator[tuple[int, Any], None, None]

CONNECT_SECONDS = 4.0
FIRST_WORKER_SECONDS = 30.0

# The workers fill the cores already; BLAS threads on top only get in their way.
_WORKER_ENVIRONMENT = {"OPENBLAS_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}
# Dask workers may have several threads, and Numba's default thread pool aborts if two enter it at once.
_ONE_AT_A_TIME = threading.Lock()


def map_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    workers: int,
    scheduler: str | None = None,
    done: Callable[[int, Result], None] | None = None,
) -> list[Result]:
    """``[function(task) for task in tasks]``, spread over processes.

    Parameters
    ----------
    function
        May be a closure or a lambda. Its result must depend on the task alone: a cluster runs a task again
        if its worker dies.
    workers
        The number of local processes. With one, or with one task, the work stays in this process.
    scheduler
        The address of a Dask scheduler, whose workers are then used in place of local ones.
    done
        Called in this process with a task's index and result, once for each, in the order that they finish.
    """
    if workers < 1:
        raise InputError(f"The number of workers must be 1 or more, not {workers}.")
    tasks = list(tasks)
    finished: Finished
    if scheduler is not None:
        finished = _on_cluster(_pack(function), tasks, scheduler)
    elif workers == 1 or len(tasks) <= 1:
        finished = ((index, function(task)) for index, task in enumerate(tasks))
    else:
        finished = _on_this_machine(_pack(function), tasks, min(workers, len(tasks)))
    results = {}
    with closing(finished):
        for index, result in finished:
            results[index] = result
            if done is not None:
                done(index, result)
    return [results[index] for index in range(len(tasks))]


def _pack(value: object) -> bytes:
    import cloudpickle

    return cloudpickle.dumps(value)


@lru_cache(maxsize=1)
def _unpack_function(packed: bytes) -> Callable[[Any], Any]:
    """One function object serves all of a worker's tasks, so that what it compiles is compiled once."""
    import cloudpickle

    return cloudpickle.loads(packed)


def _run(function: bytes, task: bytes) -> Any:
    import cloudpickle

    with _ONE_AT_A_TIME:
        return _unpack_function(function)(cloudpickle.loads(task))


def _on_this_machine(function: bytes, tasks: list[Any], workers: int) -> Finished:
    # loky starts fresh interpreters: forking would abort once Numba's threads have run, and
    # multiprocessing's spawn would run an unguarded script again. They are kept a while for the next call.
    import loky

    pool = loky.get_reusable_executor(
        workers, initializer=_start_worker, initargs=(os.getpid(), Path.cwd()), env=_WORKER_ENVIRONMENT
    )
    try:
        futures = {pool.submit(_run, function, _pack(task)): index for index, task in enumerate(tasks)}
        for future in as_completed(futures):
            yield futures[future], future.result()
    except BaseException:
        pool.shutdown(kill_workers=True)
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
    threading.Thread(target=watch, args=(psutil.Process(parent),), daemon=True).start()


def _on_cluster(function: bytes, tasks: list[Any], scheduler: str) -> Finished:
    with _connect(scheduler) as client:
        import distributed

        _check_workers(client, scheduler)
        # Sent as a task, not scattered, so that the scheduler can make it again after losing a worker.
        shared = client.submit(bytes, function, pure=False)
        futures = client.map(_run, [shared] * len(tasks), [_pack(task) for task in tasks], pure=False)
        indices = {future.key: index for index, future in enumerate(futures)}
        # Leaving the client cancels whatever is unfinished.
        for future in distributed.as_completed(futures, loop=client.loop):
            yield indices[future.key], future.result()
            future.release()


def _connect(scheduler: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'opioidsim[dask]'") from None
    example = "Give the address that `dask scheduler` prints, in the form tcp://HOST:PORT."
    if not scheduler.strip():
        raise InputError(f"--scheduler is empty. {example}")
    try:
        # In a thread of its own, since a notebook's thread already runs an event loop.
        with ThreadPoolExecutor(1) as thread:
            thread.submit(asyncio.run, _shake_hands(scheduler)).result()
        return distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise InputError(
            f"No Dask scheduler answered at '{scheduler}' within {CONNECT_SECONDS:g} seconds. {example}"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler '{scheduler}' cannot be used ({error}). {example}") from None


async def _shake_hands(scheduler: str) -> None:
    """Dask's client would wait for ever on a port that accepts and stays silent, such as the dashboard's."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        connection = await distributed.comm.connect(scheduler, timeout=CONNECT_SECONDS, **security)
        await connection.close()


def _check_workers(client: Any, scheduler: str) -> None:
    """Results are identical only if there are workers and they run the same code."""
    try:
        client.wait_for_workers(1, timeout=FIRST_WORKER_SECONDS)
    except TimeoutError:
        raise InputError(
            f"The Dask scheduler at '{scheduler}' has no workers. Start some with: dask worker {scheduler}"
        ) from None
    ours = metadata.version("opioidsim")
    for worker, theirs in client.run(metadata.version, "opioidsim", on_error="return").items():
        # Any other error is a worker on its way out, which the scheduler will do without.
        if isinstance(theirs, str | ImportError) and theirs != ours:
            found = f"opioidsim {theirs}" if isinstance(theirs, str) else "no opioidsim"
            raise InputError(f"The Dask worker {worker} has {found}. Install opioidsim=={ours} there.")
