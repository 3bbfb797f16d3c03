"""What a run's numbers depend on besides its inputs: the libraries, and the modules beside its model."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path

from compartmental.errors import InputError, log
from opioidsim._files.neighbours import latest_neighbours

_LIBRARIES = (
    "arviz-stats", "emcee", "llvmlite", "matplotlib", "mesa", "numba", "numpy",
    "openpyxl", "pandas", "pyarrow", "pydantic", "SALib", "scipy",
)  # fmt: skip
# Those whose samplers and solvers have a say in the numbers.
_NUMERICAL = ("numpy", "scipy", "SALib", "emcee")


def provenance() -> dict[str, dict[str, str]]:
    """The keys of `run.json` that are not inputs. A release that lacks them reads past them."""
    digests = latest_neighbours().digests
    return {"libraries": dict(_versions())} | ({"model_imports": digests} if digests else {})


@cache
def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def check_repeat(then: Mapping[str, object], path: Path) -> None:
    """Refuse to repeat a run with another model, and say if the libraries differ."""
    for name, digest in _mapping(then.get("model_imports")).items():
        if latest_neighbours().digests.get(name, digest) != digest:
            raise InputError(
                f"{name}, which the model imports, has changed since the run in {path}. Restore it, or run "
                "the model anew."
            )
    old, now = _mapping(then.get("libraries")), _versions()
    changed = [name for name in _NUMERICAL if name in now and old.get(name, now[name]) != now[name]]
    if changes := [f"{name} {old[name]} (now {now[name]})" for name in changed]:
        log.warning("%s was made with %s, so the numbers may differ.", path, ", ".join(changes))


def _mapping(value: object) -> Mapping[str, object]:
    return value if isinstance(value, dict) else {}
