"""People who differ, against closed forms and equations written out by hand."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.linalg import expm
from toys import decay, ohio

from compartmental import OVERDOSE, Entry, Flow, Model, Probability, Rate, Remainder, State
from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.engines.stratified.strata import personal_links
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Frailty, HazardRatio, Population, Profile
from microsim.people.stratify import strata_of
from microsim.prepared import prepare_arm
from microsim.records.subgroups import Subgroups, traits_table
from microsim.simulate import simulate
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge

PEOPLE = 400_000
FIVE_YEARS = decay(Rate(0.4), PEOPLE, end=2005)


def both(model, population, engine=ode):
    """The runs of the stratified compartmental model and of the microsimulation."""
    prepared = prepare_arm(Arm(prepare(model), population))
    return engine(prepared.arm.setup, strata_of(prepared)), simulate(
        prepared, RandomStreams(3), 1.0
    ).trajectory


def check_survival(population, survival, model=FIVE_YEARS):
    strata, simulated = both(model, population)
    shares = np.array([survival(year) for year in range(1, 6)])
    np.testing.assert_allclose(strata["A"][12::12] / PEOPLE, shares, rtol=1e-3)
    z = (simulated["A"][12::12] - PEOPLE * shares) / np.sqrt(PEOPLE * shares * (1 - shares))
    assert np.abs(z).max() < 3.5


@pytest.mark.parametrize("variance", [0.25, 1, 4])
def test_gamma_frailty_has_its_closed_form(variance):
    check_survival(
        Population([Frailty(("out",), variance)]), lambda t: (1 + variance * 0.4 * t) ** (-1 / variance)
    )


def test_a_vanishing_variance_is_none():
    assert (Frailty(("out",), 1e-30).multipliers() == 1).all()


def test_a_wrong_variance_is_noticed():
    with pytest.raises(AssertionError):
        check_survival(Population([Frailty(("out",), 1.05)]), lambda t: 1 / (1 + 0.4 * t))


def test_lognormal_frailty():
    frailty = stats.lognorm(np.sqrt(np.log(3)), scale=3**-0.5)
    assert frailty.stats() == pytest.approx((1, 2))
    check_survival(
        Population([Frailty(("out",), 2, distribution="lognormal")]),
        lambda t: integrate.quad(lambda z: np.exp(-0.4 * t * z) * frailty.pdf(z), 0, np.inf)[0],
    )


def test_classes_are_taken_as_they_stand():
    population = Population([Frailty(("out",), distribution="classes", classes=((0.1, 6), (0.9, 0.5)))])
    check_survival(population, lambda t: 0.1 * np.exp(-2.4 * t) + 0.9 * np.exp(-0.2 * t))


def two_ways_out():
    return replace(FIVE_YEARS, flows=[Flow(name, "A", OVERDOSE, Rate(0.2)) for name in "ab"])


@pytest.mark.parametrize(
    ("correlation", "survival"),
    [
        (0, lambda t: (1 + 0.2 * t) ** -2),
        (1, lambda t: 1 / (1 + 0.4 * t)),
        # Exponential frailties at opposite ranks are −log u and −log(1 − u).
        (-1, lambda t: integrate.quad(lambda u: (u * (1 - u)) ** (0.2 * t), 0, 1)[0]),
    ],
)
def test_correlated_frailties(correlation, survival):
    population = Population([Frailty(("a",), 1), Frailty(("b",), 1)], [("a", "b", correlation)])
    check_survival(population, survival, two_ways_out())


def test_ranks_have_the_copulas_correlation():
    population = Population([Frailty(("a",), 1), Frailty(("b",), 3)], [("a", "b", -0.5)])
    traits = traits_table(
        prepare_arm(Arm(prepare(two_ways_out()), population)), RandomStreams(1), np.arange(100_000)
    )
    spearman = stats.spearmanr(traits["frailty_a"], traits["frailty_b"]).statistic
    assert spearman == pytest.approx(6 / np.pi * np.arcsin(-0.25), abs=0.01)
    assert traits["frailty_b"].var() == pytest.approx(3, rel=0.06)


def test_attributes_follow_their_weights_and_ratios_multiply():
    profiles = [
        Profile(w, {"sex": s, "area": a}) for w, s, a in ((5, "f", "u"), (3, "m", "u"), (2, "m", "r"))
    ]
    ratios = [
        HazardRatio(("out",), 2, attributes={"sex": "m"}),
        HazardRatio(("out",), 0.25, attributes={"area": "r"}),
    ]
    check_survival(
        Population(profiles=[*profiles, Profile(0, {"sex": "f", "area": "r"})], ratios=ratios),
        lambda t: 0.5 * np.exp(-0.4 * t) + 0.3 * np.exp(-0.8 * t) + 0.2 * np.exp(-0.2 * t),
    )


def test_age_advances_into_a_band_and_out_of_it():
    population = Population(profiles=[Profile(1, age=38)], ratios=[HazardRatio(("out",), 3, ages=(40, 41))])
    check_survival(population, lambda t: np.exp(-0.4 * sum([1, 1, 3, 3, 1][:t])))


def test_a_stratified_model_written_out_by_hand():
    model = Model(
        "two",
        start=2000,
        end=2004,
        states=[State("use"), State("care")],
        flows=[
            Flow("start", "use", "care", Rate(0.9)),
            Flow("stop", "care", "use", Rate(1.5)),
            Flow("die", "use", OVERDOSE, Rate(0.05)),
        ],
        entries=[Entry("new", "use", 20_000)],
        initial={"use": 200_000},
    )
    population = Population(
        [Frailty(("die",), distribution="classes", classes=((0.75, 0.5), (0.25, 2.5)))],
        profiles=[Profile(3, {"area": "urban"}), Profile(1, {"area": "rural"})],
        ratios=[HazardRatio(("start",), 0.2, attributes={"area": "rural"})],
    )
    by_hand = np.zeros(4)  # use, care, dead, and the entrants' source
    for class_share, die in ((0.75, 0.025), (0.25, 0.125)):
        for area_share, start in ((0.75, 0.9), (0.25, 0.18)):
            rates = np.array([[-start - die, start, die, 0], [1.5, -1.5, 0, 0], [0, 0, 0, 0], [1, 0, 0, 0]])
            by_hand += class_share * area_share * np.array([200_000, 0, 0, 20_000]) @ expm(4 * rates)
    strata, simulated = (
        [run["use"][-1], run["care"][-1], run.total("die")] for run in both(model, population)
    )
    np.testing.assert_allclose(strata, by_hand[:3], rtol=1e-6)
    assert (np.abs(simulated - by_hand[:3]) < 3.5 * np.sqrt(by_hand[:3])).all()


TREATMENT = Model(
    "treatment",
    start=2000,
    end=2000 + 1 / 12,
    states=[State("care"), State("use"), State("well")],
    flows=[
        Flow("relapse", "care", "use", Probability(0.2)),
        Flow("stop", "care", "well", Remainder(stay=0.6)),
        Flow("die", "care", OVERDOSE, Probability(0.05)),
    ],
    initial={"care": PEOPLE},
)


@pytest.mark.parametrize(
    ("frailty", "by_hand", "gave_way"),
    [
        (0.5, (0.1, 0.275, 0.025), False),  # stopping takes up the slack, and 0.6 stay
        (1.5, (0.3, 0.025, 0.075), False),
        (3, (0.6, 0, 0.15), True),  # stopping has run out, so staying gives way
        (8, (0.6, 0, 0.4), True),  # nobody stays, so relapse gives way
        (30, (0, 0, 1), True),
    ],
)
def test_the_give_way_rule_by_hand(frailty, by_hand, gave_way):
    shared = Frailty(("relapse", "die"), distribution="classes", classes=((1, frailty),))
    for run, tolerance in zip(both(TREATMENT, Population([shared]), expected), (1e-12, 3e-3), strict=True):
        assert [run.total(flow) / PEOPLE for flow in ("relapse", "stop", "die")] == pytest.approx(
            by_hand, abs=tolerance
        )
        assert run.gave_way == PEOPLE * gave_way


def test_a_hazard_ratio_comes_out_of_staying():
    links = np.array([0.2, 0.15, 0.05])
    amounts, gave_way = personal_links(
        prepare(TREATMENT).layout, "euler", links[None], np.ones((1, 1, 3)), np.array([[3, 1, 1]])
    )
    assert amounts[0, 0] == pytest.approx([0.6, 0.15, 0.05]) and not gave_way.any()


DIFFERING = Population(
    [Frailty(("overdose", "relapse"), 1)],
    profiles=[Profile(1, {"area": "urban"}), Profile(1, {"area": "rural"})],
    ratios=[HazardRatio(("initiation",), 0.5, attributes={"area": "rural"})],
)


def test_the_cross_check_needs_the_strata_and_counts_giving_way_as_they_do():
    prepared = prepare_arm(Arm(ohio(end=2021), DIFFERING))
    run, reference = simulate(prepared, RandomStreams(1), 0.5), reference_of(prepared, 0.5)
    assert judge(reference, [run], 0.05).verdict == "pass"
    assert judge(reference_of(prepare_arm(Arm(prepared.arm.setup)), 0.5), [run], 0.05).verdict == "fail"
    assert run.trajectory.gave_way == pytest.approx(reference.chain.trajectory.gave_way, rel=0.05)
    assert run.trajectory.gave_way > 10_000


def test_subgroups_recover_the_hazards_that_were_put_in():
    model = decay(Probability(0.01), PEOPLE, end=2004, entries=[Entry("new", "A", 50_000)])
    population = Population(
        [Frailty(("out",), distribution="classes", classes=((0.5, 1), (0.5, 1)))],
        profiles=[Profile(1, {"sex": "f"}, 23), Profile(1, {"sex": "m"}, 50)],
        ratios=[HazardRatio(("out",), 3, ages=(25, 34)), HazardRatio(("out",), 2, attributes={"sex": "m"})],
    )
    prepared = prepare_arm(Arm(prepare(model), population))
    groups = Subgroups(prepared, RandomStreams(1))
    run = simulate(prepared, RandomStreams(1), 1.0, recorder=groups.recorder)
    totals = groups.totals()
    for by in ("everyone", "sex", "age band", "risk decile"):
        summed = sum(values for (own, _), values in totals.items() if own == by)
        assert summed == pytest.approx([run.person_steps / 12, run.trajectory.total("out")], rel=1e-12)
    for group, monthly in {
        ("age band", "under 25"): 0.01,
        ("age band", "25-34"): 0.03,
        ("sex", "m"): 0.02,
    }.items():
        years, deaths = totals[group]
        assert abs(deaths - 12 * years * monthly) < 3.5 * np.sqrt(deaths)


def test_risk_deciles_are_those_of_the_frailty():
    prepared = prepare_arm(
        Arm(prepare(decay(Probability(0.02), PEOPLE, end=2000 + 1 / 12)), Population([Frailty(("out",), 1)]))
    )
    groups = Subgroups(prepared, RandomStreams(1))
    simulate(prepared, RandomStreams(1), 1.0, recorder=groups.recorder)
    for decile in range(10):
        mean = PEOPLE * 0.02 * integrate.quad(stats.expon.ppf, decile / 10, (decile + 1) / 10)[0]
        assert abs(groups.totals()["risk decile", str(decile + 1)][1] - mean) < 3.5 * np.sqrt(mean)
