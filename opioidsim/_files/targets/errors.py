"""The errors of a table's targets, for a likelihood: a column of standard deviations, or else counts."""

from collections.abc import Collection, Sequence

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.errors import InputError
from opioidsim._files.tables.columns import TableFile

SD = "sd"


def sd_names(value_columns: Collection[str]) -> list[str]:
    """What a column of standard deviations may be called."""
    return [SD, *(f"{name}_{SD}" for name in value_columns)]


def sd_columns(table: TableFile, value_columns: Sequence[str]) -> dict[str, str]:
    """By column of values, for those that have one."""
    own = {name: f"{name}_{SD}" for name in value_columns if f"{name}_{SD}" in table.columns}
    if SD not in table.columns or SD in value_columns:
        return own
    if own or len(value_columns) > 1:
        raise InputError(
            f"{table.path}, column '{SD}': it is unclear which values it is for. Give each column of values "
            f"its own, and no other, such as '{value_columns[-1]}_{SD}'."
        )
    return {value_columns[0]: SD}


def variances(table: TableFile, column: str, values: Floats, sd_column: str | None) -> Floats:
    """NaN for a count."""
    sd = np.full(len(table), np.nan)
    if sd_column:
        sd = table.numbers(sd_column, allow_missing=True, large=True)
        advice = "Give a standard deviation above zero, or leave it empty for a count with Poisson errors."
        table.refuse(sd <= 0, sd_column, f"is not above zero. {advice}")
        table.refuse((sd < 1e-100) | (sd > 1e100), sd_column, "is out of all proportion. Check its exponent.")
    table.refuse(
        np.isnan(sd) & (np.nan_to_num(values) % 1 > 0),
        column,
        f"is no count, so it cannot have Poisson errors. Give its standard error in a column '{SD}'.",
    )
    return np.square(sd)
