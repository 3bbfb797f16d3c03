"""The cross-check is fair and sharp. benchmarks/false_alarms.py repeats the fairness at full length."""

from functools import cache

import numpy as np
import pytest
from faults import FAULTS
from scipy import stats
from toys import decay, ohio, persons

from compartmental import OVERDOSE, Entry, Flow, Probability, Rate, State
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from validation.crosscheck.reference import reference_of
from validation.crosscheck.tails import Counts, acceptance_band
from validation.crosscheck.verdict import judge


def check(setup, scale, faulty=None, seed=1):
    return judge(reference_of(prepare_arm(Arm(setup)), scale), [persons(faulty or setup, scale, seed)])


@cache
def full_ohio():
    return reference_of(prepare_arm(Arm(ohio())), 1.0)


def test_ohio_passes_one_to_one():
    run = persons(ohio())
    assert judge(full_ohio(), [run]).verdict == "pass"
    assert 235e6 < run.person_steps < 245e6


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_fails_and_its_flow_is_named(fault):
    plant, flows = FAULTS[fault]
    judgement = judge(full_ohio(), [persons(plant(ohio()))])
    assert (judgement.verdict, judgement.cause) == ("fail", "persons")
    assert judgement.flow in flows and judgement.flow in judgement.explanation


def test_a_wrong_start_is_named():
    judgement = judge(full_ohio(), [persons(ohio(values={"IN_0": 40_600}))])
    assert (judgement.verdict, judgement.flow) == ("fail", "IN")


def test_too_few_people_are_inconclusive_and_the_size_suggested_settles_it():
    small = check(ohio(), 0.0001)
    assert small.verdict == "inconclusive"
    reference = reference_of(prepare_arm(Arm(ohio())), small.needed_scale)
    runs = (simulate(reference.prepared, RandomStreams(seed), small.needed_scale) for seed in range(20))
    assert sum(judge(reference, [run]).verdict == "pass" for run in runs) >= 16
    assert check(ohio(), small.needed_scale / 5).verdict == "inconclusive"


def test_the_size_suggested_is_always_larger_than_the_one_tried():
    reference = reference_of(prepare_arm(Arm(prepare(decay(Probability(0.01), 32_000)))), 1.0)
    found = [judge(reference, [simulate(reference.prepared, RandomStreams(seed), 1.0)]) for seed in range(15)]
    unlucky = [each for each in found if each.verdict == "inconclusive"]
    assert unlucky and all(each.needed_scale >= 2 for each in unlucky)


def test_replicates_pool_into_a_larger_population():
    reference = reference_of(prepare_arm(Arm(ohio())), 0.01)
    runs = [simulate(reference.prepared, RandomStreams(1, replicate), 0.01) for replicate in range(20)]
    assert [judge(reference, some).verdict for some in (runs[:1], runs)] == ["inconclusive", "pass"]


FAIR = {
    "small": (lambda: ohio(end=2017), 0.001, 500),
    "large": (lambda: ohio(end=2015.5), 0.2, 500),
    "feedback": (lambda: prepare(published_model("pitt2018"), end=2016.5), 0.001, 200),
}


@pytest.mark.parametrize("arm", FAIR)
def test_false_alarms_are_rare_and_residuals_have_the_spread_claimed(arm):
    setup, scale, seeds = FAIR[arm]
    reference = reference_of(prepare_arm(Arm(setup())), scale)
    judged = [
        judge(reference, [simulate(reference.prepared, RandomStreams(s), scale, threads=1)])
        for s in range(seeds)
    ]
    assert sum(each.verdict == "fail" for each in judged) <= stats.binom.ppf(0.99, seeds, 0.01)
    # An acceptance band that was too wide would raise no alarms either.
    for kind in (lambda e: e.stocks, lambda e: e.moves, lambda e: e.totals[0]):
        counts = [kind(each.evidence) for each in judged]
        gap, variance = np.array([c.gap for c in counts]), np.array([c.variance for c in counts])
        enough = variance.mean(axis=0) > 1
        assert ((gap**2).sum(axis=0)[enough] / variance.sum(axis=0)[enough]).mean() == pytest.approx(
            1, abs=0.08
        )


