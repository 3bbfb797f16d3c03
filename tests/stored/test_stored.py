"""What a release wrote or read must open, whole, in every later one."""

import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pytest
import typer

import opioidsim
from opioidsim._calls.command import parts_of
from opioidsim._cli import app

HERE = Path(__file__).parent
FORMATS = sorted({folder.name.rstrip("bcdefgh") for folder in HERE.glob("format-*")})


@pytest.fixture(scope="module", params=FORMATS)
def stored(request, tmp_path_factory):
    """A format's input files, and its result folders, from all its archives."""
    inputs, results = tmp_path_factory.mktemp("inputs"), tmp_path_factory.mktemp("stored")
    for folder in HERE.glob(f"{request.param}*"):
        shutil.copytree(folder, inputs, dirs_exist_ok=True)
        with zipfile.ZipFile(folder / "results.zip") as archive:
            archive.extractall(results)
    return inputs, results


def assert_close(one, other):
    pd.testing.assert_frame_equal(one, other, rtol=1e-9, check_dtype=False)


def test_the_present_format_has_a_result_of_every_command_that_writes_one():
    kept = set()
    for path in HERE.glob(f"format-{opioidsim.models().run['format_version']}*/results.zip"):
        with zipfile.ZipFile(path) as archive:
            kept |= {name.partition("/")[0] for name in archive.namelist()}
    assert set(typer.main.get_command(app).commands) - kept == {"explore", "repeat"}


def test_every_commands_result_opens_whole(stored):
    folders = list(stored[1].iterdir())
    assert len(folders) >= 18
    for folder in folders:
        result = opioidsim.load(folder)
        assert set(result.tables) == {path.stem for path in folder.glob("*.csv")}
        assert len(repr(result).splitlines()) > 2
        inputs = parts_of(result.run["command"], "").record
        inputs.model_validate(result.run["inputs"], context={"model": None, "folder": folder})


@pytest.mark.parametrize("name", ["run", "crosscheck", "compare", "compare-priced"])
def test_a_stored_run_repeats(stored, name):
    then, now = opioidsim.load(stored[1] / name), opioidsim.repeat(stored[1] / name, threads=1)
    assert_close(then.series, now.series)
    if name == "compare":
        assert_close(then.histories, now.histories)


@pytest.mark.parametrize(
    ("name", "table"),
    [
        ("calibrate", "ensemble"),
        ("calibrate-county", "ensemble"),
        ("calibrate-likelihood", "best"),
        ("retention", "estimates"),
    ],
)
def test_a_stored_fit_repeats(stored, name, table):
    then, now = opioidsim.load(stored[1] / name), opioidsim.repeat(stored[1] / name, threads=1)
    # Another machine's rounding may stop a search a little sooner or later.
    pd.testing.assert_frame_equal(then.tables[table], now.tables[table], rtol=1e-4)


def test_stored_input_files_mean_what_they_meant(stored):
    inputs, results = stored
    run = opioidsim.run(engine="ode", params=inputs / "draws.csv", scenario=inputs / "plan.toml", end=2016)
    assert_close(opioidsim.load(results / "run").series, run.series)
    people = {"scenario": inputs / "rules.toml", "population": inputs / "people.csv"}
    compared = opioidsim.compare(**people, scale=0.01, end=2016)
    assert_close(opioidsim.load(results / "compare").series, compared.series)


def test_a_stored_calibration_feeds_a_run(stored):
    folder = stored[1] / "calibrate"
    used = opioidsim.run(engine="ode", params=folder, end=2016).run["inputs"]["study"]["draws"]
    assert [draw["m_ID"] for draw in used] == opioidsim.load(folder).tables["ensemble"]["m_ID"].tolist()


def test_a_stored_county_runs_under_a_stored_priced_policy_and_a_stored_retention_curve(stored):
    inputs, results = stored
    policies = [inputs / "priced.toml", results / "retention/all-weibull.toml"]
    choices = {"params": results / "calibrate-county", "engine": "expected", "end": 2028}
    compared = opioidsim.compare("opym-current", scenario=policies, **choices)
    assert len(compared.summary["comparisons"]) == 2 and "Outreach" in compared.tables["budget"].to_csv()
