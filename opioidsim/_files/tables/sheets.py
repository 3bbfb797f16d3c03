"""Rows of cells from delimited text, a workbook or a DataFrame, starting at the header."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING

from compartmental import InputError
from opioidsim._files.sources import Source
from opioidsim._files.text import MEGABYTE, decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd
    from openpyxl.cell.read_only import ReadOnlyCell
    from openpyxl.worksheet.worksheet import Worksheet

TABLE_LIMIT = 200 * MEGABYTE
WORKBOOK_LIMIT = 20 * MEGABYTE
UNPACKED_LIMIT = 100 * MEGABYTE
COLUMN_LIMIT = 2_000
HEADER_SEARCH = 50
_ROWS_AT_ONCE = 10_000

NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,]*([eE][+-]?\d+)?")

YEAR = re.compile(r"(?<![\d.,])(?:19|20)\d\d(?:\.0)?(?![\d.,]?\d)")

# Stands in a workbook's cell, and is refused only if its column is read. No text file can hold it.
UNSAVED = "\x00"
UNSAVED_PROBLEM = (
    "this is a formula without a saved value. Open the workbook in a spreadsheet program, "
    "recalculate and save it, or type the values in."
)

Row = tuple[int, list[str]]
"""The line on which a row starts, and its cells."""
_HeaderScore = Callable[[list[str]], tuple[int, bool, int]]


@dataclass(frozen=True)
class Sheet:
    """A header, the lines of `title` above it and the rows below. Only text has a `separator`."""

    title: tuple[str, ...]
    header: Row
    rows: Iterator[Row]
    separator: str | None


def fold(name: str) -> str:
    """A name without the case and spacing that people vary."""
    return "_".join(name.replace("\u200b", "").casefold().split())


def as_note(cells: list[str]) -> str:
    """A row that is prose, as one line."""
    return ", ".join(cell.strip() for cell in cells if cell.strip() not in ("", UNSAVED))


def has_years_across(cells: list[str]) -> bool:
    """Whether the cells name columns by their year, as 2018 and 2019 do, or deaths_2018 and deaths_2019."""
    dated = {cell.strip() for cell in cells if len(cell) < 200 and len(YEAR.findall(cell)) == 1}
    rests = [re.sub(r"\(.*|[\W\d]", "", cell) for cell in dated]
    numbers = {cell.strip() for cell in cells if NUMERIC.fullmatch(cell.strip())}
    return len(set(rests)) < len(rests) and numbers <= dated


def open_sheet(path: Source, known: Iterable[str], years_across: bool) -> Sheet:
    """The table in a file, whose kind is told from its content and not its name."""
    if not isinstance(path, Path):
        return _frame(path.content)
    score = partial(_header_score, {fold(name) for name in known}, years_across)
    content = read_bytes(path, TABLE_LIMIT)
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content, path, score)
    return _delimited(decode(content, path), path, score)


def _frame(frame: "pd.DataFrame") -> Sheet:
    def rows() -> Iterator[list[str]]:
        for start in range(0, len(frame), _ROWS_AT_ONCE):
            part = frame.iloc[start : start + _ROWS_AT_ONCE]
            for cells in part.astype(object).where(part.notna(), None).itertuples(index=False, name=None):
                yield [_as_text(cell) for cell in cells]

    return Sheet((), (1, [_as_text(name) for name in frame.columns]), enumerate(rows(), start=2), None)


def _header_score(names: set[str], years_across: bool, cells: list[str]) -> tuple[int, bool, int]:
    """How much a row looks like the header: known names, then no numbers, then width."""
    filled = [cell.strip().strip('"') for cell in cells[: COLUMN_LIMIT + 1] if cell.strip()]
    wordy = bool(filled) and not any(NUMERIC.fullmatch(cell) for cell in filled)
    matches = len({fold(cell) for cell in filled} & names)
    if years_across and matches < 2 and has_years_across(filled):
        return (1, True, len(filled) + (not cells[0].strip()))  # The corner is often left empty.
    # One known name beside a number is a row of data, such as "deaths,883".
    return (matches if wordy or matches > 1 else 0, wordy, len(filled))


def _delimited(text: str, path: Path, score: _HeaderScore) -> Sheet:
    head = text[:MEGABYTE].split("\n")[:HEADER_SEARCH]
    if re.match(r"\s*<(!doctype|html|\?xml|table)", text, re.IGNORECASE):
        raise InputError(f"{path} is a web page or XML, not a table. Save the table as CSV or xlsx.")
    declared = re.match(r'"?sep=([,;\t|])', head[0], re.IGNORECASE)
    candidates = [
        (score(_split(line, separator)), -index, separator)
        for separator in (declared[1] if declared else ",\t;|")
        for index, line in enumerate(head)
        if not (declared and index == 0)
    ]
    if not candidates:
        raise InputError(f"{path} has no header. Put the column names on the line after sep=.")
    _, above, separator = max(candidates, key=lambda candidate: candidate[:2])
    rows = _records(text, -above, separator, path)
    title = _title(_split(line, separator) for line in head[bool(declared) : -above])
    return Sheet(title, next(rows), rows, separator)


def _title(rows: Iterable[list[str]]) -> tuple[str, ...]:
    return tuple(filter(None, map(as_note, rows)))


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []


def _records(text: str, skip: int, separator: str, path: Path) -> Iterator[Row]:
    # Bytes take a quarter of the memory that StringIO would.
    lines = io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8", newline="\n")
    del text
    reader = csv.reader(islice(lines, skip, None), delimiter=separator, skipinitialspace=True, strict=True)
    line = skip + 1
    try:
        for cells in reader:
            yield line, cells
            line = skip + reader.line_num + 1
    except csv.Error:
        raise InputError(
            f'{path}, line {line}: a quotation mark (") is never closed or has something after it, or a cell '
            "is far too long. Close or remove the quotation mark."
        ) from None


def _workbook(content: bytes, path: Path, score: _HeaderScore) -> Sheet:
    import openpyxl

    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        unpacked = sum(member.file_size for member in archive.infolist())
        if len(content) > WORKBOOK_LIMIT or unpacked > UNPACKED_LIMIT:
            raise InputError(
                f"{path} is too large: the limit for a workbook is {WORKBOOK_LIMIT // MEGABYTE} MB, and "
                f"{UNPACKED_LIMIT // MEGABYTE} MB unpacked. Save the sheet as CSV."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # About styles and extensions, which we do not read.
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            # Only a second reading tells a formula without a value from an empty cell.
            formulas = None
            if _holds(archive, rb"<(\w+:)?f[\s>/]"):
                formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
        # Programs that cannot calculate may save 0 for every formula, and ask Excel to do the rest.
        uncalculated = formulas is not None and _holds(archive, rb'fullCalcOnLoad="(1|true)"')
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise _damaged(path) from error

    found = {}
    for worksheet in book.worksheets:
        rows = _cells(worksheet, formulas and formulas[worksheet.title], uncalculated, path)
        head = list(islice(rows, HEADER_SEARCH)) if worksheet.sheet_state == "visible" else []
        scores = [score(cells) for _, cells in head]
        if any(width for _, _, width in scores):
            at = scores.index(max(scores))
            title = _title(cells for _, cells in head[:at])
            sheet = Sheet(title, head[at], chain(head[at + 1 :], rows), None)
            found[worksheet.title] = (scores[at][0], sheet)
    if not found:
        raise InputError(f"{path} is empty: no visible sheet has anything in it. Check that it was saved.")
    most = max(matches for matches, _ in found.values())
    best = [title for title, (matches, _) in found.items() if matches == most]
    if len(best) > 1:
        raise InputError(
            f"{path}: the sheets {', '.join(map(repr, best))} could each be the table. "
            "Hide all but one, or save that one as CSV."
        )
    return found[best[0]][1]


def _holds(archive: zipfile.ZipFile, pattern: bytes) -> bool:
    return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if name.endswith(".xml"))


def _cells(sheet: "Worksheet", formulas: "Worksheet | None", uncalculated: bool, path: Path) -> Iterator[Row]:
    """A sheet's rows. `formulas` is the same sheet with formulas in place of values, if it may have any."""

    def text(saved: "ReadOnlyCell", typed: "ReadOnlyCell") -> str:
        # A formula that gave empty text has no value either, but it has the type of text.
        absent = (saved.value is None and saved.data_type == "n") or (uncalculated and not saved.value)
        return UNSAVED if typed.data_type == "f" and absent else _as_text(saved.value)

    sheet.reset_dimensions()  # Some programs record a wrong extent, which would cut the table short.
    try:
        if formulas is None:
            rows = (map(_as_text, values) for values in sheet.iter_rows(values_only=True))
        else:
            formulas.reset_dimensions()
            rows = (map(text, *pair) for pair in zip(sheet.rows, formulas.rows, strict=True))
        for line, cells in enumerate(rows, start=1):
            yield line, list(cells)
    except Exception as error:
        raise _damaged(path) from error


def _as_text(value: object) -> str:
    if isinstance(value, float):
        text = repr(float(value)).removesuffix(".0")
        # A numeric cell is never ambiguous: a fourth decimal keeps 1.234 from looking like thousands.
        return text + "0" if re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) else text
    if isinstance(value, datetime.datetime):
        return value.isoformat(sep=" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} is not an xlsx workbook, or is damaged. Open it and save it as xlsx or CSV.")
