"""Each variant against equations written out by hand, or a closed form."""

from collections import defaultdict

import numpy as np
import pytest
from scipy.linalg import expm

from compartmental import DEATH, LEAVE, OVERDOSE, Flow, Model, Rate, Scenario, Series, Setting, State, Timing
from compartmental.calibration.years import years_of
from compartmental.engines.expected import expected, run_chain
from compartmental.engines.forces.exogenous import ParameterValues
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.errors import InputError
from compartmental.models import published_model
from compartmental.models.opym2023.retention import RELAPSE, RETENTION, TRIAL_RATIOS
from microsim.arm import Arm
from microsim.people.population import Population
from validation.audit import general
from validation.audit.equations import version_of
from validation.audit.frailties import frailty
from validation.models.opym2023 import audit as opym2023
from validation.models.pitt2018 import audit as pitt2018

TRIAL_RETENTION = np.power(RETENTION, np.array(TRIAL_RATIOS)[:, None])

OHIO, PITT = published_model("opym2023"), published_model("pitt2018")
DEATHS = "overdose_deaths"
# Two declared levers, and a flow used as one.
POLICY = Scenario(
    "policy",
    [
        Setting(name, value, Timing())
        for name, value in (("initiation", 3), ("retention", 0.5), ("relapse_PR", 0.8))
    ],
)
COHORT = dict.fromkeys(["PN_0", "IN_0", "R_0", "lambda_PN", "lambda_IN", "m_ID_apc"], 0.0)


def month_by_hand(p, person, power=0.0, fade=0.0, raised=1, by_drug=False):
    """Where a person goes in a month under POLICY. Clocks are real: they have no last compartment."""
    state, share, treated, months = person
    lost = p.mu_OUD / 12

    def mixed(table):
        return share * table[0][min(treated, 7) - 1] + (1 - share) * table[1][min(treated, 7) - 1]

    relapsed, fall = ("OUD", 0, 0, 0), (min(max(treated, 7), 36) / 7) ** -power
    dies = (p.m_R1 if (state, treated) == ("R", 1) else p.m_R) * p.s_odMOUD / 12
    if state == "OUD":
        dies = (p.m_PD + p.m_ID) * (1.75 if months < raised else 1) / 12
        starts = {1: p.bup_share, 0: 1 - p.bup_share} if by_drug else {p.bup_share: 1}
        moves = {("R", drug, 1, 0): 3 * p.p_OUD_R1 / 12 * part for drug, part in starts.items()}
        moves["NMR", 0, 0, 0] = p.p_OUD_NMR / 12
        rest = ("OUD", 0, 0, min(months + 1, raised))
    elif state == "R":
        leaves = 1 - (mixed(RETENTION) + mixed(TRIAL_RETENTION)) / 2
        moves = {("R", share, treated + 1, 0): 1 - fall * leaves}
        moves[relapsed] = fall * mixed(RELAPSE) * leaves / (1 - mixed(RETENTION))
        rest = ("PR", share, treated, 0)
    elif state == "PR":
        moves = {relapsed: 0.8 * fall * mixed(RELAPSE) * (1 - fade) ** (min(months, 24) / 24)}
        rest = ("PR", share, treated, months + bool(fade))
    else:
        moves, rest = {relapsed: p.relapse_NMR}, person
    return moves | {rest: 1 - sum(moves.values()) - dies - lost}, dies


def deaths_by_hand(setup, **relaxed):
    p, deaths = ParameterValues(setup.values), []
    people = {("OUD", 0, 0, 99): p.OUD_0}
    for _ in range(setup.steps):
        after, died = defaultdict(float), 0.0
        for person, count in people.items():
            moves, dies = month_by_hand(p, person, **relaxed)
            died += count * dies
            for place, probability in moves.items():
                after[place] += count * probability
        people = after
        deaths.append(died)
    return np.array(deaths)


@pytest.mark.parametrize(
    ("variant", "value", "by_hand"),
    [
        (opym2023.still_improving, 0.7, {"power": 0.7}),
        (opym2023.fading_relapse, 0.6, {"fade": 0.6}),
        (opym2023.raised_for, 4, {"raised": 4}),
        (opym2023.by_medication, 0, {"by_drug": True}),
    ],
)
def test_ohio_variants_follow_their_descriptions(variant, value, by_hand):
    setup = prepare(OHIO, region="MA", values=COHORT, scenario=POLICY, end=2018.5)
    deaths = expected(variant(setup, value))[DEATHS]
    np.testing.assert_allclose(deaths, deaths_by_hand(setup, **by_hand), rtol=1e-10)
    assert abs(deaths[-1] / deaths_by_hand(setup)[-1] - 1) > 1e-3


