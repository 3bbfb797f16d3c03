"""Users' tables, from CSV, TSV, semicolon-separated text and xlsx: the header, the rows and the notes."""

import re
from collections import Counter
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compartmental import InputError
from compartmental.engines.layout import Ints
from opioidsim._files.sources import InMemory, Source, line_of, place_of
from . import sheets
from .columns import NUMBER, TableFile, matches
from .sheets import COLUMN_LIMIT, NUMERIC, UNSAVED, Row, Sheet, as_note, fold

ROW_LIMIT = 5_000_000
CELL_LIMIT = 50_000_000

# Cells move to Arrow in batches, since Python strings take ten times the memory.
_BATCH = 500
_NOTE = re.compile(r"```|#\s|\*+\s|(data )?(source|note)s?:", re.IGNORECASE)
_NOTES_HEADING = re.compile(r"(foot)?notes?|sources?|definitions?", re.IGNORECASE)
_FOOTNOTE = re.compile(r"[*†‡§¶¹²³⁴⁵]+.*\s")
# Words, unlike a lone number or "2020 (provisional)".
_PROSE = re.compile(r"[^\W\d_].* |\D.* [^\W\d_]|\d[^(]* [^\W\d_]{2}.* ")
# The apostrophe with which our own CSV files, and others', keep text from being run as a formula.
_GUARD = r"^'(\s*[=+\-@＝＋－＠]|['\t\r\n])"


def read_table(path: str | Source, known: Iterable[str], years_across: bool = False) -> TableFile:
    """The column names that are `known` find the header under a title, whatever their case and spacing.

    Other columns keep their own names. With `years_across`, a row of years can be the header.
    """
    path, known = path if isinstance(path, InMemory) else Path(path), list(known)
    sheet = sheets.open_sheet(path, known, years_across)
    line, header = sheet.header
    where = place_of(path, line)
    if len(header) > COLUMN_LIMIT:
        raise InputError(f"{where}: more than {COLUMN_LIMIT:,} columns. Keep only those that you need.")
    if UNSAVED in header:
        raise InputError(f"{where}, column {header.index(UNSAVED) + 1}: {sheets.UNSAVED_PROBLEM}")
    numeric = all(NUMERIC.fullmatch(cell.strip()) for cell in header if cell.strip())
    if numeric and not (years_across and sheets.has_years_across(header) and _consecutive(header)):
        raise InputError(f"{path} has no header. Put the column names on the line above the first row.")
    names = _names(header, known, where)
    lines, columns, footer = _body(sheet, path)
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        # R and pandas put their row numbers in an unnamed first column.
        if index and not name and (filled := matches(column, ".")).any():
            raise InputError(
                f"{place_of(path, lines[np.argmax(filled)])}: column {index + 1} has a value but no name on "
                f"{line_of(path, line)}. Name the column or delete it."
            )
    cells = {name: columns[index] for index, name in enumerate(names) if name or not index}
    return TableFile(path, lines, sheet.title, footer, cells, sheet.separator)


def _consecutive(header: list[str]) -> bool:
    """Tells a header of years from a first row such as 2018,1990, which is a year and its deaths."""
    years = [cell.strip()[:4] for cell in header if cell.strip()]
    return not header[0].strip() or all(a.isdigit() and b == str(int(a) + 1) for a, b in pairwise(years))


def _names(header: list[str], known: list[str], where: str) -> list[str]:
    written = [" ".join(re.sub(_GUARD, r"\1", cell).split()) for cell in header]
    unclaimed: dict[str, list[str]] = {}
    for name in dict.fromkeys(known):
        if name not in written:
            unclaimed.setdefault(fold(name), []).append(name)
    names = []
    for name in written:
        meant = [name] if name in known else unclaimed.get(fold(name), [name])
        if len(meant) > 1:
            raise InputError(
                f"{where}: column '{name}' could be {' or '.join(meant)}. Write it in that case."
            )
        names.append(meant[0])
    for name, times in Counter(names).items():
        if name and times > 1:
            raise InputError(f"{where}: {times} columns are named '{name}'. Rename or delete all but one.")
    return names


