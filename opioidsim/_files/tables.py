"""Users' tables: CSV, TSV, semicolon-separated text and xlsx, with numbers as people write them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from compartmental.errors import InputError
from opioidsim._files.sheets import COLUMN_LIMIT, NUMERIC, Row, Sheet, fold, open_sheet

ROW_LIMIT = 5_000_000
CELL_LIMIT = 50_000_000

# Cells move to Arrow in batches, since Python strings take ten times the memory.
_BATCH = 500
_NOTE = re.compile(r"```|#\s|\*+\s|(data )?(source|note)s?:", re.IGNORECASE)
_MISSING = (
    r"^(|\.|-+|–|—|\*+|<\s*\d+|na|n/a|#n/a|nan|null|none|missing|suppressed|unreliable"
    r"|not applicable|not available)$"
)
_SPACERS = " '’\u00a0\u2009\u202f"


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{thousands}{_SPACERS}]\d{{3}})+([{decimal}]\d*)?"
    plain = rf"(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][+\-]?\d+)?"
    return rf"^[+\-−]?({grouped}|{plain})$"


_WITH_POINT = _number_pattern(".", ",")
_WITH_COMMA = _number_pattern(",", ".")


@dataclass(frozen=True, eq=False)
class TableFile:
    """A table as text, whose columns become numbers on request.

    Attributes
    ----------
    path
        The file, for messages.
    columns
        The names in the file's order; those that the caller knows are spelt the caller's way.
    lines
        The line of the file (or row of the sheet) on which each row starts.
    footer
        The lines of notes among or below the rows, and all that follows a line of ``---``.
    """

    path: Path
    columns: tuple[str, ...]
    lines: NDArray[np.int64] = field(repr=False)
    footer: tuple[str, ...] = field(repr=False)
    _cells: Mapping[str, pa.ChunkedArray] = field(repr=False)
    _separator: str | None = field(repr=False)

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int, column: str) -> str:
        """The place of a cell, to begin a message with. Rows count from 0."""
        return f"{self.path}, line {self.lines[row]}, column '{column}'"

    def select(self, keep: Iterable[bool]) -> "TableFile":
        """The table with only the rows for which `keep` is true."""
        mask = np.fromiter(keep, bool, len(self))
        cells = {name: column.filter(mask) for name, column in self._cells.items()}
        return TableFile(self.path, self.columns, self.lines[mask], self.footer, cells, self._separator)

    def text(self, column: str) -> list[str]:
        """A column's cells, without the spaces around them."""
        return self._column(column).to_pylist()

    def numbers(self, column: str, allow_missing: bool = False, counts: bool = False) -> NDArray[np.float64]:
        """A column as finite numbers.

        Parameters
        ----------
        allow_missing
            Whether an empty cell, ``Suppressed``, ``NA`` and the like give NaN rather than an error.
        counts
            Whether the column counts people, so that ``1,234`` cannot be meant as a fraction.
        """
        cells = self._column(column)
        missing = _matches(pc.utf8_lower(cells), _MISSING)
        point, comma = _matches(cells, _WITH_POINT), _matches(cells, _WITH_COMMA)
        if not allow_missing:
            self._refuse(missing, column, "is a missing value, and a number is needed. Fill it in.")
        self._refuse(
            ~(missing | point | comma),
            column,
            "is not a number. Write digits only, such as 1234.5, with no unit, % sign or note.",
        )
        if (point & ~comma).any() and (comma & ~point).any():
            other = self.lines[np.argmax(point & ~comma)]
            self._refuse(
                comma & ~point, column, f"has a decimal comma, unlike line {other}. Use one style throughout."
            )
        mark = _shown_mark(point, comma) or self._implied_mark(column, counts)
        cells = pc.replace_substring_regex(cells, f"[{',' if mark == '.' else '.'}{_SPACERS}]", "")
        cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "−", "-")
        values = np.array(pc.if_else(missing, "nan", cells).cast(pa.float64()))
        self._refuse(np.isinf(values), column, "is too large a number. Check its exponent.")
        return values

    def _column(self, column: str) -> pa.ChunkedArray:
        if column not in self._cells:
            raise InputError(
                f"{self.path} has no column '{column}'. Add it, or rename one of: "
                f"{', '.join(self.columns[:20])}."
            )
        return self._cells[column]

    def _implied_mark(self, column: str, counts: bool) -> str:
        """The decimal mark of a column whose only marks, if any, are like those of 1,234 and 1.234."""
        cells = self._cells[column]
        commas, points = _matches(cells, r"\d,"), _matches(cells, r"\d\.")
        if not commas.any() and (not points.any() or (self._separator in (",", None) and not counts)):
            return "."
        shown = {
            _shown_mark(_matches(other, _WITH_POINT), _matches(other, _WITH_COMMA))
            for other in self._cells.values()
        } - {None}
        if shown == {"."} or shown == {","}:
            mark = "." if "." in shown else ","
            decimals, thousands = (points, commas) if mark == "." else (commas, points)
            # Columns are often edited apart, so the others can only confirm the likelier reading.
            if not (decimals if counts else thousands).any():
                return mark
        elif not shown and self._separator != ";" and not (points if counts else commas).any():
            return "."
        self._refuse(
            commas | points,
            column,
            "is ambiguous: its mark could separate thousands or decimals. "
            "Write it as 1234 if thousands, or with a fourth decimal (1.2340) if not.",
        )
        return "."

    def _refuse(self, wrong: NDArray[np.bool_], column: str, problem: str) -> None:
        if wrong.any():
            row = int(np.argmax(wrong))
            cell = self._cells[column][row].as_py()
            raise InputError(f"{self.where(row, column)}: {repr(cell[:40]) if cell else 'a blank'} {problem}")


