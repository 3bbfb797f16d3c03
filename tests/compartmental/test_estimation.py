"""Likelihoods and posteriors against closed forms and quadrature, with the equations written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from toys import decay

from compartmental import Entry, InputError, Level, Parameter, Rate
from compartmental.calibration.estimation import chains
from compartmental.calibration.estimation.diagnostics import diagnostics_of
from compartmental.calibration.estimation.estimate import estimate
from compartmental.calibration.estimation.likelihood import likelihood_of, with_errors
from compartmental.calibration.estimation.proposals import Proposals, emulator_near
from compartmental.calibration.plan import Target
from compartmental.calibration.problem import pose
from compartmental.language.distributions import Gamma, LogNormal, Normal
from compartmental.models import published_model

YEARS = np.arange(5)


def dying(rate="m", people=2000, parameters=None):
    parameters = parameters or [Parameter("m", 0.1), Parameter("n", people)]
    return decay(Rate(rate), end=2005, parameters=parameters, initial=lambda p, x: {"A": p.n})


def deaths(m, n):
    """[..., year]."""
    m, n = (np.asarray(each)[..., None] for each in (m, n))
    return n * np.exp(-m * YEARS) * -np.expm1(-m)


def counts(values, measure="out"):
    return [Target(measure, 2000 + i, 2001 + i, value, counted=True) for i, value in enumerate(values)]


def measured(values, sd):
    return [replace(target, counted=False, sd=sd) for target in counts(values)]


def posed(model, targets, **fit):
    return pose(model, targets=targets, fit=fit, likelihood=True)


def sampled(problem, iterations=9000):
    return estimate(problem, 1, fits=4096, iterations=iterations)


def assert_matches(found, log_density, *grids, converged=True):
    """Each mean, standard deviation and tail within four standard errors, by the chains' effective size."""
    assert found.chains.diagnostics.converged or not converged
    weights, size = np.exp(log_density - log_density.max()), found.chains.diagnostics.size.min()
    weights /= weights.sum()
    for draws, grid in zip(found.draws.T, grids, strict=True):
        mean = np.sum(weights * grid)
        variance, fourth = (np.sum(weights * (grid - mean) ** k) for k in (2, 4))
        assert abs(draws.mean() - mean) < 4 * np.sqrt(variance / size)
        assert abs(draws.var() - variance) < 4 * np.sqrt((fourth - variance**2) / size)
        for share in (0.05, 0.95):
            below = weights[grid < np.quantile(draws, share)].sum()
            assert abs(below - share) < 4 * np.sqrt(0.05 * 0.95 / size)


def midpoints(low, high, count=600):
    return low + (np.arange(count) + 0.5) * (high - low) / count


def test_the_objective_is_the_negative_log_likelihood_without_constants():
    targets = [*counts([190, 0, 160]), Target("out", 2003, 2005, 130.5, sd=12.0)]
    targets += [Target("A", 2001, 2002, 1700, counted=True)]
    likelihood = likelihood_of(posed(dying(), targets, m=(0.01, 1)))
    for m in (0.05, 0.3):
        means, stock = deaths(m, 2000), 2000 * np.exp(-m) * -np.expm1(-m) / m
        poisson = np.sum(means[:3] - [190, 0, 160] * np.log(means[:3])) + stock - 1700 * np.log(stock)
        normal = ((means[3:].mean() - 130.5) / 12) ** 2 / 2
        assert likelihood.objective(np.array([[m]]))[0] == pytest.approx(poisson + normal, abs=1e-4)


def test_a_month_or_several_years_is_counted_over_its_own_period():
    month, years = 2000 * -np.expm1(-0.2 / 12), deaths(0.2, 2000)[1:4].sum()
    for target, expected in (
        (Target("out", 2000, 2000 + 1 / 12, 20, counted=True), month - 20 * np.log(month)),
        (Target("out", 2000, 2000 + 1 / 12, 20, sd=4.0), ((month - 20) / 4) ** 2 / 2),
        (Target("out", 2001, 2004, 100, counted=True), years - 300 * np.log(years)),
    ):
        likelihood = likelihood_of(posed(dying(), [target], m=(0.01, 1)))
        assert likelihood.objective(np.array([[0.2]]))[0] == pytest.approx(expected, abs=1e-5)


