from functools import cache
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.special import expit

from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.models.chen2019.model import MODEL
from opioidsim._analysis.experiments import estimators
from opioidsim._analysis.experiments.designs import assign, design_of, estimates_of, units_of
from opioidsim._analysis.experiments.rollouts import draw_units, roll_out

SETUP = prepare(MODEL)
SIZES = {"population": 4000, "individual": 30_000}
TRIALS = 12
NAIVE, KNOWN = ("naive", "nothing"), ("inverse probability", "true propensity")
ADJUSTED = [("regression", "covariates"), ("inverse probability", "covariates")]
OVERADJUSTED = [(estimator, "covariates and mediators") for estimator, _ in ADJUSTED]


def papers_rates(t, p, decline=0.0):
    """New use by state, overdose rates by state, mu_D and p_DI at calendar time `t`, written out by hand."""
    t -= 0.5
    past, ahead = min(t, 2015), max(t - 2015, 0)

    def trend(name, t, joinpoint):
        before, after = (1 + p[f"{name}_apc{n}"] for n in (1, 2))
        return p[name] * before ** (min(t, joinpoint) - 2002) * after ** max(t - joinpoint, 0)

    def taper(name):
        return np.prod([(1 + p[name] * (0.9 - j / 5)) ** min(max(ahead - j, 0), 1) for j in range(5)])

    new_illicit = p["lambda_I"] * (1 + p["lambda_I_apc"]) ** (past - 2002) * taper("lambda_I_apc")
    new = np.array([trend("lambda_N", past, 2008) * (1 - decline) ** ahead, 0, new_illicit])
    overdose = np.array([p["m_N"], trend("m_D", t, 2007), trend("m_I", past, 2011) * taper("m_I_apc2")])
    return new, overdose, *(p[name] * (1 + p[f"{name}_apc"]) ** (t - 2002) for name in ("mu_D", "p_DI"))


def moves(p, mu_d, p_di, heavier=1.0, stopping=1.0):
    """The generator between N, D and I, overdoses aside."""
    onward = heavier * np.array([[0, p["p_ND"], p["p_NI"]], [0, 0, p_di], [0, 0, 0]])
    return onward - np.diag(onward.sum(axis=1) + stopping * np.array([p["mu_N"], mu_d, p["mu_I"]]))


@cache
def units(level):
    return units_of(design_of("rct", level, size=SIZES[level]), SETUP, seed=7, threads=1)


@cache
def biases(level, name, hide=None):
    """By estimator, over fresh assignments: the bias and its standard error, as shares of the effect."""
    design = design_of(name, level, size=SIZES[level], hide=hide)
    found = pd.concat(estimates_of(assign(design, units(level), seed)) for seed in range(TRIALS))
    assert found["estimate"].notna().all() and (found["truth"] < 0).all()
    errors = (found["bias"] / -found["truth"]).groupby([found["estimator"], found["adjusted_for"]])
    return {key: (own.mean(), own.sem()) for key, own in errors}


def unbiased(bias, error):
    """Neither clearly away from zero, nor too noisy to tell."""
    return abs(bias) < 4 * error and abs(bias) + 3 * error < 0.25