def read_table(path: str | Path, known: Iterable[str]) -> TableFile:
    """Read a table from CSV, TSV, semicolon-separated text or xlsx.

    Parameters
    ----------
    known
        The column names that the caller understands. They find the header under a title, and match
        whatever the case and spacing, an exact match first. Other columns keep their own names.
    """
    path, known = Path(path), list(known)
    sheet = open_sheet(path, known)
    line, header = sheet.header
    where = f"{path}, line {line}"
    if len(header) > COLUMN_LIMIT:
        raise InputError(f"{where}: more than {COLUMN_LIMIT:,} columns. Keep only those that you need.")
    if all(NUMERIC.fullmatch(cell.strip()) for cell in header if cell.strip()):
        raise InputError(f"{path} has no header. Put the column names on the line above the first row.")
    names = _names(header, known, where)
    lines, columns, footer = _body(sheet, path)
    for index, (name, column) in enumerate(zip(names, columns, strict=True)):
        # R and pandas put their row numbers in an unnamed first column.
        if index and not name and (filled := _matches(column, ".")).any():
            raise InputError(
                f"{path}, line {lines[np.argmax(filled)]}: column {index + 1} has a value but no name on "
                f"line {line}. Name the column or delete it."
            )
    cells = {name: column for name, column in zip(names, columns, strict=True) if name}
    return TableFile(path, tuple(cells), lines, footer, cells, sheet.separator)


def _matches(cells: pa.ChunkedArray, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def _shown_mark(point: NDArray[np.bool_], comma: NDArray[np.bool_]) -> str | None:
    """The decimal mark, where some cell can be read in one way only."""
    return "." if (point & ~comma).any() else "," if (comma & ~point).any() else None


def _names(header: list[str], known: list[str], where: str) -> list[str]:
    written = [" ".join(cell.split()) for cell in header]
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


def _body(sheet: Sheet, path: Path) -> tuple[NDArray[np.int64], list[pa.ChunkedArray], tuple[str, ...]]:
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
        if joined == "---" or (first == "---" and not re.search(r"\d", joined)):
            footer += _footer(sheet, path)
            break
        if _NOTE.match(first):
            footer.append(_as_note(cells))
            continue
        if width > 1 and " " in first and first[0].isalpha() and not "".join(cells[1:]).strip():
            caption = caption or (line, cells)
            footer.append(first)
            continue
        if caption:
            raise InputError(
                f"{path}, line {caption[0]}: '{caption[1][0][:40]}' stands alone among the rows. Complete or "
                "delete the line, and use the header's separator throughout."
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
        raise InputError(f"{path} has no rows below its header on line {sheet.header[0]}. Add the data.")
    flat = pc.utf8_trim_whitespace(pa.concat_arrays([*chunks, pa.array(batch, pa.string())]))
    columns = [pa.chunked_array([flat.take(np.arange(index, len(flat), width))]) for index in range(width)]
    for length, line in first_of_length.items():
        # A row may leave off trailing remarks, but not numbers: a cell lost earlier would shift the rest.
        # Likewise spare separators are harmless only if every row has them.
        lost = any(_matches(column, _WITH_POINT + "|" + _WITH_COMMA).any() for column in columns[length:])
        if lost or length > max(width, min(first_of_length)):
            raise _ragged(path, line, length, width)
    return np.array(lines, dtype=np.int64), columns, tuple(footer)


def _footer(sheet: Sheet, path: Path) -> list[str]:
    """All that follows a line of ---, which must not hide more of the table."""
    notes = []
    for line, cells in sheet.rows:
        filled = [cell.strip() for cell in cells if cell.strip()]
        numbers = sum(bool(NUMERIC.fullmatch(cell)) for cell in filled)
        if (
            numbers
            and len(cells) == len(sheet.header[1])
            and 2 * numbers >= len(filled)
            and ":" not in filled[0]
        ):
            raise InputError(
                f"{path}, line {line}: a row follows the --- that ends the table. Delete either."
            )
        if filled:
            notes.append(_as_note(cells))
    return notes


def _as_note(cells: list[str]) -> str:
    return ", ".join(cell.strip() for cell in cells if cell.strip())


def _ragged(path: Path, line: int, length: int, width: int) -> InputError:
    remedy = (
        "Delete what is extra, or put quotation marks around a value that contains the separator (1,234)."
        if length > width
        else "Give every column a cell, even if empty, and check that the file is not cut short."
    )
    return InputError(f"{path}, line {line}: {length} cells, where the header has {width}. {remedy}")
