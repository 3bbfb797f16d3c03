"""A named lever, a flow used as a lever, a rule and a frailty all reach what depends on a flow."""

from dataclasses import replace

import numpy as np
import pytest
from toys import churn, valued

import opioidsim
from compartmental import (
    OVERDOSE,
    Entry,
    Flow,
    Level,
    Rate,
    Scenario,
    Setting,
    Timing,
    Total,
    Variable,
)
from compartmental.engines.expected import expected
from compartmental.engines.ode import ode
from compartmental.engines.setup import prepare
from compartmental.errors import InputError
from compartmental.models import NAMES, published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.people.population import Frailty, HazardRatio, Population, Profile
from microsim.people.rules import Rule
from microsim.people.stratify import strata_of
from microsim.prepared import prepare_arm
from microsim.simulate import simulate

PITT, SOURCE = (prepare(published_model(name)) for name in ("pitt2018", "source2022"))
CHANGES = {
    "opym2023": {"overdose": 0.7, "initiation": 1.5},
    "opym-current": {"overdose": 0.7, "initiation": 1.5},
    "chen2019": {"overdose": 0.7, "N_to_I": 2},
    "pitt2018": {"overdose": 0.7, "CN_to_CR": 0.75, "CS_to_SN": 0.5, "SN_to_SM": 1.5, "CR_to_CS": 2},
    "source2022": {"overdose": 0.7, "initiation": 1.5, "dropout_H_bup": 0.8},
}


def levers(changes, timing=None):
    return Scenario("levers", [Setting(flow, value, timing or Timing()) for flow, value in changes.items()])


def solved(setup, population, engine=ode):
    return engine(setup, strata_of(prepare_arm(Arm(setup, population))))


def assert_same(one, other, within=1e-7):
    for name, values in one.measures.items():
        np.testing.assert_allclose(other[name], values, rtol=within, atol=1e-6, err_msg=name)
    assert valued(other) == pytest.approx(valued(one), rel=within / 10)


def short(name):
    model = published_model(name)
    return prepare(model, end=model.start + 3)


@pytest.mark.parametrize("name", NAMES)
def test_a_hazard_ratio_or_a_frailty_that_everyone_has_is_the_lever(name):
    setup, changes = short(name), CHANGES[name]
    by_lever = ode(setup.with_scenario(levers(changes)))
    ratios = [HazardRatio((flow,), value, attributes={"a": "b"}) for flow, value in changes.items()]
    assert_same(by_lever, solved(setup, Population(profiles=[Profile(1, {"a": "b"})], ratios=ratios)))
    # In these two a frailty on overdose comes out of the remainder, and a lever out of staying.
    if not name.startswith("opym"):
        everyone = Population([Frailty(("overdose",), distribution="classes", classes=((1.0, 0.7),))])
        assert_same(ode(setup.with_scenario(levers({"overdose": 0.7}))), solved(setup, everyone))


@pytest.mark.parametrize("name", NAMES)
def test_a_rule_for_everyone_is_the_lever_draw_for_draw(name):
    setup, changes = short(name), CHANGES[name]
    start, scale = setup.model.start + 1, 3e5 / expected(setup).stocks[0].sum()
    by_lever = Arm(setup.with_scenario(levers(changes, Timing(start))), individual=True)
    by_rule = Arm(setup, rules=[Rule("everyone", multiply=changes, start=start)])
    one, other = (simulate(prepare_arm(arm), RandomStreams(2), scale) for arm in (by_lever, by_rule))
    np.testing.assert_array_equal(one.counts, other.counts)
    assert_same(one.trajectory, other.trajectory)


@pytest.mark.parametrize(
    ("setup", "named", "as_flows"),
    [
        (PITT, "naloxone", {"overdose": 0.95}),
        (PITT, "chronic", dict.fromkeys(("CN_to_CR", "SN_to_CS", "SN_to_PS"), 0.75)),
        (PITT, "needle", dict.fromkeys(("infection_HN", "infection_HM"), 0.9)),
        (PITT, "mat", {"initiation": 1.25}),
        (short("opym2023"), levers({"naloxone": 0.9}), {"overdose": 0.9}),
    ],
)
def test_a_named_lever_is_its_flows_used_as_levers(setup, named, as_flows):
    by_name, by_flow = (ode(setup.with_scenario(each)) for each in (named, levers(as_flows)))
    within = 1e-7 if setup is PITT else 1e-3  # opym2023's remainder takes up what its own lever leaves
    np.testing.assert_allclose(by_flow.stocks, by_name.stocks, rtol=within)
    assert valued(by_flow) == pytest.approx(valued(by_name), rel=within / 10)


def test_pitt2018_keeps_its_cap_and_values_the_years_after_the_horizon():
    usual, cut = ode(PITT), ode(PITT.with_scenario(levers({"overdose": 0.95})))
    assert valued(cut) - valued(usual) == pytest.approx(740_640, abs=1)
    fewer = ode(PITT.with_scenario(levers(dict.fromkeys(("CN_to_CR", "SN_to_CS", "SN_to_PS"), 0.75))))
    assert fewer.total("overdose_deaths") - usual.total("overdose_deaths") == pytest.approx(588, abs=1)
    assert (fewer["SN"][1:] <= fewer["pill_supply"][:-1] * (1 + 1e-9)).all()


