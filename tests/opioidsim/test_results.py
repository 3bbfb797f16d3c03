"""A result folder appears whole or not at all, loads back, and repeats exactly."""

import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest

import opioidsim
from opioidsim import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"engine": "ode", "end": 2016}


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def assert_same(one, other):
    assert one.summary == other.summary and one.run == other.run and list(one.tables) == list(other.tables)
    for name, table in one.tables.items():
        pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, check_dtype=False)


def test_a_result_loads_back_and_repeats_without_its_input_files(tmp_path, undrawn):
    (tmp_path / "draws.csv").write_text("m_ID,p_OUD_R1\n0.004,0.07\n0.003,0.1\n")
    (tmp_path / "s.toml").write_text('[[lever]]\nname = "naloxone"\nvalue = 0.5\nstart = "2015-07"\n')
    inputs = {
        "params": tmp_path / "draws.csv",
        "scenario": tmp_path / "s.toml",
        "set": {"bup_share": "2015:0.5,2016:1"},
    }
    result = opioidsim.run(**inputs, scale=0.01, end=2017, seed=2**64 - 1, replicates=2, out=tmp_path / "r")
    for name in ("draws.csv", "s.toml"):
        (tmp_path / name).unlink()
    loaded = opioidsim.load(tmp_path / "r")
    assert_same(result, loaded)
    assert_same(result, opioidsim.repeat(tmp_path / "r", threads=1))
    assert repr(loaded) == repr(result) and loaded.plot().axes and "<iframe" in loaded._repr_html_()
    deaths = loaded.series.query("measure == 'overdose_deaths'").groupby(["draw", "replicate"])["value"]
    assert len({tuple(values) for _, values in deaths}) == 4  # no two runs share their luck


def test_a_users_model_is_never_run_from_a_stored_result_unasked(tmp_path):
    shutil.copy(EXAMPLES / "own_model.py", tmp_path / "mine.py")
    result = opioidsim.run(tmp_path / "mine.py", scale=0.01, end=2026, out=tmp_path / "r")
    assert_same(result, opioidsim.repeat(tmp_path / "r"))
    (tmp_path / "mine.py").unlink()
    assert_same(result, opioidsim.load(tmp_path / "r"))
    with pytest.raises(InputError, match="--model-file"):
        opioidsim.repeat(tmp_path / "r")
    assert_same(result, opioidsim.repeat(tmp_path / "r", model_file=tmp_path / "r" / "model.py"))


def test_only_a_result_is_replaced_and_only_with_force(tmp_path, undrawn):
    first = opioidsim.run(**QUICK)
    first.save(tmp_path / "r")
    with pytest.raises(InputError, match="--force"):
        opioidsim.run(**QUICK, region="KY", out=tmp_path / "r")
    opioidsim.run(**QUICK, region="KY", out=tmp_path / "r", force=True)
    assert opioidsim.load(tmp_path / "r").summary["place"] == "KY"
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "chapter.txt").write_text("mine")
    with pytest.raises(InputError, match="left alone"):
        first.save(tmp_path / "thesis", force=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["r", "thesis"]


@pytest.mark.parametrize("trouble", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
@pytest.mark.parametrize("during", ["write_text", "rename"])
def test_a_full_disk_or_an_interrupt_harms_no_earlier_result(tmp_path, monkeypatch, trouble, during):
    monkeypatch.setattr("opioidsim._report.html.report_html", lambda *_: "")
    opioidsim.run(**QUICK, out=tmp_path / "r")
    before, usual = contents(tmp_path), getattr(Path, during)

    def failing(path, *arguments, **options):
        if path.name == "report.html" or path.name.startswith(".partial"):
            raise trouble
        return usual(path, *arguments, **options)

    monkeypatch.setattr(Path, during, failing)
    with pytest.raises(InputError if isinstance(trouble, OSError) else KeyboardInterrupt):
        opioidsim.run(**QUICK, region="KY", out=tmp_path / "r", force=True)
    assert contents(tmp_path) == before and [path.name for path in tmp_path.iterdir()] == ["r"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_being_told_to_stop_leaves_nothing(tmp_path):
    line = [
        sys.executable,
        "-m",
        "opioidsim",
        "crosscheck",
        "--replicates",
        "5000",
        "--threads",
        "1",
        "--out",
        "r",
    ]
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        while not list(tmp_path.iterdir()) and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
        assert "Traceback" not in process.communicate()[1]
    assert process.returncode == 130 and not list(tmp_path.iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("then", ["time.sleep(0.01)", "1 / 0"], ids=["carries on", "breaks"])
def test_a_stop_that_lands_in_a_callback_is_not_lost(tmp_path, then):
    # As when it arrives while LLVM calls back into Python, which prints the exception and drops it.
    (tmp_path / "mine.py").write_text(
        "import ctypes, signal, time\n"
        "ctypes.CFUNCTYPE(None)(lambda: signal.raise_signal(signal.SIGTERM))()\n"
        f"for _ in range(500): {then}\n"
    )
    line = [sys.executable, "-m", "opioidsim", "models", "mine.py"]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 130 and "Traceback" not in done.stderr


def test_a_later_format_asks_for_an_upgrade(tmp_path):
    (tmp_path / "run.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Upgrade"):
        opioidsim.load(tmp_path)


def test_past_100_runs_only_headline_measures_are_kept_unless_asked():
    options = {**QUICK, "params": "calibrated", "draws": 101}
    assert set(opioidsim.run(**options).series["measure"]) == {"overdose_deaths"}
    assert "R7p" in set(opioidsim.run(**options, all_measures=True).series["measure"])


def test_a_run_records_its_libraries_and_a_repeat_says_if_they_differ(tmp_path, caplog):
    run = opioidsim.run(**QUICK).run
    assert run["libraries"]["pandas"] == pd.__version__ and {"python", "SALib"} < set(run["libraries"])
    run["libraries"]["SALib"] = "1.5.1"
    (tmp_path / "run.json").write_text(json.dumps(run))
    opioidsim.repeat(tmp_path)
    assert "SALib 1.5.1 (now" in caplog.text
