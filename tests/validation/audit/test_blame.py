"""Each row changes the one thing that it names, for rules and for every draw too."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special
from scipy.linalg import expm
from toys import churn, decay, ohio

from compartmental import LEAVE, OVERDOSE, Flow, InputError, Rate, Scenario, Setting, Timing
from compartmental.engines.expected import expected
from compartmental.engines.setup import prepare
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Population
from microsim.people.rules import Rule
from microsim.people.stratify import strata_for
from validation.audit import general
from validation.audit.catalogue import relaxations
from validation.audit.ensemble import of_parameters, shares_of, single_policies
from validation.audit.equations import version_of
from validation.audit.findings import audit
from validation.audit.frailties import uptake_flow
from validation.audit.measure import Measure
from validation.audit.sentences import headlines, sentence

DEATHS = "overdose_deaths"


def deaths_of(version, arm):
    return version.totals(Measure("overdose_deaths", version.arms), arm)


def offered(setup, ruled=False):
    return relaxations(setup.model.name, setup, 1, Population(), ruled)


def averted(relaxation, usual, policy, **choices):
    version = version_of(relaxation, [usual, policy], **choices)
    return (deaths_of(version, 0) - deaths_of(version, 1)).sum(axis=1)


def test_continuous_time_gives_a_policy_no_extra_half_month():
    arms = Arm(ohio()), Arm(ohio(scenario="hcs-2x-2y"))
    step, usual = general.time_step(ohio()), averted(general.NONE, *arms)
    assert averted(step, *arms) / usual - 1 == pytest.approx(0.0045, abs=1e-4)
    # The persons' variant and the equations' are made in two ways.
    short = [replace(arm, setup=replace(arm.setup, steps=84)) for arm in arms]
    assert averted(step, *short, simulated=True) == pytest.approx(averted(step, *short), rel=1e-7)


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_continuous_time_reads_a_ramp_as_each_step_begins(time):
    ramp = Scenario("ramp", [Setting("out", 0.0, Timing(2000, full=2001))])
    setup = prepare(decay(Rate(0.6), 1, time=time), scenario=ramp, conversion="euler")
    hazard = sum(0.05 * (1 - month / 12) for month in range(12))
    assert expected(general.in_continuous_time(setup)).total(DEATHS) == pytest.approx(1 - np.exp(-hazard))


def test_both_readings_of_no_memory_and_the_feature_that_parts_them():
    rows = [offered(ohio())[name] for name in ("no-memory-following", "no-memory")]
    found = audit(
        [Arm(ohio()), Arm(ohio(scenario="retention"))], rows, 0.1, [*map(RandomStreams, range(4))], 1
    )
    fixed, following = found.rows
    assert [row.effects[0].equations for row in found.rows] == pytest.approx([-0.21, -0.025], abs=0.002)
    assert fixed.deaths.equations == pytest.approx(following.deaths.equations)
    assert sentence(following, found).endswith("is the link from longer treatment to less relapse after it.")
    assert "fewer deaths. What matters is the link from longer" in headlines(found)[0]


def test_frailty_in_another_flow_is_that_of_the_gamma_formula():
    flows = [Flow("quit", "A", LEAVE, Rate(0.5)), Flow("od", "A", OVERDOSE, Rate(1e-6))]
    setup = prepare(decay(None, 1e6, end=2005, flows=flows))
    deaths = deaths_of(version_of(offered(setup)["frailty-quit"], [Arm(setup)]), 0)
    # A share 1/(1 + ct) is left. The first year's quitting fixes c, and its deaths the rate of overdose.
    c = np.expm1(0.5)
    assert deaths.sum() == pytest.approx(2 * -np.expm1(-0.5) * np.log1p(5 * c) / np.log1p(c), rel=0.005)


def test_the_adverse_row_gives_the_riskiest_the_least_uptake():
    setup = prepare(churn(0.5, 1.0))
    assert uptake_flow(setup) == uptake_flow(ohio()) == "initiation"
    assert {"frailty-initiation", "frailty-relapse", "frailty-adverse"} < set(offered(setup))
    version = version_of(offered(setup)["frailty-adverse"], [Arm(setup)])
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    scores = np.array(np.broadcast_arrays(nodes[:, None], -0.5 * nodes[:, None] + 0.75**0.5 * nodes))
    starting, _, dying = version.factors[0] * [0.5, 1, 0.01]
    dying, starting = -special.log_ndtr(-scores) * np.array([dying, starting])[:, None, None]
    rates = np.moveaxis([[-starting - dying, starting], [0 * dying + 1, 0 * dying - 1]], (0, 1), (2, 3))

    alive = weights @ expm(5 * rates)[..., 0, :].sum(axis=-1) @ weights / (2 * np.pi)
    assert deaths_of(version, 0).sum() == pytest.approx(20_000 * (1 - alive), rel=0.005)


@pytest.mark.parametrize(
    "name", ["no-memory", "medications", "fading-relapse", "stays", "frailty-initiation"]
)
def test_each_draw_is_as_if_it_were_audited_alone(name):
    draws = [{"R_0": 20_000.0, "bup_share": 0.7}, {"R_0": 90_000.0, "bup_share": 0.2, "m_ID": 0.005}]
    setup = ohio(end=2017)
    together = deaths_of(version_of(offered(setup)[name], [Arm(setup.with_values(draws[0]))], draws), 0)
    alone = version_of(offered(setup)[name], [Arm(setup.with_values(draws[1]))]).first_draw(0)

    assert together[1] == pytest.approx(expected(alone.setup, strata_for(alone, 14))[DEATHS], rel=3e-4)
    assert together[0] != pytest.approx(together[1], rel=0.01)


@pytest.mark.parametrize("name", ["no-memory", "medications", "long-treatment", "stays", "time-step"])
def test_a_rule_for_everyone_is_its_lever_in_every_variant(name):
    setup, relaxation = ohio(end=2017), offered(ohio(end=2017), ruled=True)[name]
    lever = setup.with_scenario(Scenario("lever", [Setting("relapse", 0.5, Timing(2016))]))
    rule = Rule("rule", states=("R", "PR", "NMR"), multiply={"relapse": 0.5}, start=2016)
    version = version_of(relaxation, [Arm(setup, rules=[rule]), Arm(lever)])
    assert deaths_of(version, 0) == pytest.approx(deaths_of(version, 1), rel=1e-9)


def test_a_rule_that_a_variant_cannot_express_is_refused_and_its_clocks_are_not_split():
    setup = ohio(end=2016)
    named = Rule("first month", states=("R1",), multiply={"relapse_R": 0.5})
    with pytest.raises(InputError, match="names the compartment R1"):
        offered(setup)["no-memory"].arms([Arm(setup, rules=[named])], 0)
    assert offered(setup)["medications"].arms([Arm(setup, rules=[named])], 0)[0].rules[0].states == (
        "R1",
        "Rm1",
    )
    timed = Rule("first year", states=("NMR",), months=(0, 11), multiply={"relapse": 0.5})
    states = general.TIME_IN_STATE.arms([Arm(setup, rules=[timed])], 0.5)[0].setup.layout.states
    assert "PN late" in states and "NMR late" not in states


def test_shares_count_the_draws_in_which_the_choice_changes():
    usual = np.array([[9, 9, 9, 1, np.nan], [5, 5, 5, 5, 5], [2, 2, 2, 2, 2]])
    relaxed = np.array([[9, 4, 9, 1, 9], [5, 5, 1, 5, 5], [2, 2, 2, 2, 2]])
    found = shares_of(usual, relaxed)
    assert (found.draws, found.best_changes, found.ranking_changes) == (4, 0.25, 0.5)
    assert shares_of(usual, relaxed, [1, 2]).best_single_changes == 0.25
    assert single_policies([Arm(ohio(scenario=name)) for name in ("hcs-2x-2y", "naloxone", "retention")]) == [
        1,
        2,
    ]
    assert of_parameters(usual).best_changes == 0.25
    assert shares_of(np.ones((2, 3)), np.outer([1, 1 + 1e-12], [1, 1, 1])).best_changes == 0
