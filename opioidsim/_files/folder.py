"""Result folders. One is built under a hidden name and renamed, so it appears whole or not at all."""

import json
import os
import secrets
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compartmental.errors import InputError

if TYPE_CHECKING:
    from opioidsim._result import Result

FORMAT_VERSION = 1
_LARGEST_JSON = 500_000_000


class Unsaved(os.PathLike[str]):
    """A temporary folder for the files of a result that has no other. It lasts as long as this object."""

    def __init__(self) -> None:
        self._name = tempfile.mkdtemp(prefix="opioidsim-")
        weakref.finalize(self, shutil.rmtree, self._name, ignore_errors=True)

    def __fspath__(self) -> str:
        return self._name


def check_destination(out: Path, force: bool) -> None:
    """Refuse, before any work is done, a destination that would cost the user something."""
    try:
        if not out.exists():
            return
        if not out.is_dir():
            raise InputError(f"{out} is a file. Name a folder for the result.")
        if Path.cwd().is_relative_to(out.resolve()):
            raise InputError(f"{out} is or holds the current folder. Name a new folder for the result.")
        if not any(out.iterdir()):
            return
        if not ((out / "run.json").is_file() and (out / "summary.json").is_file()):
            raise InputError(
                f"{out} holds other files than a result, so it is left alone. Name a new folder."
            )
    except OSError as error:
        raise _unwritable(out, error) from None
    if not force:
        raise InputError(f"{out} already holds a result. Name another folder, or replace it with --force.")


@contextmanager
def staged(out: Path, force: bool) -> Iterator[Path]:
    """An empty folder that becomes `out` if the block ends well, and vanishes otherwise."""
    target = out.resolve()
    partial, earlier = (
        target.with_name(f".{kind}-{secrets.token_hex(6)}") for kind in ("partial", "earlier")
    )
    try:
        partial.mkdir(parents=True)
        yield partial
        for path in partial.iterdir():
            with path.open("rb+") as file:
                os.fsync(file.fileno())  # some file systems report a full disk only now
        check_destination(out, force)
        if target.exists():
            target.rename(earlier)
        partial.rename(target)
    except OSError as error:
        raise _unwritable(out, error) from None
    finally:
        if earlier.exists() and not target.exists():
            earlier.rename(target)
        for leftover in (partial, earlier):
            shutil.rmtree(leftover, ignore_errors=True)


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(
        f"The result cannot be written to {out}: {os.strerror(error.errno) if error.errno else error}. "
        "Nothing was changed. Make room, or choose another folder with --out."
    )


def write_contents(result: "Result", folder: Path) -> None:
    from opioidsim._files.export import write_table
    from opioidsim._report.html import report_html

    for name, table in result.tables.items():
        write_table(table, folder / f"{name}.csv")
    for name, content in (("summary", result.summary), ("run", result.run)):
        text = json.dumps(content, indent=1, allow_nan=False)
        (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")
    (folder / "report.html").write_text(report_html(result._page(), result.run), encoding="utf-8")


def _read_json(path: Path) -> dict[str, Any]:
    from opioidsim._files.text import read_text

    try:
        content = json.loads(read_text(path, _LARGEST_JSON))
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: {error.msg}. Restore the file as it was written."
        ) from None
    if not isinstance(content, dict):
        raise InputError(f"{path} was not written by opioidsim. Name a result folder.")
    return content


def read_run(path: Path) -> tuple[Path, dict[str, Any]]:
    """The `run.json` at or in `path`, and where it is."""
    path = path if path.is_file() else path / "run.json"
    run = _read_json(path)
    kinds = {"format_version": int, "command": str, "inputs": dict, "tables": list, "files": list}
    if isinstance(run.get("format_version"), int) and run["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {run['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade opioidsim to open it."
        )
    for key, kind in kinds.items():
        if not isinstance(run.get(key), kind):
            raise InputError(f"{path} lacks '{key}'. Name a result folder, as opioidsim wrote it.")
    for name in [run["command"], *run["tables"], *run["files"]]:
        if not isinstance(name, str) or Path(name).name != name:
            raise InputError(f"{path} names '{name}', which is not in its folder. Restore the file.")
    return path, run


def read_contents(path: Path) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any], Path]:
    """A folder's run, summary and tables, and its full path."""
    from opioidsim._files.export import read_written

    path, run = read_run(path)
    folder = path.parent.resolve()
    tables = {name: read_written(folder / f"{name}.csv") for name in run["tables"]}
    return run, _read_json(folder / "summary.json"), tables, folder
