import numpy as np
import pytest

from compartmental import OVERDOSE, Entry, Flow, InputError, Model, Parameter, Rate, Scenario, Setting, State
from compartmental.engines.outcome import Outcome
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from opioidsim._analysis.ranges import Span, spans_of
from opioidsim._analysis.sensitivity import Response, morris, one_way, sobol

NAMES = ["a", "b", "c", "idle"]
UNIT = [Span(name, 0, 1) for name in NAMES]


def toy(formula):
    model = Model(
        "toy",
        start=2020,
        end=2021,
        time="discrete",
        states=[State("A")],
        flows=[Flow("death", "A", OVERDOSE, Rate(0.1))],
        entries=[Entry("arrivals", "A", lambda p, x: formula(p))],
        initial={"A": 1},
        parameters=[Parameter(name, 0.5, upper=1) for name in NAMES],
    )
    return prepare(model)


def response(formula):
    return Response(toy(formula), NAMES, Outcome("arrivals", 2020, 2021))


def by_name(found):
    return found.table.set_index("parameter").sort_index()


def test_sobol_indices_of_a_model_whose_variance_is_known():
    # For uniforms, a·b has variance 7/144, of which 3/144 is each factor's own; c has 12/144.
    found = sobol(response(lambda p: p.a * p.b + p.c), UNIT, 1024, seed=0)
    table = by_name(found)
    for name, known in (("first", np.array([3, 3, 12, 0]) / 19), ("total", np.array([4, 4, 12, 0]) / 19)):
        np.testing.assert_allclose(table[name], known, atol=0.01)
        assert (table[f"{name}_low"] <= known).all() and (known <= table[f"{name}_high"]).all()
        assert (table[f"{name}_high"] - table[f"{name}_low"]).max() < 0.15
    assert found.table["parameter"].iloc[[0, -1]].tolist() == ["c", "idle"]


def test_a_seed_of_zero_is_a_seed():
    for method in (sobol, morris):
        once, again, other = (method(lambda x: x.prod(axis=1), UNIT, 16, seed).table for seed in (0, 0, 1))
        assert once.equals(again) and not once.equals(other)


def test_morris_gives_a_linear_models_change_over_each_range():
    spans = [Span("a", 0, 1), Span("b", 0.2, 0.7), *UNIT[2:]]
    table = by_name(morris(response(lambda p: 5 + 2 * p.a - 6 * p.b + p.c * p.idle), spans, 32, seed=1))
    np.testing.assert_allclose(table[["mu", "mu_star", "sigma"]][:2], [[2, 2, 0], [-3, 3, 0]], atol=1e-9)
    assert (table["sigma"][2:] > 0.2).all()


def test_one_way_sees_a_response_that_turns_between_equal_ends():
    found = one_way(response(lambda p: 8 * p.a * (1 - p.a) + p.b), UNIT, np.full(4, 0.5))
    expected = [[0.5, 0.5, 2], [2, 3, 1], [2.5, 2.5, 0], [2.5, 2.5, 0]]
    np.testing.assert_allclose(found.table[["at_low", "at_high", "swing"]], expected, atol=1e-12)


def test_an_effect_is_the_policy_less_its_baseline():
    usual = toy(lambda p: p.a + p.b)
    policy = usual.with_scenario(Scenario("less", [Setting("arrivals", 0.75)]))
    effect = Response(policy, ["a"], Outcome("arrivals", 2020.5, 2021), usual)
    assert effect(np.array([[0.1], [0.9]])) == pytest.approx([-0.25 * 0.3, -0.25 * 0.7])


def test_refused_runs_are_counted_and_take_their_whole_sample_with_them():
    sometimes = response(lambda p: p.a - 0.02)
    found = sobol(sometimes, UNIT, 256, seed=1)
    refused = found.inputs[:, 0] < 0.02
    assert refused.any() and np.array_equal(np.isnan(found.values), refused)
    assert np.array_equal(found.used, np.repeat(~refused.reshape(256, -1).any(axis=1), 6))
    np.testing.assert_allclose(by_name(found)["total"], [1, 0, 0, 0], atol=0.03)
    row = by_name(one_way(sometimes, UNIT, np.full(4, 0.5))).loc["a"]
    assert row["refused"] == 1 and np.isnan(row["at_low"])


def test_a_formula_that_cannot_be_compiled_loses_only_the_runs_that_it_refuses():
    branching = response(lambda p: p.a if p.a > 0.5 else -1.0)
    found = branching(np.array([[a, 0, 0, 0] for a in (0.1, 0.6, 0.2, 0.9)]))
    assert branching.untraceable and found == pytest.approx([np.nan, 0.6, np.nan, 0.9], nan_ok=True)


def test_too_many_refusals_or_no_variance_give_no_indices():
    often = response(lambda p: p.a - 0.15)
    with pytest.raises(InputError, match=r"of 32 samples.*entry 'arrivals'"):
        sobol(often, UNIT, 32, 1, often.why_refused)
    with pytest.raises(InputError, match="same in every run"):
        sobol(response(lambda p: 1.0), UNIT, 16, 1)


def test_ranges_come_from_the_ensemble_then_the_search_then_a_share():
    chen = prepare(published_model("chen2019"))

    def ranges(setup, *draws, **choices):
        return {s.parameter: (s.low, s.high) for s in spans_of(setup, *draws, **choices)}

    draws = [{"p_ND": k / 1000, "mu_N": 0.2} for k in range(201)]
    assert ranges(chen, draws) == {"p_ND": pytest.approx((0.005, 0.195))}
    assert ranges(chen, draws[:10]) == {"p_ND": (0, 0.009)}
    searched = ranges(chen, fixed=["mu_N"])
    assert len(searched) == 22 and searched["p_ND"] == pytest.approx((0.024, 0.096))
    assert searched["I_0"] == (328_731 - 3 * 60_446, 328_731 + 3 * 60_446)
    by_share = ranges(chen, draws, share=0.1)
    assert by_share["mu_D_apc"] == pytest.approx((-0.0231, -0.0189))
    assert not {"S", "late_trend"} & set(by_share)
    assert ranges(chen, chosen={"S": (2018, 2025), "p_ND": None}) == {
        "S": (2018, 2025),
        "p_ND": searched["p_ND"],
    }
    assert len(ranges(chen, chosen={"S": (2018, 2025)}, keep_usual=True)) == 24
    assert spans_of(toy(lambda p: 1.0).with_values({"a": 0.9}))[0] == Span(
        "a", pytest.approx(0.72), 1, "value +/- 20%, cut at its limit"
    )
