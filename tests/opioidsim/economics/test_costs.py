"""Each way to declare a cost, on every engine, against closed forms."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cohorts import ILLNESS
from toys import churn, decay

import opioidsim
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from microsim.prepared import prepare_arm
from opioidsim import (
    DEATH,
    LEAVE,
    OVERDOSE,
    Cost,
    Economics,
    Flow,
    Parameter,
    Probability,
    Rate,
    Scenario,
    Setting,
    State,
    Timing,
)
from opioidsim._commands.compare.simulated import paired_arms
from opioidsim._study.choices import what_if
from opioidsim._study.options import StudyOptions
from opioidsim._workers.runtime import Runtime
from validation.crosscheck.reference import reference_of

YEARLY = decay(Probability(0.1), 1000, end=2005, cycle_months=12, parameters=[Parameter("fee", 70)])
ALIVE, FACTOR = 1000 * 0.9 ** np.arange(5), 1.03 ** -np.arange(5)


def added(result, measure="cost"):
    return result.tables["increments"].set_index("measure").loc[measure]


def covers(estimate, truth):
    """Whether the truth is within about 3.3 standard errors, which are a small part of it."""
    reach = 1.7 * (estimate["mc_high"] - estimate["mean"])
    return abs(estimate["mean"] - truth) <= reach + 1e-9 * abs(truth) and reach < 0.25 * abs(truth)


@pytest.mark.parametrize("engine", ["ode", "expected", "microsim"])
@pytest.mark.parametrize(
    ("cost", "by_year"),
    [
        (Cost("office", per_year=500), 500 * np.ones(5)),
        (Cost("office", per_year=500, start=2001, end=2003.5), 500 * np.array([0, 1, 1, 0.5, 0])),
        (Cost("visits", per_person_year="fee", states=["A"]), 70 * ALIVE),
        (Cost("inquests", per_event=900, flows=["overdose"]), 900 * 0.1 * ALIVE),
    ],
)
def test_a_policy_is_paid_by_the_year_the_person_or_the_event(cost, by_year, engine):
    scale = {"scale": 20} if engine == "microsim" else {}
    result = opioidsim.compare(YEARLY, scenario=Scenario("paid", costs=[cost]), engine=engine, **scale)
    assert covers(added(result).fillna({"mc_high": added(result)["mean"]}), by_year @ FACTOR)
    budget = result.tables["budget"].query("scenario == 'paid' and item == @cost.name")
    assert budget["change"].to_numpy() == pytest.approx(by_year, rel=0.1 if scale else 1e-9)
    assert result.tables["economics"]["dominance"].tolist() == ["", "dominated"]


def test_a_cost_without_dates_lasts_as_long_as_the_levers():
    policy = Scenario(
        "paid", [Setting("out", 0.5, Timing(2001, end=2003))], costs=[Cost("office", per_year=500)]
    )
    result = opioidsim.compare(YEARLY, scenario=policy, engine="expected")
    assert added(result)["mean"] == pytest.approx(500 * FACTOR[1:3].sum())
    averted = 900 * (0.95**2 - 0.9**2) * 0.9**2
    decision = result.tables["decision"].iloc[1]
    assert decision["cost_per_death_averted"] == pytest.approx(added(result)["mean"] / averted)


@pytest.mark.parametrize("engine", ["ode", "expected", "microsim"])
def test_a_states_cost_can_follow_the_time_spent_in_it(engine):
    model = replace(
        YEARLY,
        states=[State("A"), State("ill", tunnels=3, cost=lambda p, x: (900, 400, 100)[x.months])],
        flows=[Flow("onset", "A", "ill", Probability(0.1)), Flow("out", "ill", DEATH, Probability(0.2))],
    )
    wanted = sum(
        0.1 * ALIVE[onset] * 0.8 ** (year - onset - 1) * (900, 400, 100, 100)[year - onset - 1] * FACTOR[year]
        for onset in range(4)
        for year in range(onset + 1, 5)
    )
    scale = {"scale": 500} if engine == "microsim" else {}
    values = opioidsim.run(model, engine=engine, **scale).tables["values"].set_index("measure")["mean"]
    assert values["cost"] == pytest.approx(wanted, rel=0.01 if scale else 1e-9)


def test_a_half_cycle_correction_nears_the_integral_in_continuous_time():
    states = [State("using", utility=0.6, cost=1000), State("treated", utility=0.8, cost=0)]
    model = churn(0, 0, dying=0.2, states=states, time="continuous")
    model = replace(model, flows=[*model.flows[:2], replace(model.flows[2], cost=5000)])
    force = 0.2 + np.log(1.03)
    years = 20_000 * -np.expm1(-5 * force) / force
    halved = Scenario("halved", [Setting("od", 0.5)])
    for engine in ("ode", "expected"):
        usual = opioidsim.compare(model, scenario=halved, engine=engine, counting="half-cycle").tables[
            "economics"
        ]
        assert usual.loc[0, ["cost", "qalys"]].tolist() == pytest.approx(
            [2000 * years, 0.6 * years], rel=1e-4
        )


RULE = """
[[rule]]
coverage = 0.4
multiply = { out = 0.5 }
cost_per_person = 300
cost_per_person_year = 50
start = 2001

