"""From a command's resolved inputs to its result, whose folder is written whole or not at all."""

import json
import math
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from opioidsim._files.results.folder import FORMAT_VERSION, Unsaved
from opioidsim._files.results.placing import check_destination, contents_of, staged
from opioidsim._files.results.provenance import provenance
from opioidsim._result import Result
from opioidsim._study.options import File
from opioidsim._version import __version__
from opioidsim._workers.runtime import Findings, Runtime

if TYPE_CHECKING:
    from opioidsim._study.design import Record

Resolved = TypeVar("Resolved", bound="Record")


@dataclass(frozen=True)
class Execution:
    """The options that never change a number. Being made first, it refuses a bad folder before any work."""

    out: File | None
    force: bool
    threads: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.out is not None:
            check_destination(Path(self.out), self.force)


def perform(
    execution: Execution, compute: Callable[[Resolved, Runtime], Findings], record: Resolved
) -> Result:
    from microsim.machine.threads import thread_count
    from opioidsim._study.design import StudyRecord
    from opioidsim._study.tables import described

    threads, scheduler = thread_count(execution.threads), execution.scheduler
    out = None if execution.out is None else Path(execution.out)
    run = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **provenance(),
        "command": record.command,
        "inputs": json.loads(record.model_dump_json()),
    }
    with ExitStack() as stack:
        ledger = None
        if scheduler is not None and isinstance(record, StudyRecord):
            from opioidsim._workers.resuming import ledger_of

            ledger = stack.enter_context(ledger_of(run, record.study))
        home = stack.enter_context(staged(out, execution.force)) if out else Unsaved()
        runtime = Runtime(threads, scheduler, Path(home), out, ledger)
        findings = compute(record, runtime)
        if isinstance(record, StudyRecord):
            findings = described(record.study, findings, Path(home))
        run |= {"tables": list(findings.tables), "files": [path.name for path in contents_of(Path(home))]}
        result = Result(run, _plain(findings.summary), findings.tables, home)
        if out is not None:
            runtime.progress("Writing the report")
            result._write(Path(home))
    for checkpoint in runtime.checkpoints:
        checkpoint.remove()
    return result if out is None else Result(run, result.summary, result.tables, out.resolve())


def _plain(value: object) -> Any:
    """As strict JSON holds it: NumPy's numbers become Python's, and what is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
