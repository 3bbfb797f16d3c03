"""What a release wrote or read must open, whole, in every later one."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest

import opioidsim
from opioidsim._calls.command import parts_of

FORMATS = sorted(Path(__file__).parent.glob("format-*"))


@pytest.fixture(scope="module", params=FORMATS, ids=lambda folder: folder.name)
def stored(request, tmp_path_factory):
    """A format's input files, and its result folders by command."""
    results = tmp_path_factory.mktemp("stored")
    with zipfile.ZipFile(request.param / "results.zip") as archive:
        archive.extractall(results)
    return request.param, results


def assert_close(one, other):
    pd.testing.assert_frame_equal(one, other, rtol=1e-9, check_dtype=False)


def test_the_present_format_is_kept():
    assert FORMATS[-1].name == f"format-{opioidsim.models().run['format_version']}"


def test_every_commands_result_opens_whole(stored):
    folders = list(stored[1].iterdir())
    assert len(folders) >= 13
    for folder in folders:
        result = opioidsim.load(folder)
        assert set(result.tables) == {path.stem for path in folder.glob("*.csv")}
        assert len(repr(result).splitlines()) > 2
        inputs = parts_of(folder.name, "").record
        inputs.model_validate(result.run["inputs"], context={"model": None, "folder": folder})


@pytest.mark.parametrize("command", ["run", "crosscheck", "compare"])
def test_a_stored_run_repeats(stored, command):
    then, now = opioidsim.load(stored[1] / command), opioidsim.repeat(stored[1] / command, threads=1)
    assert_close(then.series, now.series)
    if command == "compare":
        assert_close(then.histories, now.histories)


def test_a_stored_calibration_repeats(stored):
    then, now = opioidsim.load(stored[1] / "calibrate"), opioidsim.repeat(stored[1] / "calibrate", threads=1)
    # Another machine's rounding may stop a search a little sooner or later.
    pd.testing.assert_frame_equal(then.tables["ensemble"], now.tables["ensemble"], rtol=1e-4)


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
