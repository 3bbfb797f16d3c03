"""`calibrate` with people who differ, and the runs that take those people from it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq
from toys import decay

import opioidsim
from opioidsim import InputError, Parameter, Rate

MODEL = "opym-current"
OHIO = [2698, 3613, 4293, 3237, 3452]  # recorded deaths from 2015
FRAIL = {"overdose": 2}


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    return opioidsim.calibrate(MODEL, frailty=FRAIL, fits=2, out=tmp_path_factory.mktemp("frail") / "fit")


def yearly(result):
    return result.series.query("measure == 'overdose_deaths'")["value"].to_numpy().reshape(-1, 12).sum(axis=1)


def test_frail_persons_from_a_fit_follow_recorded_deaths_and_unfitted_ones_do_not(fit):
    short = {"draws": 1, "end": 2020}
    assert yearly(opioidsim.run(MODEL, params=fit.folder, engine="expected", **short)) == pytest.approx(
        OHIO, rel=2e-3
    )
    persons = opioidsim.run(MODEL, params=fit.folder, scale=1, **short)
    assert np.abs((yearly(persons) - OHIO) / np.sqrt(OHIO)).max() < 4
    assert "risk decile" in set(persons.tables["subgroups"]["by"])
    assert not any("fitted without" in note for note in persons.summary["notes"])
    unfitted = opioidsim.run(MODEL, frailty=FRAIL, engine="expected", **short)
    assert yearly(unfitted)[-1] < 0.96 * OHIO[-1]
    assert any("fitted without" in note for note in unfitted.summary["notes"])


def test_a_search_recovers_the_rate_behind_the_gamma_frailty_curve():
    def dead(rate, years):
        return 100_000 * (1 - (1 + 2 * rate * years) ** (-1 / 2))

    model = decay(Rate("rate"), parameters=[Parameter("rate", 0.1)], end=2003, time="discrete")
    rows = [f"{2000 + year},{dead(0.08, year + 1) - dead(0.08, year):.0f}" for year in range(3)]
    Path("deaths.csv").write_text("\n".join(["year,deaths", *rows]))
    choices = {"targets": "deaths.csv", "fit": {"rate": (0.01, 0.3)}, "fits": 4, "threads": 1}
    frail = opioidsim.calibrate(model, frailty={"out": 2}, **choices)
    # A month's probability is a twelfth of the rate, which is 1% more deadly here than the rate itself.
    assert frail.tables["best"]["rate"].item() == pytest.approx(0.08, rel=0.015)
    assert frail.tables["ensemble"]["rate"].to_numpy() == pytest.approx(0.08, rel=0.06)
    alike = brentq(lambda rate: 100_000 * -np.expm1(-3 * rate) - dead(0.08, 3), 0, 1)
    assert opioidsim.calibrate(model, **choices).tables["best"]["rate"].item() == pytest.approx(
        alike, rel=0.1
    )


def test_the_same_people_may_be_named_again_and_others_may_not(fit):
    short = {"params": fit.folder, "draws": 1, "end": 2016, "engine": "expected"}
    assert yearly(opioidsim.run(MODEL, frailty=FRAIL, **short)) == yearly(opioidsim.run(MODEL, **short))
    with pytest.raises(InputError, match="fitted with other people"):
        opioidsim.run(MODEL, frailty={"overdose": 1}, **short)


def test_a_table_that_has_lost_its_people_is_refused(fit):
    short = {"draws": 1, "end": 2016, "engine": "expected"}
    assert yearly(opioidsim.run(MODEL, params=fit.folder / "best.csv", **short)) == pytest.approx(
        OHIO[0], rel=2e-3
    )
    shutil.copy(fit.folder / "ensemble.csv", "alone.csv")
    with pytest.raises(InputError, match="folder"):
        opioidsim.run(MODEL, params="alone.csv", **short)


def test_a_scenarios_values_and_people_are_fitted_and_carried():
    Path("own.toml").write_text(
        "[parameters]\nretention_bup_1 = 0.5\n"
        '[[hazard_ratio]]\nflows = "dropout"\nmonths = { min = 12 }\nratio = 0.2\n'
    )
    fit = opioidsim.calibrate(MODEL, scenario="own.toml", fits=1, out="fit")
    run = opioidsim.run(MODEL, params=fit.folder, engine="expected", end=2020)
    assert yearly(run) == pytest.approx(OHIO, rel=2e-3)
    assert run.tables["parameters"].set_index("parameter")["value"].astype(str)["retention_bup_1"] == "0.5"
    treated = run.series.query("measure == 'on_moud' and time >= 2019")["value"].mean()
    usual = opioidsim.run(MODEL, params="central", end=2020).series.query(
        "measure == 'on_moud' and time >= 2019"
    )
    assert treated == pytest.approx(usual["value"].mean(), rel=5e-3)


def test_a_policy_within_the_fitted_years_is_refused():
    Path("early.toml").write_text('[[lever]]\nname = "initiation"\nvalue = 2\nstart = "2020-01"\n')
    with pytest.raises(InputError, match="from January 2020, within the years fitted"):
        opioidsim.calibrate(MODEL, scenario="early.toml", fits=1)
