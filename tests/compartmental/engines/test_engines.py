"""The deterministic engines against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from scipy.integrate import solve_ivp
from toys import decay, ohio, random_models

from compartmental import (
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Lever,
    Model,
    Parameter,
    Probability,
    Rate,
    Scenario,
    Series,
    Setting,
    State,
    Timing,
    Variable,
)
from compartmental.engines.expected import expected, run_chain
from compartmental.engines.layout import GONE
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare


@pytest.mark.parametrize("engine", [ode, expected])
@pytest.mark.parametrize("steps_per_year", [4, 12, 48])
def test_one_exit_at_24_a_year_decays_exponentially_at_any_step(engine, steps_per_year):
    setup = prepare(decay(Rate(24)), steps_per_year=steps_per_year, end=2000.5)
    assert engine(setup)["A"] == pytest.approx(100_000 * np.exp(-24 * (setup.times - 2000)), rel=1e-6)


@pytest.mark.parametrize(("conversion", "staying"), [("euler", 0.75), ("exponential", np.exp(-0.25))])
def test_the_two_approximate_conversions(conversion, staying):
    run = expected(prepare(decay(Rate(3)), conversion=conversion))
    assert run["A"] == pytest.approx(100_000 * staying ** np.arange(13))


def test_a_probability_is_used_as_it_stands():
    assert ode(prepare(decay(Probability(0.1))))["A"] == pytest.approx(100_000 * 0.9 ** np.arange(13))


@pytest.mark.parametrize("engine", [ode, expected])
def test_a_chain_of_two_with_entrants_follows_batemans_formula(engine):
    a, b, inflow, t = 9.0, 5.0, 6000.0, np.arange(13) / 12
    flows = [Flow("on", "A", "B", Rate(a)), Flow("out", "B", OVERDOSE, Rate(b))]
    model = decay(
        None, 1000, states=[State("A"), State("B")], flows=flows, entries=[Entry("in", "A", inflow)]
    )
    run = engine(prepare(model))
    first = inflow / a + (1000 - inflow / a) * np.exp(-a * t)
    second = inflow / b * (1 - np.exp(-b * t)) + (1000 * a - inflow) * (np.exp(-a * t) - np.exp(-b * t)) / (
        b - a
    )
    assert run["A"] == pytest.approx(first) and run["B"] == pytest.approx(second)
    assert run["overdose_deaths"].cumsum() == pytest.approx((1000 + inflow * t - first - second)[1:])


def test_feedback_and_variables_follow_equations_written_out_by_hand():
    model = decay(
        None,
        states=[State("A"), State("B")],
        initial={"A": 990, "B": 10},
        end=2005,
        variables=[Variable("fear", 0, change=lambda p, x: x.count["B"] / 1000 - x.fear)],
        flows=[
            Flow("spread", "A", "B", Rate(lambda p, x: 2 * x.count["B"] / 1000 / (1 + x.fear))),
            Flow("quit", "B", LEAVE, Rate(0.3)),
        ],
    )

    def by_hand(t, y):
        spread = 2 * y[0] * y[1] / 1000 / (1 + y[2])
        return [-spread, spread - 0.3 * y[1], y[1] / 1000 - y[2]]

    truth = solve_ivp(by_hand, (0, 5), [990, 10, 0], rtol=1e-11, atol=1e-11).y[1, -1]
    assert ode(prepare(model))["B"][-1] == pytest.approx(truth, rel=1e-7)
    coarse, fine = (expected(prepare(model, steps_per_year=n))["B"][-1] - truth for n in (12, 24))
    assert coarse / fine == pytest.approx(4, rel=0.15)  # second order in the step
    assert run_chain(prepare(model)).feedback and not run_chain(ohio(end=2016)).feedback


def test_tunnels_and_memory_follow_a_cohort():
    model = Model(
        "treatment",
        start=2000,
        end=2000.25,
        states=[State("on", tunnels=3), State("off", memory=2)],
        initial={"on": 1000},
        flows=[
            Flow("stop", "on", "off", Probability(lambda p, x: (0.5, 0.2, 0.1)[x.months])),
            Flow("leave", "off", LEAVE, Probability(lambda p, x: 0.1 * x.remembered)),
        ],
    )
    run = expected(prepare(model))
    assert run.setup.layout.cells == ("on1", "on2", "on3p", "off1", "off2p")
    assert run.stocks[-1] == pytest.approx([0, 0, 360, 500 * 0.9**2, 100 * 0.8 + 40])


def test_levers_ramps_and_series_act_when_they_say():
    model = decay(
        Probability(lambda p, x: p.risk * x.lever["kit"]),
        parameters=[Parameter("risk", Series((2000.5, 2001), (0.1, 0.4)))],
        levers=[Lever("kit", timing=Timing(2000, 2000.25, end=2000.5))],
    )
    scenario = Scenario("s", [Setting("kit", 0.4), Setting("out", 2, Timing(2000 + 10 / 12))])
    run = expected(prepare(model, scenario=scenario))
    chances = [0.1, 0.08, 0.06, 0.04, 0.04, 0.04, 0.1, 0.15, 0.2, 0.25, 0.6, 0.7]
    assert run["out"] / run["A"][:-1] == pytest.approx(chances)


def test_twelve_months_add_up_to_the_year_and_no_step_is_lost():
    run = ode(ohio())
    deaths = run["overdose_deaths"]
    assert len(deaths) == 144 and len(run["OUD"]) == 145
    assert run.by_year("overdose_deaths") == pytest.approx(
        dict(enumerate(deaths.reshape(12, 12).sum(1), 2015))
    )


@given(random_models())
def test_people_are_conserved(model):
    run, layout = expected(prepare(model)), prepare(model).layout
    exits = run.flows[:, np.unique(layout.link_flow[layout.link_target == GONE])].sum(axis=1)
    change = np.diff(run.stocks.sum(axis=1))
    assert change == pytest.approx(run.entries.sum(axis=1) - exits, abs=1e-6)
    assert run.stocks.min() >= 0
