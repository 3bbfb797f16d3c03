"""`compare`: the share of draws in which a policy does harm, and the advice when it does nothing."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from toys import decay

import opioidsim
from opioidsim import Parameter, Probability, Rate, Scenario, Setting, State, Timing
from opioidsim._analysis.uncertainty import share_below_zero

MODEL = decay(Probability("q"), 4000, parameters=[Parameter("q", 0.02)])
FIXED = Scenario("fixed", [], parameters={"q": 0.02})


@pytest.fixture
def draws(tmp_path):
    """Holding q at 0.02 harms in three of the eight, and in one changes nothing."""
    chances = [0.005, 0.01, 0.012, 0.02, 0.03, 0.04, 0.05, 0.06]
    pd.DataFrame({"q": chances}).to_csv(tmp_path / "draws.csv", index=False)
    return tmp_path / "draws.csv"


@pytest.mark.parametrize("engine", ["ode", "expected", "microsim"])
def test_the_share_is_in_the_terminal_the_report_and_the_tables(draws, tmp_path, engine):
    opioidsim.compare(MODEL, scenario=FIXED, params=draws, engine=engine, threads=1, out=tmp_path / "out")
    result = opioidsim.load(tmp_path / "out")
    assert (result.tables["effects"]["harm_share"] == 3 / 8).all()
    assert result.summary["comparisons"][0]["harm_share"]["life_years"]["mean"] == 3 / 8
    for text in (repr(result), (tmp_path / "out" / "report.html").read_text("utf-8")):
        assert "more overdose deaths in 3 of 8 (37.5%" in " ".join(text.split())


@pytest.mark.parametrize("engine", ["ode", "expected"])
def test_rounding_is_no_harm(draws, engine):
    # The two arms are solved in different ways, since one has a jump within a step.
    model = decay(Rate(lambda p, x: 20 * p.q * (x.t - 1999)), end=2003, parameters=[Parameter("q", 0.02)])
    late = Scenario("late", [Setting("out", 0.5, Timing(2002.01))])
    result = opioidsim.compare(model, scenario=late, params=draws, engine=engine)
    assert (result.tables["effects"]["harm_share"] == 0).all()
    assert "in 0 of 8 (0.0%)" in " ".join(repr(result).split())


def test_one_parameter_set_has_no_share():
    result = opioidsim.compare(MODEL, scenario=Scenario("worse", [Setting("out", 2)]), engine="ode")
    assert result.tables["effects"]["harm_share"].isna().all() and "does harm" not in repr(result)


def test_the_bounds_allow_for_chance():
    effects = np.random.default_rng(1).normal(1, 2, (20_000, 4))  # a draw's mean has a standard error of 1
    wanted = stats.norm.cdf([-1, -1 - 1.96, -1 + 1.96])
    assert share_below_zero(effects, np.full_like(effects, 4)) == pytest.approx(wanted, abs=0.01)
    assert share_below_zero(effects, np.ones_like(effects)) != pytest.approx(wanted, abs=0.01)


def advice(scenario, engine):
    model = decay(
        Rate(0.1),
        1000,
        states=[State("A", utility="quality")],
        parameters=[Parameter("quality", 0.6), Parameter("idle", 1.0)],
    )
    return " ".join(opioidsim.compare(model, scenario=scenario, engine=engine).summary["notes"])


@pytest.mark.parametrize("engine", ["ode", "microsim"])
def test_advice_is_given_only_when_nothing_changes_and_blames_dates_only_if_they_are_to_blame(engine):
    assert advice(Scenario("housing", [], parameters={"quality": 0.7}), engine) == ""
    brief = Scenario("brief", [Setting("out", 50, Timing(2000.17, end=2000.2))])
    assert "changes no" not in advice(brief, engine)
    assert "Check its dates" in advice(Scenario("late", [Setting("out", 2, Timing(2005))]), engine)
    for idle in (
        Scenario("idle", [], parameters={"idle": 2}),
        Scenario("neutral", [Setting("out", 1, Timing(2000.5))]),
    ):
        said = advice(idle, engine)
        assert "changes none of these results" in said and "dates" not in said


@pytest.mark.parametrize(
    ("dates", "said"), [("", "conditions."), ("start = 2000.5", "conditions and dates.")]
)
def test_a_rule_that_reaches_nobody(tmp_path, dates, said):
    (tmp_path / "rule.toml").write_text(f"[[rule]]\nmultiply = {{ out = 2 }}\ncoverage = 1e-12\n{dates}")
    assert f"reached nobody. Check its {said}" in advice(tmp_path / "rule.toml", "microsim")
