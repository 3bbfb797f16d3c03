"""What a result folder holds, written and read."""

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from compartmental import InputError

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_LARGEST_JSON = 500_000_000


class Unsaved(os.PathLike[str]):
    """A temporary folder for the files of a result that has no other. It lasts as long as this object."""

    def __init__(self) -> None:
        self._name = tempfile.mkdtemp(prefix="opioidsim-")
        weakref.finalize(self, shutil.rmtree, self._name, ignore_errors=True)

    def __fspath__(self) -> str:
        return self._name


@dataclass(frozen=True)
class Contents:
    """`run.json`, `summary.json`, a table for each CSV file, and the `folder` that has any other files."""

    run: dict[str, Any]
    summary: dict[str, Any]
    tables: dict[str, "pd.DataFrame"]
    folder: Path


def write_contents(result: Contents, report: Callable[[], str], folder: Path) -> None:
    from .export import write_table

    with ThreadPoolExecutor(1) as pool:  # Arrow writes the tables while Python draws the report
        tables = [
            pool.submit(write_table, table, folder / f"{name}.csv") for name, table in result.tables.items()
        ]
        page = report()
    for each in tables:
        each.result()
    for name, content in (("summary", result.summary), ("run", result.run)):
        text = json.dumps(content, indent=1, allow_nan=False)
        (folder / f"{name}.json").write_text(text + "\n", encoding="utf-8")
    (folder / "report.html").write_text(page, encoding="utf-8")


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


def read_summary(folder: Path) -> dict[str, Any]:
    return _read_json(folder / "summary.json")


def read_contents(path: Path) -> Contents:
    from .export import read_written

    path, run = read_run(path)
    folder = path.parent.resolve()
    tables = {name: read_written(folder / f"{name}.csv") for name in run["tables"]}
    return Contents(run, read_summary(folder), tables, folder)
