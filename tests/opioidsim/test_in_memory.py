"""A DataFrame stands for a table's file, a dictionary for a scenario's, and a result for its folder."""

import copy
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import opioidsim
from opioidsim import InputError
from opioidsim._files.tables.frames import by_period, table_source
from opioidsim._files.tables.read import read_table
from opioidsim._files.targets.read import read_targets
from opioidsim._study.choices import study_from
from opioidsim._study.options import StudyOptions

EXAMPLES = Path(__file__).parents[2] / "examples"
DEATHS = {2018: 1307, 2019: 1543, 2020: 2412, 2021: 3038}
PEOPLE = pd.DataFrame({"weight": [2.5, 1.234, 4], "age": [25, 40, 61], "area": ["urban", "rural", "<b>"]})
RULE = {"states": "R", "months": (0, 2), "multiply": {"dropout": 0.6}, "start": 2021}


def study(model="opym2023", **options):
    return study_from(StudyOptions(model, **options))


def targets(given):
    return read_targets(table_source(given, "targets", by_period), "TN", ["overdose_deaths", "on_moud"]).rows


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False) | st.just(1.234), min_size=1, max_size=5))
def test_no_number_changes_on_the_way(values):
    table = read_table(table_source({"x": values}, "params"), ["x"])
    assert table.numbers("x", counts=True).tolist() == values


@pytest.mark.parametrize(
    "given",
    [
        DEATHS,
        pd.Series(DEATHS),
        {"year": list(DEATHS), "deaths": np.array(list(DEATHS.values()))},
        pd.DataFrame({"Deaths": DEATHS}).rename_axis("Year"),
        pd.DataFrame({"year": DEATHS.keys(), "deaths": DEATHS.values()}, [7, 3, 3, 9]).to_dict("list"),
        pd.DataFrame({"year": [*DEATHS, 2022], "deaths": [*DEATHS.values(), None]}).convert_dtypes(),
        pd.DataFrame({"Unnamed: 0": range(4), "year": DEATHS.keys(), "deaths": DEATHS.values()}, dtype=float),
    ],
)
def test_targets_in_any_form(given):
    assert [(t.measure, t.start, t.end, t.value) for t in targets(given)] == [
        ("overdose_deaths", year, year + 1, deaths) for year, deaths in DEATHS.items()
    ]


def test_a_series_is_of_the_measure_that_it_names_and_dates_are_not_guessed_at():
    assert {each.measure for each in targets(pd.Series(DEATHS, name="on_moud"))} == {"on_moud"}
    assert targets({"2021-07": 250})[0].end == pytest.approx(2021 + 7 / 12)
    with pytest.raises(InputError, match="year"):
        targets(pd.Series([1, 2], pd.to_datetime(["2020-12-31", "2021-12-31"]), name="deaths"))


def test_people_are_those_of_the_file(tmp_path):
    PEOPLE.to_csv(tmp_path / "people.csv", index=False)
    expected = vars(study(population=tmp_path / "people.csv").population)
    for options in (
        {"population": PEOPLE},
        {"population": PEOPLE.set_index("area")[::-1]},
        {"population": PEOPLE.to_dict()},
        {"scenario": {"population": {"table": PEOPLE}}},
    ):
        assert vars(study(**options).population) == expected


def test_parameters_as_one_set_a_series_or_draws():
    one = study(params={"m_ID": 0.002})
    assert one.parameters["m_ID"] == 0.002 and not one.draws
    timed = study(params={"m_ID": {2015: 0.001, 2020: 0.003}, "mu_PN": 0.01}).parameters
    assert timed["m_ID"] == opioidsim.Series((2015, 2020), (0.001, 0.003)) and timed["mu_PN"] == 0.01
    draws = pd.DataFrame({"m_ID": [0.001, 0.002]})
    for form in (draws, draws.to_dict(), draws.to_dict("list")):
        assert study(params=form).draws == ({"m_ID": 0.001}, {"m_ID": 0.002})
    assert study(params=draws.iloc[1]).parameters == one.parameters


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_a_dictionary_is_its_scenario_file(path):
    content = {"name": path.stem} | tomllib.loads(path.read_text(encoding="utf-8"))
    before, model = copy.deepcopy(content), "opym-current" if "paid" in path.stem else "opym2023"
    assert study(model, scenario=content).model_dump_json() == study(model, scenario=path).model_dump_json()
    assert content == before


def test_rules_as_one_dictionary_or_a_table():
    other = {"states": "OUD", "offer": {"initiation": 0.1}, "coverage": 0.5}
    listed, table = ({"rule": rules} for rules in ([RULE, other], pd.json_normalize([RULE, other])))
    assert study(scenario=table).policies == study(scenario=listed).policies
    assert study(scenario={"rule": RULE}).policies[0].rules == study(scenario=listed).policies[0].rules[:1]
    assert [each.name for each in study(scenario=[listed, table]).policies] == ["scenario-1", "scenario-2"]


