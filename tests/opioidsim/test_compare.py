"""`compare`, as a user calls it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from toys import decay

import opioidsim
from opioidsim import InputError, Parameter, Probability, Scenario, Setting, Timing

EXAMPLES = Path(__file__).parents[2] / "examples"
HALVED = Scenario("halved", [Setting("out", 0.5)])


def by_arm(result):
    return result.series.pivot(
        index=["draw", "replicate", "measure", "time"], columns="scenario", values="value"
    )


def within(estimate, truth, reach=1.7):
    """Whether the truth is within about 3.3 standard errors."""
    return abs(estimate["mean"] - truth) < reach * (estimate["mc_high"] - estimate["mean"])


@pytest.mark.parametrize("model", ["opym2023", "chen2019", "pitt2018"])
def test_a_null_policy_changes_nobody(model, tmp_path):
    (tmp_path / "rule.toml").write_text("[[rule]]\nmultiply = { overdose = 1 }\ncoverage = 0.5")
    null = [Scenario("lever", [Setting("overdose", 1)]), tmp_path / "rule.toml", "status-quo"]
    scale, end = {"opym2023": (0.01, 2017), "chen2019": (0.002, 2004), "pitt2018": (1e-4, 2017)}[model]
    result = opioidsim.compare(model, scenario=null, scale=scale, end=end, histories="all")
    assert result.summary["scenarios"] == ["status-quo", "lever", "rule"]
    assert (by_arm(result).nunique(axis=1) == 1).all()
    lives = [own.drop(columns="scenario").to_numpy() for _, own in result.histories.groupby("scenario")]
    assert len(lives) == 3 and all(np.array_equal(lives[0], other) for other in lives)
    assert not result.tables["effects"][["effect", "mc_low", "mc_high"]].any(axis=None)
    assert not result.tables["winners"][["saved", "later", "earlier", "lost"]].any(axis=None)


def test_the_equations_give_the_closed_form():
    model = decay(Probability(0.02), 1000, states=[opioidsim.State("A", utility=0.7)])
    late = Scenario("late", [Setting("out", 0.5, Timing(2000.5))])
    (found,) = opioidsim.compare(model, scenario=late, engine="ode", discount=0.1).summary["comparisons"]
    months = np.arange(13)
    usual, halved = (
        1000 * 0.98**months,
        1000 * 0.98 ** np.minimum(months, 6) * 0.99 ** np.maximum(months - 6, 0),
    )
    averted, years = halved[12] - usual[12], ((halved - usual) * 1.1 ** (-months / 12))[:12].sum() / 12
    wanted = {
        "deaths_averted": averted,
        "share_averted": averted / (1000 - usual[12]),
        "share_averted_since_start": averted / (usual[6] - usual[12]),
        "life_years_gained": years,
        "qalys_gained": 0.7 * years,
        "number_needed_to_treat": usual[6] / averted,
    }
    assert {key: found[key]["mean"] for key in wanted} == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("model", "scenario", "scale", "end"),
    [("opym2023", "hcs-5x-5y", 0.2, None), ("pitt2018", "mat", 0.005, 2018)],
)
def test_persons_agree_with_the_deterministic_difference(model, scenario, scale, end):
    persons, chain = (
        opioidsim.compare(model, scenario=scenario, engine=engine, scale=scale, end=end).summary[
            "comparisons"
        ][0]
        for engine in ("microsim", "expected")
    )
    for key in ("deaths_averted", "share_averted", "life_years_gained", "qalys_gained"):
        assert (persons[key] is chain[key] is None) or within(persons[key], chain[key]["mean"])
    key = "qalys_gained" if model == "pitt2018" else "deaths_averted"
    assert not within(persons[key], 0)


def test_intervals_and_fates_are_those_of_the_histories():
    model = decay(Probability(0.05), 4000, end=2002)
    rule = Scenario("halved", [Setting("out", 0.5, Timing(end=2000.5)), Setting("out", 1.2, Timing(2001))])
    result = opioidsim.compare(model, scenario=rule, scale=0.5, histories="all")
    spells = result.histories
    died = spells.assign(end=spells["end"].where(spells["exit"] != ""))
    usual, changed = died.pivot(index="person", columns="scenario", values="end")[
        ["status-quo", "halved"]
    ].T.values
    effects, everyone = result.tables["effects"].set_index("period"), result.tables["winners"].iloc[0]

    def averted(after, until):
        each = 1.0 * ((usual > after) & (usual <= until)) - ((changed > after) & (changed <= until))
        return pytest.approx([each.sum() / 0.5, each.std(ddof=1) * np.sqrt(len(each)) / 0.5])

    for year in (2000, 2001):
        assert effects.loc[str(year), ["effect", "noise"]].tolist() == averted(year, year + 1)
    assert everyone[["averted", "noise"]].tolist() == averted(2000, 2002)
    later, earlier = (changed > usual).sum(), (changed < usual).sum()
    assert everyone[["later", "earlier"]].tolist() == [later / 0.5, earlier / 0.5] and later > earlier > 0


def test_those_treated_are_real_people_entrants_included(tmp_path):
    model = decay(Probability(0.0), 1000, entries=[opioidsim.Entry("new", "A", 1200)])
    late = Scenario("late", [Setting("new", 0.5, Timing(2000.5, end=2000.75))])
    (found,) = opioidsim.compare(model, scenario=late, engine="ode").summary["comparisons"]
    assert found["people_reached"] == pytest.approx(1000 + 900)
    (tmp_path / "all.toml").write_text("[[rule]]\nmultiply = { out = 0.5 }")
    ruled = opioidsim.compare(decay(Probability(0.0), 1000), scenario=tmp_path / "all.toml", scale=0.5)
    assert ruled.tables["reached"][["people", "person_months"]].values.tolist() == [[1000, 12_000]]


def test_parameter_spread_and_noise_are_told_apart(tmp_path):
    model = decay(Probability("q"), 4000, parameters=[Parameter("q", 0.02)])
    chances = np.linspace(0.016, 0.024, 21)
    pd.DataFrame({"q": chances}).to_csv(tmp_path / "draws.csv", index=False)
    pd.DataFrame({"q": [0.02] * 21}).to_csv(tmp_path / "same.csv", index=False)
    varied, same, solved = (
        opioidsim.compare(model, scenario=HALVED, params=tmp_path / name, engine=engine)
        .tables["effects"]
        .iloc[0]
        for name, engine in (("draws.csv", "microsim"), ("same.csv", "microsim"), ("draws.csv", "ode"))
    )
    averted = 4000 * ((1 - chances / 2) ** 12 - (1 - chances) ** 12)
    assert [solved["low"], solved["high"]] == pytest.approx(np.percentile(averted, [2.5, 97.5]))
    assert [varied["low"], varied["high"]] == pytest.approx([solved["low"], solved["high"]], rel=0.1)
    assert same["noise"] == pytest.approx(np.sqrt(averted[10] * (1 - averted[10] / 4000)), rel=0.03)
    assert same["high"] - same["low"] < 0.5 * (solved["high"] - solved["low"])


@pytest.fixture(scope="module")
def targeted():
    scenarios = [EXAMPLES / "naloxone_riskiest.toml", EXAMPLES / "naloxone_random.toml"]
    return opioidsim.compare(scenario=scenarios, scale=0.2)


def test_targeting_reaches_the_same_number_and_averts_more(targeted):
    riskiest, random = targeted.summary["comparisons"]
    assert random["people_reached"] == pytest.approx(riskiest["people_reached"], rel=0.02)
    assert riskiest["deaths_averted"]["mc_low"] > 2 * random["deaths_averted"]["mc_high"]
    assert riskiest["number_needed_to_treat"]["mean"] == pytest.approx(
        riskiest["people_reached"] / riskiest["deaths_averted"]["mean"]
    )


def test_the_groups_add_up_and_only_those_reached_gain(targeted):
    winners = targeted.tables["winners"].query("scenario == 'naloxone_riskiest'")
    averted = targeted.summary["comparisons"][0]["deaths_averted"]["mean"]
    assert winners.groupby("grouping")["averted"].sum().tolist() == pytest.approx([averted] * 3)
    assert winners.query("grouping == 'risk decile' and saved > 0")["group"].tolist() == ["10"]
    assert not winners[["earlier", "lost"]].any(axis=None)


def test_two_lives_are_one_until_the_death_that_is_averted(targeted):
    lives = targeted.tables["two_lives"].query("scenario == 'naloxone_riskiest' and fate == 'saved'")
    usual, saved = (lives[lives["arm"] == arm] for arm in ("status-quo", "naloxone_riskiest"))
    assert lives["person"].nunique() == 1
    assert usual["exit"].iloc[-1].startswith("overdose") and not saved["exit"].iloc[-1].startswith("overdose")
    assert np.array_equal(usual[["state", "start"]], saved[["state", "start"]][: len(usual)])


def test_mesa_agents_give_the_same_comparison():
    choices = {"scenario": EXAMPLES / "outreach_second_relapse.toml", "scale": 0.0002, "end": 2022}
    agents, kernel = (opioidsim.compare(engine=engine, **choices) for engine in ("mesa", "microsim"))
    assert kernel.tables["reached"]["people"].item() > 0
    for name in ("effects", "winners", "reached"):
        pd.testing.assert_frame_equal(agents.tables[name], kernel.tables[name])


def test_a_folder_loads_and_repeats(cli):
    done = cli("compare --scenario naloxone --scale 0.02 --end 2022 --replicates 2 --threads 1 --out one")
    assert done.status == 0 and "naloxone averts" in done.out
    loaded, again = opioidsim.load("one"), opioidsim.repeat("one", threads=2)
    assert repr(loaded) == repr(again) and loaded.summary == again.summary
    for name, table in loaded.tables.items():
        pd.testing.assert_frame_equal(table, again.tables[name], check_dtype=False)


def test_a_changed_parameter_is_in_force_from_when_it_first_matters():
    model = decay(Probability("q"), 100, parameters=[Parameter("q", 0.1)])
    later = Scenario("later", parameters={"q": opioidsim.Series((2000.5, 2001), (0.1, 0))})
    (found,) = opioidsim.compare(model, scenario=later, engine="ode").summary["comparisons"]
    assert (found["begins"], found["people_reached"]) == pytest.approx((2000 + 7 / 12, 100 * 0.9**7))


def test_a_lever_without_dates_is_in_force_from_when_it_first_matters():
    chance = Probability(lambda p, x: 0.1 * (x.lever["aid"] if x.step >= 7 else 1))
    model = decay(chance, 100, levers=[opioidsim.Lever("aid")])
    result = opioidsim.compare(model, scenario=Scenario("aid", [Setting("aid", 0.5)]), engine="ode")
    (found,) = result.summary["comparisons"]
    assert (found["begins"], found["people_reached"]) == pytest.approx((2000 + 7 / 12, 100 * 0.9**7))


def test_a_policy_that_comes_with_other_parameters_says_so():
    model = decay(Probability("q"), 100, parameters=[Parameter("q", 0.1)])
    both = Scenario("both", HALVED.settings, parameters={"q": 0.3})
    (note,) = opioidsim.compare(model, scenario=[HALVED, both], engine="ode").summary["notes"]
    assert "'both' also differs from the status quo in q" in note


def test_the_terminal_shows_deaths_averted_that_are_not_overdoses():
    assert "heroin_deaths" in repr(
        opioidsim.compare("pitt2018", scenario="needle", engine="ode", end=2016.25)
    )


def test_the_status_quo_alone_is_run_once():
    result = opioidsim.compare(decay(Probability(0.1), 100), scenario="status-quo")
    assert list(by_arm(result)) == ["status-quo"] and "nothing differs" in repr(result)


@pytest.mark.parametrize(
    ("choices", "said"),
    [
        ({"discount": 3}, "such as 0.03"),
        ({"engine": "ode", "replicates": 2}, "no replicates"),
        ({"engine": "ode", "histories": 5}, "no histories"),
        ({"scenario": Scenario("status-quo", [Setting("naloxone", 0.5)])}, "another name"),
    ],
)
def test_refusals(choices, said):
    with pytest.raises(InputError, match=said):
        opioidsim.compare(**{"scenario": "naloxone"} | choices)
