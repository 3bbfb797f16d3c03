"""From a call to a result: resolve the inputs, compute, and write the folder whole or not at all."""

import json
import math
from collections.abc import Mapping
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from compartmental.errors import InputError, pick
from opioidsim._api.registry import COMMANDS
from opioidsim._arguments import checked_arguments
from opioidsim._files.neighbours import forget_neighbours
from opioidsim._files.results.folder import FORMAT_VERSION, Unsaved, read_run, write_contents
from opioidsim._files.results.placing import check_destination, contents_of, staged
from opioidsim._files.results.provenance import check_repeat, provenance
from opioidsim._result import Result
from opioidsim._version import __version__
from opioidsim._workers.runtime import Runtime


def perform(command: str, arguments: Mapping[str, Any]) -> Result:
    from pydantic import ValidationError

    arguments = checked_arguments(command, arguments)
    _check_runtime(arguments)
    forget_neighbours()
    job = import_module(f"opioidsim._commands.{command}.compute")
    try:
        inputs = job.resolve(arguments)
    except ValidationError as error:
        raise _in_words(error, "Option") from None
    return _compute(command, inputs, arguments)


def perform_again(arguments: Mapping[str, Any]) -> Result:
    from pydantic import ValidationError

    arguments = checked_arguments("repeat", arguments)
    _check_runtime(arguments)
    forget_neighbours()
    path, run = read_run(Path(arguments["folder"]))
    pick("command", run["command"], {name: 1 for name in COMMANDS if name != "repeat"}, str(path))
    job = import_module(f"opioidsim._commands.{run['command']}.compute")
    context = {"model": arguments["model_file"], "folder": path.parent}
    try:
        inputs = job.Inputs.model_validate(run["inputs"], context=context)
    except ValidationError as error:
        raise _in_words(error, f"{path}, inputs") from None
    check_repeat(run, path)
    return _compute(run["command"], inputs, arguments)


def _in_words(error: Any, where: str) -> InputError:
    first = error.errors()[0]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return cause
    field = ".".join(map(str, first["loc"]))
    return InputError(f"{where} {field} is {str(first['input'])[:60]}. {first['msg']}.")


def _check_runtime(arguments: Mapping[str, Any]) -> None:
    if arguments.get("out") is not None:
        check_destination(Path(arguments["out"]), arguments["force"])


def _compute(command: str, inputs: Any, arguments: Mapping[str, Any]) -> Result:
    from microsim.machine.threads import thread_count

    threads = thread_count(arguments.get("threads"))
    if arguments.get("scheduler") is not None and getattr(inputs, "histories", None):
        raise InputError("Histories are written on this machine, one run after another. Drop --scheduler.")
    out = None if arguments.get("out") is None else Path(arguments["out"])
    run = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        **provenance(),
        "command": command,
        "inputs": json.loads(inputs.model_dump_json()),
    }
    with ExitStack() as stack:
        ledger = None
        if arguments.get("scheduler") is not None and getattr(inputs, "study", None):
            from opioidsim._workers.resuming import ledger_of

            ledger = stack.enter_context(ledger_of(run, inputs.study))
        home = stack.enter_context(staged(out, arguments["force"])) if out else Unsaved()
        workspace = Path(home)
        runtime = Runtime(threads, arguments.get("scheduler"), workspace, out, ledger)
        findings = import_module(f"opioidsim._commands.{command}.compute").compute(inputs, runtime)
        attached = [path.name for path in contents_of(workspace)]
        run |= {"tables": list(findings.tables), "files": attached}
        result = Result(run, _plain(findings.summary), findings.tables, home)
        if out is not None:
            runtime.progress("Writing the report")
            write_contents(result, workspace)
    for checkpoint in runtime.checkpoints:
        checkpoint.remove()
    return result if out is None else Result(run, result.summary, result.tables, out.resolve())


def _plain(value: Any) -> Any:
    """As strict JSON holds it: NumPy's numbers become Python's, and what is not finite becomes None."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
