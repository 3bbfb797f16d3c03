import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from outside import outside_file

from compartmental.errors import InputError
from opioidsim._files.tables import sheets
from opioidsim._files.tables.read import read_table


@pytest.fixture
def read(tmp_path):
    def read(text, known=("year", "value")):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "t.csv", known)

    return read


def workbook(path, **contents):
    book = openpyxl.Workbook()
    for title, rows in contents.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "text",
    [
        "year,value\n2019,1234.5\n2020,7\n",
        "year\tvalue\n2019\t1,234.5\n2020\t7",
        "Year;VALUE\n2019;1.234,5\n2020;7\n",
        "sep=;\nyear;value\n2019;1\u202f234,5\n2020;7\n",
        'Deaths, by year\n\n year , value \n\n2019, "1,234.50"\n,\n2020, 7\n\nSource: CDC, 2021\n',
        "Value,,\nyear,value,\n2019,1.2345E+03,\n2020,+7.,\nAll figures are final,,\n",
        ",year,value\n0,2019,1234.5\n1,2020,7\n",
        "year,value,note\n2019,1234.5\n2020,7,late\n",
    ],
)
def test_untidy_tables_read_like_the_clean_one(read, text):
    table = read(text)
    assert table.text("year") == ["2019", "2020"]
    assert table.numbers("value").tolist() == [1234.5, 7]


def test_lines_count_titles_blanks_and_cells_of_several_lines(read):
    table = read('Title\n\nyear,value,note\n1,2,"a\nb"\n\n3,x,\n"---"\n"Dataset: D"\n')
    assert table.lines.tolist() == [4, 7]
    assert table.footer == ("Dataset: D",)
    with pytest.raises(InputError, match=r"t\.csv, line 7, column 'value': 'x' is not a number"):
        table.numbers("value")


def test_an_exact_name_wins_and_unknown_names_are_kept(read):
    assert read("q_m,Q_M,YEAR,Other\n1,2,3,4\n", ["Q_M", "q_m", "year"]).columns == (
        "q_m",
        "Q_M",
        "year",
        "Other",
    )
    with pytest.raises(InputError, match="could be Q_M or q_m"):
        read("q_M\n1\n", ["Q_M", "q_m"])


def test_a_header_of_unknown_names_is_still_found(read):
    assert read("My table\nyr;dths\n2019;5\n").columns == ("yr", "dths")


@pytest.mark.parametrize(
    ("text", "counts", "expected"),
    [
        ("year,value\n1,1.234\n", False, 1.234),
        ("year;value\n1;1.234\n2;0,5\n", False, 1234),
        ("year;value\n1;1,234\n2;0,5\n", False, 1.234),
        ("year;value;rate\n1;1.234;0,5\n", True, 1234),
        ('year,value\n1,"1,234"\n2,"1,234,567"\n', False, 1234),
        ('year,value\n1,"1,234"\n', True, 1234),
        ("year;value\n1;3.613E+03\n", True, 3613),
        ("year;value\n1;−0,125\n", False, -0.125),
    ],
)
def test_a_mark_is_read_from_the_evidence(read, text, counts, expected):
    assert read(text).numbers("value", counts=counts)[0] == expected


@pytest.mark.parametrize(
    ("text", "counts"),
    [
        ('year,value\n1,"1,234"\n', False),
        ("year;value\n1;1.234\n", False),
        ("year;value\n1;1,234\n", True),
        ("year;value;rate\n1;1,234;0.5\n", False),
        ("year\tvalue\n1\t1.234\n2\t988\n", True),
        ("year;value\n1;1.234\n2;1,234\n", False),
    ],
)
def test_a_mark_without_evidence_is_refused(read, text, counts):
    with pytest.raises(InputError, match=r"line 2.*ambiguous"):
        read(text).numbers("value", counts=counts)


