"""Where an input comes from: a file, or something in memory that stands for one."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, TypeAlias, runtime_checkable


@runtime_checkable
class DataFrame(Protocol):
    """A pandas DataFrame or Series, told by its methods, since importing pandas would slow `--help`."""

    def isna(self) -> Any: ...
    def to_csv(self) -> Any: ...


@runtime_checkable
class Calibration(Protocol):
    """The `Result` of `calibrate`."""

    run: dict[str, Any]
    summary: dict[str, Any]
    tables: dict[str, Any]


@dataclass(frozen=True, eq=False)
class InMemory:
    """A DataFrame, or a scenario's dictionary. Messages call it by its `name`."""

    name: str
    content: Any

    def __str__(self) -> str:
        return self.name


Source: TypeAlias = Path | InMemory
Columns: TypeAlias = DataFrame | Mapping[Any, object]


def line_of(source: Source, line: int) -> str:
    """Such as "line 7"; for a DataFrame, whose header is line 1, the row by its label in the index."""
    if isinstance(source, Path):
        return f"line {line}"
    return "header" if line == 1 else f"row {source.content.index[line - 2 : line - 1].tolist()[0]}"


def place_of(source: Source, line: int) -> str:
    """To begin a message with."""
    return f"{source}, {line_of(source, line)}"
