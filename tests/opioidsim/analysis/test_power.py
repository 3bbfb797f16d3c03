"""Chance and power in small communities, against binomial counts and the noncentral t."""

import numpy as np
import pytest
from scipy import stats

from compartmental import OVERDOSE, Flow, Model, Rate, Scenario, Setting, State, Total
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from opioidsim._analysis import power

TOWN = Model(
    "town",
    start=2000,
    end=2001,
    states=[State("A")],
    initial={"A": 1e6},
    flows=[Flow("od", "A", OVERDOSE, Rate(0.01))],
    outputs=[Total("overdose_deaths", ["od"], plus=2500.0)],
    scenarios=[Scenario("less", [Setting("od", 0.75)])],
)
ARMS = [Arm(prepare(TOWN, scenario=name, steps_per_year=1)) for name in ("status-quo", "less")]
RISKS = -np.expm1([-0.01, -0.0075])


@pytest.mark.parametrize("variation", [0.0, 0.2])
def test_simulated_communities_have_the_closed_forms_spread_and_power(variation):
    scales = 0.004 * power.burdens(variation, 400, 1)
    control, treated = power.community_deaths(ARMS, scales, 1).sum(axis=2)
    means = 4000 * RISKS + 10
    assert np.array_equal(control, control.round())
    assert [control.mean(), treated.mean()] == pytest.approx(means, abs=1.1)
    assert control.var() == pytest.approx(means[0] + (variation * means[0]) ** 2, rel=0.2)
    found = power.simulated_power(control, treated, 20, 1)
    assert found.low < power.poisson_power(*means, 20, variation) < found.high < found.low + 0.2
    assert found.size == pytest.approx(0.05, abs=0.006)


def test_the_closed_form_is_the_rate_at_which_scipys_t_test_rejects():
    a, b = np.random.default_rng(2).poisson([[[50]], [[42]]], (2, 20_000, 6))
    rate = np.mean(stats.ttest_ind(a, b, axis=1).pvalue < 0.05)
    assert power.poisson_power(50, 42, 12) == pytest.approx(rate, abs=0.012)
    assert power.rejected(a.ravel(), b.ravel(), 12, 20_000, np.random.default_rng(3)) == pytest.approx(
        rate, abs=0.015
    )
    assert power.poisson_power(50, 50, 12) == pytest.approx(0.05)


def test_half_a_standard_deviation_takes_64_in_each_arm():
    # Cohen's figure for d = 0.5. These counts have a pooled variance of 100.
    assert power.communities_needed(102.5, 97.5) == 128
    assert power.communities_needed(100, 100) is None
    assert power.communities_needed(1e5, 10) == 4
