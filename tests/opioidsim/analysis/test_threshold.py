import math

import numpy as np
import pytest

from compartmental import (
    OVERDOSE,
    Entry,
    Flow,
    InputError,
    Lever,
    Model,
    Parameter,
    Rate,
    Scenario,
    Series,
    Setting,
    State,
)
from compartmental.engines.ode import ode
from compartmental.engines.outcome import Outcome, first_effect, outcome_of
from compartmental.engines.setup import named_scenarios, prepare
from compartmental.engines.threshold import find_threshold, lever_of, usual_span
from compartmental.models import published_model

ARRIVALS = Outcome("arrivals", 2020, 2021)


def search(shape, goal=0.1, others=(), lower=0, **choices):
    """Arrivals are 100·shape(z, p) a year, plus the lever `extra`."""
    model = Model(
        "toy",
        start=2020,
        end=2021,
        time="discrete",
        states=[State("A")],
        flows=[Flow("death", "A", OVERDOSE, Rate(0.1))],
        entries=[Entry("arrivals", "A", lambda p, x: 100 * shape(x.lever["z"], p) + x.lever["extra"])],
        initial={"A": 1},
        parameters=[Parameter("k", 1.0), Parameter("size", 1.0)],
        levers=[Lever("z", neutral=0, lower=lower, upper=1), Lever("extra", neutral=0, lower=-100)],
    )
    usual = prepare(model)
    return find_threshold(usual.with_scenario(Scenario("p", others)), usual, "z", ARRIVALS, goal, **choices)


def test_a_response_that_dips_and_comes_back_is_found_though_both_ends_miss():
    found = search(lambda z, p: 1 - 0.6 * z * (1 - z))
    assert found.strength == pytest.approx((1 - math.sqrt(1 - 4 / 6)) / 2, abs=1e-7)
    assert not found.monotonic and found.change[[0, -1]] == pytest.approx(0)


def test_harm_before_good_and_a_goal_of_more():
    def hump(z, p):
        return 1 + z - 2 * z**2

    assert search(hump).strength == pytest.approx((1 + math.sqrt(1.8)) / 4, abs=1e-7)
    assert search(hump, goal=-0.1).strength == pytest.approx((1 - math.sqrt(0.2)) / 4, abs=1e-7)


def test_where_no_strength_is_enough_the_best_is_told():
    found = search(lambda z, p: 1 - 0.3 * z * (1 - z))
    assert not found.achieved
    assert (found.strengths[found.best], found.change[found.best]) == pytest.approx((0.5, -0.075))
    harmful = search(lambda z, p: 1 + z)
    assert harmful.monotonic and not harmful.achieved and harmful.strengths[harmful.best] == 0


@pytest.mark.parametrize("side", [-1, 1])
def test_of_two_sides_the_nearer_crossing_is_taken(side):
    found = search(lambda z, p: 1 - 0.1 * side * z - 0.5 * z**2, lower=-1)
    assert found.strength == pytest.approx(side * (math.sqrt(0.21) - 0.1), abs=1e-7)


def test_a_scenarios_other_settings_are_kept_and_count_toward_the_goal():
    assert search(lambda z, p: 1 - z / 2, others=[Setting("extra", -4)]).strength == pytest.approx(0.12)
    assert search(lambda z, p: 1 - z / 2, others=[Setting("extra", -11)]).strength == 0


def test_an_ensemble_has_a_threshold_for_its_mean_and_one_for_each_draw():
    slopes, sizes = np.linspace(0.05, 0.9, 80), np.linspace(3, 1, 80)
    draws = [{"k": k, "size": size} for k, size in zip(slopes, sizes, strict=True)]
    found = search(lambda z, p: p.size * (1 - p.k * z), draws=draws)
    assert found.strength == pytest.approx(0.1 / np.average(slopes, weights=sizes), abs=1e-7)
    np.testing.assert_allclose(found.by_draw, np.where(slopes > 0.1, 0.1 / slopes, np.nan), atol=1e-7)
    assert found.spread() == pytest.approx((0.1 / slopes[-3], np.nan), nan_ok=True)


def test_draws_may_hold_series():
    draws = [{"k": Series((2020,), (0.25,))}, {"k": 0.5}]
    assert search(lambda z, p: 1 - p.k * z, draws=draws).by_draw == pytest.approx([0.4, 0.2])


def test_the_search_stops_where_the_model_refuses_and_says_why():
    found = search(lambda z, p: 1 - p.k * z, draws=[{"k": 1.0}, {"k": 1.98}])
    ((strength, reason),) = found.cut_short
    assert (found.strengths[-1], strength) == pytest.approx((0.5, 0.51))
    assert reason.startswith("Draw 2") and "entry 'arrivals'" in reason and found.achieved


def test_the_plain_engine_meets_the_goal_at_the_threshold():
    usual = prepare(published_model("opym2023"))
    found = find_threshold(usual, usual, "initiation", Outcome("overdose_deaths", 2022, 2026), 0.1)
    policy = usual.with_scenario(Scenario("found", [Setting("initiation", found.strength)]))
    before, after = (ode(setup).total("overdose_deaths", 2022, 2026) for setup in (usual, policy))
    assert after / before == pytest.approx(0.9, abs=1e-6)


def test_levers_spans_and_windows_follow_the_declaration():
    pitt, opym = map(published_model, ("pitt2018", "opym2023"))
    policies, none = named_scenarios(pitt), Scenario("none")
    assert lever_of(policies["reformulation"]) == "reformulation"
    assert [usual_span(pitt, policies[name], name) for name in ("mat", "pmp")] == [(0, 2), (0, 1)]
    assert [usual_span(opym, none, name) for name in ("naloxone", "overdose")] == [(0, 1), (0, 3)]
    assert first_effect(prepare(opym), [named_scenarios(opym)["naloxone"]]) == pytest.approx(2020 + 7 / 12)
    assert outcome_of(prepare(opym), "overdose_deaths", 2021.0833, 2027).start == pytest.approx(2021 + 1 / 12)
    with pytest.raises(InputError, match="no arrivals"):
        search(lambda z, p: z)


def test_without_a_timing_the_window_leaves_out_the_years_that_were_fitted():
    chen, opym, pitt = (prepare(published_model(name)) for name in ("chen2019", "opym2023", "pitt2018"))
    assert first_effect(chen, [named_scenarios(chen.model)["decline-7.5"]]) == 2016
    assert [first_effect(setup, []) for setup in (chen, opym, pitt)] == [2016, 2021, 2016]
