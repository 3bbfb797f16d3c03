"""Every move of an exact step counts: in flows, spells, a person's past and the rules that read it."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp
from toys import churn, decay

import opioidsim
from compartmental import (
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Model,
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
from compartmental.errors import InputError
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.rules import Rule
from microsim.people.stratify import strata_of
from microsim.prepared import prepare_arm
from microsim.records.histories import joined
from microsim.records.recorder import Recorder
from microsim.simulate import simulate
from validation.crosscheck.evidence import evidence_of
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge

BOTH_KERNELS = pytest.mark.parametrize("individual", [False, True])
BUSY = churn(12, 30, 0.5, end=2026, entries=[Entry("onset", "treated", 30_000)])


def run(model, *rules, individual=True, scale=1.0, seed=1, **options):
    setup = prepare(model) if isinstance(model, Model) else model
    return simulate(
        prepare_arm(Arm(setup, rules=rules, individual=individual)), RandomStreams(seed), scale, **options
    )


def lives(model, *rules, **options):
    found = []
    result = run(model, *rules, recorder=Recorder(found.append, timed=True), **options)
    spells = joined(found)
    order = np.argsort(spells.person, kind="stable")
    return result, type(spells)(*(column[order] for column in vars(spells).values()))


def assert_binomial(count, trials, chance):
    assert stats.binomtest(int(count), int(trials), chance).pvalue > 1e-3


@BOTH_KERNELS
def test_spells_are_every_move_in_order_and_last_as_the_rates_say(individual):
    result, spells = lives(BUSY, individual=individual, scale=0.5)
    start, end = spells.exact
    follows = spells.person[1:] == spells.person[:-1]
    assert (start[1:] == end[:-1])[follows].all() and (spells.state[1:] != spells.state[:-1])[follows].all()
    ended = spells.flow >= 0
    counted = np.zeros_like(result.moves)
    np.add.at(counted, (spells.end[ended] - 1, spells.flow[ended]), 1)
    np.testing.assert_array_equal(counted, result.moves)
    for state, rate in enumerate((12.5, 30)):
        early = (spells.state == state) & (start < 2)  # so that next to none is cut short by the horizon
        assert stats.kstest((end - start)[early], "expon", args=(0, 12 / rate)).pvalue > 1e-3
    arrivals = start[np.append(True, ~follows) & (spells.state == 1)]
    assert stats.kstest(arrivals % 1, "uniform").pvalue > 1e-3


@BOTH_KERNELS
def test_recording_and_a_full_buffer_change_nothing(individual, monkeypatch):
    result, spells = lives(BUSY, individual=individual, scale=0.3)
    np.testing.assert_array_equal(run(BUSY, individual=individual, scale=0.3, threads=2).moves, result.moves)
    monkeypatch.setattr("microsim.kernel.run._EVENTS_AT_ONCE", 0)
    _, again = lives(BUSY, individual=individual, scale=0.3)
    np.testing.assert_array_equal(list(vars(again).values()), list(vars(spells).values()))


@BOTH_KERNELS
@pytest.mark.parametrize("feedback", [False, True])
def test_the_cross_check_knows_the_spread_of_many_moves(individual, feedback):
    model = replace(BUSY, end=2025.25)
    if feedback:
        with_feedback = Rate(lambda p, x: x.count["using"] / 4e4)
        model = replace(model, flows=[*model.flows[:2], replace(model.flows[2], chance=with_feedback)])
    prepared = prepare_arm(Arm(prepare(model), individual=individual))
    reference = reference_of(prepared, 0.02)
    found = [
        evidence_of(reference.moments, simulate(prepared, RandomStreams(seed), 0.02, threads=1))
        for seed in range(150)
    ]
    for counts in ([each.moves for each in found], [each.totals[0] for each in found]):
        z = np.array([(each.observed - each.mean) / np.sqrt(each.variance) for each in counts])
        assert np.abs(z.mean(axis=0)).max() < 0.3 and 0.8 < z.std(axis=0).min() < z.std(axis=0).max() < 1.2


def test_the_cross_check_fails_a_microsimulation_that_shows_only_the_ends_of_steps():
    prepared = prepare_arm(Arm(prepare(churn(1, 2, 0.2))))
    reference, honest = reference_of(prepared, 1.0), simulate(prepared, RandomStreams(1), 1.0)
    ends = honest.taken @ np.eye(3, dtype=int)[prepared.chain.arcs.flow]
    assert judge(reference, [honest]).verdict == "pass"
    assert judge(reference, [replace(honest, moves=ends)]).flow in ("initiation", "relapse")


@pytest.mark.parametrize("steps_per_year", [2, 12])
def test_time_in_state_is_measured_from_the_moves_own_times(steps_per_year):
    choices = {"histories": "all", "steps_per_year": steps_per_year, "end": 2027}
    result = opioidsim.run(churn(4, 3), **choices)
    row = result.tables["stays"].query("state == 'treated' and months == 6").iloc[0]
    assert row["staying"] == pytest.approx(math.exp(-1.5), abs=1.7 * (row["high"] - row["staying"]))
    # With a gamma frailty of variance 1, first spells outlast t with probability 1/(1 + rate × t).
    once = churn(40, 0, 0, flows=[*churn(40, 0).flows[:1], Flow("od", "treated", OVERDOSE, Rate(6))])
    table = opioidsim.run(once, frailty={"od": 1}, **choices).tables["stays"]
    row = table.query("state == 'treated' and months == 6").iloc[0]
    assert row["staying"] == pytest.approx(1 / 4, abs=1.7 * (row["high"] - row["staying"]))


def test_deaths_after_relapse_are_over_the_time_really_lived():
    model = churn(6, 12, 3, end=2026)
    model = replace(model, flows=[*model.flows, Flow("od_treated", "treated", OVERDOSE, Rate(3))])
    row = opioidsim.run(model, histories="all", scale=5).tables["deaths_after_relapse"].iloc[0]
    assert row["per_100k"] == pytest.approx(3e5, abs=1.7 * (row["high"] - row["per_100k"]))


EPIDEMIC = Model(
    "epidemic",
    start=2025,
    end=2030,
    states=[State("S"), State("U"), State("T")],
    initial={"S": 200_000, "U": 40_000, "T": 10_000},
    entries=[Entry("born", "S", 8000)],
    flows=[
        Flow("onset", "S", "U", Rate(lambda p, x: x.count["U"] / 500_000)),
        Flow("initiation", "U", "T", Rate(0.8)),
        Flow("relapse", "T", "U", Rate(3)),
        Flow("overdose_U", "U", OVERDOSE, Rate(0.06)),
        Flow("overdose_T", "T", OVERDOSE, Rate(0.01)),
        Flow("quit", "T", LEAVE, Rate(0.2)),
    ],
)


def deaths_by_hand(shares, starting, risk, counting):
    """Three strata, with these rates from 2026. If `counting`, a relapse leads to the next stratum."""

    def change(t, y, starting, risk):
        s, u, treated = y[:9].reshape(3, 3)
        onset, back = s * u.sum() / 500_000, 3 * treated
        back = np.array([0, back[0], back[1] + back[2]]) if counting else back
        return [
            *(8000 * shares - onset),
            *(onset + back - (starting + 0.06 * risk) * u),
            *(starting * u - (3.2 + 0.01 * risk) * treated),
            (risk * (0.06 * u + 0.01 * treated)).sum(),
        ]

    y = [*np.outer([200_000, 40_000, 10_000], shares).ravel(), 0]
    for years, rates in ((1, (0.8, 1)), (4, (np.array(starting), np.array(risk)))):
        y = solve_ivp(change, (0, years), y, args=rates, rtol=1e-9).y[:, -1]
    return y[-1]


@pytest.mark.parametrize(
    ("rule", "by_hand", "averted"),
    [
        (
            Rule(
                "r", past={"relapse": (2, math.inf)}, multiply={"overdose": 0.4, "initiation": 2}, start=2026
            ),
            (np.array([1, 0, 0]), [0.8, 0.8, 1.6], [1, 1, 0.4], True),
            4440,
        ),
        (
            Rule("r", states=["U"], offer={"initiation": 0.5}, coverage=0.1, start=2026),
            (np.array([0.9, 0.1, 0]), [0.8, 0.8 + 12 * math.log(2), 0], [1, 1, 1], False),
            1701,
        ),
    ],
)
def test_rules_match_equations_written_by_hand(rule, by_hand, averted):
    usual = deaths_by_hand(by_hand[0], 0.8, 1, False)
    assert usual - deaths_by_hand(*by_hand) == pytest.approx(averted, abs=1)
    for engine, within in ((ode, 3e-4), (expected, 0.01)):
        arms = (prepare_arm(Arm(prepare(EPIDEMIC), rules=rules)) for rules in ((), (rule,)))
        before, after = (
            engine(arm.setup, strata_of(arm, engine.__name__)).total("overdose_deaths") for arm in arms
        )
        assert before - after == pytest.approx(averted, rel=within)
    without, ruled = (run(EPIDEMIC, *rules, scale=4).trajectory for rules in ((), (rule,)))
    assert without.total("overdose_deaths") - ruled.total("overdose_deaths") == pytest.approx(averted, abs=85)
    assert without.total("overdose_deaths", end=2026) == ruled.total("overdose_deaths", end=2026)


def test_a_rule_is_read_after_an_arrival_and_after_each_move():
    model = churn(0, 0, 0, end=2025.5, initial={}, entries=[Entry("onset", "using", 10_000)])
    at_once = Rule("at once", states=["using"], past={"relapse": (0, 0)}, offer={"initiation": 1})
    back = Rule("back", states=["treated"], offer={"relapse": 1})
    result = run(model, at_once, back, count_reached=True)
    entered = result.entered.sum()
    assert result.moves.sum(axis=0)[:2] == pytest.approx([entered] * 2, abs=2) and entered > 4000
    assert result.reached[:, 0] == pytest.approx([entered] * 3, abs=2)


def test_endless_moving_is_refused():
    rules = [Rule(flow, offer={flow: 1}) for flow in ("initiation", "relapse")]
    with pytest.raises(InputError, match="back and forth"):
        run(churn(0, 0), *rules)


def test_a_state_that_is_left_at_once_is_passed_through():
    result = run(churn(1, 1e7, 0, end=2026), individual=False)
    assert result.moves.sum(axis=0)[:2] == pytest.approx([20_000] * 2, rel=0.025)


def test_places_are_never_exceeded_and_newcomers_get_the_spare_ones():
    model = churn(0, 0, 0, end=2025.5, initial={"using": 100}, entries=[Entry("onset", "using", 12_000)])
    result = run(model, Rule("r", states=["using"], offer={"initiation": 1}, places=300), count_reached=True)
    assert result.moves[:, 0].tolist() == [300] * 6 and result.reached[0].tolist() == [1800, 1800]


@pytest.mark.parametrize("chance", [Rate(0.12), Probability(0.01)])
@pytest.mark.parametrize("start", [2000.1, 2000.16])
def test_a_rule_of_a_few_days_counts_for_its_length(chance, start):
    model, days = decay(chance, end=2000.25), {"start": start, "end": start + 0.01}
    deaths = run(model, Rule("r", multiply={"overdose": 21}, **days)).moves.sum()
    assert_binomial(deaths, 100_000, 1 - math.exp(-0.03 - 20 * 0.12 * 0.01))
    model = (
        churn(0, 0, 0, end=2025.25)
        if isinstance(chance, Rate)
        else churn(0, 0, 0, end=2025.25, time="discrete")
    )
    taken = run(
        model, Rule("r", offer={"initiation": 0.2}, **{k: t + 25 for k, t in days.items()})
    ).moves.sum()
    assert_binomial(taken, 20_000, 1 - 0.8**0.12 if isinstance(chance, Rate) else 0.2 * 0.12)


def test_a_rule_on_months_keeps_the_clock_of_the_compartmental_model():
    model = churn(3, 0, 0, end=2026, states=[State("using"), State("treated", tunnels=3)])
    early = Flow("relapse", "treated", "using", Rate(lambda p, x: 6 if x.months < 2 else 1))
    declared = ode(prepare(replace(model, flows=[model.flows[0], early]))).stocks[-1, -1]
    level = replace(model, flows=[model.flows[0], replace(early, chance=Rate(1))])
    assert_binomial(
        run(level, Rule("r", months=(0, 1), multiply={"relapse": 6})).counts[-1, -1], 20_000, declared / 2e4
    )


def test_a_rule_on_months_warns_of_longer_steps(tmp_path):
    (tmp_path / "rule.toml").write_text("[[rule]]\nmonths = [0, 1]\nmultiply = { relapse = 6 }")
    for steps in (4, 12):
        result = opioidsim.run(churn(1, 1), scenario=tmp_path / "rule.toml", steps_per_year=steps, scale=0.01)
        assert any("--steps-per-year 12" in note for note in result.summary["notes"]) == (steps == 4)


def test_a_short_rule_beside_a_pulse_in_the_same_month_is_refused():
    pulse = Scenario("pulse", [Setting("overdose", 5, Timing(2000.1, end=2000.11))])
    with pytest.raises(InputError, match=r"February 2000.*first of a month"):
        run(prepare(decay(Rate(0.1)), scenario=pulse), Rule("r", multiply={"overdose": 0.5}, start=2000.15))
