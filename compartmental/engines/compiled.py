"""Compiling with Numba, with a cache that is never stale and never needed."""

import contextlib
import hashlib
import pickle
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

import numba
from numba.core.caching import IndexDataCacheFile
from numba.core.serialize import dumps

from .cache_folder import cache_folder

Dispatcher: TypeAlias = Any  # a function as Numba wraps it, whose cache is not in Numba's own types
_ROOT = Path(__file__).parents[2]


def compiled(function: Callable[..., object]) -> Dispatcher:
    """`numba.njit` that releases the GIL and keeps the machine code between runs."""
    return _cached(numba.njit(function, nogil=True, error_model="numpy"))


def compiled_lean(function: Callable[..., object]) -> Dispatcher:
    """The same without reference counting, which slows a hot loop. The function cannot allocate."""
    return _cached(numba.njit(function, nogil=True, error_model="numpy", _nrt=False))


def inlined(function: Callable[..., object]) -> Dispatcher:
    """A helper that is folded into its compiled callers."""
    return numba.njit(function, error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _cached(dispatcher: Dispatcher) -> Dispatcher:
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
    kept = dispatcher._cache
    kept._cache_file = _CheckedFiles(kept._cache_file)
    # Before each save Numba tries the folder again, which may have been locked or deleted since.
    kept._impl.locator.ensure_cache_path = lambda: None
    return dispatcher


class _CheckedFiles:
    """Numba's files for one function, of which any may be damaged, locked or on a full disk.

    Damaged machine code can crash or miscount, and an index can outlive the code that it names. So each
    entry holds its own key and a digest. Whatever fails costs only the time to compile.
    """

    def __init__(self, files: IndexDataCacheFile) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: object) -> object:
        with contextlib.suppress(Exception):  # a broken pickle can raise anything
            digest, packed = self._files.load(key)
            if hashlib.sha256(packed).digest() == digest:
                own_key, data = pickle.loads(packed)
                return data if own_key == key else None
        return None

    def save(self, key: object, data: object) -> None:
        packed = dumps((key, data))
        entry = hashlib.sha256(packed).digest(), packed
        try:
            self._files.save(key, entry)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # starts a new index
                self._files.save(key, entry)


def sources_of(package: Path) -> list[Path]:
    """The files of a folder that use Numba, and the files that they import from, in any folder."""
    found = set()
    for path in package.glob("*.py"):
        modules = re.findall(r"^from ([\w.]+) import", path.read_text(encoding="utf-8"), re.MULTILINE)
        if __name__ in modules or "numba" in modules:
            found |= {
                Path(package if m[0] == "." else _ROOT, *m.split(".")).with_suffix(".py") for m in modules
            }
            found.add(path)
    return sorted(filter(Path.is_file, found))


@cache
def _cache_folder(package: Path) -> Path | None:
    # Numba misses edits to the functions and constants of other files, so the folder's name covers them.
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources_of(package)))
    return cache_folder(f"code-{digest.hexdigest()[:16]}")
