"""A command is a Python function. Its docstring, its checks and the command line come from its signature."""

import inspect
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, wraps
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar, get_args

from compartmental.errors import InputError, pick
from opioidsim import _commands
from opioidsim._files.neighbours import forget_neighbours
from .arguments import Argument

if TYPE_CHECKING:
    from pydantic import ValidationError

    from opioidsim._files.results.folder import Contents
    from opioidsim._report.page import Page
    from opioidsim._study.design import Record
    from opioidsim._workers.runtime import Findings, Runtime

Given = ParamSpec("Given")
Returned = TypeVar("Returned")

_RETURNS = "Returns\n-------\nResult\n    Also written as a folder, if `out` is given."


@dataclass(frozen=True)
class Parts:
    """How to read a command's stored inputs, compute from them, and report on its result."""

    record: type["Record"]
    compute: Callable[[Any, "Runtime"], "Findings"]
    page: Callable[["Contents"], "Page"]


@dataclass(frozen=True)
class Command:
    """`order` is its place in `--help`. It has no `parts` if it has no results of its own."""

    function: Callable[..., Any]
    about: str
    arguments: dict[str, Argument]
    parts: Callable[[], Parts] | None
    order: int


_declared: dict[str, Command] = {}


def command(
    parts: Callable[[], Parts] | None, *, order: int
) -> Callable[[Callable[Given, Returned]], Callable[Given, Returned]]:
    """Declare a command. Each of its parameters is annotated with its type and an `Option`."""

    def declare(function: Callable[Given, Returned]) -> Callable[Given, Returned]:
        signature, about = inspect.signature(function), inspect.getdoc(function) or ""
        arguments = {
            name: Argument(each.replace(annotation=kind), option)
            for name, each in signature.parameters.items()
            for kind, option in [get_args(each.annotation)]
        }

        @wraps(function)
        def call(*args: Given.args, **kwargs: Given.kwargs) -> Returned:
            from pydantic import ValidationError

            given = signature.bind(*args, **kwargs)
            for name, value in given.arguments.items():
                given.arguments[name] = arguments[name].checked(value, function.__name__)
            forget_neighbours()
            try:
                return function(*given.args, **given.kwargs)
            except ValidationError as error:
                raise refusal(error, "Option") from None

        # `help` shows the plain types in the signature, and each option's help under it.
        vars(call)["__signature__"] = signature.replace(parameters=[a.parameter for a in arguments.values()])
        described = "\n".join(f"{name}\n    {each.option.help}" for name, each in arguments.items())
        call.__doc__ = f"{about}\n\nParameters\n----------\n{described}" + f"\n\n{_RETURNS}" * (
            "out" in arguments
        )
        _declared[function.__name__] = Command(call, about, arguments, parts, order)
        return call

    return declare


@cache
def commands() -> dict[str, Command]:
    """The command of every folder in `_commands`, by name and in order."""
    for folder in pkgutil.iter_modules(_commands.__path__, f"{_commands.__name__}."):
        pkgutil.resolve_name(folder.name)
    return dict(sorted(_declared.items(), key=lambda item: item[1].order))


def parts_of(name: str, where: str) -> Parts:
    """Of the command that a stored result names."""
    return pick("command", name, {own: c.parts for own, c in commands().items() if c.parts}, where)()


def refusal(error: "ValidationError", where: str) -> InputError:
    """The first thing that a record refused, in words."""
    first = error.errors()[0]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return cause
    field = ".".join(map(str, first["loc"]))
    return InputError(f"{where} {field} is {str(first['input'])[:60]}. {first['msg']}.")
