"""The prior on overdose death on medication, read from the flows of the runs themselves."""

import numpy as np
import pytest
from scipy import stats
from toys import run_batch

from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.plan import yearly
from compartmental.calibration.problem import pose
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.language.trends import Series
from compartmental.models import published_model

OPYM = published_model("opym2023")
EVIDENCE = stats.lognorm(np.log(2) / 1.959964, scale=0.30)  # 95% from 0.15 to 0.60
KEPT = ["overdose_PR_rx", "overdose_PR_illicit", "overdose_OUD_rx", "overdose_OUD_illicit", "OUD", "OUDrel"]
STOPPED = [f"PR{month}" for month in (*"123456", "7p")]


@pytest.fixture(autouse=True)
def one_start(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)


def ratios(runs):
    """[draw, month]: deaths per head after stopping, as on medication, over those in settled disorder."""
    treated = (runs["overdose_PR_rx"] + runs["overdose_PR_illicit"]) / sum(runs[c] for c in STOPPED)[:, :-1]
    at_risk = (runs["OUD"] + 1.75 * runs["OUDrel"])[:, :-1]
    return treated * at_risk / (runs["overdose_OUD_rx"] + runs["overdose_OUD_illicit"])


def assert_follows_the_evidence(ratio):
    assert ratio == pytest.approx(np.broadcast_to(ratio[:, :1], ratio.shape), rel=1e-9), "it drifts"
    # A Latin hypercube puts one draw in each slice of the prior.
    assert stats.kstest(ratio[:, 0], EVIDENCE.cdf).statistic < 1 / len(ratio) + 0.001
    assert ratio.max() < 1


@pytest.mark.parametrize("region", OPYM.regions)
def test_in_the_shipped_fits_medication_protects(region):
    draws = parameter_draws(OPYM, "calibrated", region)
    values = {name: [draw[name] for draw in draws] for name in draws[0]}
    usual, doubled = (
        run_batch(prepare(OPYM, region=region, scenario=name), values, measures=["overdose_deaths", *more])
        for name, more in (("status-quo", KEPT + STOPPED), ("initiation-2x", []))
    )
    assert_follows_the_evidence(ratios(usual))
    assert np.mean(doubled.total("overdose_deaths") > usual.total("overdose_deaths")) < 0.005


@pytest.mark.parametrize("residents", [1.8e6, 2e7])
def test_so_it_does_in_a_state_of_ones_own(residents):
    deaths = yearly("overdose_deaths", 2015, (629, 733, 833, 702, 674, 1129))
    problem = pose(OPYM, region="Elsewhere", targets=deaths, population=residents)
    assert_follows_the_evidence(ratios(calibrate(problem, fits=20).projection(KEPT + STOPPED)))


def test_the_papers_search_is_there_and_can_make_medication_deadly():
    problem = pose(OPYM, region="KY", fit={"s_odMOUD": None}, keep_fitted=True)
    assert (problem.prior, dict(problem.ranges)) == (None, OPYM.calibration.ranges["KY"])
    assert ratios(calibrate(problem, fits=20).projection(KEPT + STOPPED))[:, -1].max() > 1


def test_with_a_level_rate_in_recovery_the_prior_bounds_the_highest_ratio():
    ratio = ratios(calibrate(pose(OPYM, values={"m_R_follows": 0}), fits=20).projection(KEPT + STOPPED))
    assert np.ptp(ratio, axis=1).max() > 0.01
    assert_follows_the_evidence(ratio.max(axis=1, keepdims=True))


@pytest.mark.parametrize(
    ("values", "why"),
    [
        ({"s_odMOUD": 1}, "s_odMOUD was set"),
        ({"m_R": 0}, "set to zero"),
        ({"m_PD": Series((2015, 2020), (0.001, 0.002))}, "m_PD is a series"),
    ],
)
def test_a_choice_that_leaves_no_room_for_the_prior_says_so(values, why):
    problem = pose(OPYM, values=values)
    assert problem.prior is None and why in problem.notes[-1]