def arriving(entering="rate", **more):
    """Entrants at a steady rate, so that each year's count has that mean."""
    parameters = [Parameter("rate", 5.0, **more)]
    return decay(Rate(0.1), end=2005, parameters=parameters, entries=[Entry("new", "A", entering)])


def test_totals_that_overlap_count_only_for_the_time_that_they_cover():
    rolling = [Target("new", 2000 + i / 12, 2001 + i / 12, 9, counted=True) for i in range(25)]
    own, apart = (
        likelihood_of(posed(arriving(), targets, rate=(1, 20))).objective(np.array([[4.0], [12.0]]))
        for targets in (rolling, counts([9, 9, 9], "new"))
    )
    np.testing.assert_allclose(own, apart, rtol=1e-6)


def test_the_maximum_for_counts_is_their_mean_and_for_normal_errors_the_weighted_one():
    targets = counts([3, 0, 8, 4], "new")
    assert estimate(posed(arriving(), targets, rate=(0, 50)), 1).best[0] == pytest.approx(3.75, rel=1e-4)
    weighted = [replace(t, counted=False, sd=sd) for t, sd in zip(targets, (1.0, 1.0, 2.0, 2.0), strict=True)]
    found = estimate(posed(arriving(), weighted, rate=(0, 50)), 1)
    assert (found.best[0], found.objective) == pytest.approx((2.4, 7.3), rel=1e-5)


def test_a_gamma_prior_and_counts_give_the_conjugate_gamma():
    found = sampled(posed(arriving(distribution=Gamma(3, 2)), counts([1, 0, 2], "new"), rate=None))
    rate = midpoints(0, 15, 5000)
    assert_matches(found, stats.gamma(3 + 3, scale=1 / (0.5 + 3)).logpdf(rate), rate)
    assert found.best[0] == pytest.approx(1, rel=1e-3)  # the prior is no part of the likelihood


def test_a_range_replaces_the_declared_distribution_and_cuts_the_posterior_off():
    found = sampled(posed(arriving(distribution=Gamma(3, 2)), counts([4, 7], "new"), rate=(1, 5)))
    rate = midpoints(1, 5, 5000)
    assert_matches(found, 11 * np.log(rate) - 2 * rate, rate)


def test_a_curved_ridge_matches_quadrature():
    observed = [41.0, 36.5, 39.0, 35.0, 37.5]
    found = sampled(posed(dying(), measured(observed, 1.5), m=(0.002, 0.1), n=(300, 6000)))
    m, n = np.meshgrid(midpoints(0.002, 0.1, 1200), midpoints(300, 6000))
    assert_matches(found, -np.square((deaths(m, n) - observed) / 1.5).sum(axis=-1) / 2, m, n)


def test_two_modes_get_their_due_weights():
    model = arriving(lambda p, x: p.rate**2, lower=-99, distribution=Normal(2, 4))
    found, rate = sampled(posed(model, counts([14, 19], "new"), rate=None), 2000), midpoints(-9, 9, 6000)
    density = 33 * np.log(rate**2) - 2 * rate**2 + stats.norm(2, 4).logpdf(rate)
    assert found.chains.diagnostics.size.min() > 100  # chains that never jumped would have about 20
    assert_matches(found, density, rate, converged=False)


def test_where_the_model_cannot_run_has_no_posterior():
    model = dying(lambda p, x: p.m - 0.01)
    found = sampled(posed(model, measured([20.0], 30.0), m=(0, 0.05)))
    m = midpoints(0.01, 0.05, 5000)
    assert_matches(found, -np.square((deaths(m - 0.01, 2000)[:, 0] - 20) / 30) / 2, m)
    assert found.refused == pytest.approx(0.2, abs=0.01)


def test_a_wrong_emulator_slows_the_chains_and_does_not_bias_them(monkeypatch):
    def misplaced(*arguments):
        right = emulator_near(*arguments)
        return replace(right, constant=right.constant + 0.7, linear=1.3 * right.linear)

    monkeypatch.setattr(chains, "emulator_near", misplaced)
    found, rate = sampled(posed(arriving(), counts([4, 7], "new"), rate=(0, 30))), midpoints(0, 30, 5000)
    assert_matches(found, 11 * np.log(rate) - 2 * rate, rate)


