"""Paired what-ifs: common random numbers, and intervals from one run that match the spread of many."""

import numpy as np
import pytest
from scipy import stats
from toys import ohio

from compartmental import DEATH, LEAVE, OVERDOSE, Entry, Flow, Model, Probability, Scenario, Setting, State
from compartmental.engines.expected import expected
from compartmental.engines.setup import prepare
from compartmental.engines.valuation import accounts_of
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.cohorts import COHORT, FIRST_ENTRANT_CODE, INDEX_BITS, poisson_quantile
from microsim.prepared import prepare_arm
from microsim.records.outcomes import OutcomeRecorder
from microsim.records.pairing import Amounts, paired_variance
from microsim.records.recorder import Recorder
from microsim.records.values import SpellValues
from microsim.simulate import simulate
from opioidsim._analysis.comparison import (
    Contrast,
    contrast_of,
    effects_of,
    gains_of,
    number_needed,
    outcomes_of,
    with_noise,
)


def stepped(prepared, streams, scale):
    keeper = OutcomeRecorder(
        prepared, [], SpellValues(prepared, prepared.arm.terms(), gains_of(prepared.setup))
    )
    run = simulate(prepared, streams, scale, threads=1, recorder=keeper.recorder)
    return outcomes_of(run.trajectory, accounts_of(run.trajectory)), keeper.outcomes(run.cohorts)


def contrast(prepared_arms, streams, scale=1.0):
    (usual, before), (changed, after) = (stepped(prepared, streams, scale) for prepared in prepared_arms)
    return with_noise(
        contrast_of(prepared_arms[1].arm, usual, changed), prepared_arms[1].arm, before, after, scale
    )


@pytest.mark.parametrize("fold", [4, 2**INDEX_BITS])
@pytest.mark.parametrize("entering", [(30, 30), (30, 12), (30, 0)])
def test_the_variance_from_one_run_is_unbiased(fold, entering):
    """Ten cohorts of entrants and one of fixed size, with amounts whose mean dwarfs their spread."""
    random, gains, variances = np.random.default_rng(1), [], []
    codes = np.array([0, *FIRST_ENTRANT_CODE + np.arange(10)])
    for _ in range(400):
        u, own, arms = random.random(10), random.normal(3, 1, (2, 11, 70)), []
        for mean, amounts in zip(entering, (own[0], own[0] + own[1] - 2), strict=True):
            cohorts = np.zeros(11, COHORT)
            cohorts["code"], cohorts["size"] = codes, [70, *poisson_quantile(u, np.full(10, mean))]
            cohort, index = np.nonzero(np.arange(70) < cohorts["size"][:, None])
            arms.append(
                Amounts(cohorts, (codes[cohort] << INDEX_BITS) + index % fold, amounts[cohort, index], fold)
            )
        gains.append(arms[1].amount.sum() - arms[0].amount.sum())
        variances.append(paired_variance(*arms))
    assert (
        stats.chi2.ppf(0.001, 399)
        < 399 * np.var(gains, ddof=1) / np.mean(variances)
        < stats.chi2.ppf(0.999, 399)
    )


def town(other_exit):
    """A programme halves both entry and overdose."""
    return Model(
        "town",
        start=2000,
        end=2001,
        states=[State("well", utility=1.0), State("ill", utility=0.6)],
        flows=[
            Flow("falling_ill", "well", "ill", Probability(0.05)),
            Flow("recovery", "ill", "well", Probability(0.1)),
            Flow("overdose_ill", "ill", OVERDOSE, Probability(0.04)),
            Flow("other", "well", other_exit, Probability(0.01)),
        ],
        entries=[Entry("arrival", "ill", 2400)],
        initial={"well": 2000, "ill": 1000},
        tail=dict.fromkeys(["well", "ill"], lambda p, x: 0.95 ** np.arange(60))
        if other_exit is DEATH
        else {},
        scenarios=[Scenario("programme", [Setting("overdose", 0.5), Setting("arrival", 0.5)])],
    )


