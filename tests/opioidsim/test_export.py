import csv

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from compartmental.errors import InputError
from compartmental.models import NAMES, published_model
from opioidsim._files.results import export
from opioidsim._files.results.export import read_written, write_table


def round_trip(frame, folder):
    write_table(frame, folder / "t.csv")
    return read_written(folder / "t.csv")


@given(
    st.lists(st.tuples(st.text(), st.floats(), st.integers(-(2**63), 2**63 - 1), st.booleans()), min_size=1)
)
def test_any_table_comes_back_exactly(tmp_path, rows):
    frame = pd.DataFrame(rows, columns=["=text", "a, b", "NA", "'flag"])
    assert_frame_equal(round_trip(frame, tmp_path), frame, check_exact=True)


@pytest.mark.parametrize(
    "text", ["NA", "", "007", "1.5", "nan", "inf", "True", "=x", "'=x", 'a "b"\r\nc', " a "]
)
def test_text_that_looks_like_something_else_stays_text(tmp_path, text):
    frame = pd.DataFrame({"a": [None, text, text]})
    assert_frame_equal(round_trip(frame, tmp_path), frame)


def test_texts_that_differ_after_a_null_character_stay_apart(tmp_path):
    frame = pd.DataFrame({"a": ["x", "x\0y", "x\0z"]})
    assert_frame_equal(round_trip(frame, tmp_path), frame)


def test_gaps_whole_floats_and_large_seeds_survive_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(export, "_BATCH", 2)
    frame = pd.DataFrame(
        {
            "whole": [2.0, -3.0, 1e22],
            "gap": [np.nan, np.nan, 0.1],
            "count": pd.array([1, None, 3], "Int64"),
            "seed": np.array([1, 2, 2**64 - 1], np.uint64),
        }
    )
    assert_frame_equal(round_trip(frame, tmp_path), frame, check_exact=True)
    assert list(round_trip(frame[:0], tmp_path).columns) == list(frame.columns)


def test_no_text_cell_begins_like_a_formula(tmp_path):
    write_table(
        pd.DataFrame({"@a": ["=1+1", "+1", "-a", "@a", "\t=1", " =1"], "n": -1.5}), tmp_path / "t.csv"
    )
    rows = list(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert [row[0][0] for row in rows] == ["'"] * 7
    assert rows[1][1] == "-1.5"


def test_an_ordinary_table_is_plain_csv(tmp_path):
    frame = pd.DataFrame(
        {"scenario": pd.Categorical(["status-quo", "a+b"]), "draw": [1, 2], "value": [0.1, 3]}
    )
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_bytes() == b"scenario,draw,value\nstatus-quo,1,0.1\na+b,2,3.0\n"


def test_a_missing_or_damaged_file_is_bad_input(tmp_path):
    with pytest.raises(InputError, match="cannot be read"):
        read_written(tmp_path / "t.csv")
    (tmp_path / "t.csv").write_text("a,b\n1\n")
    with pytest.raises(InputError, match="changed since"):
        read_written(tmp_path / "t.csv")


@pytest.mark.parametrize("frame", [{"a, b": ["12", "dose ×2"], "n": 1}, {"año": [1, 2]}])
def test_a_file_beyond_ascii_is_marked_for_excel(tmp_path, frame):
    assert_frame_equal(round_trip(pd.DataFrame(frame), tmp_path), pd.DataFrame(frame))
    assert (tmp_path / "t.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert list(pd.read_csv(tmp_path / "t.csv").columns) == list(frame)


@pytest.mark.parametrize("name", NAMES)
def test_a_published_models_own_words_need_no_mark(name):
    model = published_model(name)
    assert repr((model.parameters, model.levers, model.scenarios)).isascii()


def test_a_column_that_repeats_its_values_is_written_as_any_other(tmp_path):
    values = [2015.0, 2015 + 1 / 12, -0.0, 0.0, np.nan, np.inf]
    write_table(pd.DataFrame({"time": values}), tmp_path / "once.csv")
    write_table(pd.DataFrame({"time": values * 500}), tmp_path / "often.csv")
    once, often = ((tmp_path / f"{name}.csv").read_text().splitlines()[1:] for name in ("once", "often"))
    assert often == once * 500 and once[:3] == ["2015.0", "2015.0833333333333", "-0.0"]
