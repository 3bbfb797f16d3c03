"""Tasks on a Dask cluster, which may be the wrong one, or go away."""

import asyncio
import logging
import pickle
import queue
import socket
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib import metadata
from typing import TYPE_CHECKING

from compartmental.errors import InputError, log
from microsim.machine.limits import allowed_memory, job_name
from microsim.machine.memory import OverShareError
from .packing import Finished, Result, Task, pack, pack_function, run_packed, software

if TYPE_CHECKING:
    from distributed import Client, Future, Worker

CONNECT_SECONDS = 4.0
NO_WORKER_SECONDS = 30.0
SILENT_SECONDS = 30.0
_LOOK_SECONDS = 0.25

_Arrivals = queue.Queue[tuple[int, bytes] | BaseException]  # each task's index and packed result


class ClusterFailed(InputError):
    """The fault is the cluster's, so the job can go on once that is mended."""


def on_cluster(function: Callable[[Task], Result], tasks: Sequence[Task], scheduler: str) -> Finished[Result]:
    packed_function, packed_tasks = pack_function(function), list(map(pack, tasks))
    with _connect(scheduler) as client, _in_words(client, scheduler):
        watch = _Watch(client, scheduler)
        while not watch.has_workers():
            time.sleep(_LOOK_SECONDS)
        _check_software(client, scheduler)
        # Sent as a task, not scattered, so that the scheduler can make it again after losing a worker.
        shared = [client.submit(bytes, packed_function, pure=False)] * len(tasks)
        terms = {"sender": software(), "memory": _memory_each(client)}
        futures = client.map(run_packed, shared, packed_tasks, pure=False, **terms)
        arrived = _Arrivals()
        # Dask would wait for ever for a result whose worker is gone, so another thread does the waiting.
        # Leaving the client cancels whatever is unfinished, which ends that thread.
        indices = {future: index for index, future in enumerate(futures)}
        threading.Thread(target=_collect, args=(client, indices, arrived), daemon=True).start()
        left = len(tasks)
        while left:
            try:
                outcome = arrived.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                watch.has_workers()
                continue
            if isinstance(outcome, BaseException):
                raise outcome
            left -= 1
            yield outcome[0], pickle.loads(outcome[1])


def _collect(client: "Client", indices: Mapping["Future", int], arrived: _Arrivals) -> None:
    import distributed

    try:
        for future in distributed.as_completed(indices, loop=client.loop):
            arrived.put((indices[future], future.result()))
            future.release()
    except BaseException as error:
        arrived.put(error)


class _Watch:
    """Counts the workers. If there are none it waits a while, since they may be starting."""

    def __init__(self, client: "Client", scheduler: str) -> None:
        self.client, self.scheduler = client, scheduler
        self.none_since: float | None = None

    def has_workers(self) -> bool:
        if _workers_of(self.client, self.scheduler):
            self.none_since = None
            return True
        none = f"The Dask scheduler at '{self.scheduler}' has no workers."
        if self.none_since is None:
            self.none_since = time.monotonic()
            log.warning("%s Waiting %g seconds for one.", none, NO_WORKER_SECONDS)
        if time.monotonic() - self.none_since > NO_WORKER_SECONDS:
            raise ClusterFailed(f"{none} Start some with: dask worker {self.scheduler}")
        return False


def _workers_of(client: "Client", scheduler: str) -> Mapping[str, int]:
    try:
        if client.status == "running":
            asked = asyncio.run_coroutine_threadsafe(client.scheduler.ncores(), client.loop.asyncio_loop)
            deadline = time.monotonic() + SILENT_SECONDS
            while not asked.done() and client.status == "running" and time.monotonic() < deadline:
                time.sleep(0.01)
            return dict(asked.result(timeout=0))
    except (OSError, CancelledError, RuntimeError, AttributeError):  # the last two as the client closes
        pass
    raise _gone(scheduler)


def _gone(scheduler: str) -> ClusterFailed:
    return ClusterFailed(
        f"The Dask scheduler at '{scheduler}' has stopped answering. Start it and its workers again."
    )


