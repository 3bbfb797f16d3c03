"""Work as bytes for another process, which need not see the user's files."""

import functools
import io
import pickle
import sys
import threading
from collections.abc import Callable, Generator
from importlib import metadata
from types import ModuleType
from typing import TypeVar

import cloudpickle

from compartmental import InputError
from opioidsim._files.neighbours import latest_neighbours

Task = TypeVar("Task")
Result = TypeVar("Result")
Finished = Generator[tuple[int, Result], None, None]  # each task's index and result, as they finish

_CACHED = type(functools.cache(abs))
# Dask workers may have several threads, and Numba's default thread pool aborts if two enter it at once.
_ONE_AT_A_TIME = threading.Lock()


class Unpackable(InputError):
    """The user's model holds something that cannot leave this process."""


class _Packer(cloudpickle.Pickler):
    """Sends a model's neighbours as they now are. Imported anew, they would lack what it set in them."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, ModuleType) and _is_users(value.__name__):
            # Its contents follow it, so that two modules may import each other.
            skipped = ("__builtins__", "__loader__", "__spec__", "__path__")
            contents = {name: each for name, each in vars(value).items() if name not in skipped}
            contents |= {"__path__": []} if hasattr(value, "__path__") else {}
            return ModuleType, (value.__name__,), contents
        if isinstance(value, _CACHED) and (value.__module__ == "__main__" or _is_users(value.__module__)):
            options = value.cache_parameters()
            return _cached, (value.__wrapped__, options["maxsize"], options["typed"])
        return super().reducer_override(value)


def _is_users(module: str) -> bool:
    return module not in sys.modules or module in latest_neighbours().modules


def _cached(function: Callable[..., object], maxsize: int | None, typed: bool) -> Callable[..., object]:
    return functools.lru_cache(maxsize, typed)(function)


def pack(value: object) -> bytes:
    already = cloudpickle.list_registry_pickle_by_value()
    modules = latest_neighbours().modules.items()
    own = [each for name, each in modules if name not in already and sys.modules.get(name) is each]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        packed = io.BytesIO()
        _Packer(packed).dump(value)
        return packed.getvalue()
    except (pickle.PicklingError, TypeError) as error:
        raise Unpackable(
            f"The model cannot be sent to workers: {error}. Keep open files, connections and locks out of "
            "what its formulas use."
        ) from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def pack_function(function: object) -> bytes:
    neighbours = latest_neighbours()
    return pack((function, {name: neighbours.modules[name] for name in neighbours.late}))


@functools.lru_cache(maxsize=1)
def _unpack_function(packed: bytes) -> Callable[[object], object]:
    """One function object serves all of a worker's tasks, so that what it compiles is compiled once."""
    try:
        function, late = pickle.loads(packed)
    except ImportError as error:
        raise InputError(
            f"A worker cannot import '{error.name}', which the model uses. Install it on every worker, or "
            "keep it beside the model's file and give the model by the name of that file."
        ) from None
    sys.modules.update(late)
    return function


@functools.cache
def software() -> str:
    """What a worker must share with us. Code that is packed by one Python can crash another."""
    return f"Python {sys.version_info[0]}.{sys.version_info[1]} and opioidsim {metadata.version('opioidsim')}"


def run_packed(function: bytes, task: bytes, sender: str, memory: float) -> bytes:
    """A worker's side of a task, for which it may take so many bytes of `memory`."""
    from microsim.machine.memory import within_share

    if sender != software():
        raise InputError(f"A worker has {software()}, and this machine has {sender}. Install the same there.")
    with _ONE_AT_A_TIME, within_share(memory):
        return pack(_unpack_function(function)(pickle.loads(task)))
