"""A cache is never stale, and one that is damaged or locked costs only a compilation."""

import ast
import errno
import importlib.util
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import pytest

from compartmental.engines import compiled

ROOT = Path(__file__).parents[3]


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


def test_a_constant_edited_in_another_folder_is_compiled_afresh(fresh, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "_ROOT", tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "sums.py").write_text(
        "from compartmental.engines.compiled import compiled\nfrom elsewhere.numbers import ADDED\n"
        "@compiled\ndef more(x): return x + ADDED\n"
    )
    (tmp_path / "elsewhere").mkdir()
    for added in (1, 200):
        (tmp_path / "elsewhere/numbers.py").write_text(f"ADDED = {added}\n")
        importlib.invalidate_caches()
        assert fresh()(0) == added
        del sys.modules["elsewhere.numbers"], sys.modules["elsewhere"]


def names_in(node):
    return {each.id for each in ast.walk(node) if isinstance(each, ast.Name)}


@cache
def statements_of(path):
    return ast.parse(path.read_text(encoding="utf-8")).body


def files_behind(path, name, seen):
    """Our files that hold the definition of a global name, and of every name that it uses in turn."""
    if (path, name) in seen or not path.is_file():
        return
    seen.add((path, name))
    for node in statements_of(path):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                if (alias.asname or alias.name.split(".")[0]) == name:
                    parts = [*filter(None, [getattr(node, "module", None)]), alias.name]
                    module = (path.parent if getattr(node, "level", 0) else ROOT).joinpath(
                        *".".join(parts).split(".")
                    )
                    yield from filter(Path.is_file, [module.with_suffix(".py")])  # imported whole
                    yield from files_behind(module.parent.with_suffix(".py"), alias.name, seen)
            continue
        targets = getattr(node, "targets", [getattr(node, "target", ast.Pass())])
        if name == getattr(node, "name", None) or any(name in names_in(each) for each in targets):
            yield path
            for other in names_in(node):
                yield from files_behind(path, other, seen)


def test_the_digest_covers_every_file_that_compiled_code_takes_a_function_or_a_constant_from():
    """Annotations are followed too, since compiled code freezes the order of a named tuple's fields."""
    needed = set()
    for package in ("compartmental", "microsim", "validation", "opioidsim"):
        for path in (ROOT / package).rglob("*.py"):
            for node in statements_of(path):
                if isinstance(node, ast.FunctionDef) and names_in(node) & {"compiled", "compiled_lean"}:
                    needed |= {(path.parent, each) for each in files_behind(path, node.name, set())}
    # The options of compiling count, and where the cache is kept does not.
    needed = {(folder, path) for folder, path in needed if path.name != "cache_folder.py"}
    assert {"reading.py", "cohorts.py", "float8.py", "compiled.py"} <= {path.name for _, path in needed}
    assert not [(folder, path) for folder, path in needed if path not in compiled.sources_of(folder)]


def test_damaged_files_are_compiled_again_and_mended(fresh, tmp_path):
    constant = (77777).to_bytes(4, "little")
    damages = [lambda b: b"", lambda b: b[: len(b) // 2], lambda b: bytes(len(b))]
    spoilt = [(kind, damage) for kind in ("nbi", "nbc") for damage in damages]
    fresh()(1)
    for kind, damage in [*spoilt, ("nbc", lambda b: b.replace(constant, bytes(4)))]:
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