[[cost]]
per_year = 1000
"""
RULE_COST = 0.4 * 900 * (300 * FACTOR[1] + 50 * 0.95 ** np.arange(4) @ FACTOR[1:]) + 1000 * FACTOR[1:].sum()


@pytest.fixture
def rule(tmp_path):
    (path := tmp_path / "rule.toml").write_text(RULE)
    return path


def test_a_rule_is_paid_for_each_person_reached_and_their_time(rule):
    exact = opioidsim.compare(YEARLY, scenario=rule, engine="expected")
    assert added(exact)["mean"] == pytest.approx(RULE_COST)
    assert exact.summary["comparisons"][0]["people_reached"] == pytest.approx(0.4 * 900)
    assert covers(added(opioidsim.compare(YEARLY, scenario=rule, scale=50)), RULE_COST)


def test_mesa_spends_what_the_kernel_does(rule):
    model = replace(YEARLY, states=[State("A", utility=0.8, cost=100)])
    kernel, agents = (
        opioidsim.compare(model, scenario=rule, engine=engine, scale=0.3).tables
        for engine in ("microsim", "mesa")
    )
    assert kernel["economics"].equals(agents["economics"]) and kernel["budget"].equals(agents["budget"])


def test_subgroups_have_their_own_values_which_add_up(tmp_path):
    (people := tmp_path / "people.csv").write_text("sex,age,weight\nf,40,1\nm,40,3\n")
    (policy := tmp_path / "men.toml").write_text(
        '[[rule]]\nattributes = { sex = "m" }\nmultiply = { out = 0.5 }\n[[cost]]\nper_year = 1000'
    )
    model = replace(
        YEARLY, states=[State("A", utility=0.8, cost=100)], flows=[replace(YEARLY.flows[0], cost=5000)]
    )
    tables = opioidsim.compare(model, scenario=policy, population=people, scale=50).tables
    groups = tables["subgroups"].query("scenario == 'men' and by in ('sex', 'no group')").set_index("group")
    gained = 750 * (0.95 ** np.arange(5) - 0.9 ** np.arange(5)) @ FACTOR
    averted = 750 * (0.1 * 0.9 ** np.arange(5) - 0.05 * 0.95 ** np.arange(5)) @ FACTOR
    assert groups["incremental_qalys"].tolist() == pytest.approx([0, 0.8 * gained, 0], rel=0.06)
    assert groups["incremental_cost"].tolist() == pytest.approx(
        [0, 100 * gained - 5000 * averted, 1000 * FACTOR.sum()], rel=0.06
    )
    whole = tables["economics"].iloc[1]
    assert groups[["cost", "qalys"]].sum().tolist() == pytest.approx([whole["cost"], whole["qalys"]])


@pytest.mark.parametrize("counting", ["start", "end", "half-cycle"])
def test_leaving_for_a_life_outside_gains_what_a_state_for_that_life_does(counting):
    def gain(target, states, flows, **economics):
        model = decay(
            None,
            end=2010,
            time="discrete",
            states=[State("A", utility=0.6, cost=100), *states],
            flows=[
                Flow("out", "A", OVERDOSE, Probability(0.01)),
                Flow("other", "A", DEATH, Probability(0.004)),
                Flow("recovery", "A", target, Probability(0.02)),
                *flows,
            ],
            economics=Economics(counting=counting, **economics),
        )
        policy = Scenario("both", [Setting("out", 0.7), Setting("recovery", 1.5)])
        row = opioidsim.compare(model, scenario=policy, engine="expected").summary["economics"]["strategies"][
            1
        ]
        return [row[f"incremental_{name}"] for name in ("cost", "qalys", "life_years")]

    closed = gain("well", [State("well", utility=0.9)], [Flow("age", "well", DEATH, Rate(0.03))])
    assert gain(LEAVE, [], [], outside_utility=0.9, outside_death=0.03) == pytest.approx(closed)


def test_one_runs_errors_have_the_spread_between_runs():
    cohort, count = replace(ILLNESS, people=1000, years=6), 200
    study = what_if(
        StudyOptions(cohort.model(counting="half-cycle", wtp=10_000), scenario="drug", replicates=count)
    )
    (runs,) = paired_arms(
        study, "microsim", study.arm().terms(), None, [], Runtime(1, None, Path(), None), None
    )
    found = [
        [b.spending.cost - a.spending.cost, b.outcomes.gains["qalys"] - a.outcomes.gains["qalys"]]
        for a, b in runs
    ]
    cost, qalys = (found - np.subtract(*(cohort.by_hand(t, "half-cycle")[:2] for t in (True, False)))).T
    for measure, error in {"cost": cost, "qalys": qalys, "net_benefit": 10_000 * qalys - cost}.items():
        z = error / np.sqrt([drug.variances[measure] for _, drug in runs])
        assert abs(z.mean()) < 3.3 / np.sqrt(count) and abs(z.std() - 1) < 3.3 / np.sqrt(2 * count)


@pytest.mark.parametrize("counting", ["start", "half-cycle"])
def test_the_crosscheck_knows_the_variance_of_a_cost_and_of_qalys(counting):
    """A life of k cycles has a closed-form value and chance, so its variance is a short sum."""
    model = replace(
        YEARLY, states=[State("A", utility=0.8, cost=100)], economics=Economics(counting=counting)
    )
    model = replace(model, flows=[replace(model.flows[0], cost=5000)])
    factor, share = 1.03 ** -np.arange(6), 1 if counting == "start" else 0.5
    steps = share * factor[:-1] + (1 - share) * factor[1:]
    years = np.append(steps.cumsum() - (1 - share) * factor[1:], steps.sum())
    lives = np.array([0.8 * years, 100 * years + 5000 * np.append(steps, 0)])
    chance = np.append(0.1 * ALIVE / 1000, 0.9**5)
    wanted = np.sqrt(1000 * (lives**2 @ chance - (lives @ chance) ** 2) / 4)
    assert reference_of(prepare_arm(Arm(prepare(model))), 4, True).values.error == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("name", "wrong"), [("cost", 102), ("cost", 98), ("utility", 0.81), ("utility", 0.79)]
)
def test_the_crosscheck_catches_a_wrong_price_though_every_count_is_right(name, wrong):
    model = replace(
        YEARLY,
        states=[State("A", utility="utility", cost="cost")],
        parameters=[Parameter("cost", 100), Parameter("utility", 0.8)],
    )
    assert opioidsim.crosscheck(model, scale=100).verdict == "pass"
    result = opioidsim.crosscheck(model, scale=100, perturb={name: wrong})
    assert result.verdict == "fail" and ("QALYs" if name == "utility" else "costs") + " come to" in " ".join(
        str(result).split()
    )


def test_a_saved_evaluation_opens_and_repeats(tmp_path):
    (path := tmp_path / "office.toml").write_text('based_on = "B"\n[[cost]]\nper_year = "c_A"')
    terms = {"wtp": 50, "counting": "end", "discount_costs": 0.1, "discount_from": 5}
    first = opioidsim.compare("sick-sicker", scenario=path, draws=3, **terms, out=tmp_path / "first")
    path.unlink()
    for again in (opioidsim.load(tmp_path / "first"), opioidsim.repeat(tmp_path / "first")):
        assert again.summary["terms"] == first.summary["terms"]
        assert again.tables["budget"]["amount"].tolist() == pytest.approx(
            first.tables["budget"]["amount"].tolist()
        )
