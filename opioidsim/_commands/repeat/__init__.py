"""`repeat`: a stored run, made again by the command that made it."""

from pathlib import Path
from typing import Annotated

from opioidsim._calls import shared
from opioidsim._calls.arguments import Option
from opioidsim._calls.command import command, parts_of, refusal
from opioidsim._calls.perform import Execution, perform
from opioidsim._files.results.folder import read_run
from opioidsim._files.results.provenance import check_repeat
from opioidsim._result import Result
from opioidsim._study.options import File, ModelChoice


@command(None, order=140)
def repeat(
    folder: Annotated[File | Result, Option("FOLDER", "A result folder, or its run.json.")],
    *,
    model_file: Annotated[
        ModelChoice | None, Option("FILE", "The model's .py file, if it has moved.")
    ] = None,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
    out: shared.Out = None,
    force: shared.Force = False,
) -> Result:
    """Run a stored result again, exactly, from its run.json alone."""
    from pydantic import ValidationError

    execution = Execution(out, force, threads, scheduler)
    path, run = (
        (Path(folder._home, "run.json"), folder.run) if isinstance(folder, Result) else read_run(Path(folder))
    )
    parts = parts_of(run["command"], str(path))
    try:
        record = parts.record.model_validate(
            run["inputs"], context={"model": model_file, "folder": path.parent}
        )
    except ValidationError as error:
        raise refusal(error, f"{path}, inputs") from None
    check_repeat(run, path)
    return perform(execution, parts.compute, record)
