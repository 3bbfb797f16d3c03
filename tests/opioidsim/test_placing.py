"""A finished result survives whatever the system refuses, as Windows does while a file is open."""

import errno
import os
import re
import shutil
import time
from pathlib import Path

import pytest

import opioidsim
from opioidsim import InputError
from opioidsim._workers.runtime import PROGRESS

LITTER = [".DS_Store", "._run.json", "Thumbs.db", "Desktop.ini", "desktop.ini"]


@pytest.fixture(scope="module")
def results():
    return [opioidsim.run(engine="ode", end=2016, region=region) for region in ("OH", "KY")]


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("opioidsim._report.html.report_html", lambda *_: "")
    monkeypatch.setattr(time, "sleep", lambda _: None)


@pytest.fixture
def refuse(monkeypatch):
    """`refuse(Path, "rename", "r")` refuses the action for paths of that name, so many times."""

    def arrange(owner, action, pattern, times=10**6):
        usual, left = getattr(owner, action), iter(range(times))

        def refusing(path, *arguments, **options):
            if re.fullmatch(pattern, Path(path).name) and next(left, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied")
            return usual(path, *arguments, **options)

        monkeypatch.setattr(owner, action, refusing)

    return arrange


def places():
    return {name: opioidsim.load(name).summary["place"] for name in sorted(os.listdir())}  # noqa: PTH208


@pytest.mark.parametrize(
    ("owner", "action", "pattern"),
    [(Path, "rename", "r"), (Path, "rename", r"\.partial.*"), (shutil, "rmtree", r"\.earlier.*")],
)
def test_a_brief_refusal_is_waited_out(results, refuse, owner, action, pattern):
    results[0].save("r")
    refuse(owner, action, pattern, times=3)
    results[1].save("r", force=True)
    assert places() == {"r": "KY"}


@pytest.mark.parametrize(
    ("pattern", "earlier"), [("r", "r"), (r"\.partial.*", "r"), (".*", "r"), (r"\..*", "r-earlier")]
)
def test_a_lasting_refusal_loses_neither_result(results, refuse, caplog, pattern, earlier):
    results[0].save("r")
    refuse(Path, "rename", pattern)
    with pytest.raises(InputError, match=r"kept in .*r-new\n"):
        results[1].save("r", force=True)
    assert places() == {earlier: "OH", "r-new": "KY"}
    assert ("r-earlier" in caplog.text) == (earlier != "r")


def test_a_result_that_can_be_neither_moved_nor_copied_stays_where_it_is(results, refuse):
    refuse(Path, "rename", ".*")
    refuse(shutil, "copyfile", "series.csv")
    with pytest.raises(InputError, match="kept in") as refusal:
        results[1].save("r")
    ((name, place),) = places().items()
    assert place == "KY" and name in str(refusal.value)


def test_an_interrupt_of_the_wait_keeps_the_result(results, refuse, monkeypatch):
    def interrupt(_):
        raise KeyboardInterrupt

    results[0].save("r")
    refuse(Path, "rename", "r")
    monkeypatch.setattr(time, "sleep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        results[1].save("r", force=True)
    assert places() == {"r": "OH", "r-new": "KY"}


def test_a_file_that_a_scanner_holds_is_no_failure(results, monkeypatch):
    def refused(_):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(os, "fsync", refused)
    results[1].save("r")
    assert places() == {"r": "KY"}


def test_a_name_taken_during_the_run_costs_neither_result(results):
    token = PROGRESS.set(lambda label, share: label == "Writing the report" and results[0].save("r"))
    with pytest.raises(InputError, match="r-new"):
        opioidsim.run(engine="ode", end=2016, region="KY", out="r")
    PROGRESS.reset(token)
    assert places() == {"r": "OH", "r-new": "KY"}


def test_a_checkpoint_outlasts_a_result_that_cannot_be_written(refuse, monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    refuse(Path, "write_text", "summary.json")
    with pytest.raises(InputError, match="cannot be written"):
        opioidsim.calibrate(fit=["m_ID"], fits=2, threads=1, out="fit")
    assert list(Path().glob(".resume-*/*.fits"))


def test_what_finder_and_explorer_leave_is_not_content(results):
    Path("r").mkdir()
    for name in LITTER:
        Path("r", name).touch()
    results[0].save("r")

    def litter(label, share):
        for folder in Path().glob(".partial-*"):
            (folder / ".DS_Store").touch()

    token = PROGRESS.set(litter)
    assert opioidsim.run(engine="ode", end=2016, out="other").run["files"] == []
    PROGRESS.reset(token)
    Path("mine").mkdir()
    Path("mine/.gitignore").touch()
    with pytest.raises(InputError, match="left alone"):
        results[0].save("mine", force=True)
