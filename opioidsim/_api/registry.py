"""A command is a Python function; the command line is generated from its signature."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from os import PathLike
from typing import Any, TypeAlias, TypeVar

from compartmental import Model, Scenario, Series
from opioidsim._api.options import option_of

Function = TypeVar("Function", bound=Callable[..., Any])

File: TypeAlias = str | PathLike[str]
ModelChoice: TypeAlias = File | Model
ScenarioChoice: TypeAlias = File | Scenario
Scenarios: TypeAlias = ScenarioChoice | Sequence[ScenarioChoice]
Overrides: TypeAlias = Mapping[str, float | str | Series | Mapping[float, float]]
Window: TypeAlias = str | tuple[float | str | date, float | str | date]

COMMANDS: dict[str, Callable[..., Any]] = {}


def command(function: Function) -> Function:
    """Offer `function` on the command line, and finish its docstring from `OPTIONS`."""
    COMMANDS[function.__name__] = function
    names = inspect.signature(function).parameters
    described = [f"{name}\n    {option_of(function.__name__, name).help}" for name in names]
    returns = ["", "Returns", "-" * 7, "Result", "    Also written as a folder, if `out` is given."]
    about = inspect.getdoc(function) or ""
    function.__doc__ = "\n".join([about, "", "Parameters", "-" * 10, *described, *returns])
    return function