@pytest.mark.parametrize("other_exit", [LEAVE, DEATH])
def test_intervals_from_one_run_cover_the_expected_effect(other_exit):
    setups = [prepare(town(other_exit), scenario=name) for name in ("status-quo", "programme")]
    prepared_arms = [prepare_arm(Arm(setup)) for setup in setups]
    truth = contrast_of(
        prepared_arms[1].arm, *(outcomes_of(run, accounts_of(run)) for run in map(expected, setups))
    )
    rows = [i for i, (_, period) in enumerate(truth.rows) if period == "all"]
    assert len(rows) == (3 if other_exit is DEATH else 2)
    runs = [contrast(prepared_arms, RandomStreams(1, replicate)) for replicate in range(100)]
    gaps = np.array([run.scenario - run.status_quo for run in runs]) - (truth.scenario - truth.status_quo)
    scores = (gaps / np.sqrt([run.variance for run in runs]))[:, rows]
    true_share = 1 - truth.scenario[rows[0]] / truth.status_quo[rows[0]]
    shares = [effects_of([[run]]).iloc[rows[0]] for run in runs[:60]]
    for own in (*scores.T, np.array([(s["share"] - true_share) / s["share_noise"] for s in shares])):
        assert stats.chi2.ppf(0.001, len(own)) < (own**2).sum() < stats.chi2.ppf(0.999, len(own))


def test_from_twenty_replicates_on_their_own_spread_gives_the_intervals():
    random = np.random.default_rng(1)
    before = random.normal(1000, 100, (20, 1))
    after, claimed = 0.6 * before + random.normal(0, 5, (20, 1)), np.zeros(1)
    runs = [
        Contrast([("overdose_deaths", "all")], *pair, claimed, claimed)
        for pair in zip(before, after, strict=True)
    ]
    found = effects_of([runs]).iloc[0]
    interval = stats.ttest_rel(before[:, 0], after[:, 0]).confidence_interval()
    assert [found["mc_low"], found["mc_high"]] == pytest.approx(list(interval))
    ratio = after.mean() / before.mean()
    assert found["share_noise"] == pytest.approx(np.std(after - ratio * before, ddof=1) / before.mean())


def test_pooled_lives_add_up_to_the_value_of_the_run():
    prepared = prepare_arm(Arm(prepare(published_model("pitt2018"), scenario="mat", end=2018)))
    keeper = OutcomeRecorder(
        prepared, [], SpellValues(prepared, prepared.arm.terms(), gains_of(prepared.setup))
    )
    run = simulate(prepared, RandomStreams(1), 2e-4, recorder=keeper.recorder)
    people, valuation = keeper.outcomes(run.cohorts), accounts_of(run.trajectory)
    assert people.values["life_years"].amount.sum() / 2e-4 == pytest.approx(
        valuation.total("life_years"), rel=1e-9
    )
    assert people.values["qalys"].amount.sum() / 2e-4 == pytest.approx(valuation.total("qalys"), rel=1e-9)


def test_prevention_leaves_the_people_common_to_both_arms_untouched():
    arms = []
    for scenario in ("status-quo", "prevention"):
        found = []
        simulate(
            prepare_arm(Arm(ohio(scenario=scenario))), RandomStreams(1), 0.01, recorder=Recorder(found.append)
        )
        arms.append(np.concatenate([np.column_stack(list(vars(spells).values())) for spells in found]))
    usual, fewer = arms
    common = np.isin(usual[:, 0], fewer[:, 0])
    assert len(np.unique(usual[~common, 0])) > 500
    np.testing.assert_array_equal(*(np.unique(spells, axis=0) for spells in (usual[common], fewer)))


def test_pairing_cuts_the_variance_of_naloxones_deaths_averted_tenfold():
    prepared_arms = [prepare_arm(Arm(ohio(scenario=name))) for name in ("status-quo", "naloxone")]
    usual, naloxone = (
        np.array(
            [
                simulate(prepared, RandomStreams(seed), 0.01).trajectory.total("overdose_deaths")
                for seed in range(25)
            ]
        )
        for prepared in prepared_arms
    )
    assert np.var(usual - np.roll(naloxone, 1)) > 10 * np.var(usual - naloxone) > 0


def test_the_number_needed_has_no_upper_end_if_no_death_may_be_averted():
    needed = number_needed(np.array([[1000.0]]), np.array([[10.0]]), np.array([[100.0]]))
    assert (needed["mean"], needed["mc_high"]) == (pytest.approx(100), np.inf)
    assert needed["mc_low"] == pytest.approx(1000 / 29.6, rel=1e-3)
