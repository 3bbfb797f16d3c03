"""What a run's numbers depend on besides its inputs: the libraries, and the modules beside its model."""

import logging
import platform
from collections.abc import Mapping
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from compartmental.errors import InputError
from opioidsim._files.neighbours import latest_neighbours

_LIBRARIES = (
    "llvmlite", "matplotlib", "mesa", "numba", "numpy", "openpyxl",
    "pandas", "pyarrow", "pydantic", "SALib", "scipy",
)  # fmt: skip
# Those whose samplers and solvers have a say in the numbers.
_NUMERICAL = ("numpy", "scipy", "SALib")

_log = logging.getLogger("opioidsim")


def provenance() -> dict[str, Any]:
    """The keys of `run.json` that are not inputs. A release that lacks them reads past them."""
    digests = latest_neighbours().digests
    return {"libraries": dict(_versions())} | ({"model_imports": digests} if digests else {})


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            versions[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return versions


def check_repeat(then: Mapping[str, Any], path: Path) -> None:
    """Refuse to repeat a run with another model, and say if the libraries differ."""
    now = provenance()
    imports, libraries = _mapping(then.get("model_imports")), _mapping(then.get("libraries"))
    for name, digest in imports.items():
        if now.get("model_imports", {}).get(name, digest) != digest:
            raise InputError(
                f"{name}, which the model imports, has changed since the run in {path}. Restore it, or run "
                "the model anew."
            )
    changes = [
        f"{name} {libraries[name]} (now {now['libraries'][name]})"
        for name in _NUMERICAL
        if name in now["libraries"] and libraries.get(name, now["libraries"][name]) != now["libraries"][name]
    ]
    if changes:
        _log.warning("%s was made with %s, so the numbers may differ.", path, ", ".join(changes))


def _mapping(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}
