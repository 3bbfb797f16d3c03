"""Compiling with Numba, with a cache that is never stale and never needed."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Any:
    """`numba.njit` that releases the GIL and keeps the machine code between runs."""
    return _cached(numba.njit(function, nogil=True, error_model="numpy"))


def compiled_lean(function: Callable[..., Any]) -> Any:
    """The same without reference counting, which slows a hot loop. The function cannot allocate."""
    return _cached(numba.njit(function, nogil=True, error_model="numpy", _nrt=False))


def inlined(function: Callable[..., Any]) -> Any:
    """A helper that is folded into its compiled callers."""
    return numba.njit(function, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _cached(dispatcher: Any) -> Any:
    if numba.config.DISABLE_JIT:
        return dispatcher
    folder = _cache_folder(Path(dispatcher.py_func.__code__.co_filename).parent)
    if folder is None:
        return dispatcher
    before, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher.enable_caching()
    except RuntimeError:  # Numba found nowhere to write after all
        return dispatcher
    finally:
        numba.config.CACHE_DIR = before
    save = dispatcher._cache.save_overload

    def save_if_possible(signature: Any, result: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk costs only the next run's compile time
            save(signature, result)

    dispatcher._cache.save_overload = save_if_possible
    return dispatcher


@cache
def _cache_folder(package: Path) -> Path | None:
    # Numba misses edits to the files that a function inlines from, so the folder's name covers them.
    digest = hashlib.sha256()
    for path in sorted(package.glob("*.py")):
        source = path.read_bytes()
        if package.name == "kernel" or b"numba" in source or b"@compiled" in source:
            digest.update(source)
    for root in _cache_roots():
        folder = root / digest.hexdigest()[:16]
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache is executable code: never load it from a folder that someone else made.
            if hasattr(os, "getuid") and root.lstat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_roots() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable], "opioidsim")
    with contextlib.suppress(RuntimeError):
        yield Path.home() / ".cache" / "opioidsim"
    with contextlib.suppress(OSError):
        yield Path(tempfile.gettempdir(), f"opioidsim-cache-{os.getuid() if hasattr(os, 'getuid') else 0}")