def test_variances_match_closed_forms():
    states = [State("A"), State("B")]
    flows = [Flow("there", "A", "B", Probability(0.3)), Flow("back", "B", "A", Probability(0.3))]
    shuttle = reference_of(prepare_arm(Arm(prepare(decay(None, 1000, states=states, flows=flows)))), 1)
    p = (1 - 0.4 ** np.arange(13)) / 2
    assert shuttle.variance.stocks[:, 1] == pytest.approx(1000 * p * (1 - p))
    # Each person's moves are binomial, and every other one goes there.
    there = np.ceil(np.arange(13) / 2)
    probabilities = stats.binom.pmf(np.arange(13), 12, 0.3)
    assert shuttle.variance.totals[0] == pytest.approx(
        1000 * (probabilities @ there**2 - (probabilities @ there) ** 2)
    )
    opened = reference_of(prepare_arm(Arm(prepare(decay(Rate(2), 0, entries=[Entry("in", "A", 600)])))), 1)
    assert opened.variance.stocks == pytest.approx(opened.mean.stocks)
    assert opened.variance.totals == pytest.approx(opened.mean.totals)


@pytest.mark.parametrize(("n", "p"), [(5, 0.01), (40, 0.5), (40, 0.99), (2000, 0.002), (100_000, 0.3)])
def test_tails_are_never_smaller_than_the_binomials_and_bands_hold_what_they_claim(n, p):
    x = np.arange(n + 1.0)
    mean, variance = np.full(n + 1, n * p), np.full(n + 1, n * p * (1 - p))
    ours, probabilities = Counts(("x",), x, mean, variance).p_values, stats.binom.pmf(x, n, p)
    for alpha in (1e-2, 1e-6):
        assert probabilities[ours <= alpha].sum() <= 1.05 * alpha
    low, high = acceptance_band(mean[:1], variance[:1], 3.0)
    assert probabilities[(x < low) | (x > high)].sum() <= 0.0027


def test_the_band_of_a_very_large_count_is_the_normal_one():
    mean = np.array([1e8, 1e10])
    for edge in acceptance_band(mean, mean, 5.0):
        assert abs(edge - mean) / np.sqrt(mean) == pytest.approx(5, abs=1e-3)


def test_the_exact_month_passes_at_national_scale_and_rate_over_12_is_blamed_on_the_step():
    model = published_model("chen2019")
    assert check(prepare(model, end=2012), 1).verdict == "pass"
    euler = check(prepare(model, conversion="euler", end=2012), 1)
    assert (euler.verdict, euler.cause) == ("fail", "time step")


def test_the_step_is_blamed_for_the_headline_total_that_it_biases_most():
    setup = prepare(published_model("chen2019"), conversion="euler", steps_per_year=2)
    reference = reference_of(prepare_arm(Arm(setup)), 0.001)
    gaps = {
        h: abs(reference.chain.trajectory.total(h) / reference.ode.total(h) - 1)
        for h in setup.layout.headline
    }
    assert 0.005 < gaps["overdose_deaths"] < max(gaps.values())
    assert judge(reference, [persons(setup, 0.001)], margin=0.005).flow == max(gaps, key=gaps.get)


def test_a_vanishing_total_is_inconclusive():
    assert check(prepare(decay(Probability(1e-308), 1, end=2000.5)), 1).verdict == "inconclusive"


def test_two_moves_in_a_step_are_no_fault():
    flows = [Flow("on", "A", "B", Rate(20)), Flow("out", "B", OVERDOSE, Rate(15))]
    setup = prepare(
        decay(None, 1e6, states=[State("A"), State("B")], flows=flows, entries=[Entry("in", "A", 1e7)])
    )
    assert check(setup, 1).verdict == "pass"


@pytest.mark.parametrize(
    ("name", "scale", "end", "parameter"), [("pitt2018", 0.1, 2021, "m_N"), ("source2022", 1, 2003, "h_rel")]
)
def test_models_with_feedback_pass_and_fail_on_a_planted_fault(name, scale, end, parameter):
    setup = prepare(published_model(name), end=end)
    reference = reference_of(prepare_arm(Arm(setup)), scale)
    assert judge(reference, [persons(setup, scale)]).verdict == "pass"
    faulty = persons(setup.with_values({parameter: setup.base[parameter] * 1.03}), scale)
    assert judge(reference, [faulty]).verdict == "fail"