@pytest.mark.parametrize(
    ("variant", "neutral", "share"),
    [
        (opym2023.still_improving, 0, Series((2015, 2017), (0.5, 0.9))),
        (opym2023.fading_relapse, 0, Series((2015, 2017), (0.5, 0.9))),
        (opym2023.raised_for, 1, 0.5),
        (opym2023.by_medication, 0, 0.0),
    ],
)
def test_at_its_neutral_value_a_variant_is_the_model(variant, neutral, share):
    setup = prepare(OHIO, values={"bup_share": share}, scenario=POLICY, end=2017)
    np.testing.assert_allclose(expected(variant(setup, neutral))[DEATHS], expected(setup)[DEATHS], rtol=1e-11)


@pytest.mark.parametrize("strength", [0, 1])
def test_one_compartment_keeps_the_mean_time_on_treatment(strength):
    scenario = Scenario("kept", [Setting("retention", strength, Timing())])
    run = expected(opym2023.without_memory(prepare(OHIO, scenario=scenario, end=2016)))
    table = np.array(TRIAL_RETENTION if strength else RETENTION)
    retained = np.pad(0.8 * table[0] + 0.2 * table[1], (0, 2000), "edge")
    leaving = sum(run[flow] for flow in ("dropout", "exit_R", "overdose_R_rx", "overdose_R_illicit"))
    np.testing.assert_allclose(run["R"][:-1] / leaving, 1 + np.cumprod(retained).sum())


def test_without_memory_the_flows_of_a_steady_state_are_the_same():
    setup = prepare(OHIO, end=2016)
    one, many = expected(opym2023.without_memory(setup)), expected(setup)
    for flow in ("relapse_R", "stopping", "relapse_PR", DEATHS):
        assert one[flow][0] == pytest.approx(many[flow][0], rel=1e-12)
    assert len(one.setup.layout.cells) == 7


def test_continuous_time_is_the_exponential_of_p_minus_i():
    setup = prepare(OHIO, values=COHORT, scenario=POLICY, end=2017)
    p = ParameterValues(setup.values)
    places = [("OUD", 0, 0, 1), ("OUD", 0, 0, 0), ("NMR", 0, 0, 0)]
    places += [(state, p.bup_share, level, 0) for state in ("R", "PR") for level in range(1, 8)]
    monthly = np.eye(len(places) + 1)
    for i, person in enumerate(places):
        moves, monthly[i, -1] = month_by_hand(p, person)
        monthly[i, i] = 0
        for (state, share, treated, months), probability in moves.items():
            monthly[i, places.index((state, share, min(treated, 7), months))] += probability
    by_hand = p.OUD_0 * expm(24 * (monthly - np.eye(len(monthly))))[0, -1]
    variant = general.in_continuous_time(setup)
    assert expected(variant).total(DEATHS) == pytest.approx(by_hand, rel=1e-9)
    assert ode(variant).total(DEATHS) == pytest.approx(by_hand, rel=1e-7)
    assert expected(setup).total(DEATHS) != pytest.approx(by_hand, rel=1e-4)


def test_shorter_steps_tick_the_clocks_and_keep_them_in_months():
    # A starts full, and leaks into B, which remembers. Only those who left in A's third month ever die.
    model = Model(
        "clocks",
        start=2000,
        end=2001,
        states=[State("A", tunnels=4), State("B", tunnels=2, memory=4)],
        initial={"A": 1.0},
        flows=[
            Flow("on", "A", "B", Rate(lambda p, x: 1.0 + x.months)),
            Flow("od", "B", OVERDOSE, Rate(lambda p, x: 0.01 * (x.remembered == 3 and x.months == 0))),
        ],
    )
    setup = prepare(model)
    (arm,) = general.time_step(setup).arms([Arm(setup)], 0)
    at_risk = np.exp(-3 / 12) - np.exp(-6 / 12)
    # Month 0 lasts a month, and the rest of the step of arrival: on average half of it.
    for version, months in ((setup, 1 + 1 / 2), (arm.setup, 1 + 1 / 8)):
        assert expected(version).total(DEATHS) == pytest.approx(at_risk * 0.01 * months / 12, rel=0.015)


def test_shorter_steps_are_refused_past_400_compartments():
    flows = [Flow("od", "A", OVERDOSE, Rate(0.1))]
    states = [State("A", tunnels=101)]
    setup = prepare(Model("long", start=2000, end=2001, states=states, initial={"A1": 1.0}, flows=flows))
    with pytest.raises(InputError, match="401 compartments"):
        general.time_step(setup).arms([Arm(setup)], 0)


def one_state(*flows, end=2010, time=None):
    model = Model("one", start=2000, end=end, states=[State("A")], initial={"A": 1.0}, flows=flows, time=time)
    return prepare(model)


