"""What happens within a step of a compartmental model: pulses, fast variables, round trips and New Years."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from toys import churn, decay, run_batch, valued

import opioidsim
from compartmental import (
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Level,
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
from compartmental.engines.expected import expected
from compartmental.engines.forces.missed_pulses import check_formula_pulses
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.errors import InputError
from compartmental.models import published_model

DAY = 1 / 365
ENGINES = pytest.mark.parametrize("engine", [ode, expected])


def pulsed(form, start, days, **more):
    """A hazard of 0.01 a year that is 50 times higher for some days."""
    end, scenario, parameters = start + days * DAY, Scenario("none"), ()
    if form == "lever":
        rate, scenario = 0.01, Scenario("pulse", [Setting("overdose", 50, Timing(start, end=end))])
    elif form == "series":
        times = (start - 1e-7, start + 1e-7, end - 1e-7, end + 1e-7)
        rate, parameters = "m", [Parameter("m", Series(times, (0.01, 0.5, 0.5, 0.01)))]
    else:
        rate = {
            "array": lambda p, x: np.where((x.t >= start) & (x.t < end), 0.5, 0.01),
            "if": lambda p, x: 0.5 if start <= x.t < end else 0.01,
            "bell": lambda p, x: 0.01 + 0.49 * np.exp(-math.pi * ((x.t - start) / (days * DAY)) ** 2),
        }[form]
    return prepare(decay(Rate(rate), parameters=parameters, **more), scenario=scenario)


@ENGINES
@pytest.mark.parametrize("form", ["lever", "series", "array", "if", "bell"])
@pytest.mark.parametrize(("day", "days"), [(70, 3), (75, 2), (90, 5.5)])  # off, on and across a step's points
def test_a_pulse_counts_for_its_length(engine, form, day, days):
    deaths = engine(pulsed(form, 2000 + day * DAY, days)).total("overdose_deaths")
    assert deaths == pytest.approx(-1e5 * math.expm1(-0.01 - 0.49 * days * DAY), rel=1e-3)


@pytest.mark.parametrize("engine", ["ode", "expected"])
def test_a_batch_sees_a_pulse_that_is_off_by_default(engine):
    def rate(p, x):
        return np.where((x.t >= 2000.2) & (x.t < 2000.205), p.height, 0.0)

    batch = run_batch(
        prepare(decay(Rate(rate), parameters=[Parameter("height", 0.0)])), {"height": [0, 2]}, engine
    )
    assert batch.total("overdose_deaths") == pytest.approx([0, -1e5 * math.expm1(-0.01)], rel=1e-3)


@pytest.mark.parametrize("form", ["lever", "series"])
def test_a_batch_stays_compiled_through_a_dated_pulse(form):
    batch = run_batch(pulsed(form, 2000 + 70 * DAY, 3), levers={"out": [1, 2]})
    batch.runner.plain = None
    exact = -1e5 * np.expm1(np.array([1, 2]) * (-0.01 - 0.49 * 3 * DAY))
    assert batch.runner.run(batch.inputs).total("out") == pytest.approx(exact, rel=1e-4)


@ENGINES
@pytest.mark.parametrize(("first", "days", "added"), [(15, 3, 2350), (2, 13, 10_185)])
def test_a_short_lever_in_chen2019(engine, first, days, added):
    start = 2021 + (2 + (first - 1) / 31) / 12
    pulse = Scenario("pulse", [Setting("overdose", 5, Timing(start, end=start + days / 31 / 12))])
    setup = prepare(published_model("chen2019"))
    deaths = [engine(each).total("overdose_deaths") for each in (setup, setup.with_scenario(pulse))]
    assert deaths[1] - deaths[0] == pytest.approx(added, rel=0.004)


@pytest.mark.parametrize("form", ["lever", "series"])
@pytest.mark.parametrize("day", [70, 90])
def test_a_discrete_model_averages_a_short_lever_or_series_over_its_step(form, day):
    setup = pulsed(form, 2000 + day * DAY, 4, time="discrete")
    check_formula_pulses(setup)
    run = ode(setup)
    assert (run["out"] / run["A"][:-1]).sum() == pytest.approx(0.01 + 0.49 * 4 * DAY, rel=1e-4)


@pytest.mark.parametrize("form", ["array", "if", "bell"])
@pytest.mark.parametrize("day", [70, 90])
def test_a_discrete_model_refuses_a_pulse_in_a_formula(form, day):
    with pytest.raises(InputError, match=r"flow 'out' in (March|April) 2000.*lever or a series"):
        opioidsim.run(pulsed(form, 2000 + day * DAY, 4, time="discrete").model, engine="ode")


@pytest.mark.parametrize(
    "chance",
    [
        lambda p, x: 0.02 if x.t > 2000.3 else 0.001,
        lambda p, x: 0.02 if x.step == 3 else 0.001,
        lambda p, x: 0.02 if 2000.25 <= x.t < 2000.333 else 0.001,
        lambda p, x: 0.01 * (1 + np.sin(2 * np.pi * x.t)),
    ],
)
def test_jumps_whole_months_and_seasons_are_no_pulses(chance):
    setup = prepare(decay(Probability(chance)))
    assert check_formula_pulses(setup) is None and ode(setup).total("out") > 0


def test_a_short_lever_on_a_utility_counts_for_its_length():
    ill = State("A", utility=lambda p, x: x.lever["wellbeing"])
    setup = prepare(decay(Rate(0), states=[ill], levers=[Lever("wellbeing")]))
    pulse = Scenario("pulse", [Setting("wellbeing", 0.5, Timing(2000.1, end=2000.11))])
    assert valued(ode(setup.with_scenario(pulse)), "qalys", discount=0) == pytest.approx(
        1e5 * (1 - 0.5 * 0.01)
    )


def alarmed(days, time):
    return Model(
        "alarmed",
        start=2025,
        end=2030,
        time=time,
        states=[State("using")],
        initial={"using": 100_000},
        entries=[Entry("onset", "using", 5000)],
        variables=[
            Variable("alarm", 800, change=lambda p, x: (0.01 * x.count["using"] - x.alarm) / (days * DAY))
        ],
        flows=[
            Flow("quit", "using", LEAVE, Rate(lambda p, x: 0.2 * x.alarm / (1000 + x.alarm))),
            Flow("od", "using", OVERDOSE, Rate(0.01)),
        ],
        outputs=[Level("alarm_now", lambda p, x: x.alarm)],
    )


@pytest.mark.parametrize(("time", "within"), [("continuous", 1e-4), ("discrete", 5e-3)])
@pytest.mark.parametrize("days", [14, 2])
def test_a_fast_variable_follows_its_equation(days, time, within):
    def change(t, y):
        using, alarm, _ = y
        return [
            5000 - using * (0.2 * alarm / (1000 + alarm) + 0.01),
            (using / 100 - alarm) / (days * DAY),
            using / 100,
        ]

    _, alarm, deaths = solve_ivp(change, (0, 5), [1e5, 800, 0], "Radau", rtol=1e-9).y[:, -1]
    setup = prepare(alarmed(days, time))
    run = expected(setup)
    assert (run.total("od"), run["alarm_now"][-1]) == pytest.approx((deaths, alarm), rel=within)
    assert run["alarm_now"].min() > 700 and run["alarm_now"].max() < 1000
    assert run_batch(setup, engine="expected").total("od") == pytest.approx([run.total("od")])


@pytest.mark.parametrize("steps_per_year", [1, 12])
def test_flows_count_round_trips(steps_per_year):
    run = expected(prepare(churn(4, 3, 0), steps_per_year=steps_per_year))
    treated = 4 / 7 * (5 + math.expm1(-35) / 7)  # years, for each person
    assert (run.total("initiation"), run.total("relapse")) == pytest.approx(
        (8e4 * (5 - treated), 6e4 * treated)
    )


def test_every_flow_of_chen2019_is_the_same_in_the_cohort_model():
    setup = prepare(published_model("chen2019"))
    stepped, solved = expected(setup), ode(setup)
    np.testing.assert_allclose(stepped.flows.sum(axis=0), solved.flows.sum(axis=0), rtol=1e-4)
    assert stepped.total("N_to_I") == pytest.approx(398_427, abs=2)


def test_feedback_reads_the_head_counts_of_people_who_come_and_go():
    model = churn(12, 24, 0)
    spread = Flow("od", "using", OVERDOSE, Rate(lambda p, x: x.count["using"] / 1e6))
    setup = prepare(replace(model, flows=[*model.flows[:2], spread]))
    assert expected(setup).total("od") == pytest.approx(ode(setup).total("od"), rel=1e-3)


FISCAL = replace(decay(Rate(lambda p, x: 0.01 * np.exp(0.3 * (x.t - 2025.5)))), start=2025.5, end=2029.5)


def fiscal_deaths(year, factor=1):
    alive = [math.exp(-factor * 0.01 / 0.3 * math.expm1(0.3 * (t - 2025.5))) for t in (year, year + 1)]
    return 1e5 * (alive[0] - alive[1])


@pytest.mark.parametrize("steps_per_year", [1, 3, 12])
def test_a_yearly_total_covers_its_calendar_year(steps_per_year):
    halved = Scenario("halved", [Setting("overdose", 0.5)])
    result = opioidsim.compare(FISCAL, scenario=halved, engine="ode", steps_per_year=steps_per_year)
    row = result.tables["effects"].query("period == '2026'").iloc[0]
    assert (row["status_quo"], row["with_scenario"]) == pytest.approx(
        (fiscal_deaths(2026), fiscal_deaths(2026, 0.5))
    )
    yearly = opioidsim.run(FISCAL, engine="ode", steps_per_year=steps_per_year).tables["yearly"]
    assert yearly["mean"][:3].tolist() == pytest.approx([fiscal_deaths(year) for year in (2026, 2027, 2028)])


@pytest.mark.parametrize("engine", ["expected", "microsim"])
def test_other_engines_refuse_a_long_step_across_new_year(engine):
    with pytest.raises(InputError, match="--steps-per-year 12, or --engine ode"):
        opioidsim.run(FISCAL, engine=engine, steps_per_year=1)


def test_a_state_cannot_take_the_name_of_the_deaths():
    model = decay(Rate(0.1))
    with pytest.raises(InputError, match="state 'overdose_deaths'"):
        prepare(replace(model, states=[*model.states, State("overdose_deaths")]))
