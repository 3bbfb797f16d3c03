"""Compiling with Numba, with a cache that is never stale and never needed."""

import contextlib
import hashlib
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.serialize import dumps

from compartmental.engines.cache_folder import cache_folder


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
    kept = dispatcher._cache
    kept._cache_file = _Sealed(kept._cache_file)
    # Before each save Numba tries the folder again, which may have been locked or deleted since.
    kept._impl.locator.ensure_cache_path = lambda: None
    return dispatcher


class _Sealed:
    """Numba's files for one function, of which any may be damaged, locked or on a full disk.

    Damaged machine code can crash or miscount, and an index can outlive the code that it names. So each
    entry holds its own key and a digest. Whatever fails costs only the time to compile.
    """

    def __init__(self, files: Any) -> None:
        self._files, self.flush = files, files.flush

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # a broken pickle can raise anything
            digest, packed = self._files.load(key)
            if hashlib.sha256(packed).digest() == digest:
                own_key, data = pickle.loads(packed)
                return data if own_key == key else None
        return None

    def save(self, key: Any, data: Any) -> None:
        packed = dumps((key, data))
        entry = hashlib.sha256(packed).digest(), packed
        try:
            self._files.save(key, entry)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()  # starts a new index
                self._files.save(key, entry)


@cache
def _cache_folder(package: Path) -> Path | None:
    # Numba misses edits to the files that a function inlines from, so the folder's name covers them.
    digest = hashlib.sha256()
    for path in sorted(package.glob("*.py")):
        source = path.read_bytes()
        if package.name == "kernel" or b"numba" in source or b"@compiled" in source:
            digest.update(source)
    return cache_folder(f"code-{digest.hexdigest()[:16]}")
