"""The cross-check of effects and rules is fair and sharp, and as powerful as it says."""

from dataclasses import replace

import numpy as np
import pytest
from faults import scaled
from hypothesis import given, settings
from hypothesis import strategies as st
from ruled import MIXED, clinic
from scipy import stats
from toys import churn, decay, random_models

from compartmental import Entry, Probability, Rate, Scenario, Setting, Timing
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Population
from microsim.people.rules import Rule
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from validation.crosscheck.detectable import Power, main_flows
from validation.crosscheck.effects import Pairs, keeper_of, paired_with, score_variance
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge, limits_of


def checker(arm, scale=1.0):
    """From a seed, and what the persons get in place of `arm`, to the judgement."""
    usual = Arm(arm.setup.with_scenario("status-quo"), arm.population, individual=bool(arm.rules))
    reference, status_quo = (reference_of(prepare_arm(each), scale) for each in (arm, usual))

    def check(seed, faulty=None):
        prepared, streams = prepare_arm(faulty) if faulty else reference.prepared, RandomStreams(seed)
        events = keeper_of(reference, prepared)
        run = simulate(prepared, streams, scale, threads=1, recorder=events.recorder)
        pair = paired_with(events.outcomes(run.cohorts), status_quo, status_quo.prepared, streams, threads=1)
        return judge(reference, [run], pairs=Pairs(status_quo, [pair]))

    return check


SAFER = {"multiply": {"overdose": 0.3}}
FAULTS = {
    "states": (Rule("r", states=("U",), **SAFER), {"states": ("U", "P")}),
    "months": (Rule("r", states=("U",), months=(0, 2), **SAFER), {"months": (0, 3)}),
    "remembered": (Rule("r", remembered=(3, 5), **SAFER), {"remembered": (2, 6)}),
    "age": (Rule("r", age=(30, 31), **SAFER), {"age": (30, 32)}),
    "rank": (Rule("r", rank=(0.8, 1), **SAFER), {"rank": (0.85, 1)}),
    "attributes": (Rule("r", attributes={"sex": ("f",)}, **SAFER), {"attributes": {"sex": ("m",)}}),
    "past": (Rule("r", past={"relapse": (1, 1)}, **SAFER), {"past": {"relapse": (1, 2)}}),
    "coverage": (Rule("r", coverage=0.5, **SAFER), {"coverage": 0.55}),
    "start": (Rule("r", start=2001.04, **SAFER), {"start": 2001.2}),
    "end": (Rule("r", end=2001, **SAFER), {"end": 2001.15}),
    "multiply": (Rule("r", **SAFER), {"multiply": {"overdose": 0.35}}),
    "offer": (Rule("r", past={"relapse": (1, np.inf)}, offer={"start": 0.2}), {"offer": {"start": 0.19}}),
    "places": (Rule("r", months=(0, 1), offer={"start": 0.5}, places=1500), {"places": 1600}),
}


@pytest.mark.parametrize(
    ("kind", "time"),
    [
        *((kind, "discrete") for kind in FAULTS),
        *((k, "continuous") for k in ("months", "past", "start", "offer", "places")),
    ],
)
def test_a_rule_passes_and_a_fault_in_any_condition_or_effect_fails(kind, time):
    rule, wrong = FAULTS[kind]
    population = MIXED if kind in ("age", "rank", "attributes") else Population()
    arm = Arm(prepare(clinic(time, end=2002), scenario=Scenario("aimed")), population, [rule])
    check = checker(arm, 4)
    assert check(1).verdict == "pass"
    found = check(1, replace(arm, rules=[replace(rule, **wrong)]))
    assert (found.verdict, found.cause) == ("fail", "persons") and "'aimed'" in found.explanation


@settings(max_examples=12)
@given(random_models(), st.data())
def test_persons_follow_the_chain_of_any_rules_in_any_model(model, data):
    flows = st.sampled_from([flow.name for flow in model.flows])
    ranges = st.sampled_from([(0, np.inf), (0, 0), (1, 2), (2, np.inf)])
    rules = [
        Rule(
            f"rule{r}",
            months=data.draw(ranges),
            past={data.draw(flows): data.draw(ranges)} if r else {},
            multiply={data.draw(flows): data.draw(st.floats(0, 3))},
            coverage=data.draw(st.sampled_from([1, 0.4])),
            start=data.draw(st.sampled_from([-np.inf, 2000.21])),
            places=data.draw(st.sampled_from([None, 2000])) if r else None,
        )
        for r in range(2)
    ]
    reference = reference_of(prepare_arm(Arm(prepare(model, end=2000.5), rules=rules)), 1)
    found = judge(reference, [simulate(reference.prepared, RandomStreams(1), 1, threads=1)])
    assert max(abs(counts.z).max() for counts in (found.evidence.stocks, *found.evidence.totals)) < 5


