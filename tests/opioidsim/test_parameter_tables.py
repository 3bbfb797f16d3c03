"""Tables of parameters and of people: no column that changes the meaning is dropped in silence."""

import pandas as pd
import pytest

from compartmental import InputError, Series
from compartmental.models import published_model
from opioidsim._files.parameters import read_parameters
from opioidsim._files.population_table import read_profiles
from opioidsim._files.results.export import write_table


@pytest.fixture
def parameters(tmp_path):
    def read(text, region=None):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        return read_parameters(tmp_path / "p.csv", published_model("opym2023"), region)

    return read


@pytest.fixture
def people(tmp_path):
    def read(text):
        (tmp_path / "p.csv").write_text(text, encoding="utf-8")
        return read_profiles(tmp_path / "p.csv", ["OUD"])

    return read


@pytest.mark.parametrize(
    "text", ['m_ID,OUD_0\n0.004,"312,500"\n', 'OUD_0\n"312,500"\n', "name\tvalue\nOUD_0\t312,500\n"]
)
def test_people_are_counted_in_thousands(parameters, text):
    assert parameters(text).draws[0]["OUD_0"] == 312_500


def test_rows_with_years_are_a_series(parameters):
    file = parameters("parameter,Year,value\nbup_share,2020,0.6\nm_ID,,0.004\nbup_share,2015,0.5\n")
    assert file.draws == [{"bup_share": Series((2015, 2020), (0.5, 0.6)), "m_ID": 0.004}]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("parameter,year,value\nbup_share,2021,0.5\n", "line 2, column 'year'.*every year"),
        ("parameter,time,value\nbup_share,1,0.5\nbup_share,2,0.6\n", "calendar year"),
        ("parameter,year,value\nbup_share,2021,0.5\nbup_share,,0.6\n", "twice"),
        ("parameter,start_date,value\nbup_share,2021-07,0.5\n", "column 'start_date'"),
        ("year,bup_share\n2020,0.5\n2021,0.6\n", "each row is a draw"),
        ('m_ID,s_odMOUD\n0.004,"1,250"\n', "ambiguous"),
        (",m_ID\nKY,0.004\nOH,0.003\n", "several regions"),
        ("m_ID,Colour\n0.004,red\n", "'Colour'. The choices"),
    ],
)
def test_what_cannot_be_used_is_refused(parameters, text, cause):
    with pytest.raises(InputError, match=cause):
        parameters(text)


@pytest.mark.parametrize("column", ["State", "Jurisdiction", "where"])
def test_the_place_is_found_under_any_name(parameters, column):
    assert parameters(f"parameter,value,{column}\nm_ID,0.004,KY\n").region == "KY"


@pytest.mark.parametrize(
    ("column", "cell", "words"),
    [("sd", "0.1", "ignored: sd"), ("sex", "male", "ignored: sex"), ("unit", "percent", "not 'percent'")],
)
def test_other_columns_are_reported(parameters, column, cell, words):
    (note,) = parameters(f"parameter,value,{column}\nbup_share,0.5,{cell}\n").notes
    assert words in note


def test_our_own_table_of_parameters_draws_no_warning(parameters):
    assert not parameters("parameter,value,unit,provenance,set_by,meaning\nbup_share,0.5,share,a,b,c\n").notes


@pytest.mark.parametrize("place", ["@home", "=here", "+1", "-north", "'s Hertogenbosch", "＝wide"])
def test_text_guarded_from_spreadsheets_comes_back_as_it_was(tmp_path, place):
    path = tmp_path / "p.csv"
    write_table(pd.DataFrame({"region": [place], "m_ID": [0.004]}), path)
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
    assert read_parameters(path, published_model("opym2023"), place).region == place.replace("＝", "=")


@pytest.mark.parametrize(
    "name",
    ["ANALWT2_C", "PWGTP", "WTMEC2YR", "_LLCPWT", "WTFA_A", "wgt", "Survey weight", "pop", "n_people", "pct"],
)
def test_a_weight_under_another_name_is_refused_by_that_name(people, name):
    with pytest.raises(InputError, match=f"'{name}' looks like the rows' weights"):
        people(f"{name},sex\n9,f\n1,m\n")


def test_two_weights_are_both_named(people):
    with pytest.raises(InputError, match=r"'WGTP', 'PWGTP'.*Which"):
        people("WGTP,PWGTP,sex\n5,9,f\n5,1,m\n")


def test_attributes_that_only_sound_like_weights_are_kept(people):
    assert len(people("overweight,growth,n_overdoses\nyes,1,0\nno,2,3\n")) == 2


def test_large_numbers_without_a_weight_draw_a_warning(people, caplog):
    people("factor,sex\n900.5,f\n100,m\n")
    assert "'factor' only label groups" in caplog.text


def test_a_row_of_years_is_not_taken_for_the_header(people):
    assert len(people("born,joined\n1980,2015\n1990,2016\n")) == 2