def test_trajectories_through_a_quadratic_keep_its_energy():
    parameters = [Parameter(name, 1.0) for name in "ab"] + [
        Parameter("c", 1, distribution=LogNormal(1, 0.01))
    ]
    levels = [Level("product", lambda p, x: p.a * p.b), Level("sum", lambda p, x: p.a + 2 * p.b + 30 * p.c)]
    targets = [Target("product", 2000, 2001, 1, sd=0.1), Target("sum", 2000, 2001, 33.2, sd=0.4)]
    model = decay(Rate(0.1), parameters=parameters, outputs=levels)
    likelihood, rng = (
        likelihood_of(posed(model, targets, a=(0, 3), b=(0, 2), c=None)),
        np.random.default_rng(1),
    )
    start, root = [-0.43, 0, 0] + 0.05 * rng.standard_normal((50, 3)), np.diag([0.3, 0.3, 1])
    emulator = emulator_near(likelihood, start, root, rng)
    proposals = Proposals(start, root, 0.5, likelihood.unknowns.uniform, emulator)
    ends, ratios = proposals.trajectory(start, np.random.RandomState(1))
    gains = likelihood.log_posterior(ends) - likelihood.log_posterior(start)
    assert np.abs(gains + ratios).max() < 0.1 * np.abs(gains).max()


def test_diagnostics_know_the_size_of_a_correlated_sample_and_see_a_stray_chain():
    shocks = np.random.default_rng(1).standard_normal((2000, 8))
    draws = shocks.copy()
    for i in range(1, len(draws)):
        draws[i] = 0.6 * draws[i - 1] + 0.8 * shocks[i]
    stray, wide = draws + 0.7 * (np.arange(8) == 0), draws * (1 + (np.arange(8) == 0))
    found = diagnostics_of(np.dstack([draws, stray, wide, np.ones_like(draws)]))
    assert found.bulk[0] == pytest.approx(16_000 * 0.4 / 1.6, rel=0.12)
    assert (found.r_hat <= 1.01).tolist() == [True, False, False, False]
    assert diagnostics_of(draws[..., None]).converged and not found.converged
    assert not diagnostics_of(shocks[:40, :, None]).converged  # they agree, but are too few


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda p, x: -p.m, "flow 'out'"),
        (lambda p, x: 0 * p.m, "gives 0 for out in 2000, where the target is 5"),
    ],
)
def test_a_start_at_which_the_model_cannot_run_is_named(rate, message):
    with pytest.raises(InputError, match=f"(?i)at the start, m=0.3, .*{message}"):
        estimate(posed(dying(rate), counts([5]), m=(0.2, 0.4)), 1)


def test_a_prior_that_its_parameters_limits_do_not_hold_is_refused():
    with pytest.raises(InputError, match="'rate' is -"):
        posed(arriving(distribution=Normal(1, 1)), counts([1], "new"), rate=None)


def test_a_papers_surveys_get_estimated_errors_and_its_other_priors_are_sampled(monkeypatch):
    monkeypatch.setattr("compartmental.calibration.ensemble.STARTS", 1)
    own = Target("overdose_deaths", 2021, 2022, 4456, counted=True)
    model = published_model("opym2023")
    problem = with_errors(pose(model, targets=[own], keep_targets=True, likelihood=True), 1)
    others = [target for target in problem.targets if target != own]
    assert len(others) == 31 and all(0.02 < target.sd / target.value < 3 for target in others)
    unknowns = likelihood_of(problem).unknowns
    scores = np.zeros((3, len(unknowns.names)))
    scores[:, -1] = [-1.96, 0, 1.96]
    assert (unknowns.names[-1], unknowns.uniform.sum()) == ("s_odMOUD", 19)
    ratio = unknowns.values(scores)[:, -1]
    np.testing.assert_allclose(ratio / ratio[1], [0.5, 1, 2], rtol=0.01)
