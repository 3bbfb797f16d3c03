"""How a command is run, which never changes what it finds."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    import pandas as pd

    from opioidsim._files.results.checkpoint import Checkpoint
    from .resuming import Ledger

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

# Told what is being done and the share of it that is done. The command line draws a bar.
PROGRESS: ContextVar[Callable[[str, float], None]] = ContextVar("progress", default=lambda label, share: None)


@dataclass(frozen=True)
class Runtime:
    """A file that a command writes in `workspace` becomes part of the result. `out` is where that will be.

    Its `checkpoints` are removed only once its result is safely there.
    """

    threads: int
    scheduler: str | None
    workspace: Path
    out: Path | None
    ledger: "Ledger | None" = None
    checkpoints: list["Checkpoint"] = field(default_factory=list)

    def progress(self, label: str) -> Callable[[float], None]:
        tell = PROGRESS.get()
        tell(label, 0.0)
        return lambda share: tell(label, share)

    def map(
        self, label: str, function: Callable[[Task], Outcome], tasks: Iterable[Task], here: bool = False
    ) -> list[Outcome]:
        """`function` of each task, on workers. `here` keeps it in this process, unless there is a cluster."""
        from .pool import map_tasks

        tasks, report = list(tasks), self.progress(label)
        finished = iter(range(1, len(tasks) + 1))

        def done(index: int, outcome: Outcome) -> None:
            report(next(finished) / len(tasks))

        if self.ledger and self.scheduler is not None:
            return self.ledger.map(label, function, tasks, self.scheduler, done)
        workers = 1 if here else self.threads
        return map_tasks(function, tasks, workers=workers, scheduler=self.scheduler, done=done)


@dataclass(frozen=True)
class Findings:
    """What a command computes: its part of `summary.json`, a table for each CSV file, and any cautions."""

    summary: Mapping[str, Any]
    tables: Mapping[str, "pd.DataFrame"]
    notes: Sequence[str] = ()
