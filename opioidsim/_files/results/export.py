"""The CSV files of a result folder: exact, quick to write, and safe to open in a spreadsheet."""

import codecs
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from numpy.typing import NDArray

from compartmental import InputError

_BATCH, _SAMPLE = 200_000, 2000

# A spreadsheet would run such text as a formula, so it gets an apostrophe in front. So does text that
# begins with one already, which lets the reader always remove the first.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|['\t\r\n]")
# Bare text is a word. Anything else is quoted, which also tells the text "12" from the number.
_WORD = re.compile(r"(?!(inf|infinity|nan|true|false)\Z)[a-z_][\w.+:>-]*", re.IGNORECASE)
_FIELD = re.compile(rb'("[^"]*(?:""[^"]*)*"|[^,\r\n]*)(?:,|\r?\n|\Z)')


def write_table(frame: pd.DataFrame, path: str | Path) -> None:
    """Write `frame`, without its index, as UTF-8 CSV. Floats keep every bit; a missing value is empty.

    Excel takes a file for UTF-8 only if it begins with a byte-order mark, which Python's `csv` takes for
    part of the first name. So a file has one only if it needs it, and our own words in tables are ASCII.
    """
    with Path(path).open("wb") as file:
        if not _is_ascii(frame):
            file.write(codecs.BOM_UTF8)
        file.write((",".join(_field(str(name)) for name in frame.columns) + "\n").encode())
        for start in range(0, len(frame), _BATCH):
            columns = [_fields(column) for _, column in frame.iloc[start : start + _BATCH].items()]
            rows = pc.binary_join_element_wise(*columns, ",", null_handling="replace")
            block = pc.binary_join(pa.ListArray.from_arrays([0, len(rows)], rows), "\n")
            file.write(block[0].as_buffer())
            file.write(b"\n")


def read_written(path: str | Path) -> pd.DataFrame:
    """The table that `write_table` wrote, with its text, integers, floats and booleans as they were."""
    try:
        content = Path(path).read_bytes().removeprefix(codecs.BOM_UTF8)
        layout = pyarrow.csv.ParseOptions(newlines_in_values=True, ignore_empty_lines=False)
        names = pyarrow.csv.open_csv(pa.BufferReader(content), parse_options=layout).schema.names
        as_text = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()),
            null_values=[""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        )
        table = pyarrow.csv.read_csv(pa.BufferReader(content), parse_options=layout, convert_options=as_text)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name and folder.") from None
    except (pa.ArrowInvalid, UnicodeDecodeError) as error:
        raise InputError(f"{path} has changed since it was written ({error}). Run it again.") from None
    columns = zip(names, table.columns, _quoted(content, table), strict=True)
    return pd.DataFrame({name.removeprefix("'"): _values(cells, quoted) for name, cells, quoted in columns})


def _is_ascii(frame: pd.DataFrame) -> bool:
    texts = (column.unique() for _, column in frame.items() if not pd.api.types.is_numeric_dtype(column))
    return all(str(each).isascii() for values in (frame.columns, *texts) for each in values)


def _field(text: str) -> str:
    if _WORD.fullmatch(text):
        return text
    guard = "'" if _FORMULA.match(text) else ""
    return '"' + guard + text.replace('"', '""') + '"'


def _fields(column: pd.Series) -> pa.Array:
    if column.dtype == object and not _all_text(column):
        integers = pd.api.types.infer_dtype(column) == "integer"
        column = column.convert_dtypes(convert_string=False, convert_integer=integers)
    if pd.api.types.is_float_dtype(column):
        return _floats(column.to_numpy(float, na_value=float("nan")))
    if pd.api.types.is_bool_dtype(column):
        return pc.if_else(pa.array(column), "True", "False")
    if pd.api.types.is_integer_dtype(column):
        return pa.array(column).cast(pa.string())
    strings = column if _all_text(column) else column.astype("string")
    text = pa.table({"": pa.array(strings, from_pandas=True)})[0].combine_chunks().dictionary_encode()
    return pa.array([_field(each) for each in text.dictionary.to_pylist()], pa.string()).take(text.indices)


def _floats(values: NDArray[np.float64]) -> pa.Array:
    if len(np.unique(values[:_SAMPLE])) < min(len(values), _SAMPLE) / 4:  # such as dates: format each once
        coded = pa.array(values.view(np.int64)).dictionary_encode()
        return _formatted(coded.dictionary.to_numpy().view(float)).take(coded.indices)
    return _formatted(values)


def _formatted(values: NDArray[np.float64]) -> pa.Array:
    fields = pa.array(values, from_pandas=True).cast(pa.string())
    # Arrow writes 2.0 as 2, which would be read back as an integer.
    whole = pc.ascii_is_decimal(pc.ascii_ltrim(fields, "-"))
    return pc.if_else(whole, pc.binary_join_element_wise(fields, ".0", ""), fields)


def _all_text(column: pd.Series) -> bool:
    return bool(pd.api.types.infer_dtype(column) == "string")


def _quoted(content: bytes, table: pa.Table) -> list[bool]:
    """Whether each column's first value is in quotes, which Arrow does not tell."""
    width = table.num_columns
    firsts = [pc.index(cells.is_valid(), True).as_py() for cells in table.columns]
    wanted = {(row + 1) * width + column: column for column, row in enumerate(firsts) if row >= 0}
    quoted = [False] * width
    for position, match in zip(range(max(wanted, default=-1) + 1), _FIELD.finditer(content), strict=False):
        if position in wanted:
            quoted[wanted[position]] = match[1].startswith(b'"')
    return quoted


def _values(cells: pa.ChunkedArray, quoted: bool) -> pd.Series:
    present = cells.drop_null()
    if not quoted:
        if len(present) and pc.all(pc.is_in(present, pa.array(["True", "False"]))).as_py():
            return pc.equal(cells, "True").to_pandas()
        nullable = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()} if cells.null_count else {}
        for kind in (pa.int64(), pa.uint64(), pa.float64()) if len(present) else (pa.float64(),):
            with suppress(pa.ArrowInvalid):
                present[:1].cast(kind)  # Fails at once where casting the whole column would fail slowly.
                return cells.cast(kind).to_pandas(types_mapper=nullable.get)
    return pc.if_else(pc.starts_with(cells, "'"), pc.utf8_slice_codeunits(cells, 1), cells).to_pandas()
