"""The one exception for anything that a user can put right, and help with misspelt names."""

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import TypeVar

T = TypeVar("T")

_LISTED = 12


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""


def unknown(kind: str, name: object, valid: Iterable[str], where: str = "") -> InputError:
    """The error for a name that is not among `valid`, with the nearest one that is."""
    names = list(valid)
    folded = {each.casefold(): each for each in names}
    nearest = get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.0)
    message = f"{where}: unknown" if where else "Unknown"
    message += f" {kind} '{name}'."
    if not nearest:
        return InputError(f"{message} There are none to choose from.")
    message += f" Did you mean '{folded[nearest[0]]}'?"
    if 1 < len(names) <= _LISTED:
        message += f" The choices are: {', '.join(names)}."
    return InputError(message)


def pick(kind: str, name: str, choices: Mapping[str, T], where: str = "") -> T:
    """`choices[name]`, or the error that suggests the nearest name."""
    if name not in choices:
        raise unknown(kind, name, choices, where)
    return choices[name]
