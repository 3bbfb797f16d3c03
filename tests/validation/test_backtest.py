"""The backtest sees nothing after its origin, and scores as a hand calculation does."""

import copy
from functools import cache

import numpy as np
import pandas as pd
import pytest

import opioidsim
from compartmental.models import recorded
from compartmental.models.opym_current import anchors
from validation import backtest

FORECASTS = ["mean", "median", "low", "high"]


@cache
def ohio():
    return opioidsim.backtest(region="Ohio")


@pytest.mark.parametrize("region", ["WV", "US"])
def test_later_data_change_no_forecast(region, monkeypatch):
    def forecasts():
        return backtest.forecasts_of(region, fits=8, seed=1).set_index(["origin", "method", "year"])[
            FORECASTS
        ]

    monkeypatch.setattr(backtest, "ORIGINS", [2018, 2019])
    before, rng = forecasts(), np.random.default_rng(1)
    tables = {name: copy.deepcopy(recorded._yearly(name)) for name in ("deaths", "residents", "synthetic")}
    for row in (row for table in tables.values() for row in table.values()):
        row.update({year: round(n * rng.uniform(0.5, 2)) for year, n in row.items() if year > 2018})
    monkeypatch.setattr(recorded, "_yearly", tables.__getitem__)
    monkeypatch.setattr(recorded, "_NATIONAL_RATIO", 3.0)
    surveys = {state: {name: rng.uniform(0.3, 3) for name in anchors._SURVEYED} for state in recorded.STATES}
    monkeypatch.setattr(anchors, "by_state", lambda path: surveys)
    after = forecasts()
    pd.testing.assert_frame_equal(after.loc[2018], before.loc[2018], check_exact=True)
    assert (after.loc[2019] != before.loc[2019]).all(axis=None)


def test_the_simple_rules_and_the_scores_are_as_by_hand():
    table = ohio().tables["forecasts"]
    assert list(table) == ["method", "region", "origin", "year", *FORECASTS, "recorded"]
    assert len(table) == 3 * (8 + 7 + 6) and set(table["region"]) == {"OH"}
    rows = table.query("origin == 2022 and year == 2024").set_index("method")
    assert rows.loc["last-value", ["median", "recorded"]].tolist() == pytest.approx([4230, 2289])
    assert rows.loc["trend", "median"] == pytest.approx(4230 * (4230 / 3452) ** (2 / 3))
    deaths = [3613, 4293, 3237, 3452, 4385, 4456, 4230, 3805, 2289]
    scores = ohio().tables["scores"].set_index(["method", "years_ahead"])
    assert scores.loc[("last-value", 1), "mean_absolute_log_error"] == pytest.approx(
        np.abs(np.diff(np.log(deaths))).mean()
    )
    own = table.query("method == 'model' and year == origin + 2")
    covered = (own["low"] <= own["recorded"]) & (own["recorded"] <= own["high"])
    assert scores.loc[("model", 2), "coverage"] == covered.mean()


def test_a_forecast_is_the_calibration_through_its_origin():
    fitted = opioidsim.calibrate("opym-current", through=2020).tables["yearly"].set_index("year")
    own = ohio().tables["forecasts"].query("method == 'model' and origin == 2020").set_index("year")
    pd.testing.assert_frame_equal(
        own[["mean", "median"]], fitted.loc[2021:2023, ["mean", "median"]], check_index_type=False
    )
    assert (own["high"] - own["low"]).to_numpy() == pytest.approx(
        (fitted["high"] - fitted["low"]).loc[2021:2023], rel=0.1
    )


def test_the_report_owns_up_to_2024_and_to_hindsight(tmp_path):
    text = " ".join(repr(opioidsim.load(ohio().save(tmp_path / "ohio"))).split())
    assert "It missed 2024" in text and "too high" in text and "chosen with these years in view" in text


def test_other_models_are_sent_to_calibrate():
    with pytest.raises(opioidsim.InputError, match="calibrate --through"):
        opioidsim.backtest("chen2019")
