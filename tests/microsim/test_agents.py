"""Mesa agents against the kernel, draw for draw. They share no stepping code, so each checks the other."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from toys import churn, ohio, random_models, valued

from compartmental import Entry, Level
from compartmental.engines.setup import prepare
from compartmental.models import NAMES, published_model
from microsim.agents import model as agents
from microsim.agents import person
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Frailty, HazardRatio, Population, Profile
from microsim.people.rules import Rule
from microsim.prepared import prepare_arm
from microsim.records.recorder import Recorder
from microsim.simulate import simulate

PROFILES = [
    Profile(weight, {"area": area}, age)
    for area, weight in (("urban", 2), ("rural", 1))
    for age in (28, 29, 30, 129)
]


def lives(engine, prepared, streams, scale, **choices):
    parts = [np.zeros((7, 0), dtype=np.int64)]
    recorder = Recorder(
        lambda spells: parts.append(np.array(list(vars(spells).values()))), timed=True, **choices
    )
    run, spells = engine(prepared, streams, scale, recorder=recorder), np.hstack(parts)
    return run, spells[:, np.argsort(spells[0], kind="stable")]


def same_lives(arm, people, seed=1, **choices):
    """Run about so many people on both engines, and demand the same of everything."""
    prepared = prepare_arm(arm)
    scale = people / max(prepared.chain.trajectory.stocks.sum(axis=1).mean(), 1)
    ours, spells = lives(agents.simulate, prepared, RandomStreams(seed), scale, **choices)
    theirs, kernels = lives(simulate, prepared, RandomStreams(seed), scale, **choices)
    np.testing.assert_array_equal(spells, kernels)
    for name in ("counts", "taken", "moves", "entered", "cohorts"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name), name)
    for name, values in theirs.trajectory.measures.items():
        np.testing.assert_allclose(ours.trajectory[name], values, rtol=1e-12, err_msg=name)
    assert valued(ours.trajectory) == pytest.approx(valued(theirs.trajectory), rel=1e-12)
    assert ours.trajectory.gave_way == theirs.trajectory.gave_way
    return ours


def differing(first, second):
    """Every kind of difference at once, on two flows and on overdose."""
    return Population(
        [
            Frailty(first, 1.5, name="a"),
            Frailty(second, 0.8, distribution="lognormal", name="b"),
            Frailty(("overdose",), distribution="classes", classes=((0.7, 0.0), (0.3, 20.0)), name="c"),
        ],
        [("a", "b", -0.6), ("a", "c", 0.3)],
        PROFILES,
        [HazardRatio(second, 3.0, attributes={"area": "rural"}), HazardRatio(first, 4.0, ages=(31, 60))],
    )


def published(name, years, **choices):
    model = published_model(name)
    return prepare(model, end=model.start + years, **choices)


@pytest.mark.parametrize("name", NAMES)
def test_alike_people_live_the_same_lives(name):
    assert same_lives(Arm(published(name, 4)), 1000).taken.sum() > 250


@pytest.mark.parametrize(
    ("name", "first", "second", "offer"),
    [
        ("opym2023", "relapse", "initiation", "initiation"),
        ("chen2019", "N_to_D", "escalation", "N_to_D"),
        ("pitt2018", "prescribing", "escalation", "PF_to_AR"),
        ("source2022", "new_disorder", "initiation", "flow_MN"),
    ],
)
def test_people_who_differ_live_the_same_lives_under_rules(name, first, second, offer):
    setup = published(name, 3.5)
    everyone = prepare_arm(Arm(setup)).chain.trajectory.stocks[0].sum()
    rules = [
        Rule(
            "offer", offer={offer: 0.3}, rank=(0.2, 1), places=everyone / 150, start=setup.model.start + 0.5
        ),
        Rule("again", past={offer: (1, 9)}, multiply={"overdose": 3, second: 2}, coverage=0.7),
        Rule("rural", attributes={"area": ["rural"]}, age=(0, 30), multiply={first: 0.3}),
    ]
    run = same_lives(Arm(setup, differing((first,), (second,)), rules), 600)
    assert run.trajectory.total(offer) * run.scale > 50


def test_clocks_memory_and_giving_way():
    """Mostly in treatment and recovery, where the real clocks run past the compartments'."""
    values = {"PN_0": 1000, "IN_0": 1000, "lambda_PN": 2e4, "lambda_IN": 0, "R_0": 3e5, "p_OUD_R1": 2}
    rules = [
        Rule("just relapsed", states=["OUDrel"], offer={"initiation": 0.5}),
        Rule("twice", past={"relapse": (2, 99)}, offer={"natural_recovery": 0.2}, places=3000),
        Rule("early", states=["R"], months=(0, 2), multiply={"dropout": 0.5}, end=2017),
        Rule("long", states=["R"], months=(10, 14), multiply={"stopping": 9}),
        Rule("long ago", remembered=(9, 20), multiply={"relapse_PR": 12, "overdose": 900}),
    ]
    arm = Arm(ohio(values=values, end=2018.5), differing(("relapse",), ("initiation",)), rules)
    assert same_lives(arm, 1200, seed=2**64 - 1).trajectory.gave_way > 0


