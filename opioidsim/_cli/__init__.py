"""The command line: one command for each folder of `_commands`, with the same arguments."""

import errno
import gc
import inspect
import itertools
import re
import sys
import time
import traceback
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, get_origin

import typer

from compartmental import InputError
from opioidsim._calls.arguments import Argument
from opioidsim._calls.command import Command, commands
from opioidsim._version import __version__
from opioidsim._workers.runtime import PROGRESS
from .stopping import stoppable
from .streams import guarded_streams

BAD_INPUT, BUG, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141
_BY_VERDICT = {"fail": 1, "inconclusive": 3}
_PAIRS = Mapping[str, str]
_QUIET_SECONDS = 2.0
_LOG_EVERY_SECONDS = 10.0

app = typer.Typer(
    help="Published US opioid models as compartmental models and as microsimulations, cross-checked.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"opioidsim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _for_typer(argument: Argument) -> inspect.Parameter:
    parameter, metavar, about = argument.parameter, argument.option.metavar, argument.option.help
    kind, default = list[str] if argument.typed == _PAIRS else argument.typed, parameter.default
    if get_origin(kind) is list:
        default = [default] if isinstance(default, str) else default
        about += " Repeatable." * argument.option.repeatable
    if parameter.kind is parameter.KEYWORD_ONLY:
        marker = typer.Option(f"--{parameter.name.replace('_', '-')}", metavar=metavar, help=about)
    else:
        marker = typer.Argument(metavar=metavar if default is parameter.empty else f"[{metavar}]", help=about)
    annotation = Annotated[kind | None if default is None else kind, marker]  # type: ignore[valid-type]
    return parameter.replace(annotation=annotation, default=default, kind=parameter.KEYWORD_ONLY)


def _pairs(argument: Argument, texts: list[str]) -> dict[str, str]:
    pairs, option = dict[str, str](), argument.parameter.name
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--{option} {text}: write it as {argument.option.metavar}.")
        if name in pairs:
            raise InputError(f"--{option} gives {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def _fresh_folder(command: str, subject: str | None) -> Path:
    stem = "-".join(filter(None, [command, re.sub(r"[^\w-]", "", Path(subject or "").stem)[:60]]))
    candidates = (Path("results", stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def _register(name: str, command: Command) -> None:
    parameters = list(map(_for_typer, command.arguments.values()))

    def call(**arguments: Any) -> None:
        from rich.console import Console

        from opioidsim._report.terminal import literal, show

        for key, argument in command.arguments.items():
            if argument.typed == _PAIRS and arguments[key] is not None:
                arguments[key] = _pairs(argument, arguments[key])
        if "out" not in arguments:  # it serves a page until it is stopped
            with stoppable():
                return command.function(**arguments)
        if arguments["out"] is None and name != "models":
            arguments["out"] = _fresh_folder(name, arguments[parameters[0].name])
        try:
            with stoppable(), _progress_shown():
                result = command.function(**arguments)
        except (EOFError, BrokenPipeError) as error:  # Typer would make these status 1, a verdict's
            raise RuntimeError("A file or a connection ended early.") from error
        console = Console(highlight=False, width=None if sys.stdout.isatty() else 120)
        show(result._page(), console, console.encoding if getattr(sys.stdout, "is_plain", False) else None)
        if result.folder:
            console.print(
                literal(f"\nResults: {arguments['out']}\nReport:  {Path(arguments['out'], 'report.html')}"),
                soft_wrap=True,
            )
        raise typer.Exit(_BY_VERDICT.get(result.verdict, 0))

    call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    call.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=command.about, short_help=command.about.splitlines()[0])(call)


@contextmanager
def _progress_shown() -> Iterator[None]:
    """A bar on a terminal; elsewhere, such as in a log, a line now and then. Short runs show neither."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    live = sys.stderr.isatty()
    due = time.monotonic() + _QUIET_SECONDS
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=not live) as bar:
        task = bar.add_task("Preparing", total=None)

        def tell(label: str, share: float) -> None:
            nonlocal due
            bar.update(task, description=label, total=1.001, completed=share)
            if not live and 0 < share < 1 and time.monotonic() > due:
                print(f"{label}: {share:.0%}", file=sys.stderr, flush=True)
                due = time.monotonic() + _LOG_EVERY_SECONDS

        token = PROGRESS.set(tell)
        try:
            yield
        finally:
            PROGRESS.reset(token)


for _name, _command in commands().items():
    _register(_name, _command)


def start() -> None:
    """`main` as a process of its own, which need not search its libraries for garbage, nor at its end."""
    gc.set_threshold(1_000_000)
    try:
        main()
    finally:
        gc.freeze()


def main() -> None:
    with guarded_streams() as out:
        status = _status()
        out.flush()
        if out.failure and status in (0, *_BY_VERDICT.values()):
            # Windows reports a closed pipe as an invalid argument.
            if out.failure.errno in (errno.EPIPE, errno.EINVAL, errno.ECONNRESET):
                status = PIPE_CLOSED
            else:
                status = _refuse(
                    f"The summary cannot be printed: {out.failure.strerror}. Any result is saved."
                )
    sys.exit(status)


def _status() -> int | str | None:
    try:
        app(prog_name="opioidsim")
    except InputError as error:
        return _refuse(str(error))
    except MemoryError:
        return _refuse("memory ran out. Use a smaller --scale, or fewer draws or replicates.")
    except SystemExit as done:
        if done.code == INTERRUPTED:
            print("Interrupted. No earlier result was changed.", file=sys.stderr)
        return done.code
    except Exception:
        # Python's own status for this is 1, which would read as a failed cross-check.
        traceback.print_exc()
        return BUG
    return 0


def _refuse(message: str) -> int:
    print(f"Error: {message}", file=sys.stderr)
    return BAD_INPUT