def test_rollouts_match_an_independent_scipy_solution():
    drawn = draw_units(SETUP, 2, 0.3, 0.2, np.random.default_rng(1))
    found = roll_out(SETUP, drawn, 2019)

    def equations(t, y, p, decline):
        new, overdose, mu_d, p_di = papers_rates(t, p, decline)
        return [*(new + y[:3] @ moves(p, mu_d, p_di) - overdose * y[:3]), overdose @ y[:3]]

    for arm, unit in np.ndindex(2, 2):
        p = SETUP.values | {name: values[unit] for name, values in drawn.values.items()}
        y, states = np.array([p["N_0"], p["D_0"], p["I_0"], 0]), {}
        for start, end in pairwise(np.arange(2002.5, 2026.1, 0.5)):
            y[3] *= start > 2016
            y = solve_ivp(equations, (start, end), y, args=(p, 0.113 * arm), rtol=1e-9, first_step=0.5).y[
                :, -1
            ]
            if end % 1:
                y[:3] *= drawn.shocks[int(end) - 2003, :, unit]
                deaths = papers_rates(end, p)[1] * y[:3]
                states[int(end)] = [*y[:3], deaths[:2].sum(), deaths[2]]
        assert found.outcomes[arm, unit] == pytest.approx(y[3], rel=2e-5)
        assert [value[unit] for value in found.before.values()] == pytest.approx(states[2015], rel=2e-5)
        assert [value[arm, unit] for value in found.later.values()] == pytest.approx(states[2019], rel=2e-5)


def test_rollouts_follow_the_declaration():
    setup = SETUP.with_values({"late_trend": -0.3, "S": 2023})
    found = roll_out(setup, draw_units(setup, 1, 0, 0, np.random.default_rng(1)), 2020)
    solved = ode(setup.with_scenario("decline-11.3"))
    assert found.outcomes[1, 0] == pytest.approx(solved.total("overdose_deaths", 2016), rel=2e-5)
    assert found.series[1]["overdose_deaths"].sum() == pytest.approx(
        solved.total("overdose_deaths"), rel=2e-5
    )


def test_draws_are_positive_with_the_stated_mean_and_spread():
    drawn = draw_units(SETUP, 20_000, 0.5, 1.0, np.random.default_rng(1))
    rates = np.array([values / SETUP.base[name] for name, values in drawn.values.items()])
    assert len(rates) == 14 and rates.min() > 0 and drawn.shocks.min() > 0
    assert (rates.mean(), rates.std()) == pytest.approx((1, 0.5), rel=0.01)
    assert (drawn.shocks.mean(), drawn.shocks.std()) == pytest.approx((1, 1), rel=0.01)


def test_rollouts_differ_in_their_effects_and_later_states_are_not_collinear():
    own = units("population")
    effects = own.outcomes[1] - own.outcomes[0]
    assert effects.max() < 0 and 0.1 < effects.std() / -effects.mean() < 0.4
    assert 0.3 < np.corrcoef(own.before["N_2015"], own.later["N_2020"][0])[0, 1] < 0.9


@pytest.mark.parametrize(("arm", "heavier", "stopping"), [(0, 1, 1), (1, 0.5, 2)])
def test_people_die_as_their_own_state_and_risk_foretell(arm, heavier, stopping):
    own, p, grid = units("individual"), SETUP.values, np.linspace(0, 4, 41) ** 2
    state = np.argmax([own.before[f"{name}_2015"] for name in "NDI"], axis=0)
    frailty = own.before["risk_2015"] / papers_rates(2016 - 1 / 24, p)[1][state]

    def backward(t, probability):
        _, overdose, mu_d, p_di = papers_rates(t, p)
        probability = probability.reshape(3, -1)
        return -(
            moves(p, mu_d, p_di, heavier, stopping) @ probability
            + np.outer(overdose, grid) * (1 - probability)
        ).ravel()

    probabilities = (
        solve_ivp(backward, (2026, 2016), np.zeros(3 * len(grid)), rtol=1e-6).y[:, -1].reshape(3, -1)
    )
    foretold = np.choose(state, [np.interp(frailty, grid, row) for row in probabilities])
    for group in (state == 0, state == 1, state == 2, frailty < 1, frailty > 2):
        surprise = (own.outcomes[arm] - foretold)[group].sum()
        assert abs(surprise) < 3.5 * np.sqrt((foretold * (1 - foretold))[group].sum())


def test_a_persons_two_lives_use_common_random_numbers():
    own = units("individual")
    assert own.outcomes.shape == (2, SIZES["individual"]) and np.corrcoef(own.outcomes)[0, 1] > 0.4
    assert sum(own.later.values()).max() == 1 and (own.later["dead_2020"] <= own.outcomes).all()


