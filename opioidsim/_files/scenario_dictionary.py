"""A scenario given in Python, put into the form that reading its file would give."""

from collections.abc import Mapping
from typing import Any, get_origin

import pandas as pd

from compartmental import InputError
from .scenario_schema import ScenarioDocument
from .sources import Source
from .tables.frames import table_source

_REPEATED = [
    name for name, each in ScenarioDocument.model_fields.items() if get_origin(each.annotation) is list
]


def as_document(given: Mapping[str, object]) -> tuple[dict[str, Any], Source | None]:
    """With its table of people, which may be a path, a DataFrame or a dictionary of columns."""
    content, table = dict(given), None
    people = content.get("population")
    people = {"table": people} if isinstance(people, pd.DataFrame) else people
    if isinstance(people, Mapping):
        content["population"] = {key: value for key, value in people.items() if key != "table"}
        if people.get("table") is not None:
            table = table_source(people["table"], "population")
    for name in _REPEATED:
        if isinstance(section := content.get(name), pd.DataFrame):
            content[name] = _entries(section, name)
        elif isinstance(section, Mapping):
            content[name] = [section]
    return _plain(content), table


def _entries(table: pd.DataFrame, section: str) -> list[dict[str, Any]]:
    """One for each row, without its empty cells. `multiply.dropout` is a key within another, as in TOML."""
    if not table.columns.is_unique:
        twice = table.columns[table.columns.duplicated()][0]
        raise InputError(f"The table of {section} has two columns '{twice}'. Keep one.")
    entries = []
    for row in table.to_dict("records"):
        entry: dict[str, Any] = {}
        for column, cell in row.items():
            key, dot, inner = str(column).partition(".")
            if pd.api.types.is_list_like(cell) or not pd.isna(cell):
                if key in entry and not (dot and isinstance(entry[key], dict)):
                    raise InputError(f"The table of {section} gives '{key}' twice in one row. Keep one.")
                entry[key] = {**entry.get(key, {}), inner: cell} if dot else cell
        entries.append(entry)
    return entries


def _plain(value: Any) -> Any:
    """TOML has lists, and text for keys. It has no None, which here leaves a key out."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if hasattr(value, "tolist") else value
