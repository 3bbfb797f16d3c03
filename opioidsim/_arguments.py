"""A call's arguments against its signature, so that a wrong type is refused by name before any work."""

import inspect
from collections.abc import Mapping, Sequence
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from compartmental.errors import InputError
from opioidsim._api.options import option_of
from opioidsim._api.registry import COMMANDS

_WORDS = {int: "a whole number", float: "a number", str: "text", bool: "True or False", PathLike: "a path"}


def checked_arguments(command: str, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Each must be as the signature says, or as the command line gives it. NumPy's types become Python's."""
    checked = {name: _without_numpy(value) for name, value in arguments.items()}
    for name, parameter in inspect.signature(COMMANDS[command]).parameters.items():
        typed = option_of(command, name).kind
        if not _fits(checked[name], parameter.annotation | (Mapping[str, str] if typed is dict else typed)):
            wanted = _in_words(parameter.annotation)
            raise InputError(f"{command} cannot take {name}={checked[name]!r:.60}. Give {wanted}.")
    return checked


def _without_numpy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_without_numpy(key): _without_numpy(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return (tuple if isinstance(value, tuple) else list)(map(_without_numpy, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _in_words(kind: Any) -> str:
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return " or ".join(_in_words(part) for part in parts if part is not NoneType)
    if origin is Mapping:
        return f"a dictionary (each value {_in_words(parts[1])})"
    if origin in (Sequence, list, tuple):
        return f"a list (each item {_in_words(parts[0])})"
    return _WORDS.get(origin) or f"a {origin.__name__}"


def _fits(value: Any, kind: Any) -> bool:
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return any(_fits(value, part) for part in parts)
    if origin is Mapping:
        return isinstance(value, Mapping) and all(
            _fits(key, parts[0]) and _fits(item, parts[1]) for key, item in value.items()
        )
    if origin in (Sequence, list, tuple):
        return isinstance(value, list | tuple) and all(_fits(item, parts[0]) for item in value)
    if origin in (int, float):
        return isinstance(value, int | origin) and not isinstance(value, bool)
    return isinstance(value, origin)
