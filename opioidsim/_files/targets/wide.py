"""Tables of targets with a column for each year, turned into a row for each value."""

import re
from collections.abc import Sequence

import numpy as np

from compartmental.errors import InputError, listed
from compartmental.language.vocabulary import DEATHS
from opioidsim._files.tables.columns import ROW_LABELS, TableFile
from opioidsim._files.tables.sheets import YEAR
from .measures import find_measure, means_opioid_deaths, renaming
from .periods import PERIOD_COLUMNS
from .remarks import is_understood, tidy

_LABELS = re.compile(r"measure|series|indicator|variable|metric|outcome|drug|substance|cause|category|name")
_ASIDES = re.compile(r"region|(foot)?notes?|status|sources?|comments?")


def is_wide(table: TableFile) -> bool:
    return not table.first_present(PERIOD_COLUMNS) and any(map(_dated, table.columns))


def as_rows(table: TableFile, measures: Sequence[str], most: int) -> tuple[TableFile, list[str]]:
    """One region's rows with the columns 'year', 'measure' and 'value', and what was assumed or ignored."""
    dated = {name: parts for name in table.columns if (parts := _dated(name))}
    if len(dated) * len(table) > most:
        raise InputError(f"{table.path} has more than {most:,} values. Keep only those to be fitted.")
    label, labels = _row_labels(table, dated)
    # A cell is described by the rest of its column's name, or else by its row.
    kinds = dict.fromkeys(rest or each for _, rest in dated.values() for each in labels)
    meant = {kind: _meaning(kind, measures) for kind in kinds}
    if not set(meant.values()) - {None, "population"}:
        raise InputError(
            f"{table.path} has a column for each year, but it is unclear which of these to fit: "
            f"{listed(map(repr, kinds), 20)}. Rename the right one 'deaths', or after a measure of the model."
        )
    warnings = [renaming(kind) for kind in kinds if kind and means_opioid_deaths(kind) and meant[kind]]
    if ignored := [kind for kind in kinds if meant[kind] is None]:
        warnings.append(f"These are not measures of the model and were ignored: {listed(ignored, 20, '; ')}.")
    regions, residents, cells = table.text("region"), {}, []
    for name, (year, rest) in dated.items():
        read = [row for row, each in enumerate(labels) if meant[rest or each]]
        counts = _meaning(rest, measures) in (DEATHS, "population")
        for row, value in zip(read, table.take(read).amounts(name, counts), strict=True):
            kind = rest or labels[row]
            if meant[kind] == "population":
                residents[regions[row], year[:4]] = value
            else:
                cells.append((row, year, kind, value))
    if unnamed := [value for _, _, kind, value in cells if not kind]:
        warnings.append(_assumption(table, unnamed))
    rows, years, names, values = zip(*cells, strict=True)
    described_by_rows = any(not rest for _, rest in dated.values())
    long = table.without([*dated, *([label] if label is not None and described_by_rows else [])])
    long = long.take(rows).with_columns({"year": years, "measure": [meant[kind] or "" for kind in names]})
    if residents:
        people = [residents.get((regions[row], year[:4]), np.nan) for row, year, _, _ in cells]
        long = long.with_numbers("population", people)
    return long.with_numbers("value", values), warnings


def _dated(column: str) -> tuple[str, str] | None:
    """The year in a column's name, with any remark on it, and the rest of the name."""
    years = YEAR.findall(column[:200])
    if len(years) != 1:
        return None
    before, _, after = column.partition(years[0])
    before = re.sub(r"^(x|y|cy|yr|year)$", "", before.strip(" _-.:,("), flags=re.IGNORECASE)  # R adds the X.
    remark = re.search(r"\(.*\)$|[*†‡]+$", after)
    if remark and is_understood(remark[0]):
        year, after = f"{years[0][:4]} {remark[0]}", after[: remark.start()]
    elif is_understood(after) and "death" not in after.lower():
        year, after = f"{years[0][:4]} {after}", ""
    else:
        year = years[0][:4]
    return year.strip(), f"{before} {after.strip(' _-.:,)')}".strip()


def _row_labels(table: TableFile, dated: dict[str, tuple[str, str]]) -> tuple[str | None, list[str]]:
    """The column that says what each row counts, and its cells; empty ones if there is none."""
    others = [name for name in (ROW_LABELS, *table.columns) if name not in dated]
    wordy = [name for name in others if not _ASIDES.fullmatch(tidy(name)) and table.has_words(name)]
    label = next((name for name in wordy if _LABELS.fullmatch(tidy(name))), wordy[0] if wordy else None)
    return label, [""] * len(table) if label is None else [cell or "(blank)" for cell in table.text(label)]


def _meaning(kind: str, measures: Sequence[str]) -> str | None:
    if tidy(kind) == "population":
        return "population"
    if not kind or means_opioid_deaths(kind):
        return DEATHS if DEATHS in measures else None
    return find_measure(kind, measures)


def _assumption(table: TableFile, values: list[float]) -> str:
    """Nothing names the values, so they are taken for deaths unless they look like something else."""
    titled_as_rates = re.search(r"\b(rates?|per|percent|population)\b", tidy(" ".join(table.title)))
    if titled_as_rates or any(value % 1 > 0 for value in values):
        raise InputError(
            f"{table.path} has a column for each year, but does not say what they hold, and they may not be "
            "counts of deaths. Add a column 'measure' that says 'deaths', or names a measure of the model."
        )
    return f"The values have no name, and were read as {DEATHS}. If they are not, add a column 'measure'."
