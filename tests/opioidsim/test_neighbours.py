"""A model's file may import the modules and packages beside it, wherever it then runs."""

import shutil
import sys

import pytest

import opioidsim
from compartmental.engines.expected import expected
from compartmental.engines.setup import prepare
from opioidsim import InputError
from opioidsim._files.neighbours import forget_neighbours
from opioidsim._study.design import find_model
from opioidsim._workers.pool import map_tasks

FILES = {
    "mine.py": """
import opioidsim as o, my_rates
from my_package.deep import twice
my_rates.BASE = 0.25

def hazard(p, x):
    import my_late
    return twice(my_rates.rate()) * my_late.SHARE

o_flow = o.Flow("out", "A", o.OVERDOSE, o.Rate(hazard))
MODEL = o.Model("m", start=2000, end=2001, states=[o.State("A")], initial={"A": 1000}, flows=[o_flow])
""",
    "my_rates.py": "import functools, my_other\nBASE = 9\n@functools.cache\n"
    "def rate(): return my_other.base()",
    "my_other.py": "import my_rates\ndef base(): return my_rates.BASE",
    "my_late.py": "SHARE = 0.5",
    "my_package/__init__.py": "",
    "my_package/deep.py": "def twice(x):\n    from .deeper import Two\n    return Two().value * x",
    "my_package/deeper.py": "import dataclasses\n@dataclasses.dataclass\nclass Two: value: int = 2",
}


@pytest.fixture(autouse=True)
def forgotten():
    yield
    forget_neighbours()


def model_in(folder, **changes):
    for name, text in (FILES | {f"{name}.py": text for name, text in changes.items()}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder / "mine.py"


def test_workers_need_not_see_the_files(tmp_path):
    model = find_model(model_in(tmp_path / "a")).model
    shutil.rmtree(tmp_path / "a")
    for run in map_tasks(lambda _: expected(prepare(model)), range(2), workers=2):
        assert run.stocks[-1, 0] == pytest.approx(778.8008)  # 1000 exp(-0.25)


def test_each_model_gets_its_own_neighbours_as_they_now_are(tmp_path):
    def deaths(folder, share):
        path = model_in(tmp_path / folder, my_late=f"SHARE = {share}")
        return round(opioidsim.run(path, engine="ode").summary["totals"][0]["mean"])

    before = list(sys.path)
    assert [deaths("a", 1), deaths("b", 2), deaths("b", 4)] == [393, 632, 865] and sys.path == before


def test_a_run_is_not_repeated_with_a_changed_neighbour(tmp_path, monkeypatch):
    monkeypatch.setattr("opioidsim._report.html.report_html", lambda *_: "")
    first = opioidsim.run(model_in(tmp_path), engine="ode", out=tmp_path / "r")
    assert opioidsim.repeat(tmp_path / "r").run == first.run
    model_in(tmp_path, my_other="def base(): return 1")
    with pytest.raises(InputError, match=r"my_other\.py, which the model imports, has changed"):
        opioidsim.repeat(tmp_path / "r")


def test_what_cannot_be_sent_runs_here(tmp_path, caplog):
    model = find_model(
        model_in(tmp_path, my_late="import threading\nLOCK, SHARE = threading.Lock(), 1")
    ).model
    assert map_tasks(lambda _: model.name, range(2), workers=2) == ["m", "m"]
    assert "one process" in caplog.text


def test_a_mistake_in_a_neighbour_is_placed_there(tmp_path):
    with pytest.raises(InputError, match=r"my_other\.py, line 2"):
        find_model(model_in(tmp_path, my_other="\nx = ("))
