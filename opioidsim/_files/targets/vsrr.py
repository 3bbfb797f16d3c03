"""CDC's provisional drug overdose death counts (VSRR), in which each value is a total over 12 months."""

import re

import numpy as np

from compartmental.errors import InputError, listed
from opioidsim._files.regions import STATES, UPSTATE
from opioidsim._files.tables.columns import TableFile
from .causes import OPIOIDS, codes_in, drug_warnings
from .periods import PERIOD_COLUMNS
from .remarks import tidy, twelve_months

_OWN_COLUMNS = {"data value", "predicted value", "percent complete", "percent pending investigation"}
_ALL_DRUGS = "number of drug overdose deaths"
_NOT_OVERDOSES = ("number of deaths", "percent with drugs specified")
_OPIOID_INDICATOR = "Opioids (T40.0-T40.4,T40.6)"


def is_download(table: TableFile) -> bool:
    """Whether the table comes from CDC's counts, even with columns renamed or deleted."""
    columns = _columns(table)
    labels = [tidy(label) for label in table.values(columns.get("indicator", "indicator"))]
    like_cdc = any(re.search(r"\(t4[03]\.\d", label) or label == _ALL_DRUGS for label in labels)
    periods = table.values(columns.get("period", "period"))
    rolling = [twelve_months(tidy(period)) is not None for period in periods]
    own = len(_OWN_COLUMNS & set(columns))
    if "month" not in columns and "data value" not in columns:
        return False
    if periods:
        return all(rolling) and (like_cdc or own > 1 or bool(set(labels) & set(_NOT_OVERDOSES)))
    if own > 1 or (own and like_cdc):
        return True
    if tidy(_OPIOID_INDICATOR) in labels or (_ALL_DRUGS in labels and len(labels) > 1):
        raise InputError(
            f"{table.path}: its indicators are those of CDC's provisional counts, which are totals over 12 "
            "months. Add a column 'period' that says '12 month-ending' on each row, or 'month' if they "
            "are single months."
        )
    return False


def is_synthetic_only(table: TableFile) -> bool:
    labels = table.values(_columns(table).get("indicator", "indicator"))
    return [codes_in(label) for label in labels] == [{"T40.4"}]


def with_new_york_apart(table: TableFile) -> TableFile:
    """CDC gives New York City rows of its own, and leaves it out of those for New York."""
    regions = [UPSTATE if name == STATES["NY"] else name for name in table.text("region")]
    return table.with_columns({"region": regions})


def as_deaths(table: TableFile, region: str | None) -> tuple[TableFile, list[str]]:
    """One region's rows as a plain table of deaths over 12 months, and what was chosen."""
    columns = _columns(table)
    if "month" not in columns:
        raise InputError(f"{table.path} has no column 'Month', in which each 12 months end. Put it back.")
    if "indicator" in columns:
        labels = table.text(columns["indicator"])
        chosen, warnings = _indicator(table, list(dict.fromkeys(labels)), region)
        table = table.select(label == chosen for label in labels)
    else:
        chosen, warnings = "", ["The file has no column 'Indicator' to say which drugs it counts."]
    names = ("data value", "deaths", "overdose deaths", "value", "predicted value")
    value = next((columns[name] for name in names if name in columns), None)
    if value is None:
        raise InputError(f"{table.path} has no column 'Data Value' or 'Predicted Value'. Put one back.")
    deaths = table.amounts(value, counts=True)
    said = f"Read as CDC's provisional counts, by the place where deaths occurred: the column '{value}'"
    warnings.insert(0, said + (f" for the indicator '{chosen}'." if chosen else "."))
    if columns.get("predicted value", value) != value:
        predicted = table.amounts(columns["predicted value"], counts=True)
        both = (deaths > 0) & (predicted > deaths)
        if both.any():
            warnings.append(
                f"The reported counts were used. CDC's predicted ones, which allow for late certificates, "
                f"are up to {np.max(predicted[both] / deaths[both]) - 1:.1%} higher. To use those, delete "
                f"the column '{value}'."
            )
    kept = ("region", "population", "status", *PERIOD_COLUMNS)
    plain = table.without(name for name in table.columns if name not in kept)
    plain = plain.with_columns({"period": ["12 month-ending"] * len(table), "notes": _status(table, columns)})
    return plain.with_numbers("deaths", deaths), warnings


def _columns(table: TableFile) -> dict[str, str]:
    return {tidy(name): name for name in table.columns}


def _indicator(table: TableFile, labels: list[str], region: str | None) -> tuple[str, list[str]]:
    """All opioids; or else the only indicator, which is the user's own choice."""
    right = [label for label in labels if codes_in(label) == set(OPIOIDS) or tidy(label) == "opioids"]
    if len(right) == 1:
        return right[0], []
    if len(labels) == 1 and tidy(labels[0]) not in _NOT_OVERDOSES:
        remedy = f"The models count the indicator '{_OPIOID_INDICATOR}'."
        if not codes_in(labels[0]):
            return labels[0], [f"The file is not limited to opioids: it counts '{labels[0]}'. {remedy}"]
        return labels[0], drug_warnings(labels[0], "The file", remedy)
    raise InputError(
        f"{table.path} has no count of all opioid deaths ('{_OPIOID_INDICATOR}') for {region or 'its region'}"
        f", only: {listed(labels, 14, '; ')}. Use a later download or CDC WONDER. To fit another kind of "
        "overdose death in their place, keep only that indicator's rows."
    )


def _status(table: TableFile, columns: dict[str, str]) -> list[str]:
    """Provisional where CDC says that deaths are still to be reported, or everywhere without its notes."""
    if "footnote" not in columns:
        return ["provisional"] * len(table)
    complete = table.optional_text(columns.get("percent complete", "percent complete"))
    return [
        "provisional"
        if re.search("underreported|incomplete", note.lower()) or re.match(r"\d\d\b", share)
        else ""
        for note, share in zip(table.text(columns["footnote"]), complete, strict=True)
    ]