@pytest.mark.parametrize(
    ("conversion", "steps"), [("euler", 12), ("exponential", 4), ("exact", 1), ("exact", 24)]
)
@pytest.mark.parametrize("rules", [[], [Rule("r", months=(3, 14), offer={"N_to_D": 0.1}, places=1e5)]])
def test_other_steps(conversion, steps, rules):
    same_lives(Arm(published("chen2019", 2, conversion=conversion, steps_per_year=steps), rules=rules), 400)


def test_a_recorder_keeps_the_same_spells():
    same_lives(Arm(ohio(end=2016)), 1000, share=0.4, flows=[3, 8], unfinished=False)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_short_rules_and_spare_places_among_people_who_come_and_go(time):
    onset = Entry("onset", "using", 20_000)
    alarm = Level("alarm", lambda p, x: x.flow["initiation"] + x.flow["od"])
    model = churn(3, 6, 0.3, end=2025.5, time=time, entries=[onset], outputs=[alarm])
    rules = [
        Rule("days", multiply={"overdose": 3}, offer={"initiation": 0.6}, start=2025.1, end=2025.12),
        Rule("places", states=["treated"], multiply={"relapse": 0.3}, places=7000),
        Rule("again", past={"relapse": (1, 1)}, offer={"initiation": 0.5}, places=3000, end=2025.3),
    ]
    arm = Arm(prepare(model), rules=rules)
    ours = same_lives(arm, 600)
    theirs = simulate(prepare_arm(arm), RandomStreams(1), ours.scale, count_reached=True)
    np.testing.assert_array_equal(ours.reached, theirs.reached)


def test_the_comparison_notices_one_wrong_draw(monkeypatch):
    monkeypatch.setattr(person, "competing", lambda amounts, span, real=person.competing: real(amounts, 1.0))
    with pytest.raises(AssertionError):
        same_lives(Arm(published("chen2019", 2), individual=True), 800)


@st.composite
def random_arms(draw):
    model = draw(random_models())
    setup = prepare(replace(model, initial={name: n + 500 for name, n in model.initial.items()}))
    layout, flows = setup.layout, st.sampled_from(setup.layout.flows)
    frail = draw(st.lists(flows, max_size=3, unique=True))
    ratios = [
        HazardRatio((draw(flows),), draw(st.floats(0, 5)), **whom)
        for whom in draw(
            st.lists(st.sampled_from([{"ages": (30, 31)}, {"attributes": {"area": "rural"}}]), max_size=2)
        )
    ]
    population = Population([Frailty((flow,), draw(st.floats(0, 3))) for flow in frail], [], PROFILES, ratios)
    conditions = {
        "months": st.sampled_from([(0, 0), (2, 5), (6, 99)]),
        "age": st.just((30, 31)),
        "past": st.fixed_dictionaries({draw(flows): st.sampled_from([(0, 0), (1, 2)])}),
        "coverage": st.floats(0, 1),
        "places": st.floats(0, 2000),
        "start": st.floats(2000, 2002),
    } | ({"rank": st.just((0.5, 0.9))} if frail else {})
    rules = []
    for number in range(draw(st.integers(0, 3))):
        link = draw(st.integers(0, len(layout.link_flow) - 1))
        flow, chosen = (
            layout.flows[layout.link_flow[link]],
            draw(st.fixed_dictionaries({}, optional=conditions)),
        )
        if layout.cell_remembered[layout.link_cell[link]] and draw(st.booleans()):
            chosen["remembered"] = draw(st.sampled_from([(1, 1), (3, 7)]))
        if layout.link_overdose[link] or draw(st.booleans()):
            rules.append(Rule(str(number), multiply={flow: draw(st.floats(0, 6))}, **chosen))
        else:
            rules.append(Rule(str(number), offer={flow: draw(st.floats(0, 1))}, **chosen))
    return Arm(setup, population, rules)


@settings(phases=[Phase.generate])  # shrinking a failure takes many minutes
@given(random_models(), st.integers(0, 2**64 - 1))
def test_random_models(model, seed):
    same_lives(Arm(prepare(model)), 150, seed)


@settings(max_examples=25, phases=[Phase.generate])
@given(random_arms(), st.integers(0, 2**64 - 1))
def test_random_models_with_differences_and_rules(arm, seed):
    same_lives(arm, 100, seed)
