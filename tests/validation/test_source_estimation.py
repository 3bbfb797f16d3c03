"""SOURCE's objective, posterior and hold-out test, against its authors' archive."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from outside import outside_file

import opioidsim
from compartmental.calibration.estimation.chains import Chains
from compartmental.calibration.estimation.diagnostics import Diagnostics
from compartmental.calibration.estimation.estimate import Estimate
from compartmental.calibration.estimation.likelihood import likelihood_of
from compartmental.calibration.problem import pose
from compartmental.engines.ode import ode
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.models.source2022.likelihood import SIGMA, SOFT_TARGETS, observations
from compartmental.models.source2022.model import MODEL
from opioidsim._commands.backtest import holdout as command
from validation.models.source2022 import holdout
from validation.models.source2022.noise import full_likelihood, noise_covariance, relative_noise


def reference(name):
    return pd.read_csv(outside_file(f"reference/source2022/{name}.csv"))


def rows(table):
    return pd.DataFrame(table)[list(full_likelihood().problem.names)].to_numpy()


@pytest.fixture(scope="module")
def theirs():
    return rows([prepare(MODEL).base]).astype(float)


def test_the_objective_and_the_adjusted_data_at_the_authors_estimate(theirs):
    terms = {name: np.square(each).sum() / 2 for name, each in full_likelihood().terms(theirs).items()}
    assert sum(terms.values()) == pytest.approx(739.565, abs=0.05)
    assert sum(terms[name] for name in SOFT_TARGETS) == pytest.approx(22.765, abs=0.05)
    early = likelihood_of(pose(MODEL, through=2012, likelihood=True))
    assert early.objective(theirs)[0] == pytest.approx(362.722, abs=0.05)
    z = observations(*full_likelihood().recorded(theirs))
    adjusted = z["M"][0, 248], z["in_own"][0, 248], z["D_her"][0, 216]
    assert adjusted == pytest.approx((7_322_505, 317_023, 7577.4), rel=1e-5)


def test_every_archived_point_and_term(theirs):
    points, likelihood = reference("estimation/check_points").set_index("point"), full_likelihood()
    found = dict(zip(points.index, likelihood.objective(rows(points)), strict=True))
    to_2019 = likelihood_of(pose(MODEL, through=2019, likelihood=True))
    found["fit_to_2019"] = to_2019.objective(rows(points.loc[["fit_to_2019"]]))[0]
    expected = [739.565, 758.372, 662.333, 1011.362, 1219.049, 904.534, 739.421]
    assert list(found.values()) == pytest.approx(expected, abs=0.05)
    assert likelihood.objective(rows(reference("posterior")[:3])) == pytest.approx(
        [786.17, 786.76, 776.45], abs=0.05
    )
    terms = likelihood.terms(theirs)
    for row in reference("estimation/error_scales").itertuples():
        ours = -np.square(terms[row.series]).sum() / 2 - row.points * np.log(SIGMA[row.series])
        assert (terms[row.series].size, ours) == (row.points, pytest.approx(row.archived_loglik, abs=0.01))
    for row in reference("estimation/soft_targets").itertuples():
        assert -np.square(terms[row.quantity]).sum() / 2 == pytest.approx(row.archived_loglik, abs=0.001)


def test_the_command_fits_the_authors_objective_without_starting_from_their_answer(monkeypatch, theirs):
    starts = []
    monkeypatch.setattr(
        "compartmental.calibration.estimation.maximum.climbed", lambda _, at: starts.append(at) or at
    )
    result = opioidsim.calibrate("source2022", method="likelihood")
    assert result.summary["uncalibrated_objective"] == pytest.approx(739.565, abs=0.05)
    assert len(starts) == 8 and result.summary["objective"] > 5000
    assert len(result.run["inputs"]["ranges"]) == 67 and result.run["inputs"]["steps_per_year"] == 16


@pytest.mark.parametrize("steps", [12, 13, 16, 18])
def test_the_shock_of_2010_has_its_size_at_any_step(steps):
    shock = ode(prepare(MODEL, steps_per_year=steps, values={"tau_z": 1e9}, end=2012))["Z"]
    assert shock[-1] == pytest.approx(0.45, rel=1e-6)


def test_the_papers_noise(theirs):
    covariance = noise_covariance(theirs[0], 2020, 2)
    sd = dict(zip(SIGMA, np.sqrt(np.diag(covariance)), strict=True))
    assert (sd["D"], sd["N"]) == pytest.approx((0.0663, 0.2943), abs=1e-4)
    assert np.linalg.eigvalsh(covariance)[0] == pytest.approx(-0.0005, abs=1e-4)
    noise = relative_noise(covariance, (50_000,), np.random.default_rng(1))
    assert noise.min() == -0.99
    np.testing.assert_allclose(np.cov(noise.T), covariance, atol=0.003)


def test_the_papers_counts_are_copied_correctly():
    archived = reference("estimation/holdout_archived").groupby("series")["inside"].sum()
    assert archived.to_dict() == holdout.PUBLISHED_INSIDE


def test_one_draw_has_the_interval_of_the_noise_alone(theirs):
    table, dropped = holdout.predictions(
        theirs[0], np.vstack([np.repeat(theirs, 200, 0), theirs * np.nan]), 1
    )
    deaths, run = table[table["series"] == "D"], ode(prepare(MODEL, steps_per_year=16, end=2020))["D"][::16]
    relative = np.array(holdout.OBSERVED["D"][:14]) / run[:14] - 1
    line = np.column_stack([np.ones(14), np.arange(14)])
    sd = np.sqrt(np.linalg.lstsq(line, relative)[1][0] / 13)
    assert (len(table), dropped) == (120, 1)
    np.testing.assert_allclose(deaths["median"], run[14:])
    np.testing.assert_allclose(deaths["high"] / deaths["median"] - 1, 1.96 * sd, rtol=0.08)
    np.testing.assert_allclose(1 - deaths["low"] / deaths["median"], 1.96 * sd, rtol=0.08)


def test_the_backtest_sees_nothing_after_2012_and_sets_its_count_beside_the_papers(cli, monkeypatch, undrawn):
    draws, asked = rows(parameter_draws(MODEL, "posterior", None)[:50]), []

    def instant(tasks, problem, seed, fits, iterations):
        """The sampling takes minutes, and has its own tests."""
        asked.append((problem.published_until, len(problem.ranges), iterations))
        judged = Diagnostics(*np.outer([1.2, 90, 80], np.ones(67)))
        chains = Chains(np.empty(0), np.empty(0), 448, 1, 0.2, judged)
        found = Estimate(full_likelihood(), np.full(67, 0.5), draws, np.empty(0), np.empty(0), 0.0, chains)
        low, high = np.array(list(problem.ranges.values())).T
        return replace(found, position=(draws[0] - low) / (high - low))

    monkeypatch.setattr(command, "estimate_with", instant)
    said = " ".join(cli("backtest source2022 --iterations 500 --out held").out.split())
    result = opioidsim.load("held")
    table, summary = result.tables["holdout"], result.summary
    inside = ((table["low"] < table["observed"]) & (table["observed"] < table["high"])).sum()
    assert asked == [(2012, 67, 500)] and summary["inside_without_noise"] < inside == summary["inside"]
    assert said.index("not converged") < said.index(f"hold {inside} of 120") < said.index("paper's 86 of 120")
    assert "conditional on later inputs" in said
    assert result.tables["forecasts"].iloc[-1][["origin", "year", "recorded"]].tolist() == [
        2012,
        2020,
        69_061,
    ]
