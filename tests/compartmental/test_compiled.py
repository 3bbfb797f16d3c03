"""A cache that is damaged or locked costs a compilation, and nothing else."""

import errno
import importlib.util
import os
import sys
import tempfile
from pathlib import Path

import pytest

from compartmental.engines import compiled


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the same compiled function anew, as a later run would find it."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "first"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "second"))
    path = tmp_path / "sums.py"
    path.write_text(
        "from compartmental.engines.compiled import compiled\n@compiled\ndef more(x): return x + 77777\n"
    )

    def load():
        compiled._cache_folder.cache_clear()
        spec = importlib.util.spec_from_file_location("sums", path)
        monkeypatch.setitem(sys.modules, "sums", importlib.util.module_from_spec(spec))
        spec.loader.exec_module(sys.modules["sums"])
        return sys.modules["sums"].more

    return load


def test_damaged_files_are_compiled_again_and_mended(fresh, tmp_path):
    constant = (77777).to_bytes(4, "little")
    damages = [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: bytes(len(b))]
    cases = [(kind, damage) for kind in ("nbi", "nbc") for damage in damages]
    fresh()(1)
    for kind, damage in [*cases, ("nbc", lambda b: b.replace(constant, bytes(4)))]:
        (path,) = tmp_path.rglob(f"*.{kind}")
        path.write_bytes(damage(path.read_bytes()))
        again, mended = fresh(), fresh()
        assert again(1) == mended(1) == 77778 and mended.stats.cache_hits


def test_an_index_that_names_other_code_is_not_believed(fresh, tmp_path):
    more = fresh()
    more(1), more(0.5)
    whole, fraction = sorted(tmp_path.rglob("*.nbc"))
    fraction.write_bytes(whole.read_bytes())
    assert fresh()(0.5) == 77777.5


@pytest.mark.parametrize("depth", [3, 4], ids=["ours", "Numba's within it"])
def test_a_locked_folder_is_passed_over_without_tempfile(fresh, tmp_path, monkeypatch, depth):
    fresh()(1)
    usual, temporary = os.open, tempfile.TemporaryFile

    def locked(folder):
        return folder.is_relative_to(tmp_path / "first") and len(folder.parts) - len(tmp_path.parts) >= depth

    def refusing(path, *arguments, **options):
        if locked(Path(path).parent):
            raise PermissionError(errno.EACCES, "Access is denied")
        return usual(path, *arguments, **options)

    def hanging(dir):
        assert not locked(Path(dir)), "on Windows this would never return"
        return temporary(dir=dir)

    monkeypatch.setattr(os, "open", refusing)
    monkeypatch.setattr(tempfile, "TemporaryFile", hanging)
    assert fresh()(1) == 77778 and list((tmp_path / "second").rglob("*.nbc"))