def arriving_in_the_early_phase(setup, spread):

    return run_chain(general.in_two_phases(setup, [0], spread), initial=np.array([1.0, 0.0])).trajectory


def test_the_stated_time_in_state_is_erlang():
    run = arriving_in_the_early_phase(one_state(Flow("out", "A", LEAVE, Rate(0.5))), 0.5)
    years = run.setup.times - 2000
    np.testing.assert_allclose(run.stocks.sum(axis=1), (1 + years) * np.exp(-years), rtol=1e-9)


@pytest.mark.parametrize("spread", [0.5, 3.0])
def test_two_phases_have_the_variance_asked_for(spread):
    run = arriving_in_the_early_phase(one_state(Flow("out", "A", LEAVE, Rate(2.0)), end=2030), spread)
    years, alive = run.setup.times - 2000, run.stocks.sum(axis=1)
    mean, second = np.trapezoid(alive, years), np.trapezoid(2 * years * alive, years)
    assert (mean, second / mean**2 - 1) == pytest.approx((0.5, spread), rel=0.02)


def test_two_phases_keep_the_mean_time_and_each_exits_share():
    flows = [
        Flow("out", "A", LEAVE, Rate(3)),
        Flow("od", "A", OVERDOSE, Rate(0.6)),
        Flow("d", "A", DEATH, Rate(0.4)),
    ]
    run = arriving_in_the_early_phase(one_state(*flows, time="discrete"), 0.5)
    assert (run.stocks.sum() / 12, run.total(DEATHS)) == pytest.approx((1 / 4, 0.6 / 4))
    np.testing.assert_allclose(run[DEATHS], run.stocks[:-1].sum(axis=1) * 0.6 / 12)


@pytest.mark.parametrize(
    ("name", "scenario", "end"),
    [
        ("opym2023", POLICY, 2017),
        ("pitt2018", "reformulation+mat", 2018),
        ("chen2019", "status-quo", 2005),
        ("source2022", "status-quo", 2001),
    ],
)
def test_phases_of_exponential_shape_change_no_model(name, scenario, end):
    setup = prepare(published_model(name), scenario=scenario, end=end)
    (arm,) = general.TIME_IN_STATE.arms([Arm(setup)], 1.0)
    assert len(arm.setup.layout.cells) > len(setup.layout.cells)
    np.testing.assert_allclose(expected(arm.setup)[DEATHS], expected(setup)[DEATHS], rtol=1e-10)


def test_the_rescaling_of_frailty_is_that_of_the_gamma_formula():
    setup = one_state(Flow("od", "A", OVERDOSE, Rate(0.2)))
    # Survival to the end of the first year is (1 + v·c·0.2)^(−1/v), and is to equal exp(−0.2).
    factor = (
        version_of(frailty(setup, Population()), [Arm(setup)], value=2.0).first_draw(0).setup.rescaled["od"]
    )
    assert factor == pytest.approx(np.expm1(0.4) / 0.4, rel=1e-3)


def test_calibration_years_are_those_of_the_targets():
    assert years_of(prepare(OHIO)).calibration == (2015, 2021)
    assert years_of(prepare(OHIO)).projection == (2021, 2027)
    assert years_of(prepare(OHIO, end=2018)).projection == (2015, 2018)
    assert not years_of(prepare(PITT)).calibrated


def test_people_take_out_the_pain_that_they_brought():
    setup = prepare(PITT, scenario="rescheduling", end=2016.25)
    declared, variant = expected(setup), pitt2018.remembering_pain(setup)
    run = expected(variant)
    for state, twin in pitt2018.IN_PAIN.items():
        assert run[state][1] + run[twin][1] == pytest.approx(declared[state][1], rel=1e-12)
    for month in (0, 2):
        share = run["SN_pain"][month] / (run["SN"][month] + run["SN_pain"][month])
        to_cs, to_ps = (
            sum(
                run[f.name][month] for f in variant.model.flows if f.source[:2] == "SN" and f.target == target
            )
            for target in ("CS", "PS")
        )
        assert to_cs / (to_cs + to_ps) == pytest.approx(share)
    assert share != pytest.approx(declared["pain_share"][2], abs=0.02)
    inside = [*pitt2018.IN_PAIN, *pitt2018.IN_PAIN.values()]
    arrivals = [f for f in variant.model.flows if f.source not in inside and f.target in inside]
    in_pain = sum(run[f.name][0] for f in arrivals if f.target.endswith("_pain"))
    # The paper's share is of those bound for these states, before a few are turned away and desist.
    assert in_pain / sum(run[f.name][0] for f in arrivals) == pytest.approx(
        declared["pain_share"][1], rel=2e-3
    )
