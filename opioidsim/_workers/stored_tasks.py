"""Tasks whose results are arrays, kept beside the result folder so that an interrupted job can go on."""

import io
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.errors import InputError, log
from opioidsim._files.results.checkpoint import Checkpoint
from opioidsim._version import __version__
from .packing import Task
from .pool import map_tasks
from .runtime import Runtime

# Work that takes less than this many seconds stays in one process, since workers take a few to start.
_WORTH_WORKERS = 6.0


@dataclass
class StoredTasks:
    """One job's tasks, each with a name of its own. Without a result folder nothing is kept."""

    runtime: Runtime
    checkpoint: Checkpoint | None
    _seconds: float = 0.0  # that the job's tasks would have taken in this process, as far as that is known

    def stored(self, name: str) -> Floats | None:
        content = self.checkpoint.read(name) if self.checkpoint else None
        return np.load(io.BytesIO(content)) if content else None

    def map(
        self,
        work: Callable[[Task], Floats],
        tasks: Mapping[str, Task],
        done: Callable[[Task], None] = lambda task: None,
    ) -> list[Floats]:
        """`work` of each task that is not stored. `done` is told of each of those, once it is."""
        results = {name: rows for name in tasks if (rows := self.stored(name)) is not None}
        left, scheduler = [name for name in tasks if name not in results], self.runtime.scheduler

        def keep(name: str, rows: Floats) -> None:
            if self.checkpoint:
                np.save(content := io.BytesIO(), rows)
                self.checkpoint.write(name, content.getvalue())
            results[name] = rows
            done(tasks[name])

        if left and scheduler is None and self._seconds <= _WORTH_WORKERS:
            began, first = time.monotonic(), left.pop(0)
            keep(first, work(tasks[first]))
            self._seconds += (time.monotonic() - began) * len(left)
        if left:
            workers = self.runtime.threads if self._seconds > _WORTH_WORKERS else 1
            own = [tasks[name] for name in left]
            map_tasks(work, own, workers=workers, scheduler=scheduler, done=lambda i, r: keep(left[i], r))
        return [results[name] for name in tasks]


@contextmanager
def stored_tasks(runtime: Runtime, identity: bytes) -> Iterator[StoredTasks]:
    """For the job of this `identity`. What is kept is removed once the job's result is safely written."""
    if runtime.out is None:
        yield StoredTasks(runtime, None)
        return
    checkpoint = Checkpoint(runtime.workspace.parent, __version__.encode() + identity)
    try:
        yield StoredTasks(runtime, checkpoint)
    except (KeyboardInterrupt, InputError):
        if checkpoint.folder.exists():
            log.warning("The finished work is kept in %s. Run the same command to go on.", checkpoint.folder)
        raise
    runtime.checkpoints.append(checkpoint)
