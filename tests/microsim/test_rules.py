"""Rules in the kernel. A certain death marks exactly whom a rule reached, and when."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from toys import decay, ohio

from compartmental import OVERDOSE, Flow, Model, Probability, Rate, Scenario, Setting, State, Timing
from compartmental.engines.expected import expected
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Frailty, Population, Profile
from microsim.people.rules import Rule
from microsim.prepared import prepare_arm
from microsim.records.histories import joined
from microsim.records.recorder import Recorder
from microsim.simulate import simulate

N, STREAMS = 40_000, RandomStreams(3)
# Nobody dies unless a rule multiplies this speck of a probability up to a certainty.
SPECK, CERTAIN = Probability(1e-15), {"overdose": 1e16}
CYCLE = Model(
    "cycle",
    start=2000,
    end=2003,
    states=[State("using"), State("care", tunnels=3), State("after", memory=3)],
    flows=[
        Flow("begin", "using", "care", Probability(0.2)),
        Flow("stop", "care", "after", Probability(0.2)),
        Flow("relapse", "after", "using", Probability(0.3)),
        *(Flow(f"overdose_{state}", state, OVERDOSE, SPECK) for state in ("using", "care", "after")),
    ],
    initial={"using": N},
)
PEOPLE = Population(
    frailties=(Frailty(("begin",), 0.2),),
    profiles=tuple(Profile(1, {"sex": sex}, age) for sex in "FMX" for age in (28, 29, 40)),
)


def run(model, *rules, population=None, scale=1.0, **options):
    setup = prepare(model) if isinstance(model, Model) else model
    prepared = prepare_arm(Arm(setup, population or Population(), rules, individual=True))
    return simulate(prepared, STREAMS, scale, **{"count_reached": True} | options)


def spells_of(model, *rules, **options):
    found = []
    run(model, *rules, recorder=Recorder(found.append), **options)
    return joined(found)


def assert_binomial(count, trials, chance):
    assert stats.binomtest(int(count), int(trials), chance).pvalue > 1e-3


@pytest.fixture(scope="module")
def untouched():
    """What is true of each of 2,000 people as each month begins, replayed from their spells without rules."""
    spells = spells_of(CYCLE, population=PEOPLE, scale=0.05)
    facts = {
        name: np.zeros((2000, 36), int) for name in ("state", "months", "remembered", "relapses", "begun")
    }
    last = np.zeros(2000, int)
    for person, state, start, end, flow, *_ in zip(*vars(spells).values(), strict=True):
        facts["state"][person, start:end] = state
        facts["months"][person, start:end] = np.arange(end - start)
        facts["remembered"][person, start:end] = last[person] * (state == 2)
        facts["begun"][person, end:] += flow == 0
        facts["relapses"][person, end:] += flow == 2
        last[person] = end - start
    profile, _, ranks = prepare_arm(Arm(prepare(CYCLE), PEOPLE)).traits_of(STREAMS, np.arange(2000))
    facts["step"] = np.arange(36) + np.zeros((2000, 1), int)
    facts["age"] = np.array([28, 29, 40] * 3)[profile, None] + facts["step"] // 12
    facts["sex"], facts["rank"] = profile[:, None] // 3, ranks / 65536
    return facts


@pytest.mark.parametrize(
    ("conditions", "meaning"),
    [
        ({"states": ["care"]}, lambda f: f["state"] == 1),
        (
            {"states": ["care2", "after3p"]},
            lambda f: (f["state"] == 1) & (f["months"] == 1) | (f["remembered"] >= 3),
        ),
        ({"states": ["care"], "months": (8, 9)}, lambda f: (f["state"] == 1) & (f["months"] >= 8)),
        ({"months": (0, 2), "start": 2000.5}, lambda f: (f["months"] <= 2) & (f["step"] >= 6)),
        ({"remembered": (5, 7)}, lambda f: (f["remembered"] >= 5) & (f["remembered"] <= 7)),
        ({"age": (30, 39)}, lambda f: (f["age"] >= 30) & (f["age"] <= 39)),
        ({"attributes": {"sex": ["F", "X"]}}, lambda f: f["sex"] != 1),
        ({"rank": (0.75, 1)}, lambda f: f["rank"] >= 0.75),
        ({"past": {"relapse": (2, np.inf)}}, lambda f: f["relapses"] >= 2),
        (
            {"past": {"relapse": (0, 1), "begin": (2, 2)}, "start": 2002},
            lambda f: (f["relapses"] <= 1) & (f["begun"] == 2) & (f["step"] >= 24),
        ),
        (
            {"states": ["after"], "start": 2001, "end": 2001.25},
            lambda f: (f["state"] == 2) & (f["step"] >= 12) & (f["step"] < 15),
        ),
    ],
)
def test_a_condition_picks_exactly_the_people_and_months_that_it_says(untouched, conditions, meaning):
    met = np.broadcast_to(meaning(untouched), (2000, 36))
    assert 50 < met.any(axis=1).sum() < 2000 or (met.any(axis=1).all() and not met.all())
    spells = spells_of(CYCLE, Rule("mark", multiply=CERTAIN, **conditions), population=PEOPLE, scale=0.05)
    died = spells.flow >= 3
    first = {int(person): int(met[person].argmax()) for person in np.flatnonzero(met.any(axis=1))}
    assert dict(zip(spells.person[died].tolist(), (spells.end[died] - 1).tolist(), strict=True)) == first


def test_the_people_and_months_reached_are_counted_exactly(untouched):
    idle = {"multiply": {"overdose": 1}}
    rules = Rule("early", states=["care"], months=(0, 2), **idle), Rule("old", age=(40, 130), **idle)
    early, old = (untouched["state"] == 1) & (untouched["months"] <= 2), untouched["age"] >= 40
    counted = [[met.any(axis=1).sum(), met.sum()] for met in (early, old, early | old)]
    assert run(CYCLE, *rules, population=PEOPLE, scale=0.05).reached.tolist() == counted


def test_coverage_is_drawn_once_for_life_and_for_each_rule():
    rules = [Rule(name, multiply=CERTAIN, coverage=0.3) for name in "ab"]
    deaths = run(decay(SPECK, N), *rules).trajectory["overdose_deaths"]
    assert_binomial(deaths[0], N, 1 - 0.7**2)
    assert not deaths[1:].any()


@pytest.mark.parametrize(
    ("chance", "steps", "survival"),
    [
        (Probability(0.05), 12, 0.95**6 * 0.985**6),
        (Rate(1.0), 12, np.exp(-0.65)),
        (Rate(1.0), 2, np.exp(-0.65)),
    ],
)
def test_multipliers_multiply(chance, steps, survival):
    rules = [Rule(str(m), multiply={"out": m}, start=2000.5) for m in (0.2, 1.5)]
    assert_binomial(run(prepare(decay(chance, N), steps_per_year=steps), *rules).counts[-1, 0], N, survival)


def test_offers_are_taken_by_a_share_of_those_who_would_have_stayed():
    model = replace(
        CYCLE, end=2000.25, flows=[*CYCLE.flows[:3], Flow("die", "using", OVERDOSE, Probability(0.3))]
    )
    usual = run(model).trajectory
    offered = run(model, Rule("a", offer={"begin": 0.4}), Rule("b", offer={"begin": 0.25})).trajectory
    assert_binomial(offered["begin"][0], N, 0.2 + 0.5 * (1 - 0.6 * 0.75))
    assert offered["die"][0] == usual["die"][0]


@pytest.mark.parametrize("steps", [4, 12, 48])
def test_offers_and_months_mean_the_same_at_any_step(steps):
    model = Model(
        "offer",
        start=2000,
        end=2001,
        states=[State("A"), State("B")],
        flows=[Flow("go", "A", "B", Rate(0.0))],
        initial={"A": N},
    )
    done = run(prepare(model, steps_per_year=steps), Rule("half a year", months=(3, 8), offer={"go": 0.1}))
    assert_binomial(done.counts[-1, 0], N, 0.9**6)


def test_places_are_filled_exactly_each_month_until_nobody_is_left():
    done = run(decay(SPECK, N), Rule("few", multiply=CERTAIN, places=6000, start=2000.25), scale=0.5)
    assert done.trajectory["overdose_deaths"].tolist() == [0] * 3 + [6000] * 6 + [4000, 0, 0]


@pytest.mark.parametrize("steps", [4, 48])
def test_places_have_the_same_effect_at_any_step(steps):
    done = run(
        prepare(decay(Rate(0.1), N), steps_per_year=steps), Rule("few", multiply={"out": 0}, places=N / 2)
    )
    assert done.reached[0, 1] / steps == N / 2
    assert_binomial(N - done.counts[-1, 0], N, 0.5 * -np.expm1(-0.1))


def test_the_lottery_is_held_afresh_each_month():
    reached = run(decay(SPECK, N), Rule("few", multiply={"out": 1}, places=N / 10)).reached[0]
    assert reached[1] == 12 * N / 10
    assert_binomial(reached[0], N, 1 - 0.9**12)


def test_a_rule_for_everyone_is_the_lever_draw_for_draw():
    # The lever on a flow of OUD, which has no remainder to give way differently.
    lever = Scenario("lever", [Setting("natural_recovery", 8, Timing(2017, end=2019))])
    rule = Rule("rule", multiply={"natural_recovery": 8}, start=2017, end=2019)
    by_lever, by_rule = run(ohio(scenario=lever, end=2020), scale=0.02), run(ohio(end=2020), rule, scale=0.02)
    np.testing.assert_array_equal(by_rule.taken, by_lever.taken)
    mean = expected(ohio(scenario=lever, end=2020)).total("natural_recovery") * 0.02
    assert abs(by_rule.trajectory.total("natural_recovery") * 0.02 - mean) < 4 * mean**0.5


def test_rules_ignore_the_thread_count():
    rules = (
        Rule(
            "outreach", states=["OUD"], past={"relapse": (1, np.inf)}, offer={"initiation": 0.3}, places=700
        ),
        Rule("riskiest", rank=(0.9, 1), multiply={"overdose": 0.5}, coverage=0.7),
    )
    frail = Population((Frailty(("overdose",), 1.0),))
    one, three = (run(ohio(end=2016.5), *rules, population=frail, scale=0.7, threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.taken, three.taken)
    np.testing.assert_array_equal(one.reached, three.reached)
