"""Overlapping 12-month totals count each death once."""

from dataclasses import replace

import numpy as np
import pytest
from toys import decay

from compartmental import Parameter, Rate, Total
from compartmental.calibration.ensemble import calibrate
from compartmental.calibration.objective import Objective
from compartmental.calibration.overlap import error_mixing, independent_parts
from compartmental.calibration.plan import Target, yearly
from compartmental.calibration.problem import pose
from compartmental.models import published_model
from opioidsim._commands.calibrate.findings import findings_of

OPYM = published_model("opym2023")
STEADY = decay(
    Rate(0.0),
    end=2010,
    time="discrete",
    parameters=[Parameter("a", 1200.0)],
    outputs=[Total("events", (), plus="a")],
)


def rolling(measure, first_year, months):
    """The total of the twelve months up to each month."""
    sums = np.convolve(months, np.ones(12), "valid")
    return [Target(measure, first_year + i / 12, first_year + (i + 12) / 12, v) for i, v in enumerate(sums)]


def test_totals_weigh_as_much_as_the_years_that_they_cover():
    parts = independent_parts(rolling("events", 2000, np.ones(60)))
    assert parts.sum() == pytest.approx(5)
    assert parts[[0, 24]] == pytest.approx([np.mean(1 / np.arange(1, 13)), 1 / 12])
    assert (independent_parts(yearly("events", 2000, [1, 2, 3])) == 1).all()
    # The paper's pooled survey years overlap too, and count as it counted them.
    assert (Objective(pose(OPYM)).independent == 1).all()


@pytest.mark.parametrize("persistence", [0.0, 0.6])
def test_their_errors_are_those_of_sums_of_months(persistence):
    lag = np.abs(np.arange(48)[:, None] - np.arange(48))
    months = np.where(lag % 12 == 0, persistence ** (lag // 12), 0.0)
    summing = np.array([np.roll(np.arange(48) < 12, i) for i in range(37)], dtype=float)
    mixing = error_mixing(rolling("events", 2000, np.ones(48)), persistence)
    assert mixing @ mixing.T == pytest.approx(summing @ months @ summing.T / 12, abs=1e-9)


def test_the_ensemble_is_as_wide_as_the_months_warrant(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    rng = np.random.default_rng(1)
    problems = [
        pose(STEADY, targets=rolling("events", 2000, rng.normal(100, 30, 120)), fit={"a": (600, 1800)})
        for _ in range(12)
    ]

    def spread(**changes):
        """Over the standard error of twelve times the mean of 120 months."""
        variances = [calibrate(replace(each, **changes), fits=40).draws.var() for each in problems]
        return np.sqrt(np.mean(variances)) / (12 * 30 / np.sqrt(120))

    assert 0.8 < spread() < 1.35
    monkeypatch.setattr("compartmental.calibration.noise.error_mixing", lambda own, _: np.eye(len(own)))
    assert spread() < 0.8, "errors that are taken as independent must show"


def test_they_do_not_outvote_other_targets_or_add_up_in_the_findings(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    model = replace(STEADY, outputs=[Total("events", (), plus="a"), Total("again", (), plus="a")])
    targets = [*rolling("events", 2000, np.full(48, 100)), *yearly("again", 2000, [1500] * 4)]
    findings = findings_of(calibrate(pose(model, targets=targets, fit={"a": (600, 1800)}), fits=2), "")
    # Four years of each, with errors as shares of 1,200 and of 1,500.
    best = np.average([1200, 1500], weights=[1200**-2, 1500**-2])
    fit = findings.tables["fit"]
    assert fit["best"].tolist() == pytest.approx([best] * len(targets))
    assert fit["error"].sum() == pytest.approx(4e4 * ((best / 1200 - 1) ** 2 + (best / 1500 - 1) ** 2))
    assert any("37 targets for events overlap, so they count as 4.0" in n for n in findings.summary["notes"])


def test_a_state_borrows_alike_from_years_and_from_overlapping_totals():
    by_year, by_month = (
        pose(OPYM, region="Elsewhere", targets=targets, population=2e6).ranges["m_ID"]
        for targets in (
            yearly("overdose_deaths", 2015, [720] * 6),
            rolling("overdose_deaths", 2015, np.full(72, 60)),
        )
    )
    assert by_month == pytest.approx(by_year, rel=0.01)
