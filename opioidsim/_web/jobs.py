"""Work that takes more than a moment. One job runs at a time, and the page asks how far it is."""

import logging
import secrets
import threading
import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from compartmental.errors import InputError, log
from opioidsim._workers.runtime import PROGRESS
from .recent import Recent

FAULT = "opioidsim has a fault here. Its terminal shows the details."
_JOBS_KEPT = 8


@dataclass
class Job:
    """It has ended once it has an `answer` or an `error`."""

    id: str = field(default_factory=lambda: secrets.token_hex(8))
    label: str = "Preparing"
    share: float = 0.0
    warnings: list[str] = field(default_factory=list)
    answer: Mapping[str, object] | None = None
    error: str | None = None


class Jobs:
    def __init__(self) -> None:
        self._jobs, self._running = Recent[Job](_JOBS_KEPT), threading.Lock()

    def start(self, work: Callable[[], Mapping[str, object]]) -> Job:
        if not self._running.acquire(blocking=False):
            raise InputError("Another run is under way. Try again when it has finished.")
        job = Job()
        threading.Thread(target=self._run, args=[self._jobs.put(job.id, job), work], daemon=True).start()
        return job

    def find(self, name: str) -> Job | None:
        return self._jobs.get(name)

    def _run(self, job: Job, work: Callable[[], Mapping[str, object]]) -> None:
        def tell(label: str, share: float) -> None:
            job.label, job.share = label, share

        def keep(record: logging.LogRecord) -> bool:
            """The command line prints these, and a user of the page does not look there."""
            if record.thread == own and record.levelno >= logging.WARNING:
                job.warnings.append(record.getMessage())
            return True

        answer, error, own = None, None, threading.get_ident()
        PROGRESS.set(tell)
        log.addFilter(keep)
        try:
            answer = work()
        except InputError as refused:
            error = str(refused)
        except MemoryError:
            error = "Memory ran out. Close other programs, or take fewer draws."
        except Exception:
            traceback.print_exc()
            error = FAULT
        log.removeFilter(keep)
        self._running.release()  # first, so that a page which sees the end can start another
        job.answer, job.error = answer, error
