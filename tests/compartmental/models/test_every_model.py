"""What all the models that ship have in common."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import compartmental.models
from compartmental.models import NAMES, published_model

FOLDER = Path(compartmental.models.__file__).parent
FOLDERS = {name: name.replace("-", "_") for name in NAMES}


def test_every_folder_is_a_listed_model_with_the_usual_files():
    assert {path.parent.name for path in FOLDER.glob("*/model.py")} == set(FOLDERS.values())
    for name in NAMES:
        assert (FOLDER / FOLDERS[name] / "parameters.py").exists() and (
            FOLDER / FOLDERS[name] / "scenarios.py"
        ).exists()
        assert (FOLDER / FOLDERS[name] / "targets.py").exists() == bool(published_model(name).calibration)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("part", ["states", "flows", "entries", "parameters", "outputs"])
def test_a_meaning_can_label_a_plot(name, part):
    """It is short and its own, and has no brackets or symbols, since its symbol follows in brackets."""
    meanings = [each.meaning for each in getattr(published_model(name), part)]
    assert len(set(meanings)) == len(meanings)
    assert [meaning for meaning in meanings if not re.fullmatch(r"[^()_]{5,80}", meaning)] == []


def test_refit_writes_every_shipped_ensemble_where_it_is_read_and_no_unconverged_posterior(monkeypatch):
    written, judged = {}, SimpleNamespace(r_hat=np.ones(1), size=np.ones(1), converged=True)
    fits = SimpleNamespace(draws=[[1.0]], chains=SimpleNamespace(diagnostics=judged))
    monkeypatch.setattr("compartmental.calibration.estimation.estimate.estimate", lambda *_, **__: fits)
    monkeypatch.setattr("compartmental.calibration.ensemble.calibrate", lambda problem, seed: fits)
    monkeypatch.setattr(Path, "write_bytes", lambda path, data: written.update({path: data}))
    monkeypatch.setattr("compartmental.models.opym_current.fit.fit", lambda *_: [[1.0]])
    monkeypatch.setattr("sys.argv", ["refit"])
    runpy.run_module("compartmental.models.refit", run_name="__main__")
    assert written and set(written) == set(FOLDER.rglob("*.csv.gz"))

    written.clear()
    judged.converged = False
    monkeypatch.setattr("sys.argv", ["refit", "source2022"])
    with pytest.raises(SystemExit, match="not converged"):
        runpy.run_module("compartmental.models.refit", run_name="__main__")
    assert not written
