"""`audit` and `power`, as a user meets them."""

import math
from pathlib import Path

import pandas as pd
import pytest
from toys import decay

import opioidsim
from opioidsim import InputError

EXAMPLES = Path(__file__).parents[2] / "examples"
QUICK = {"scale": 0.01, "replicates": 2, "threads": 1}


def assert_loads_and_repeats(result):
    for other in (opioidsim.load(result.folder), opioidsim.repeat(result.folder, threads=1)):
        assert other.summary == result.summary and repr(other) == repr(result)
        for name, table in result.tables.items():
            pd.testing.assert_frame_equal(table, other.tables[name], check_exact=True, check_dtype=False)


def test_an_audit_carries_the_users_choices_and_finds_nothing_in_none(tmp_path):
    choices = {"region": "KY", "set": {"m_ID": 0.003}, "end": 2022}
    policies = ["retention", "naloxone"]
    result = opioidsim.audit(
        **choices, **QUICK, scenario=policies, relax="none,medications", out=tmp_path / "a"
    )
    plain = opioidsim.run(**choices, engine="ode").series.query(
        "measure == 'overdose_deaths' and time >= 2021"
    )
    assert result.summary["projected_deaths"] == pytest.approx(plain["value"].sum())
    assert list(result.summary["averted"]) == policies
    medications, none = result.summary["rows"]
    assert medications["deaths_equations"] < 0 and none["deaths_high"] == none["effect_high"] == 0
    assert none["sentence"].count("unchanged") == 2 and none["ranking"] == "holds"
    assert "naloxone [medications]" in set(result.series["scenario"])
    assert_loads_and_repeats(result)


def test_one_scenario_leads_the_usual_ones():
    result = opioidsim.audit("chen2019", scenario="no-new-misuse", relax="size", end=2004, **QUICK)
    assert list(result.summary["averted"]) == ["no-new-misuse", "decline-7.5", "decline-11.3"]
    assert result.summary["rows"][0]["effect_change"] is None  # it has not begun by then


@pytest.mark.parametrize(
    ("model", "end"), [(EXAMPLES / "own_model.py", 2026.5), (EXAMPLES / "own_model_feedback.py", 2026)]
)
def test_a_users_model_gets_the_general_relaxations(model, end):
    result = opioidsim.audit(model, end=end, **QUICK)
    assert set(result.tables["audit"]["family"]) == {"frailty", "stays", "size", "time-step"}
    assert all(result.plot(name).axes for name in result.plots)


@pytest.mark.parametrize(("model", "end"), [("pitt2018", 2016.5), ("source2022", 1999.5)])
def test_models_with_feedback_run_in_continuous_time(model, end):
    result = opioidsim.audit(model, end=end, relax="time-step", **QUICK | {"scale": 0.001})
    assert 0 < abs(result.summary["rows"][0]["deaths_equations"]) < 0.02


def test_an_audit_of_an_ensemble_gives_shares_and_opens_with_what_matters(tmp_path):
    policies, choices = ["retention", "initiation-2x", "prevention"], {"end": 2030, "draws": 6}
    result = opioidsim.audit(
        "opym-current",
        **choices,
        **QUICK,
        scenario=policies,
        relax="no-memory,frailty-relapse",
        out=tmp_path / "a",
    )
    averted = result.tables["draws"].pivot_table("averted", ["relaxation", "draw"], "scenario")
    plain = opioidsim.run("opym-current", **choices, scenario=["status-quo", "retention"]).series
    deaths = plain.query("measure == 'overdose_deaths'").pivot_table("value", "draw", "scenario", "sum")
    assert averted.loc["none", "retention"].tolist() == pytest.approx(
        deaths["status-quo"] - deaths["retention"]
    )
    best = averted.idxmax(axis=1)
    for row in result.summary["rows"]:
        assert row["share_best_changes"] == (best[row["relaxation"]] != best["none"]).mean()
        first = averted.loc[[(row["relaxation"], 1), ("none", 1)], "retention"].tolist()
        assert row["effect_equations"] == pytest.approx(first[0] / first[1] - 1)
    assert {row["relaxation"] for row in result.summary["rows"]} == set(best.index.levels[0]) - {"none"}
    assert len(result.summary["rows"]) == 3 and len(result.summary["headlines"]) == 2
    assert repr(result).index(result.summary["headlines"][0][:30]) < repr(result).index("As declared")
    assert_loads_and_repeats(result)


def test_an_audit_takes_rules():
    rule = {"scenario": EXAMPLES / "early_retention.toml", "end": 2022}
    result = opioidsim.audit(**rule, **QUICK, relax="medications,time-step")
    solved = opioidsim.compare(**rule, engine="expected").summary["comparisons"][0]["deaths_averted"]["mean"]
    assert result.summary["averted"]["early_retention"] == pytest.approx(solved)
    rows = result.tables["audit"].set_index("relaxation")
    assert abs(rows.loc["medications", "effect_equations"]) < 0.1 and not rows.loc["time-step", "simulated"]


def test_power_counts_residents_and_repeats(tmp_path):
    choices = {"residents": 116_600, "window": "2015-07:2015-12", "end": 2016, "replicates": 20, "threads": 1}
    result = opioidsim.power(**choices, set={"m_ID": 0.004}, communities=8, out=tmp_path / "p")
    plain = opioidsim.run(engine="ode", end=2016, set={"m_ID": 0.004}).series
    deaths = plain.query("measure == 'overdose_deaths' and time >= 2015.5")["value"].sum()
    assert result.summary["expected_deaths"]["status-quo"] == pytest.approx(deaths / 100)
    assert result.summary["window"] == "July 2015 to December 2015"
    assert result.summary["power"][0]["closed_form"] == pytest.approx(0.05)  # the policy has not begun
    assert_loads_and_repeats(result)


def test_a_communitys_people_are_averaged_over_the_window():
    model = decay(opioidsim.Rate(1.0), 1000)
    result = opioidsim.power(model, people=100, window="2000:2001", replicates=20, threads=1)
    assert result.summary["scale"] == pytest.approx(100 / (1000 * (1 - math.exp(-1))), rel=1e-5)


def test_power_without_a_policy_gives_chance_alone():
    result = opioidsim.power(
        EXAMPLES / "own_model_feedback.py", people=5000, end=2026, replicates=20, threads=1
    )
    assert result.summary["people"] == pytest.approx(5000) and result.summary["residents"] is None
    assert result.plots == ["chance"]


@pytest.mark.parametrize(
    ("command", "choices", "message"),
    [
        ("audit", {"relax": "fraility"}, "Did you mean 'frailty'"),
        ("audit", {"relax": "size", "frailty": {"overdose": 1}}, "Add --relax frailty"),
        ("audit", {"replicates": 1}, "two replicates"),
        ("audit", {"draws": 2}, "Give from 1 to that many"),
        ("power", {"residents": 1e5, "people": 1e4}, "size once"),
        ("power", {"residents": -3}, "1 or more"),
        ("power", {"communities": 7}, "multiple of 2"),
        ("power", {"window": "2030:2031"}, "within 2015 to"),
        ("power", {"window": "soon"}, "2021-07:2022-06"),
        ("power", {"model": EXAMPLES / "own_model.py", "residents": 1e5}, "--region-residents"),
    ],
)
def test_bad_input_is_named(command, choices, message):
    short = {"end": 2026 if "model" in choices else 2016}
    with pytest.raises(InputError, match=message):
        getattr(opioidsim, command)(**choices, **short)