@pytest.mark.parametrize("cell", ["", "Suppressed", "NA", "nan", "<10", "*", "-"])
def test_missing_is_never_zero(read, cell):
    table = read(f"year,value\n2019,{cell}\n2020,0\n")
    np.testing.assert_array_equal(table.numbers("value", allow_missing=True), [np.nan, 0])
    with pytest.raises(InputError, match=r"line 2.*missing"):
        table.numbers("value")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,value,value\n1,2,3\n", "2 columns are named 'value'"),
        ("Year,YEAR\n1,2\n", "2 columns are named 'year'"),
        ("year,value\n2019,1,234\n", "line 2: 3 cells"),
        ("year,value,note\n2018,5,\n2019,1,234,\n", "line 3: 4 cells"),
        ("year,value,population\n2018,5,900\n2019,900\n", "line 3: 2 cells"),
        ("year,value,\n2019,1,234\n", "no name"),
        ('year,value\n2019,"5\n2020,6\n', "line 2: a quotation mark"),
        ("year,value\n2018,4\nSecond part\n2019,5\n", "line 3: 'Second part' stands alone"),
        ("year,value\n", "no rows"),
        ("year,value\n2018,4\n---\n2019,5\n", "line 4: a row follows the ---"),
        ("2019,5\n2020,6\n", "no header"),
        ("year,count\n2019,5\n", "no column 'value'"),
        ("year;value\n1;0.5\n2;0,5\n", "line 3.*unlike line 2"),
        ("year,value\n1,5%\n", "not a number"),
        ("year,value\n1,inf\n", "not a number"),
        ("year,value\n1,1e999\n", "too large"),
        ("<html><table>", "web page"),
    ],
)
def test_faults_are_refused_with_their_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text).numbers("value")


def test_a_workbook_is_read_from_the_sheet_with_the_header(tmp_path):
    rows = [["Title"], [], [None, "Year", "Value"], [None, 2019, 1.234], [], [None, 2020.0, "7"]]
    table = read_table(workbook(tmp_path / "w.xlsx", about=[["Read me"]], data=rows), ["year", "value"])
    assert (table.text("year"), table.lines.tolist()) == (["2019", "2020"], [4, 6])
    assert table.numbers("value", counts=True).tolist() == [1.234, 7]
    with pytest.raises(InputError, match="'a', 'b' could each be"):
        read_table(workbook(tmp_path / "w.xlsx", a=rows, b=rows), ["year"])


def test_another_archive_is_not_taken_for_a_workbook(tmp_path):
    with zipfile.ZipFile(tmp_path / "w.xlsx", "w") as archive:
        archive.writestr("a.txt", "a")
    with pytest.raises(InputError, match="not an xlsx workbook"):
        read_table(tmp_path / "w.xlsx", [])


def test_size_limits(tmp_path, read, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sheets.TABLE_LIMIT + 1)
    with pytest.raises(InputError, match="200 MB"):
        read_table(tmp_path / "huge.csv", [])
    monkeypatch.setattr(sheets, "UNPACKED_LIMIT", 1000)
    with pytest.raises(InputError, match="unpacked"):
        read_table(workbook(tmp_path / "w.xlsx", a=[["year"], [1]]), [])
    monkeypatch.setattr("opioidsim._files.tables.read.ROW_LIMIT", 2)
    with pytest.raises(InputError, match="2 rows"):
        read("year\n1\n2\n3\n")


def test_a_posterior_reads_as_pandas_reads_it():
    path = outside_file("reference/source2022/posterior.csv")
    expected = pd.read_csv(path, engine="pyarrow")
    table = read_table(path, expected.columns)
    np.testing.assert_array_equal(np.transpose([table.numbers(name) for name in table.columns]), expected)


@pytest.mark.parametrize("row", [["=A2+1", "=B2*2"], [2020, "=B2*2"]])
def test_a_formula_without_a_saved_value_is_refused(tmp_path, row):
    path = workbook(tmp_path / "w.xlsx", data=[["year", "value"], [2019, 5], row])
    with pytest.raises(InputError, match="line 3, column 'value': this is a formula without a saved value"):
        read_table(path, ["year", "value"]).numbers("value", allow_missing=True)


def test_such_a_formula_does_no_harm_in_a_column_that_is_not_read(tmp_path):
    path = workbook(tmp_path / "w.xlsx", data=[["year", "value", "double"], [2019, 5, "=B2*2"]])
    assert read_table(path, ["year", "value"]).numbers("value").tolist() == [5]
