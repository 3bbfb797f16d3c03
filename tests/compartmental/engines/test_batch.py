"""The compiled batch against the plain engines, which share none of its stepping."""

import math

import numpy as np
import pytest
from toys import run_batch

from compartmental import OVERDOSE, Entry, Flow, InputError, Level, Model, Parameter, Rate, State, Variable
from compartmental.engines.batch import ENGINES, run_draws
from compartmental.engines.setup import prepare
from compartmental.language.scenarios import Scenario, Setting
from compartmental.language.trends import Series, Timing
from compartmental.models import published_model


def assert_like_plain(batch, engine, tolerance, draws=(0, -1)):
    for draw in draws:
        plain = ENGINES[engine](batch.runner.setup_for(batch.inputs[draw]))
        whole = batch.trajectory(draw)
        assert set(batch.measures) == set(plain.measures)
        for name, values in plain.measures.items():
            margin = tolerance * np.abs(values).max() + 1e-12
            np.testing.assert_allclose(batch[name][draw], values, rtol=0, atol=margin, err_msg=name)
            np.testing.assert_allclose(whole[name], values, rtol=0, atol=margin, err_msg=name)


def compiled_only(setup, values, engine="ode", **options):
    """A batch that is known not to have leant on the plain engine."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(ENGINES, engine, lambda setup: pytest.fail("fell back to the plain engine"))
        return run_batch(setup, values, engine, **options)


@pytest.mark.parametrize(
    ("name", "scenario", "engine", "conversion", "end", "tolerance"),
    [
        ("opym2023", "hcs-5x-2y", "ode", None, 2023, 1e-12),
        ("chen2019", "pessimistic-decline-7.5", "ode", None, 2017, 1e-7),
        ("chen2019", "no-new-misuse", "expected", None, 2017, 1e-11),
        ("chen2019", "status-quo", "expected", "exponential", 2006, 1e-12),
        ("pitt2018", "status-quo", "expected", None, 2019, 1e-10),
        ("source2022", "status-quo", "ode", None, 2023, 1e-9),
    ],
)
def test_published_models_are_compiled_and_agree(name, scenario, engine, conversion, end, tolerance):
    setup = prepare(published_model(name), scenario=scenario, conversion=conversion, end=end)
    rng = np.random.default_rng(1)
    values = {
        each.name: value * rng.uniform(0.99, 1, 35)
        for each in setup.model.parameters
        if isinstance(value := setup.base[each.name], float) and value < 1990 and value * 0.99 >= each.lower
    }
    batch = compiled_only(setup, values, engine)
    assert batch.valid.all()
    assert_like_plain(batch, engine, tolerance, draws=[-1])


def epidemic(contagion, time="continuous"):
    return Model(
        "epidemic",
        start=2020,
        end=2022,
        time=time,
        parameters=[Parameter("beta", 1.0), Parameter("m", Series((2020, 2021), (0.01, 0.03)))],
        states=[State("S"), State("U", tunnels=3)],
        initial={"S": 900, "U": lambda p, x: 100 * p.beta},
        entries=[Entry("births", "S", 50)],
        flows=[
            Flow("uptake", "S", "U", Rate(contagion)),
            Flow("quitting", "U", "S", Rate(lambda p, x: 0.5 / (1 + x.months))),
            Flow("death", "U", OVERDOSE, Rate("m")),
        ],
        variables=[Variable("fear", 1.0, change=lambda p, x: x.count["U"] / x.start.count["U"] - x.fear)],
        outputs=[Level("alarm", lambda p, x: np.where((x.fear > 1.05) & ~(p.beta < 0.9), x.fear, -x.fear))],
    )


def smooth(p, x):
    share = np.interp(x.count["U"], [0, 1000], [0, 1])
    return p.beta * np.tanh(share) * np.exp(-np.log(x.fear)) * np.sqrt(abs(-p.beta))


@pytest.mark.parametrize(
    ("engine", "time", "tolerance"),
    [("ode", "continuous", 1e-7), ("expected", "continuous", 1e-11), ("ode", "discrete", 1e-12)],
)
def test_feedback_clocks_series_and_levers(engine, time, tolerance):
    # With a ramp, mid-step would not stand for an exact step, and the plain engine would take over.
    timing = Timing(2020.5) if engine == "expected" else Timing(2020.5, 2021.0)
    setup = prepare(epidemic(smooth, time), scenario=Scenario("s", [Setting("overdose", 0.5, timing)]))
    levers = {"overdose": [0.2, 0.9], "births": [2.0, 0.0]}
    batch = compiled_only(setup, {"beta": [0.5, 1.1]}, engine, levers=levers)
    assert_like_plain(batch, engine, tolerance)
    assert batch.total("births") == pytest.approx([200, 0])
    assert batch.runner.setup_for(batch.inputs[0]).scenario.settings[0].timing == timing


@pytest.mark.parametrize(
    "contagion",
    [
        lambda p, x: min(p.beta, 0.8),
        lambda p, x: math.exp(-p.beta),
        lambda p, x: p.beta if x.t > 2021 else 0.1,
        lambda p, x: p.beta * [0.1, 0.2][x.step // 12 % 2],
        lambda p, x: p.beta * np.mean(x.t) / 2020,
    ],
)
def test_formulas_that_need_numbers_go_through_the_plain_engine(contagion):
    batch = run_batch(prepare(epidemic(contagion, "discrete")), {"beta": [0.5, 1.1]})
    assert batch.runner.untraceable
    assert_like_plain(batch, "ode", 0)


@pytest.mark.parametrize("engine", ["ode", "expected"])
def test_a_rate_too_fast_for_a_fixed_step_is_still_solved(engine):
    model = Model(
        "decay",
        start=0,
        end=0.5,
        parameters=[Parameter("r", 1.0)],
        states=[State("A")],
        initial={"A": 1.0},
        flows=[Flow("out", "A", OVERDOSE, Rate("r"))],
    )
    rates = np.array([0.1, 2.9, 24.0, 60.0])
    batch = run_batch(prepare(model), {"r": rates}, engine)
    assert batch["A"][:, 1] == pytest.approx(np.exp(-rates / 12), rel=1e-6)


def test_bad_draws_are_flagged_and_leave_the_others_alone():
    setup = prepare(published_model("opym2023"), end=2016)
    values = {"p_OUD_R1": [0.1, 30.0, 0.1, np.nan], "q_R_odRx": [0.3, 0.3, 1.2, 0.3]}
    batch = run_batch(setup, values, measures=["overdose_deaths"])
    assert batch.valid.tolist() == [True, False, False, False]
    assert np.isnan(batch["overdose_deaths"][1:]).all()
    alone = run_batch(setup, {"p_OUD_R1": 0.1, "q_R_odRx": 0.3})
    assert (batch["overdose_deaths"][0] == alone["overdose_deaths"][0]).all()
    with pytest.raises(InputError, match=r"Draw 2 of 4: .*more than 1"):
        batch.require_valid()
    with pytest.raises(InputError, match="Did you mean 'p_OUD_R1'"):
        run_batch(setup, {"p_OUD_R": 0.1})


def test_draws_may_set_different_parameters_or_series():
    setup = prepare(published_model("opym2023"), end=2016)
    for draws in ([{"m_ID": 0.002}, {"PN_0": 1e5}], [{"bup_share": Series((2015, 2016), (0, 1))}, {}]):
        for draw, run in zip(draws, run_draws(setup, draws), strict=True):
            assert run.stocks == pytest.approx(ENGINES["ode"](setup.with_values(draw)).stocks, rel=1e-12)
