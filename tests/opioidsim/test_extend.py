"""`opioidsim.extend`."""

import numpy as np
import pytest
from toys import churn

import opioidsim
from opioidsim import Flow, InputError, Level, Parameter, Rate, State, Total


def totals(model, *measures, **choices):
    series = opioidsim.run(model, engine="ode", draws=1, **choices).series
    return [series.query("measure == @name")["value"].to_numpy() for name in measures]


@pytest.mark.parametrize("model", ["opym2023", "opym-current"])
def test_moving_people_to_a_state_like_their_own_changes_nothing(model):
    moving = [Flow("moving", "PN", "other", Rate(2.0))]
    wider = opioidsim.extend(model, "wider", states=[State("other")], like={"other": "PN"}, flows=moving)
    measures = ("overdose_deaths", "initiation", "on_moud")
    *own, moved = totals(wider, *measures, "moving", region="KY")
    assert moved.sum() > 100_000
    for ours, usual in zip(own, totals(model, *measures, region="KY"), strict=True):
        assert ours == pytest.approx(usual, rel=1e-9)


def test_a_multiplied_copy_has_its_closed_form_and_counts_in_totals_and_levels():
    model = opioidsim.extend(
        churn(0, 0, dying=0.1, outputs=[Total("toll", ["od"]), Level("users", {"using": 1.0})]),
        "riskier",
        states=[State("exposed")],
        like={"exposed": "using"},
        multiply={"od_exposed": "ratio"},
        flows=[Flow("exposure", "using", "exposed", Rate(0.5))],
        parameters=[Parameter("ratio", 3.0)],
    )
    deaths, toll, users = totals(model, "overdose_deaths", "toll", "users")
    alive = np.exp(-0.6 * 5) + 0.5 / (0.6 - 0.3) * (np.exp(-0.3 * 5) - np.exp(-0.6 * 5))
    assert deaths.sum() == pytest.approx(20_000 * (1 - alive), rel=1e-5)
    assert toll == pytest.approx(deaths) and users[-1] == pytest.approx(20_000 * alive, rel=1e-5)


@pytest.mark.parametrize(
    ("model", "parts", "message"),
    [
        ("opym-current", {"states": [State("new")], "like": {"new": "OUDD"}}, "unknown state 'OUDD'"),
        ("opym-current", {"like": {"new": "OUD"}}, "unknown new state 'new'"),
        ("opym-current", {"multiply": {"overdose_new": 2}}, "unknown flow 'overdose_new'"),
        ("opym-current", {"multiply": {"stopping": 2}}, "takes whoever remains"),
        ("opym2023", {"parameters": [Parameter("bup_share", 0.5)]}, "Use --set"),
        ("pitt2018", {"states": [State("new")], "like": {"new": "any"}}, "Leave out like"),
    ],
)
def test_a_mistake_is_refused(model, parts, message):
    with pytest.raises(InputError, match=message):
        opioidsim.extend(model, "mine", **parts)


@pytest.mark.parametrize("name", ["new", "od"])
def test_two_flows_of_one_name_are_refused(name):
    flows = [Flow(name, "using", "treated", Rate(rate)) for rate in (0.1, 0.2)]
    with pytest.raises(InputError, match=f"'{name}' names more than one"):
        opioidsim.extend(churn(1, 1), "twice", flows=flows)
