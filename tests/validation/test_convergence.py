import numpy as np
import pytest
from toys import decay, ohio

from compartmental import OVERDOSE, Flow, Probability, Rate, State
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from microsim.prepared import prepare_arm
from validation.convergence import converge, default_scales, step_bias


def test_error_falls_with_the_square_root_of_the_population_over_three_decades():
    prepared = prepare_arm(Arm(ohio(end=2019)))
    scales = default_scales(prepared)
    slope, low, high = converge(prepared, scales, replicates=8, seed=1).slope
    assert scales == [0.001, 0.01, 0.1, 1]
    assert slope == pytest.approx(-0.5, abs=0.03) and low < slope < high


def test_the_bias_of_a_small_population_with_feedback_is_measured():
    # Deaths in month 2 are 0.1·B²/100, with B binomial, so n people bias them by Var B / (E B)² = 1/n.
    flows = [
        Flow("on", "A", "B", Probability(0.5)),
        Flow("out", "B", OVERDOSE, Probability(lambda p, x: 0.1 * x.count["B"] / 100)),
    ]
    setup = prepare(decay(None, 100, states=[State("A"), State("B")], flows=flows), end=2000 + 2 / 12)
    small, large = converge(prepare_arm(Arm(setup)), [0.03, 100], replicates=300, seed=1).bias.itertuples()
    assert 0 < small.low < 1 / 3 < small.high
    assert large.bias == pytest.approx(1e-4, abs=large.high - large.low) and large.high - large.low < 0.01


def test_step_bias_matches_the_closed_form():
    bias = step_bias(prepare(decay(Rate(2)))).set_index(["conversion", "steps_per_year"])["bias"]
    for n in (12, 24, 48):
        assert bias["euler", n] == pytest.approx((1 - (1 - 2 / n) ** n) / (1 - np.exp(-2)) - 1, abs=1e-8)
        assert bias["exact", n] == pytest.approx(0, abs=1e-8)
    assert step_bias(ohio()).empty