def test_pitt2018_values_each_class_of_frailty_at_its_own_risk():
    classes = Population([Frailty(("overdose",), distribution="classes", classes=((0.8, 0.5), (0.2, 3.0)))])
    usual, cut = (valued(solved(each, classes)) for each in (PITT, PITT.with_scenario("naloxone")))
    assert cut - usual == pytest.approx(616_000, rel=1e-3)
    run = simulate(prepare_arm(Arm(replace(PITT, steps=6), classes)), RandomStreams(1), 0.003).trajectory
    heroin = run.survivors.people[:, PITT.layout.cells.index("HN")]
    risks = run.survivors.multiplier[:, PITT.layout.flows.index("overdose_HN")]
    assert heroin.sum() == pytest.approx(run["HN"][-1]) and sorted(risks[heroin > 0]) == pytest.approx(
        [0.5, 3]
    )
    assert heroin[risks > 1].sum() / heroin.sum() == pytest.approx(0.2, abs=0.03)


def test_source2022_perceives_the_overdoses_that_happen():
    usual, cut = ode(SOURCE), ode(SOURCE.with_scenario(levers({"overdose": 0.7}, Timing(2022))))
    averted = usual.total("overdose_deaths") - cut.total("overdose_deaths")
    # Both figures were solved apart from this code, with the places that deaths free left as declared.
    assert averted == pytest.approx(146_097, rel=2e-4)
    assert usual["cum_D"][-1] - cut["cum_D"][-1] == pytest.approx(averted)
    frail = solved(SOURCE, Population([Frailty(("overdose",), 1.0)]), expected)
    assert frail.total("overdose_deaths", 2020) == pytest.approx(619_600, rel=2e-4)
    assert frail["cum_D"][-1] == pytest.approx(frail.total("overdose_deaths"))


def counting(time):
    """A model whose variables add up `x.flow`, which must come to the flows themselves."""
    names = ("initiation", "overdose", "onset", "everything")
    return churn(
        lambda p, x: 0.3 + x.t - 2025,
        0.5,
        0.2,
        end=2027,
        time=time,
        entries=[Entry("onset", "using", 3000)],
        variables=[Variable(f"sum_{n}", 0, change=lambda p, x, n=n: x.flow[n]) for n in names],
        outputs=[
            Total("everything", ("relapse", "onset"), plus=50),
            *(Level(f"{n}_so_far", lambda p, x, n=n: getattr(x, f"sum_{n}")) for n in names),
        ],
    )


@pytest.mark.parametrize(("time", "within"), [("discrete", 1e-7), ("continuous", 2e-3)])
@pytest.mark.parametrize("engine", [ode, expected])
def test_x_flow_is_the_flow(engine, time, within):
    setup = prepare(
        counting(time), scenario=levers({"overdose": 2, "onset": 3, "relapse": 0.5}, Timing(2026))
    )
    run = solved(setup, Population([Frailty(("initiation",), 0.3), Frailty(("overdose",), 0.3)]), engine)
    for name in ("initiation", "overdose", "onset", "everything"):
        total = run.total(name.replace("overdose", "od"))
        assert run[f"{name}_so_far"][-1] == pytest.approx(
            total, rel=within * (5 if engine is expected else 1)
        )


@pytest.mark.parametrize("time", ["discrete", "continuous"])
def test_x_flow_includes_what_rules_offer_and_multiply(time):
    rules = [
        Rule("offer", states=["using"], offer={"initiation": 0.1}, coverage=0.5),
        Rule("protect", past={"relapse": (1, np.inf)}, multiply={"overdose": 0.1}),
    ]
    run = simulate(prepare_arm(Arm(prepare(counting(time)), rules=rules)), RandomStreams(1), 10).trajectory
    assert run["initiation_so_far"][-1] == pytest.approx(run.total("initiation"), rel=0.015)
    assert run["overdose_so_far"][-1] == pytest.approx(run.total("od"), rel=0.03)


def test_an_agents_own_multipliers_reach_the_formulas():
    class Careful(opioidsim.MesaPerson):
        def multipliers(self):
            return {"overdose": 0.25}

    class Town(opioidsim.MesaModel):
        person_class = Careful

    town = Town(churn(0, 0, 0.4, end=2025.25, outputs=[Level("now", lambda p, x: x.flow["od"])]), scale=0.01)
    town.run_model()
    series = town.series.pivot(index="time", columns="measure", values="value")
    np.testing.assert_allclose(series["now"], 0.1 * series["using"])


def test_an_outlook_is_set_among_people_who_have_the_policy_too(tmp_path):
    """Relapse is 2 a year times the share u who are using, and everyone's initiation is doubled."""
    model = churn(1, lambda p, x: x.count["using"] / 10_000, 0, end=2028)
    (tmp_path / "rule.toml").write_text("[[rule]]\nmultiply = { initiation = 2 }")
    (tmp_path / "frailty.toml").write_text(
        '[[frailty]]\nflows="initiation"\ndistribution="classes"\nclasses=[{share=1, multiplier=2}]'
    )
    # By hand: u' = −2u + 2u(1 − u), so u = 1/(1 + 2t), and the hazard of relapse adds up to log(1 + 2t).
    for scenario in (levers({"initiation": 2}), tmp_path / "rule.toml", tmp_path / "frailty.toml"):
        result = opioidsim.outlook(model, scenario=scenario, state="treated", years=2, start=2025)
        relapsed = result.tables["chances"].query("event == 'relapse' and months == 24")["chance"].iloc[-1]
        assert relapsed == pytest.approx(0.8, abs=0.005)


def test_a_flow_that_needs_itself_is_refused():
    model = churn(1, 1)
    circular = Flow("od", "using", OVERDOSE, Rate(lambda p, x: 0.01 + x.flow["overdose"] / 1e6))
    with pytest.raises(InputError, match="goes in a circle"):
        ode(prepare(replace(model, flows=[*model.flows[:2], circular])))