def test_spells_with_real_dates_and_truth_values():
    spells = pd.read_csv(EXAMPLES / "trial_spells.csv", comment="#")
    start = pd.Timestamp("2020-01-01")
    dated = pd.DataFrame(
        {"a": start, "b": start + pd.to_timedelta(spells["days"], "D"), "e": spells["left"] > 0}
    )
    from_file = opioidsim.retention(EXAMPLES / "trial_spells.csv", duration="days", event="left")
    from_frame = opioidsim.retention(dated, start="a", end="b", event="e")
    pd.testing.assert_frame_equal(from_frame.tables["curves"], from_file.tables["curves"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"population": PEOPLE.assign(weight=[1, -1, 1])[1:]},
            "the population table, row 1, column 'weight'",
        ),
        ({"population": PEOPLE.assign(area=["a", None, "b"])}, "row 1, column 'area': it is empty"),
        ({"population": {"age": [1, 2], "weight": [1]}}, "1 values for 'weight' and 2 for 'age'"),
        ({"population": PEOPLE[:0]}, "the population table is empty"),
        ({"population": {"attributes": {"area": {"urban": 1}}}}, "scenario={'population'"),
        ({"params": {"m_IDD": 0.1}}, "Did you mean 'm_ID'"),
        (
            {"params": pd.DataFrame({"m_ID": [0.1, np.nan]}, ["a", "b"]).assign(mu_PN=0.1)},
            "row b, column 'm_ID'",
        ),
        ({"params": pd.DataFrame({"m_ID": [0.1, np.nan]})}, "row 1, column 'm_ID'"),
        ({"params": pd.DataFrame([[1, 2]], columns=["m_ID"] * 2)}, "2 columns are named 'm_ID'"),
        ({"scenario": {"name": "x", "rule": [RULE, {"states": "Q"}]}}, "the dictionary of 'x', rule[1]"),
        ({"scenario": {"levers": []}}, "Did you mean 'lever'"),
        ({"scenario": PEOPLE}, "cannot take scenario=a DataFrame"),
        ({"params": opioidsim.models()}, "params is a result of models"),
    ],
)
def test_bad_input_names_its_place(options, words):
    with pytest.raises(InputError) as refused:
        opioidsim.run(engine="ode", **options)
    assert words in str(refused.value)


@pytest.fixture(scope="module")
def fit():
    return opioidsim.calibrate(
        "opym-current", region="TN", targets=DEATHS, keep_targets=True, frailty={"overdose": 0.5}, fits=2
    )


def test_a_calibration_is_its_folder_and_its_runs_repeat(fit, tmp_path, undrawn):
    options = {"engine": "ode", "end": 2024, "threads": 1}
    direct = opioidsim.run("opym-current", params=fit, out=tmp_path / "run", **options)
    stored = opioidsim.run("opym-current", params=fit.save(tmp_path / "fit"), **options)
    assert direct.summary["place"] == "TN" and direct.run["inputs"]["study"]["population"]["frailties"]
    for other in (stored, opioidsim.repeat(tmp_path / "run"), opioidsim.repeat(direct)):
        pd.testing.assert_frame_equal(other.series, direct.series, check_exact=True)


def test_a_calibration_of_another_model_says_so(fit):
    with pytest.raises(InputError, match="a calibration of 'opym-current': name that model"):
        opioidsim.run("chen2019", params=fit)


@pytest.mark.parametrize("population", [None, PEOPLE])
def test_persons_are_those_of_the_histories(population):
    result = opioidsim.run(population=population, scale=0.002, end=2017, histories=200, replicates=2)
    keys = ["scenario", "draw", "replicate", "person"]
    assert sorted(result.persons[keys].values.tolist()) == sorted(
        result.histories[keys].drop_duplicates().values.tolist()
    )
    assert population is None or set(result.persons["area"]) == set(PEOPLE["area"])


def test_every_plot_draws_on_the_callers_axes_and_leaves_the_others():
    result = opioidsim.crosscheck(scale=0.01, end=2017, histories=100)
    for name in result.plots:
        figure = Figure()
        own, other = figure.subplots(1, 2)
        assert result.plot(name, ax=own) is figure
        assert own.has_data() and not other.has_data() and not figure.legends
        assert all(axes.get_position().x1 < 0.5 for axes in figure.axes if axes is not other)
    with pytest.raises(InputError, match="one Matplotlib Axes"):
        result.plot(ax=figure)