def _body(sheet: Sheet, path: Source) -> tuple[Ints, list[pa.ChunkedArray], tuple[str, ...]]:
    """The rows' lines, the columns and the footer."""
    width = len(sheet.header[1])
    most = min(ROW_LIMIT, CELL_LIMIT // width)
    lines: list[int] = []
    batch: list[str] = []
    chunks: list[pa.Array] = []
    footer: list[str] = []
    first_of_length: dict[int, int] = {}
    caption: Row | None = None
    for line, cells in sheet.rows:
        joined, first = "".join(cells).strip(), cells[0].strip() if cells else ""
        if not joined:
            continue
        alone = width > 1 and joined == first
        rule = joined == "---" or (first == "---" and not re.search(r"\d", joined))
        if rule or (alone and _NOTES_HEADING.fullmatch(first)):
            footer += _footer(sheet, path, first or joined)
            break
        if _NOTE.match(first) or (_FOOTNOTE.match(first) and not any(map(NUMERIC.fullmatch, cells))):
            footer.append(as_note(cells))
            continue
        if alone and _PROSE.match(first[:200]):
            caption = caption or (line, cells)
            footer.append(first)
            continue
        if caption:
            raise InputError(
                f"{place_of(path, caption[0])}: '{caption[1][0][:40]}' stands alone among the rows. "
                "Complete or delete the line, and use the header's separator throughout."
            )
        if sheet.separator:
            first_of_length.setdefault(len(cells), line)
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                raise _ragged(path, line, len(cells), width)
            cells = (cells + [""] * width)[:width]
        lines.append(line)
        batch += cells
        if len(lines) % _BATCH == 0:
            chunks.append(pa.array(batch, pa.string()))
            batch = []
        if len(lines) > most:
            raise InputError(f"{path} is too large: the limit is {most:,} rows of this width. Keep fewer.")
    if not lines:
        where = f" on line {sheet.header[0]}" * isinstance(path, Path)
        raise InputError(f"{path} has no rows below its header{where}. Add the data.")
    flat = pc.utf8_trim_whitespace(pa.concat_arrays([*chunks, pa.array(batch, pa.string())]))
    if pc.any(pc.starts_with(flat, "'")).as_py():
        flat = pc.utf8_trim_whitespace(pc.replace_substring_regex(flat, _GUARD, r"\1"))
    columns = [pa.chunked_array([flat.take(np.arange(index, len(flat), width))]) for index in range(width)]
    for length, line in first_of_length.items():
        # A row may leave off trailing remarks, but not numbers: a cell lost earlier would shift the rest.
        # Likewise spare separators are harmless only if every row has them.
        lost = any(matches(column, NUMBER).any() for column in columns[length:])
        if lost or length > max(width, min(first_of_length)):
            raise _ragged(path, line, length, width)
    return np.array(lines, dtype=np.int64), columns, tuple(footer)


def _footer(sheet: Sheet, path: Source, opening: str) -> list[str]:
    """All that follows a line of --- or a heading such as Notes, which must not hide more of the table."""
    notes = []
    for line, cells in sheet.rows:
        filled = [cell.strip() for cell in cells if cell.strip()]
        numbers = sum(bool(NUMERIC.fullmatch(cell)) or cell == UNSAVED for cell in filled)
        fits = len(cells) == len(sheet.header[1])
        if fits and numbers and 2 * numbers >= len(filled) and ":" not in filled[0]:
            raise InputError(
                f"{place_of(path, line)}: a row follows the {opening} that ends the table. Delete either."
            )
        if filled:
            notes.append(as_note(cells))
    return notes


def _ragged(path: Source, line: int, length: int, width: int) -> InputError:
    remedy = (
        "Delete what is extra, or put quotation marks around a value that contains the separator (1,234)."
        if length > width
        else "Give every column a cell, even if empty, and check that the file is not cut short."
    )
    return InputError(f"{path}, line {line}: {length} cells, where the header has {width}. {remedy}")
