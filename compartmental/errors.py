"""What users are told: the one exception for bad input, help with misspelt names, and the log of warnings."""

import logging
from collections.abc import Collection, Iterable, Mapping
from difflib import SequenceMatcher, get_close_matches
from typing import TypeVar

T = TypeVar("T")

log = logging.getLogger("opioidsim")

_LISTED = 12
_LISTED_WITHOUT_HINT = 40
# A slip of the keys: three quarters alike, and few letters apart, since long names share whole words.
_ALIKE, _MOST_LETTERS_APART = 0.75, 4


class InputError(ValueError):
    """Bad input. The message says what is wrong, where, and how to mend it."""


def nearest(name: str, valid: Iterable[str]) -> str | None:
    """The valid name of which `name` could be a misspelling or the larger part, if any."""
    folded = {each.casefold(): each for each in valid}
    typed = "_".join(name.casefold().split())
    for match in get_close_matches(typed, folded, cutoff=_ALIKE):
        apart = (1 - SequenceMatcher(None, match, typed).ratio()) * (len(match) + len(typed))
        if round(apart) <= _MOST_LETTERS_APART:
            return folded[match]
    begun = [each for each in folded if each.startswith(typed) and len(typed) >= max(3, len(each) / 2)]
    return folded[begun[0]] if len(begun) == 1 else None


def listed(names: Iterable[str], most: int, separator: str = ", ") -> str:
    """The first `most` of `names`, and how many more there are."""
    names = [name[:200] for name in names]
    return separator.join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")


def unknown(kind: str, name: object, valid: Iterable[str], where: str = "") -> InputError:
    """The error for a name that is not among `valid`, with a close match or else the choices."""
    names, typed = list(valid), str(name)[:200]
    message = f"{where}: unknown" if where else "Unknown"
    message += f" {kind} '{typed}'."
    if not names:
        return InputError(f"{message} There are none to choose from.")
    if hint := nearest(typed, names):
        message += f" Did you mean '{hint}'?"
    if not hint or 1 < len(names) <= _LISTED:
        message += f" The choices are: {listed(names, _LISTED_WITHOUT_HINT)}."
    return InputError(message)


def check_name(kind: str, name: object, valid: Collection[T], where: str = "") -> T:
    """`name` as it stands among `valid`, or the error that helps to find the right one."""
    for each in valid:
        if each == name:
            return each
    raise unknown(kind, name, map(str, valid), where)


def pick(kind: str, name: str, choices: Mapping[str, T], where: str = "") -> T:
    """`choices[name]`, or the error that helps to find the right name."""
    if name not in choices:
        raise unknown(kind, name, choices, where)
    return choices[name]
