"""A table that has been read: its columns as text, or as numbers however people write them."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from compartmental import InputError
from compartmental.engines.layout import Flags, Floats, Ints
from opioidsim._files.sources import Source, line_of, place_of
from .sheets import NUMERIC, UNSAVED, UNSAVED_PROBLEM

ROW_LABELS = ""
"""The name of an unnamed first column, which is not among a table's `columns`."""

_MISSING = (
    r"^(|\.|-+|–|—|\*+|<\s*\d+|na|n/a|#n/a|nan|null|none|missing|suppressed|unreliable"
    r"|not applicable|not available|nsd|nr)$"
)
_SPACERS = " '’\u00a0\u2009\u202f"


def _number_pattern(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}([{thousands}{_SPACERS}]\d{{3}})+([{decimal}]\d*)?"
    plain = rf"(\d+([{decimal}]\d*)?|[{decimal}]\d+)([eE][+\-]?\d+)?"
    return rf"^[+\-−]?({grouped}|{plain})$"


_WITH_POINT = _number_pattern(".", ",")
_WITH_COMMA = _number_pattern(",", ".")
NUMBER = f"{_WITH_POINT}|{_WITH_COMMA}"


@dataclass(frozen=True, eq=False, repr=False)
class TableFile:
    """A table as text, whose columns become numbers on request."""

    path: Source
    lines: Ints  # of the file or sheet, on which each row starts
    title: tuple[str, ...]  # the lines above the header
    footer: tuple[str, ...]  # notes among or below the rows, and all after a line of ---
    _cells: dict[str, pa.ChunkedArray]
    _separator: str | None

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """In the file's order. Those that the caller knows are spelt the caller's way."""
        return tuple(filter(None, self._cells))

    def __len__(self) -> int:
        return len(self.lines)

    def first_present(self, columns: Iterable[str]) -> str | None:
        return next((name for name in columns if name in self.columns), None)

    def where(self, row: int, column: str) -> str:
        """The place of a cell, to begin a message with. Rows count from 0."""
        return f"{place_of(self.path, self.lines[row])}, column '{column}'"

    def select(self, keep: Iterable[bool]) -> "TableFile":
        return self.take(np.flatnonzero(np.fromiter(keep, bool, len(self))).tolist())

    def take(self, rows: Sequence[int]) -> "TableFile":
        """The table with these rows, which may repeat."""
        at = np.array(rows, dtype=np.int64)
        cells = {name: column.take(at) for name, column in self._cells.items()}
        return replace(self, lines=self.lines[at], _cells=cells)

    def with_columns(self, new: Mapping[str, Sequence[str]]) -> "TableFile":
        """The table with these columns added, or put in place of those of the same name."""
        cells = {name: pa.chunked_array([text], pa.string()) for name, text in new.items()}
        return replace(self, _cells=self._cells | cells)

    def with_numbers(self, column: str, values: Iterable[float]) -> "TableFile":
        """The table with a column that reads back exactly as `values`."""
        return self.with_columns({column: ["" if np.isnan(value) else f"{value:.17e}" for value in values]})

    def without(self, columns: Iterable[str]) -> "TableFile":
        dropped = set(columns)
        cells = {name: column for name, column in self._cells.items() if name not in dropped}
        return replace(self, _cells=cells)

    def text(self, column: str) -> list[str]:
        """A column's cells, without the spaces around them."""
        return self.cells(column).to_pylist()

    def labels(self, column: str) -> list[str]:
        """A column that names groups. A blank, a second spelling or a total would quietly be one more."""
        values = self.text(column)
        if "" in values:
            raise InputError(
                f"{self.where(values.index(''), column)}: it is empty. Give a value, even 'unknown'."
            )
        spellings: dict[str, str] = {}
        for value in dict.fromkeys(values):
            other = spellings.setdefault(unicodedata.normalize("NFKC", value).casefold().rstrip("."), value)
            if other != value:
                where = self.where(values.index(value), column)
                raise InputError(f"{where}: '{value}' is '{other}' in an earlier row. Spell them alike.")
        if "total" in spellings:
            where = self.where(values.index(spellings["total"]), column)
            raise InputError(f"{where}: this looks like a row of totals. Delete it, or rename the value.")
        return values

    def optional_text(self, column: str) -> list[str]:
        """Like `text`, for a column that need not exist or be calculated: such cells are empty."""
        cells = self._cells[column].to_pylist() if column in self._cells else [""] * len(self)
        return ["" if cell == UNSAVED else cell for cell in cells]

    def values(self, column: str) -> list[str]:
        """The different things that a column holds, if it exists: for judging what the column is."""
        cells = self._cells[column].unique().to_pylist() if column in self._cells else []
        return [cell for cell in cells if cell not in ("", UNSAVED)]

    def has_words(self, column: str) -> bool:
        return not all(map(NUMERIC.fullmatch, self.values(column)))

    def numbers(
        self, column: str, allow_missing: bool = False, counts: bool = False, large: bool = False
    ) -> Floats:
        """A column as finite numbers.

        Parameters
        ----------
        allow_missing
            Whether an empty cell, ``Suppressed``, ``NA`` and the like give NaN rather than an error.
        counts
            Whether the column counts people, so that ``1,234`` cannot be meant as a fraction.
        large
            Whether thousands are usual in it, though fractions are possible too.
        """
        cells = self.cells(column)
        missing = is_missing(cells)
        point, comma = matches(cells, _WITH_POINT), matches(cells, _WITH_COMMA)
        if not allow_missing:
            self.refuse(missing, column, "is a missing value, and a number is needed. Fill it in.")
        advice = "Write digits only, such as 1234.5, with no unit, % sign or note."
        self.refuse(~(missing | point | comma), column, f"is not a number. {advice}")
        if (point & ~comma).any():
            problem = (
                f"has a decimal comma, unlike {line_of(self.path, self.lines[np.argmax(point & ~comma)])}."
            )
            self.refuse(comma & ~point, column, f"{problem} Use one style throughout.")
        mark = _shown_mark(point, comma) or self._implied_mark(column, counts, large)
        cells = pc.replace_substring_regex(cells, f"[{',' if mark == '.' else '.'}{_SPACERS}]", "")
        cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "−", "-")
        values = np.array(pc.if_else(missing, "nan", cells).cast(pa.float64()))
        self.refuse(np.isinf(values), column, "is too large a number. Check its exponent.")
        return values

    def amounts(self, column: str, counts: bool) -> Floats:
        """A column of observations, which may be missing but not negative."""
        values = self.numbers(column, allow_missing=True, counts=counts, large=True)
        self.refuse(values < 0, column, "is negative. Leave the cell empty if it is unknown.")
        return values

    def cells(self, column: str) -> pa.ChunkedArray:
        if column not in self._cells:
            raise InputError(
                f"{self.path} has no column '{column}'. Add it, or rename one of: "
                f"{', '.join(self.columns[:20])}."
            )
        unsaved = pc.index(self._cells[column], UNSAVED).as_py()
        if unsaved >= 0:
            raise InputError(f"{self.where(unsaved, column)}: {UNSAVED_PROBLEM}")
        return self._cells[column]

    def _implied_mark(self, column: str, counts: bool, large: bool) -> str:
        """The decimal mark of a column whose only marks, if any, are like those of 1,234 and 1.234."""
        cells = self._cells[column]
        commas, points = matches(cells, r"\d,"), matches(cells, r"\d\.")
        if not commas.any() and (not points.any() or (self._separator in (",", None) and not counts)):
            return "."
        shown = {
            _shown_mark(matches(other, _WITH_POINT), matches(other, _WITH_COMMA))
            for other in self._cells.values()
        } - {""}
        counts = counts or (large and not points.any() and "," not in shown)
        if len(shown) == 1:
            (mark,) = shown
            decimals, thousands = (points, commas) if mark == "." else (commas, points)
            # Columns are often edited apart, so the others can only confirm the likelier reading.
            if not (decimals if counts else thousands).any():
                return mark
        elif not shown and self._separator != ";" and not (points if counts else commas).any():
            return "."
        self.refuse(
            commas | points,
            column,
            "is ambiguous: its mark could separate thousands or decimals. "
            "Write it as 1234 if thousands, or with a fourth decimal (1.2340) if not.",
        )
        return "."

    def refuse(self, wrong: Flags, column: str, problem: str) -> None:
        """Name the first cell that is `wrong`, if any is."""
        if wrong.any():
            row = int(np.argmax(wrong))
            cell = self._cells[column][row].as_py()
            raise InputError(f"{self.where(row, column)}: {repr(cell[:40]) if cell else 'a blank'} {problem}")


def matches(cells: pa.ChunkedArray, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern), dtype=bool)


def is_missing(cells: pa.ChunkedArray) -> Flags:
    return matches(pc.utf8_lower(cells), _MISSING)


def _shown_mark(point: Flags, comma: Flags) -> str:
    """The decimal mark, where some cell can be read in one way only."""
    return "." if (point & ~comma).any() else "," if (comma & ~point).any() else ""
