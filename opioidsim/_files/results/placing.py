"""Putting a result folder in its place, whole or not at all, and never losing one that is finished.

Windows refuses to rename or delete a folder while anything in it is open: briefly for a virus scanner
or OneDrive, and for as long as it likes for Excel.
"""

import errno
import itertools
import os
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from compartmental.errors import InputError, log

# Seconds between tries.
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.75, 1.5, 2.0)
_FULL = (errno.ENOSPC, errno.EDQUOT)
_LITTER = {".ds_store", ".localized", "icon\r", "thumbs.db", "ehthumbs.db", "desktop.ini", ".directory"}


def is_litter(name: str) -> bool:
    """Whether this is a file that Finder, Explorer or the like leaves in folders unasked."""
    return name.lower() in _LITTER or name.startswith("._")


def contents_of(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not (is_litter(path.name) and path.is_file()))


def check_destination(out: Path, force: bool) -> None:
    """Refuse, before any work is done, a destination that would cost the user something."""
    try:
        if not out.exists():
            return
        if not out.is_dir():
            raise InputError(f"{out} is a file. Name a folder for the result.")
        if Path.cwd().is_relative_to(out.resolve()):
            raise InputError(f"{out} is or holds the current folder. Name a new folder for the result.")
        if not contents_of(out):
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
    """An empty folder that becomes `out` if the block ends well, and vanishes otherwise.

    If it cannot become `out`, it is kept under another name. That is still an error, since a script
    would go on to read whatever `out` held before.
    """
    target = out.resolve()
    partial, refusals = _hidden(target, "partial"), list[OSError]()
    try:
        partial.mkdir(parents=True)
        yield partial
        _flush(partial)
    except BaseException as error:
        remove(partial)
        if isinstance(error, OSError):
            raise _unwritable(out, error) from None
        raise
    try:
        check_destination(out, force)
        _replace(target, partial, refusals)
        return
    except InputError:
        why, remedy = f"{out} was put to other use during the run, and is left alone.", "rename it"
    except OSError as error:
        if error.errno in _FULL:
            remove(partial)
            raise _unwritable(out, error) from None
        why = f"The result cannot be moved to {out}: {_cause(error)}."
        remedy = "close any program that has a file of the result open, and rename it"
    except KeyboardInterrupt:
        if refusals and partial.exists():  # the user gave up on the wait, not on the work
            log.warning("The finished result is kept in %s", _keep(partial, target))
        else:
            remove(partial)
        raise
    kept = _keep(partial, target)
    raise InputError(f"{why}\nThe finished result is kept in {kept}\nUse it there, or {remedy}.")


def remove(folder: Path) -> None:
    """Delete a folder of ours. One that will not go is no reason to fail."""

    def delete() -> None:
        if folder.exists():
            for path in folder.rglob("*"):
                if not path.is_symlink() and not path.stat().st_mode & stat.S_IWRITE:
                    path.chmod(path.stat().st_mode | stat.S_IWRITE)  # Windows deletes no read-only file
            shutil.rmtree(folder)

    try:
        _patiently(delete)
    except OSError as error:
        log.warning("%s cannot be deleted: %s. It is no longer needed.", folder, _cause(error))


def _hidden(beside: Path, kind: str) -> Path:
    return beside.with_name(f".{kind}-{secrets.token_hex(6)}")


def _flush(folder: Path) -> None:
    """Some file systems report a full disk only now. A file that another program holds is whole already."""
    for path in contents_of(folder):
        try:
            with path.open("rb+") as file:
                os.fsync(file.fileno())
        except OSError as error:
            if error.errno in (*_FULL, errno.EIO):
                raise


def _patiently(action: Callable[[], object], refusals: list[OSError] | None = None) -> None:
    for pause in _PAUSES:
        try:
            action()
            return
        except OSError as error:
            if error.errno in _FULL:
                raise
            if refusals is not None:
                refusals.append(error)
        time.sleep(pause)
    action()


def _replace(target: Path, partial: Path, refusals: list[OSError]) -> None:
    earlier = _hidden(target, "earlier")
    try:
        if target.exists():
            _patiently(lambda: target.rename(earlier), refusals)
        _patiently(lambda: partial.rename(target), refusals)
    finally:
        if earlier.exists() and not partial.exists():
            remove(earlier)
        elif earlier.exists():
            try:
                _patiently(lambda: earlier.rename(target))
            except OSError:
                log.warning("What %s held before is kept in %s", target, _keep(earlier, target, "earlier"))


def _keep(folder: Path, target: Path, label: str = "new") -> Path:
    """Give `folder` a visible name beside `target`, or failing that leave it. Returns where it is."""
    names = (f"{target.name}-{label}{n if n > 1 else ''}" for n in itertools.count(1))
    spare = next(path for path in map(target.with_name, names) if not os.path.lexists(path))
    with suppress(OSError):
        folder.rename(spare)
        return spare
    try:
        spare.mkdir()
    except OSError:
        return folder
    try:
        # An open file can still be read. Without `run.json`, which comes last, a half copy is no result.
        for path in sorted(contents_of(folder), key=lambda path: path.name == "run.json"):
            (shutil.copytree if path.is_dir() else shutil.copyfile)(path, spare / path.name)
        _flush(spare)
    except OSError:
        remove(spare)
        return folder
    remove(folder)
    return spare


def _cause(error: OSError) -> str:
    # Windows' own words tell a file in use from one that is forbidden.
    return str(error.strerror or error).rstrip(".")


def _unwritable(out: Path, error: OSError) -> InputError:
    return InputError(
        f"The result cannot be written to {out}: {os.strerror(error.errno) if error.errno else error}. "
        "Nothing was changed. Make room, or choose another folder with --out."
    )
