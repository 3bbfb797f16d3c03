"""The stratified chain that rules imply, against closed forms and people written out by hand."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pytest
from ruled import MIXED, clinic
from scipy import stats
from toys import churn, decay, ohio

from compartmental import (
    OVERDOSE,
    Flow,
    Parameter,
    Probability,
    Rate,
    Scenario,
    Setting,
    State,
    Timing,
)
from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.engines.stratified.batch import read_ahead, run_together
from compartmental.engines.stratified.people import StratifiedPeople
from compartmental.errors import InputError
from microsim.arm import Arm
from microsim.people.population import Frailty, Population, Profile
from microsim.people.rules import Rule
from microsim.people.stratify import TooLargeError, strata_for, strata_of
from microsim.people.strengths import rule_levers, with_rule_strengths
from microsim.prepared import prepare_arm

DEATHS = "overdose_deaths"


def solved(setup, *rules, population=None, engine=expected, count_reached=False):
    strata = strata_of(prepare_arm(Arm(setup, population or Population(), rules)), engine.__name__)
    return engine(setup, strata and replace(strata, count_reached=count_reached))


def test_every_condition_and_effect_at_once_against_people_written_out():
    rules = [
        Rule("a", states=("T",), months=(1, 3), multiply={"relapse": 0.5}, coverage=0.7, start=2000.5),
        Rule("b", remembered=(3, 5), attributes={"sex": ("m",)}, multiply={"slip": 0.2}),
        Rule("c", past={"relapse": (1, 2)}, age=(30, 31), offer={"start": 0.3}, places=300),
        Rule("d", rank=(0.8, 1), multiply={"overdose": 0.5}, end=2001.25),
    ]
    # A person: state, months in it, months remembered, relapses, covered by a, sex, age in 2000, frailty.
    people, deaths = defaultdict(float), []

    def add(to, number, state, months, year=0):
        for covered, share in ((True, 0.7), (False, 0.3)):
            for sex, age, part in (("m", 29, 0.75), ("f", 31, 0.25)):
                for z, weight in ((0.4, 0.5), (1, 0.3), (2.5, 0.2)):
                    to[state, months, 0, 0, covered, sex, age - year, z] += number * share * part * weight

    add(people, 30_000, "U", 0)
    add(people, 4000, "T", 0)
    for months in range(1, 7):  # those in T2 at the start have stayed a geometric time
        add(people, 6000 * 0.8 ** (months - 1) * (0.2 if months < 6 else 1), "T", months)
    for step in range(24):
        after, died = defaultdict(float), 0.0
        applying = {
            p: n
            for p, n in people.items()
            if p[0] == "U" and 1 <= p[3] <= 2 and 30 <= p[6] + step // 12 <= 31
        }
        placed = min(300 / max(sum(applying.values()), 1e-9), 1)
        for person, n in people.items():
            state, months, remembered, relapses, covered, sex, _, z = person
            dying = z * (0.5 if z == 2.5 and step < 15 else 1) * {"U": 0.01, "T": 0, "P": 0.005}[state]
            if state == "U":
                start = 0.15 if sex == "f" else 0.1
                moves = {
                    ("T", 0, 0, relapses): start + (1 - start - dying) * 0.3 * placed * (person in applying)
                }
            elif state == "T":
                relapse = (0.1 if months else 0.2) * (
                    0.5 if covered and 1 <= months <= 3 and step >= 6 else 1
                )
                moves = {("U", 0, 0, min(relapses + 1, 3)): relapse, ("P", 0, months + 1, relapses): 0.1}
            else:
                slip = 0.15 / min(remembered, 2) * (0.2 if sex == "m" and 3 <= remembered <= 5 else 1)
                moves = {("U", 0, 0, relapses): slip}
            staying = 1 - sum(moves.values()) - dying - 0.02 * (state == "P")
            for place, share in {
                **moves,
                (state, min(months + 1, 6) * (state == "T"), *person[2:4]): staying,
            }.items():
                after[*place, *person[4:]] += n * share
            died += n * dying
        add(after, 500, "U", 0, step // 12)
        people = after
        deaths.append(died)
    run = solved(prepare(clinic(end=2002)), *rules, population=MIXED)
    assert run[DEATHS] == pytest.approx(deaths, rel=3e-5)  # risk ranks come in 65,536ths
    assert run["U"][-1] == pytest.approx(sum(n for p, n in people.items() if p[0] == "U"), rel=3e-5)


@pytest.mark.parametrize("engine", [expected, ode])
def test_dates_within_a_step_and_an_offer_that_all_take(engine):
    part = Rule("part", multiply={"out": 3}, start=2000.1, end=2000.13, coverage=0.5)
    run = solved(prepare(decay(Rate(1.0), 1)), part, engine=engine)
    assert run["A"][-1] == pytest.approx((np.exp(-1) + np.exp(-1.06)) / 2)
    setup = prepare(churn(0.0, 0.0, dying=0.1), end=2026)
    run = solved(setup, Rule("all", offer={"initiation": 1}, start=2025.5), engine=engine)
    assert run["treated"][-1] == pytest.approx(20_000 * np.exp(-0.05), rel=1e-5)


def test_people_reached_are_counted_once():
    rule = Rule("lottery", multiply={"out": 0.5}, places=100, coverage=0.5)
    run = solved(prepare(decay(Probability(1e-12), 2000)), rule, count_reached=True)
    assert run.reached == pytest.approx(1000 * stats.binom.sf(0, 12, 0.1))


def test_a_chain_too_large_is_refused_with_its_size():
    rule = Rule(
        "many", past=dict.fromkeys(("relapse", "initiation", "stopping"), (0, 98)), multiply={"overdose": 2}
    )
    with pytest.raises(
        TooLargeError, match=r"need 19,000,000 compartments .* lower bounds on months and past"
    ):
        solved(ohio(), rule)


def test_draws_stepped_together_are_those_stepped_alone():
    rule = Rule("early", states=("R",), months=(0, 8), multiply={"dropout": 0.6}, coverage=0.8, places=900)
    arm = Arm(ohio(end=2017), Population([Frailty(("overdose",), 1.0)]), [rule])
    strata = replace(strata_for(arm, 4), count_reached=True)
    setups = [
        arm.setup.with_values({"p_OUD_R1": rate}).with_scenario(
            Scenario("s", [Setting("naloxone", by, Timing(2016))])
        )
        for rate, by in ((0.2, 0.9), (13.0, 0.9), (0.5, 0.5))
    ]
    first, refused, last = run_together(setups, strata)
    assert read_ahead(arm.setup) and isinstance(refused, InputError) and "more than 1" in str(refused)
    for run, setup in ((first, setups[0]), (last, setups[2])):
        alone = expected(setup, strata)
        assert run.reached == pytest.approx(alone.reached)
        for name, values in alone.measures.items():
            assert run[name] == pytest.approx(values), name


@pytest.mark.parametrize(
    "formula",
    [
        lambda p, x: np.max([0.01, 0.1 * np.max(x.t - 2000)]),
        lambda p, x: x.count["A"] / 1e7,
        lambda p, x: 0.1 if x.step else 0,
    ],
)
def test_formulas_that_cannot_take_arrays_are_read_one_by_one(formula):
    setup = prepare(decay(Probability(formula)))
    (run,) = run_together([setup], strata_for(Arm(setup)))
    assert not read_ahead(setup) and run[DEATHS] == pytest.approx(expected(setup)[DEATHS])


def test_a_state_that_starts_empty_in_the_first_draw_keeps_its_mix_of_people_in_the_others():
    model = decay(
        None,
        states=[State("A"), State("B")],
        flows=[Flow("out", "B", OVERDOSE, Probability(0.01))],
        initial={"A": 1, "B": "in_B"},
        parameters=[Parameter("in_B", 0)],
    )
    setups = [prepare(model, values={"in_B": people}) for people in (0, 1000)]

    def last_run(state):
        profiles = [Profile(1, {"sex": "f"}, state=state), Profile(3, {"sex": "m"}, state=state)]
        rule = Rule("women", attributes={"sex": ("f",)}, multiply={"out": 0})
        return list(run_together(setups, strata_for(Arm(setups[0], Population(profiles=profiles), [rule]))))[
            1
        ]

    assert last_run(None).total(DEATHS) == pytest.approx(750 * (1 - 0.99**12))
    assert "nobody for state 'B'" in str(last_run("A"))


def test_a_strength_sets_every_rule_that_has_it_or_the_one_named():
    rules = [Rule("a", multiply={"x": 2, "y": 3}), Rule("b.c", offer={"x": 0.1}, multiply={"y": 4}, places=5)]
    a, b = with_rule_strengths(rules, {"coverage": 0.5, "b.c.offer": 0.2, "multiply": 7, "a.multiply.x": 6})
    assert (a.coverage, b.coverage, a.multiply, b.multiply, b.offer) == (
        0.5,
        0.5,
        {"x": 6, "y": 3},
        {"y": 7},
        {"x": 0.2},
    )
    assert "a.places" not in rule_levers(rules) and rule_levers(rules)["places"][1] == 5


def test_strata_stepped_a_year_at_a_time_match_those_stepped_one_by_one(monkeypatch):
    rule = Rule(
        "a", states=("T",), multiply={"relapse": 5.0}, offer={"finish": 0.1}, start=2000.75, end=2002.3
    )
    setups = [prepare(clinic(), values={"dying": dying}) for dying in (0.05, 0.2)]
    strata, at_once = strata_for(Arm(setups[0], MIXED, [rule])), []
    simply = StratifiedPeople.advance_simply
    monkeypatch.setattr(
        StratifiedPeople, "advance_simply", lambda *a: at_once.append(len(a[1])) or simply(*a)
    )
    for setup, run in zip(setups, run_together(setups, strata), strict=True):
        plain = expected(setup, strata)
        assert run.stocks == pytest.approx(plain.stocks, rel=1e-11)
        assert run.flows == pytest.approx(plain.flows, rel=1e-11)
        assert run.gave_way == pytest.approx(plain.gave_way, rel=1e-11) and plain.gave_way > 0
    assert at_once == [9, 3, 12, 4, 8]
