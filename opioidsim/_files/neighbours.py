"""The modules and packages that a model's file imports from its own folder."""

import ast
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from hashlib import sha256
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType

_NEVER = ("__main__", "compartmental", "microsim", "validation", "opioidsim")


@dataclass(frozen=True)
class Neighbours:
    """`modules` are by name. `late` are those that a function imports only when it is called."""

    modules: dict[str, ModuleType] = field(default_factory=dict)
    late: frozenset[str] = frozenset()
    digests: dict[str, str] = field(default_factory=dict)  # by file, within the folder


_latest = Neighbours()
_brought_in: dict[str, ModuleType] = {}


def latest_neighbours() -> Neighbours:
    """Those of the present command's model, if it came from a file."""
    return _latest


def forget_neighbours() -> None:
    global _latest
    _latest = Neighbours()


@contextmanager
def importing_beside(path: Path, source: str) -> Iterator[None]:
    """Let the block import from the folder of the model at `path`, and note what it does import."""
    global _latest
    # Another model's `rates.py`, or this one's before an edit, must not stand in for it.
    for name, module in _brought_in.items():
        if sys.modules.get(name) is module:
            del sys.modules[name]
    _brought_in.clear()
    folder, before, bytecode = path.resolve().parent, set(sys.modules), sys.dont_write_bytecode
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # it would hide an edit made within the same second
    importlib.invalidate_caches()
    try:
        yield
        named, late = _follow(source, folder)
        tops = {name.partition(".")[0] for name in named | (set(sys.modules) - before)}
        modules = {name: each for name, each in _beside(folder).items() if name.partition(".")[0] in tops}
        _latest = Neighbours(modules, frozenset(late & set(modules)), _digests(modules, folder))
    finally:
        _brought_in.update({name: each for name, each in _beside(folder).items() if name not in before})
        sys.path.remove(str(folder))
        sys.dont_write_bytecode = bytecode


def _beside(folder: Path) -> dict[str, ModuleType]:
    """The loaded modules that were found in `folder` itself, unlike those of an environment within it."""
    loaded = dict(sys.modules)
    tops = {
        name
        for name, module in loaded.items()
        if name not in _NEVER and "." not in name and {folder / name, folder / f"{name}.py"} & _places(module)
    }
    return {name: module for name, module in loaded.items() if name.partition(".")[0] in tops and module}


def _places(module: object) -> set[Path]:
    known = getattr(module, "__dict__", {})  # asking a lazy module for an attribute would load it
    with suppress(TypeError, KeyError):
        return {Path(place) for place in [known.get("__file__"), *known.get("__path__", ())] if place}
    return set()


def _follow(source: str, folder: Path) -> tuple[set[str], set[str]]:
    """Every name imported from the model onward, and those inside functions, which are imported now."""
    named: set[str] = set()
    late: set[str] = set()
    waiting: list[tuple[str | bytes, str]] = [(source, "")]
    seen: set[str] = set()
    while waiting:
        code, package = waiting.pop()
        tree = ast.parse(code)
        named.update(_imports(tree, package))
        for function in ast.walk(tree):
            if isinstance(function, ast.FunctionDef):
                late.update(_imports(function, package))
        for name in sorted(late - set(sys.modules)):
            top = name.partition(".")[0]
            if top not in _NEVER and PathFinder.find_spec(top, [str(folder)]):
                # It may be a function's name, or a fault that shows if the function is ever called.
                with suppress(Exception):
                    importlib.import_module(name)
        for name, module in _beside(folder).items():
            if name in named - seen and str(getattr(module, "__file__", "")).endswith(".py"):
                seen.add(name)
                waiting.append((Path(str(module.__file__)).read_bytes(), module.__package__ or ""))
    return named, late


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    """What the statements may import, with the packages above."""
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{base}.{alias.name}" for alias in node.names]
        for parts in (name.split(".") for name in names):
            yield from (".".join(parts[: end + 1]) for end in range(len(parts)))


def _digests(modules: dict[str, ModuleType], folder: Path) -> dict[str, str]:
    """Blind to the kind of newline, which Git and editors change between systems."""
    files = sorted(Path(file) for each in modules.values() if (file := getattr(each, "__file__", None)))
    return {
        file.relative_to(folder).as_posix(): sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
        for file in files
        if file.is_relative_to(folder)
    }