@pytest.mark.parametrize("level", SIZES)
class TestEachDesignHasTheBiasItClaims:
    def test_none_when_randomised(self, level):
        assert all(unbiased(*each) for each in biases(level, "rct").values())

    def test_removed_by_adjustment_when_observed(self, level):
        found, own = biases(level, "confounded"), units(level)
        assert all(unbiased(*found[key]) for key in [*ADJUSTED, KNOWN])
        # The naive bias follows from who is treated.
        severity = own.before[own.severity]
        probability = np.where(stats.rankdata(severity) > 0.9 * len(severity), 0.8, 0.2)
        naive = np.average(own.outcomes[1], weights=probability) - np.average(
            own.outcomes[0], weights=1 - probability
        )
        truth = np.diff(own.outcomes, axis=0).mean()
        bias, error = found[NAIVE]
        assert bias > 0.5 and bias == pytest.approx(1 - naive / truth, abs=4 * error)

    def test_left_when_the_cause_is_hidden(self, level):
        found = biases(level, "unobserved", "cause")
        for bias, error in map(found.get, ADJUSTED):
            assert 0.1 + 4 * error < bias < found[NAIVE][0]
        assert unbiased(*found[KNOWN])

    def test_removed_when_only_the_rest_is_hidden(self, level):
        found = biases(level, "unobserved", "rest")
        assert found[NAIVE][0] > 0.5 and all(unbiased(*found[key]) for key in ADJUSTED)

    def test_brought_in_by_mediators(self, level):
        found = biases(level, "mediation")
        assert all(unbiased(*found[key]) for key in ADJUSTED)
        assert all(bias - 3 * error > 0.25 for bias, error in map(found.get, OVERADJUSTED))
        # Regression keeps the part of the effect that comes later. Weights, with so little overlap, may not.
        assert found[OVERADJUSTED[0]][0] < 0.9


def test_intervals_hold_the_truth_95_times_in_100():
    rng, found = np.random.default_rng(3), []
    for _ in range(1500):
        x = rng.normal(size=(400, 1))
        probability = expit(0.5 * x[:, 0] - 0.3)
        treated = rng.random(400) < probability
        y = 2 * x[:, 0] + treated * (1 + x[:, 0]) + rng.normal(size=400)
        repeated = np.hstack([x, 1e6 * x, 0 * x])
        found.append(
            [
                estimators.regression(repeated, treated, y).interval,
                estimators.inverse_probability(repeated, treated, y).interval,
                estimators.known_probability(probability, treated, y).interval,
            ]
        )
    low, high = np.transpose(found)
    assert ((low < 1) & (high > 1)).mean(axis=1) == pytest.approx([0.95] * 3, abs=0.02)


def test_the_naive_estimate_is_welchs():
    y, treated = np.random.default_rng(1).exponential(size=900), np.arange(900) < 300
    welch = stats.ttest_ind(y[treated], y[~treated], equal_var=False).confidence_interval()
    assert estimators.naive(treated, y).interval == pytest.approx(welch, abs=1e-3)


def test_a_small_arm_gets_the_wider_error_of_hc3():
    # Each residual is inflated by n / (n − 1): the variance is Σe² / (n − 1)² in each arm.
    found = estimators.naive(np.arange(5) < 2, np.array([0.0, 2, 0, 3, 6]))
    assert found.error**2 == pytest.approx(2 / 1 + 18 / 4)


def test_arms_that_do_not_overlap_give_no_estimate():
    kind = np.arange(100) < 10
    treated, y = kind | (np.arange(100) % 2 == 0), np.arange(100.0)
    for estimator in (estimators.regression, estimators.inverse_probability):
        assert np.isnan(estimator(kind[:, None] * 1.0, treated, y).value)