def _contagious():
    model = churn(1.0, 2.0, dying=0.3, entries=[Entry("onset", "using", 5000)], time="discrete", end=2025.5)
    spreading = Rate(lambda p, x: 4 * x.count["using"] / 20_000)
    return replace(
        model, flows=[replace(f, chance=spreading) if f.name == "relapse" else f for f in model.flows]
    )


PACKAGE = Scenario("package", [Setting(name, 0.7, Timing()) for name in ("overdose", "onset")])
FAIR = {
    "levers": lambda: Arm(prepare(clinic(end=2001), scenario=PACKAGE)),
    "feedback": lambda: Arm(prepare(_contagious(), scenario=PACKAGE)),
    "rules": lambda: Arm(
        prepare(clinic(end=2001)), MIXED, [FAULTS["rank"][0], replace(FAULTS["offer"][0], name="s")]
    ),
}


@pytest.mark.parametrize("case", FAIR)
def test_false_alarms_are_rare_and_effects_have_the_spread_claimed(case):
    judged = list(map(checker(FAIR[case](), 0.3), range(150)))
    assert sum(each.verdict == "fail" for each in judged) <= stats.binom.ppf(0.99, len(judged), 0.01)
    gaps = np.array([(e.persons - e.expected) / e.error for each in judged for e in each.effects])
    assert abs(gaps.mean()) < 0.27 and gaps.std() == pytest.approx(1, abs=0.19)
    gaps = np.array(
        [c.gap / np.sqrt(c.variance) for each in judged for c in each.evidence.totals[:2]], dtype=object
    )
    assert np.concatenate(gaps).astype(float).std() == pytest.approx(1, abs=0.1)


def test_the_variance_of_an_effect_is_the_likeliest_one_under_the_hypothesis():
    saved, lost, mean = 12, 3, -20.0
    variances = np.linspace(20.001, 60, 40_000)
    likelihood = stats.poisson.logpmf(lost, (variances + mean) / 2) + stats.poisson.logpmf(
        saved, (variances - mean) / 2
    )
    assert score_variance(lost - saved, lost + saved, mean) == pytest.approx(
        variances[likelihood.argmax()], abs=0.01
    )
    assert score_variance(0, 0, -20) == 20  # a run in which nobody is saved cannot claim to be exact


def test_a_step_that_biases_only_the_effect_is_blamed():
    brief = Scenario("brief", [Setting("out", 0.5, Timing(2019, full=2020))])
    found = checker(
        Arm(prepare(decay(Rate(0.05), 600_000, end=2020), scenario=brief, conversion="exponential"))
    )(1)
    assert (found.verdict, found.cause) == ("fail", "time step") and "'brief' changes" in found.explanation


@pytest.mark.parametrize(
    ("case", "name"),
    [("levers", "overdose_deaths"), ("levers", "finish"), ("rules", "slip"), ("feedback", "relapse")],
)
def test_the_error_said_to_be_detectable_is_caught_four_times_in_five(case, name):
    arm = FAIR[case]()
    arm = replace(arm, setup=arm.setup.with_scenario("status-quo"))
    reference = reference_of(prepare_arm(arm), 0.3)
    error = Power(reference.moments, limits_of(reference, False)).detectable(1)[
        reference.moves.names.index(name)
    ]

    def caught(size, seeds):
        faulty = prepare_arm(replace(arm, setup=scaled(name, 1 + size)(arm.setup)))
        runs = (simulate(faulty, RandomStreams(seed), 0.3, threads=1) for seed in range(seeds))
        return np.mean([judge(reference, [run]).verdict == "fail" for run in runs])

    assert 0.7 < caught(error, 120) < 0.95 and caught(error / 2, 30) < 0.4


def test_the_detectable_error_in_rare_events_has_its_closed_form_and_sets_the_replicates():
    reference = reference_of(prepare_arm(Arm(prepare(decay(Probability(1e-4), 1e7)))), 1)
    power = Power(reference.moments, limits_of(reference, False))
    assert power.detectable(1) == pytest.approx((power.limits[1] + 0.8416) / 12_000**0.5, rel=0.02)
    needed = power.replicates_for(0.01, 1000)
    assert power.detectable(needed).max() <= 0.01 < power.detectable(needed - 2).max()
    assert power.replicates_for(0.01, needed - 1) is None
    assert main_flows(reference.chain.trajectory) == ["overdose_deaths", "out"]
