"""A command's arguments: how each is typed on the command line, and the check of its type in Python."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin

from compartmental import InputError
from opioidsim._files.sources import Calibration, DataFrame

_WORDS = {
    int: "a whole number",
    float: "a number",
    str: "text",
    bool: "True or False",
    PathLike: "a path",
    Calibration: "a calibration's Result",
}


@dataclass(frozen=True)
class Option:
    """What `--help` says of an argument. A flag has no `metavar`."""

    metavar: str | None
    help: str
    repeatable: bool = True  # if its type allows


@dataclass(frozen=True)
class Argument:
    parameter: inspect.Parameter
    option: Option

    @property
    def typed(self) -> Any:
        """Its type on the command line: a list repeats, and a mapping repeats as NAME=VALUE."""
        own = self.parameter.annotation
        kinds = get_args(own) if get_origin(own) in (Union, UnionType) else (own,)
        for kind in kinds:
            if get_origin(kind) is Sequence:
                return {(int,): list[int], (float,): list[float]}.get(get_args(kind), list[str])
        if get_origin(kinds[0]) is Mapping:
            return Mapping[str, str]
        return str if str in kinds else kinds[0]

    def checked(self, value: object, command: str) -> object:
        """It must be as the signature says or as the command line gives it. NumPy's types become Python's."""
        kind = self.parameter.annotation
        if isinstance(value, DataFrame) and DataFrame in get_args(kind):
            return value
        value = _without_numpy(value)
        if not (_fits(value, kind) or _fits(value, self.typed)):
            shown = "a DataFrame" if isinstance(value, DataFrame) else f"{value!r:.60}"
            raise InputError(f"{command} cannot take {self.parameter.name}={shown}. Give {_in_words(kind)}.")
        return value


def _without_numpy(value: object) -> object:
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
        return "a dictionary" + f" (each value {_in_words(parts[1])})" * (parts[1] is not object)
    if origin in (Sequence, list, tuple):
        return f"a list (each item {_in_words(parts[0])})"
    return _WORDS.get(origin) or f"a {origin.__name__}"


def _fits(value: object, kind: Any) -> bool:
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
    return origin is Any or isinstance(value, origin)
