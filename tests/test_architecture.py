"""Imports point one way, engines know no model, and `--help` loads nothing heavy."""

import ast
import graphlib
import inspect
import re
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import opioidsim
from compartmental.models import NAMES

ROOT = Path(__file__).parents[1]
PACKAGES = ["compartmental", "microsim", "validation", "opioidsim"]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield resolve_name(
                "." * node.level + (node.module or ""), ".".join(path.relative_to(ROOT).parts[:-1])
            )


@pytest.mark.parametrize("level", range(3))
def test_imports_point_one_way(level):
    paths = list((ROOT / PACKAGES[level]).rglob("*.py"))
    upward = [
        (p.name, name)
        for p in paths
        for name in imported_by(p)
        if name.split(".")[0] in PACKAGES[level + 1 :]
    ]
    assert len(paths) > 5 and not upward


def test_no_modules_of_the_front_door_import_each_other():
    paths = (ROOT / "opioidsim").rglob("*.py")
    graph = {".".join(p.relative_to(ROOT).with_suffix("").parts): set(imported_by(p)) for p in paths}
    assert "opioidsim._files.results.folder" in graph["opioidsim._result"]
    graphlib.TopologicalSorter(graph).prepare()


def test_nothing_is_passed_or_found_by_name():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py")]
    found = [p.name for p in paths if re.search(r"\blocals\(|import_module\(", p.read_text(encoding="utf-8"))]
    assert found == ["neighbours.py"]  # which loads users' own modules


def test_no_engine_names_a_model():
    engines = [p for name in ("language", "engines") for p in (ROOT / "compartmental" / name).rglob("*.py")]
    engines += [*(ROOT / "microsim").rglob("*.py"), *(ROOT / "validation/crosscheck").glob("*.py")]
    named = re.compile("|".join([*NAMES, r"compartmental\.models"]))
    assert len(engines) > 30 and not [p.name for p in engines if named.search(p.read_text(encoding="utf-8"))]


def test_the_command_line_starts_without_heavy_libraries():
    heavy = "{'numba', 'pandas', 'scipy', 'matplotlib', 'mesa', 'pyarrow', 'pydantic'}"
    code = f"import sys, opioidsim._cli; from opioidsim import *; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@pytest.mark.parametrize("name", opioidsim.__all__)
def test_every_public_thing_has_a_docstring(name):
    thing = getattr(opioidsim, name)
    members = vars(thing).items() if inspect.isclass(thing) else ()
    own = [m for n, m in members if n[0] != "_" and (inspect.isfunction(m) or isinstance(m, property))]
    # A dataclass without a docstring is given its signature for one.
    assert all(each.__doc__ and not each.__doc__.startswith(f"{name}(") for each in [thing, *own])