@contextmanager
def _in_words(client: "Client", scheduler: str) -> Iterator[None]:
    import distributed

    try:
        yield
    except InputError:
        raise
    except OverShareError as error:
        raise InputError(
            f"A run needs {error.needed / 1e9:.3g} GB, and a Dask worker's share of memory is "
            f"{error.share / 1e9:.3g} GB. Start fewer workers with more memory each, or use a "
            "smaller --scale."
        ) from None
    except distributed.KilledWorker:
        raise ClusterFailed(
            "Every Dask worker that took one of the tasks died, most likely for want of memory. Start fewer "
            "workers with more memory each, or use a smaller --scale."
        ) from None
    except (CancelledError, distributed.comm.CommClosedError):
        raise _gone(scheduler) from None
    except Exception:
        _workers_of(client, scheduler)  # a scheduler that is gone explains anything
        raise


@contextmanager
def _connect(scheduler: str) -> Iterator["Client"]:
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
        client = distributed.Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise ClusterFailed(
            f"No Dask scheduler answered at '{scheduler}' within {CONNECT_SECONDS:g} seconds. {example}"
        ) from None
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"--scheduler '{scheduler}' cannot be used ({error}). {example}") from None
    # A client that loses its scheduler logs tracebacks, where we give a message.
    logs = [logging.getLogger(name) for name in ("distributed.client", "tornado.application")]
    for each in logs:
        each.addFilter(_never)
    try:
        yield client
    finally:
        with suppress(OSError, CancelledError):
            client.close(timeout=CONNECT_SECONDS)
        for each in logs:
            each.removeFilter(_never)


def _never(_record: logging.LogRecord) -> bool:
    return False


async def _shake_hands(scheduler: str) -> None:
    """Dask's client would wait for ever on a port that accepts and stays silent, such as the dashboard's."""
    import distributed

    security = distributed.Security().get_connection_args("client")
    async with asyncio.timeout(CONNECT_SECONDS):
        connection = await distributed.comm.connect(scheduler, timeout=CONNECT_SECONDS, **security)
        await connection.close()


def _check_software(client: "Client", scheduler: str) -> None:
    """Results are identical only if the same code runs. Python comes first, as asking for it sends none."""
    versions, ours = client.get_versions(), "{}.{}".format(*sys.version_info)
    parts = {f"worker {address}": each for address, each in versions["workers"].items()}
    for part, found in ({f"scheduler at '{scheduler}'": versions["scheduler"]} | parts).items():
        theirs = ".".join(found["host"]["python"].split(".")[:2]) if isinstance(found, dict) else ours
        if theirs != ours:
            raise ClusterFailed(
                f"The Dask {part} runs Python {theirs}, and this machine Python {ours}. Start it with {ours}."
            )
    ours = metadata.version("opioidsim")
    answers = client.run(metadata.version, "opioidsim", on_error="return")
    parts = {f"worker {address}": each for address, each in answers.items()}
    try:
        client.run_on_scheduler(metadata.version, "opioidsim")
    except ImportError as error:
        parts[f"scheduler at '{scheduler}'"] = error
    for part, theirs in parts.items():
        # Any other error is a worker on its way out, which the scheduler will do without.
        if isinstance(theirs, str | ImportError) and theirs != ours:
            found = f"opioidsim {theirs}" if isinstance(theirs, str) else "no opioidsim"
            raise ClusterFailed(f"The Dask {part} has {found}. Install opioidsim=={ours} there.")


def _memory_each(client: "Client") -> float:
    """The least that a worker can count on: its own limit, or its share of what its machine has free."""
    answers = client.run(_room, on_error="return")
    rooms = [each for each in answers.values() if isinstance(each, tuple | list)]
    sharing = Counter(pool for own in rooms for pool in own[1])
    shares = [free / sharing[pool] for _, pools in rooms for pool, free in pools.items()]
    return float(min([*shares, *(limit for limit, _ in rooms)], default=float("inf")))


def _room(dask_worker: "Worker") -> tuple[float, dict[str, float]]:
    """A worker's room under Dask's limit; and what is free on its machine and in its job, by their names."""
    import psutil

    limit = (dask_worker.memory_manager.memory_limit or float("inf")) - psutil.Process().memory_info().rss
    host = socket.gethostname()
    return limit, {host: float(psutil.virtual_memory().available), f"{host} {job_name()}": allowed_memory()}
