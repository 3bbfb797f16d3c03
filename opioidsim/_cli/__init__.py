"""The command line: one command for each function in `opioidsim._api`, with the same arguments."""

import errno
import inspect
import itertools
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from compartmental.errors import InputError
from opioidsim._api.options import OPTIONS, option_of
from opioidsim._api.registry import COMMANDS
from opioidsim._cli.stopping import stoppable
from opioidsim._cli.streams import guarded_streams
from opioidsim._version import __version__
from opioidsim._workers.runtime import PROGRESS

BAD_INPUT, BUG, INTERRUPTED, PIPE_CLOSED = 2, 70, 130, 141
# As `--help` lists them: the main job first.
_ORDER = (
    "crosscheck", "converge", "run", "compare", "outlook", "audit", "power",
    "calibrate", "sensitivity", "threshold", "experiment", "replicate", "models", "repeat",
)  # fmt: skip
_BY_VERDICT = {"fail": 1, "inconclusive": 3}
_QUIET_SECONDS = 2.0
_LOG_EVERY_SECONDS = 10.0

app = typer.Typer(
    help="Published US opioid models as equations and as individuals, cross-checked.",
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


def _for_typer(command: str, parameter: inspect.Parameter) -> inspect.Parameter:
    option, default = option_of(command, parameter.name), parameter.default
    kind = list[str] if option.kind is dict else option.kind
    if getattr(kind, "__origin__", None) is list and isinstance(default, str):
        default = [default]
    if option.positional:
        marker = typer.Argument(
            metavar=option.metavar if default is parameter.empty else f"[{option.metavar}]", help=option.help
        )
    else:
        marker = typer.Option(
            f"--{parameter.name.replace('_', '-')}", metavar=option.metavar, help=option.help
        )
    annotation = Annotated[kind | None if default is None else kind, marker]  # type: ignore[valid-type]
    return parameter.replace(annotation=annotation, default=default, kind=parameter.KEYWORD_ONLY)


def _pairs(option: str, texts: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for text in texts:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"--{option} {text}: write it as {OPTIONS[option].metavar}.")
        if name in pairs:
            raise InputError(f"--{option} gives {name} twice. Keep one.")
        pairs[name] = value
    return pairs


def _fresh_folder(command: str, subject: str | None) -> Path:
    stem = "-".join(filter(None, [command, re.sub(r"[^\w-]", "", Path(subject or "").stem)[:60]]))
    candidates = (Path("results", stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
    return next(path for path in candidates if not path.exists())


def _register(name: str, function: Callable[..., Any]) -> None:
    parameters = [_for_typer(name, each) for each in inspect.signature(function).parameters.values()]

    def call(**arguments: Any) -> None:
        from rich.console import Console

        from opioidsim._report.terminal import literal, show

        for key, value in arguments.items():
            if option_of(name, key).kind is dict and value is not None:
                arguments[key] = _pairs(key, value)
        if arguments["out"] is None and name != "models":
            subject = next((arguments[key] for key in arguments if option_of(name, key).positional), None)
            arguments["out"] = _fresh_folder(name, subject)
        try:
            with stoppable(), _progress_shown():
                result = function(**arguments)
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
    about = (function.__doc__ or "").split("\n\nParameters\n")[0]
    app.command(name, help=about, short_help=about.splitlines()[0])(call)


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


for _name in sorted(COMMANDS, key=_ORDER.index):
    _register(_name, COMMANDS[_name])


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
