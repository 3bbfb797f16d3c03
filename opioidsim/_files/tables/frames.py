"""A DataFrame or a dictionary in place of a table's file. It is then read by the same rules as the file."""

import re
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from compartmental import InputError, Series
from opioidsim._files.sources import Columns, InMemory, Source

_UNNAMED = re.compile(r"Unnamed: \d+")  # what pandas calls a column whose heading was empty
_YEARS = (1900, 2200)

Entries = Mapping[Any, Any]


def _no_other_form(given: Entries, name: str) -> pd.DataFrame | None:
    return None


def table_source(
    given: str | PathLike[str] | Columns | InMemory,
    argument: str,
    other_form: Callable[[Entries, str], pd.DataFrame | None] = _no_other_form,
) -> Source:
    """A dictionary has a list for each column, unless `other_form` makes a table of it."""
    if isinstance(given, str | PathLike | InMemory):
        return given if isinstance(given, InMemory) else Path(given)
    name = f"the {argument} table"
    if isinstance(given, pd.Series):
        if not given.index.is_unique:
            raise InputError(f"{name} has '{given.index[given.index.duplicated()][0]}' twice. Keep one.")
        frame = other_form(given.to_dict(), str(given.name or ""))
        frame = given.to_frame() if frame is None else frame
    elif isinstance(given, Mapping):
        frame = other_form(given, "")
        frame = _of_columns(given, name) if frame is None else frame
    elif isinstance(given, pd.DataFrame):
        frame = given
    else:
        raise InputError(f"{name} is a {type(given).__name__}. Give a pandas DataFrame, or a dictionary.")
    return InMemory(name, _with_index_as_columns(frame, name))


def _of_columns(given: Entries, name: str) -> pd.DataFrame:
    lengths = {key: len(each) for key, each in given.items() if pd.api.types.is_list_like(each)}
    if len(set(lengths.values())) > 1:
        short, long = min(lengths, key=lengths.__getitem__), max(lengths, key=lengths.__getitem__)
        raise InputError(
            f"{name} has {lengths[short]:,} values for '{short}' and {lengths[long]:,} for '{long}'. Give "
            "every column a list of the same length."
        )
    try:
        return pd.DataFrame(dict(given)) if lengths else pd.DataFrame([dict(given)])
    except (TypeError, ValueError):
        raise InputError(f"{name} cannot be made from this dictionary. Give each column a list.") from None


def _with_index_as_columns(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The index stays as well, for messages to name rows by. Plain row numbers are no column."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has {frame.columns.nlevels} rows of headings. Give each column one name.")
    if frame.empty:
        raise InputError(f"{name} is empty. Check how it was made.")
    own = frame.rename(columns=lambda each: "" if each is None or _UNNAMED.fullmatch(str(each)) else each)
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    for level in reversed(levels):
        numbering = pd.api.types.is_integer_dtype(level) and not all(
            map(_is_year, (level.min(), level.max()))
        )
        if level.name not in frame.columns and not (level.name is None and numbering):
            own.insert(0, level.name or "", level, allow_duplicates=True)
    # An empty row is passed over, as a blank line is. With one column it is more likely a lost value.
    if own.shape[1] == 1 and (lost := own.index[own.iloc[:, 0].isna()].tolist()):
        raise InputError(f"{name}, row {lost[0]}, column '{own.columns[0]}': it is empty. Fill it in.")
    return own


def _is_year(key: object) -> bool:
    return bool(re.fullmatch(r"\d{4}(\.\d+)?", str(key))) and _YEARS[0] <= float(str(key)) <= _YEARS[1]


def by_period(given: Entries, measure: str) -> pd.DataFrame | None:
    """Targets as `{2021: 1500, 2022: 1420}` or `{"2021-07": 130}`: deaths, unless a Series names another."""
    if not given or any(map(pd.api.types.is_list_like, given.values())):
        return None
    yearly = all(map(_is_year, given))
    if not (yearly or all(re.fullmatch(r"\d{4}-\d\d", str(key)) for key in given)):
        return None  # a date does not say whether its count is a month's or a year's
    periods = pd.Index(list(given), name="year" if yearly else "month")
    return pd.DataFrame({measure or "deaths": list(given.values())}, periods)


def by_parameter(given: Entries, _name: str) -> pd.DataFrame | None:
    """One set as `{"name": 0.5}`, in which a value may be a series by year."""

    def points(value: object) -> list[tuple[Any, Any]] | None:
        if isinstance(value, Series):
            return list(zip(value.times, value.values, strict=True))
        if isinstance(value, Mapping) and value and all(map(_is_year, value)):
            return list(value.items())
        return None if pd.api.types.is_list_like(value) else [(None, value)]

    each = {name: points(value) for name, value in given.items()}
    rows = [(name, *point) for name, own in each.items() for point in own or ()]
    if not rows or None in each.values():
        return None
    if all(year is None for _, year, _ in rows):
        return pd.DataFrame([dict(given)])
    return pd.DataFrame(rows, columns=["parameter", "year", "value"]).set_index("parameter")
