import importlib
import re
import runpy
from pathlib import Path

import pytest

import opioidsim

pytestmark = pytest.mark.manual
EXAMPLES = Path(__file__).parents[1] / "examples"
WHAT_IFS = ["after_overdose", "release_from_custody"]  # their whole sweeps take half a minute


@pytest.fixture(autouse=True)
def one_core(monkeypatch):
    """Other tests have the other cores, so workers would cost their start and save nothing."""
    monkeypatch.setattr("microsim.machine.threads._own_cores", lambda: 1)


@pytest.mark.parametrize("name", sorted({path.stem for path in EXAMPLES.glob("*.py")} - set(WHAT_IFS)))
def test_every_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
    printed = capsys.readouterr().out
    assert len(printed.splitlines()) >= 2
    assert "PASS." in printed or not name.startswith("own_model")


def test_a_model_fits_in_50_lines():
    assert len((EXAMPLES / "own_model.py").read_text().splitlines()) < 50


@pytest.fixture(params=WHAT_IFS)
def what_if(request, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module(request.param)


def test_each_number_of_a_what_if_is_swept_and_cited_or_marked_assumed(what_if):
    usual = {each.name for each in opioidsim.extend("opym-current", "same").parameters}
    own = [each for each in what_if.MODEL.parameters if each.name not in usual]
    assert set(what_if.SWEEP) == {each.name for each in own}
    for each in own:
        assert each.provenance == "assumed" or re.search(r"et al\. \d{4}", each.meaning)
        assert what_if.SWEEP[each.name][0] < each.value < what_if.SWEEP[each.name][1]


def test_a_what_if_averts_deaths_only_if_it_is_taken_up(what_if, monkeypatch, capsys, undrawn, no_futures):
    calibrate = opioidsim.calibrate
    monkeypatch.setattr(opioidsim, "calibrate", lambda *a, fits, **k: calibrate(*a, fits=min(fits, 2), **k))
    monkeypatch.setattr(what_if, "SWEEP", {"uptake": (0,)})
    what_if.main()
    usual, *_, nobody = map(float, re.findall(r"([\d.]+)%", capsys.readouterr().out))
    assert usual > 0.2 and nobody == 0


def test_a_what_if_passes_the_crosscheck(what_if):
    assert opioidsim.crosscheck(what_if.MODEL, scenario="offer", end=2029).verdict == "pass"
