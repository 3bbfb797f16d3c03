"""The microsimulation's rows against the cohort model, and the words against the numbers."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from compartmental import OVERDOSE, Flow, Model, Rate, Scenario, Setting, State, Timing
from compartmental.calibration.years import Years
from compartmental.engines.setup import prepare
from compartmental.language.trends import span_name
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Population
from microsim.prepared import prepare_arm
from microsim.records.recorder import STILL_THERE, Spells
from microsim.simulate import simulate
from validation.audit import general, past_year
from validation.audit.catalogue import relaxations
from validation.audit.equations import version_of
from validation.audit.findings import Audit, Change, Ranking, Row, audit, change_of, ranking_of
from validation.audit.frailties import frailty
from validation.audit.measure import Measure
from validation.audit.runs import deaths_at_risk, run_arms, run_recount
from validation.audit.sentences import sentence, tipping_point

REPLICATES = [RandomStreams(7, replicate) for replicate in range(1, 7)]
TREAT = Scenario("treat", [Setting("initiation", 8, Timing()), Setting("retention", 1, Timing())])
OHIO = prepare(published_model("opym2023"), scenario=TREAT, end=2018)
PITT = prepare(published_model("pitt2018"), scenario="mat", end=2017)


def assert_agree(replicates, cohort, precision):
    error = stats.sem(replicates)
    assert abs(np.mean(replicates) - cohort) < stats.t.ppf(0.9995, len(replicates) - 1) * error
    assert error < precision * abs(cohort)


@pytest.mark.parametrize(
    ("setup", "name", "scale", "precision"),
    [
        *(
            (OHIO, name, 0.1, 0.002)
            for name in (
                "no-memory",
                "long-treatment",
                "medications",
                "fading-relapse",
                "raised-risk",
                "stays",
            )
        ),
        (OHIO, "time-step", 0.1, 0.002),
        (OHIO, "frailty", 0.3, 0.015),
        (PITT, "pain-memory", 0.003, 0.003),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_microsimulation_agrees_with_each_variants_cohort_model(setup, name, scale, precision):
    relaxation = relaxations(setup.model.name, setup, scale, Population())[name]
    arm = version_of(relaxation, [Arm(setup)], simulated=True).first_draw(0)
    arms, measure = [prepare_arm(arm)], Measure("overdose_deaths", [arm])
    runs = run_arms(arms, REPLICATES, scale, measure)
    assert_agree(runs.simulated[0].sum(axis=1), runs.solved.sum(), precision)


def test_past_year_counts_from_histories_agree_with_the_cohort_model():
    recount = relaxations("opym2023", OHIO, 1, Population())["past-year"].recount
    found = run_recount(recount, Arm(OHIO), REPLICATES, 0.5)
    assert_agree(found.simulated, found.solved, 0.05)


@given(
    st.lists(st.lists(st.sampled_from([0, 1, 1, 1, 1, 2]), min_size=1, max_size=30), min_size=1, max_size=5)
)
def test_past_year_counts_are_those_of_looking_back_twelve_months(lives):
    rows, by_hand = [], np.zeros(30)
    for person, life in enumerate(lives):
        by_hand[: len(life)] += [0 in life[max(t - 11, 0) : t + 1] for t in range(len(life))]
        edges = [0, *(np.flatnonzero(np.diff(life)) + 1), len(life)]
        for start, end in pairwise(edges):
            rows.append((person, life[start], start, min(end, 29), STILL_THERE if end == 30 else 0))
    counted = past_year.from_spells(Spells(*np.array(rows[::-1]).T), 0, 29)
    np.testing.assert_array_equal(counted[11:], by_hand[11:])


def test_the_count_ends_twelve_months_after_the_last_month_inside():
    spells = Spells(*np.array([(5, 0, -3, 13, 0), (5, 1, 13, 29, STILL_THERE)]).T)
    assert past_year.from_spells(spells, 0, 29)[11:].tolist() == [1] * 13 + [0] * 6


COHORT = Model(
    "cohort",
    start=2000,
    end=2005,
    states=[State("A")],
    initial={"A": 20_000},
    flows=[Flow("od", "A", OVERDOSE, Rate(0.1))],
    scenarios=[
        Scenario("early", [Setting("od", 0.5, Timing(2001, end=2002))]),
        Scenario("late", [Setting("od", 0.55, Timing(2004))]),
    ],
)
ARMS = [Arm(prepare(COHORT, scenario=name)) for name in ("status-quo", "early", "late")]


def frail_deaths(variance, hazard):
    """Of COHORT with a gamma frailty, rescaled to its first year, given the usual cumulative hazard."""
    return 1 - (1 + np.expm1(0.1 * variance) / 0.1 * hazard) ** (-1 / variance)


def test_a_row_and_its_thresholds_are_those_of_the_closed_form():
    found = audit(ARMS, [general.NONE, frailty(ARMS[0].setup, Population())], 1, REPLICATES, 1)
    frail, none = found.rows

    def changes(variance):
        averted = frail_deaths(variance, 0.5) - frail_deaths(variance, 0.45)
        deaths = frail_deaths(variance, 0.5) / -np.expm1(-0.5) - 1
        return deaths, averted / (np.exp(-0.45) - np.exp(-0.5)) - 1

    for change, truth in zip((frail.deaths, frail.effects[0]), changes(1), strict=True):
        assert change.equations == pytest.approx(truth, abs=1e-3)
        assert change.low < truth < change.high < 0
    assert abs(frail.fit) < 1e-5 and len(frail.swept.thresholds) == 2
    for value, which, change in frail.swept.thresholds:
        assert changes(value)[which] == pytest.approx(change, abs=2e-3) and change == -0.1
    assert "down by 10% at" in tipping_point(frail, found)
    assert none.deaths == none.effects[1] == Change(0, 0, 0, 0) and none.ranking.verdict == "holds"


def test_a_sweep_that_moves_nothing_says_so():
    raised = relaxations("opym2023", OHIO, 1, Population())["raised-risk"]
    found = audit([Arm(OHIO.with_scenario("status-quo"))], [raised], 0.01, REPLICATES[:2], 0)
    assert tipping_point(found.rows[0], found) == (
        "Over the range 1 to 12, the number of months of raised risk never moves projected deaths by 10%."
    )


def test_with_feedback_deaths_at_risk_follow_the_simulated_counts():
    model = replace(
        COHORT, flows=[Flow("od", "A", OVERDOSE, Rate(lambda p, x: x.count["A"] / 1e5))], time="discrete"
    )
    prepared = prepare_arm(Arm(prepare(model)))
    run = simulate(prepared, REPLICATES[0], 0.01)
    np.testing.assert_allclose(
        deaths_at_risk(prepared, run, Measure("overdose_deaths", [prepared.arm]), 0),
        run.trajectory["A"][:-1] ** 2 / 1e5 / 12,
    )


def test_intervals_cover_the_truth_19_times_in_20():
    draws = np.random.default_rng(1).normal(3, 1, (2000, 4))
    covered = np.mean([(c := change_of(each, 0, -10)).low < -0.3 < c.high for each in draws])
    assert covered == pytest.approx(0.95, abs=0.015)


def test_a_ranking_changes_only_if_both_orders_are_shown():
    ahead, noise = np.array([[10.0, 11, 10], [5, 5, 5]]), np.array([[4.0, 9, 1], [5, 5, 5]])
    assert ranking_of("ab", ahead, ahead * 2) == Ranking("holds")
    assert ranking_of("ab", ahead, ahead[::-1]) == Ranking("changes", swaps=(("b", "a"),))
    assert (
        ranking_of("ab", ahead, noise)
        == ranking_of("ab", noise, ahead)
        == Ranking("unclear", unsure=(("a", "b"),))
    )


def words(deaths, effect, averted=100.0):
    row = Row(general.NONE, None, deaths, (effect,), (0.0,), Ranking("none"), 0.0)
    return sentence(
        row,
        Audit(
            Measure("overdose_deaths", ARMS),
            ("p",),
            1,
            Years((2015, 2021), (2021, 2027), True),
            None,
            1,
            1,
            (averted,),
            [],
            {},
        ),
    )


def test_sentences_quote_the_numbers():
    assert words(Change(-0.02, -0.03, -0.01, -0.02), Change(0.2, -0.1, 0.5, 0.2), averted=-5) == (
        "With nothing relaxed, projected deaths in 2021 to 2026 are 2.0% lower (95% interval 1.0% to 3.0%), "
        "and the number of deaths that p adds is not detectably different (95% interval -10.0% to +50.0%)."
    )
    assert span_name((2021.5, 2022.5)) == "July 2021 to June 2022"


def test_an_interval_that_misses_by_chance_claims_nothing():
    stray = Change(0.02, 0.01, 0.03, 0.0)
    assert "higher" not in words(stray, stray) and "does not confirm" in words(stray, stray)
    assert "higher" in words(replace(stray, equations=np.nan), stray)


@given(st.floats(-0.5, 0.5), st.floats(1e-7, 0.5))
def test_a_sentence_claims_only_what_its_interval_shows(mean, reach):
    change = Change(mean, mean - reach, mean + reach, mean)
    text = words(change, change)
    assert ("higher" in text) == ("larger" in text) == (change.low > 1e-9)
    assert ("lower" in text) == ("smaller" in text) == (change.high < -1e-9)
