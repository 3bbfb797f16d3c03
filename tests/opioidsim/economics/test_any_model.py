"""Every command on a yearly model without overdose, its measures of value, and what is refused."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from cohorts import ILLNESS
from matplotlib.text import Text
from toys import decay

import opioidsim
from opioidsim import DEATH, Cost, InputError, Probability, Scenario, State

EXAMPLE = Path(__file__).parents[3] / "examples" / "cost_effectiveness.py"
MODEL = ILLNESS.model()


def gains(cohort=ILLNESS, wtp=100_000, **terms):
    cost, qalys, years, _ = np.subtract(cohort.by_hand(True, **terms), cohort.by_hand(False, **terms))
    return {"cost": cost, "qalys": qalys, "life_years": years, "net_benefit": wtp * qalys - cost}


@pytest.mark.parametrize(
    "line",
    [
        "run --scale 0.05",
        "compare --scenario statin --scenario coaching --scale 0.05 --draws 2",
        "crosscheck --scenario statin --scale 0.5",
        "converge --scales 0.01 --scales 0.04 --replicates 2",
        "outlook --state well --persons 500 --scenario statin",
        "audit --scale 0.02 --replicates 2 --relax frailty --end 2037",
        "power --scenario statin --replicates 20 --people 1000",
        "calibrate --targets deaths.csv --fit p_stroke --fits 2",
        "sensitivity --scenario statin --measure net_benefit",
        "threshold --lever statin --goal 0.01",
        "models",
    ],
    ids=lambda line: line.split()[0],
)
def test_every_command_runs_and_none_speaks_of_overdose(line, cli, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "opioidsim._report.figures.rendered", lambda figure: drawn.extend(figure.findobj(Text)) or ""
    )
    Path("deaths.csv").write_text("year,deaths\n2027,2000\n2028,2040\n2029,2070\n")
    done = cli(line, EXAMPLE, "--out", "result", *["--threads", 1] * (line != "models"))
    assert done.status == 0, done.err
    assert drawn or line == "models"
    report = Path("result/report.html").read_text("utf-8")
    assert "overdose" not in " ".join([done.out, done.err, report, *map(Text.get_text, drawn)]).lower()
    if re.match("run|compare|crosscheck|sensitivity", line):
        stated = ("the payer", "Price year: 2026", "3% a year", "start of 2027", "half-cycle")
        assert [words for words in stated if words not in report] == []


def test_a_run_leads_with_deaths_qalys_and_cost():
    cost, qalys, _, deaths = ILLNESS.by_hand()
    said = str(opioidsim.run(MODEL, engine="expected"))
    assert [each for each in (deaths, qalys, cost) if f"{each:,.0f}" not in said] == []


@pytest.mark.parametrize("measure", ["cost", "qalys", "life_years", "net_benefit"])
def test_sensitivity_takes_each_measure(measure):
    terms = {"counting": "end", "discount": 0.05, "discount_costs": 0.01, "wtp": 40_000}
    result = opioidsim.sensitivity(
        MODEL, scenario="drug", measure=measure, vary={"ratio": (0.3, 0.8)}, **terms
    )
    (row,), found = result.summary["ranking"], result.summary["centre"]
    wanted = [gains(replace(ILLNESS, ratio=ratio), **terms)[measure] for ratio in (0.3, 0.5, 0.8)]
    assert [row["at_low"], found, row["at_high"]] == pytest.approx(wanted)


def test_threshold_finds_the_strength_that_gives_a_net_benefit():
    (found,) = opioidsim.threshold(MODEL, lever="drug", measure="net_benefit", goal=1e8).summary["thresholds"]
    partly = replace(ILLNESS, ratio=0.5 ** found["strength"], price=1000 * found["strength"])
    assert gains(partly)["net_benefit"] == pytest.approx(1e8, rel=1e-4)


def test_the_audit_takes_a_measure():
    summary = opioidsim.audit(MODEL, scenario="drug", measure="cost", relax="frailty-A_B").summary
    assert summary["averted"]["drug"] == pytest.approx(-gains()["cost"])
    assert summary["projected_deaths"] == pytest.approx(ILLNESS.by_hand()[0])
    # Those left are ever less prone to fall ill, which is the dear state.
    assert summary["rows"][0]["deaths_equations"] < -0.05


@pytest.mark.parametrize("grave", [State("gone", utility=0), State("Dead")])
def test_a_state_for_the_dead_has_no_life_years(grave):
    flows = [replace(f, target=grave.name) if f.target is DEATH else f for f in MODEL.flows]
    result = compared(replace(MODEL, states=[*MODEL.states, grave], flows=flows))()
    assert result.tables["decision"]["incremental_life_years"][1] == pytest.approx(gains()["life_years"])
    assert f"People in {grave.name} are taken to be dead" in " ".join(str(result).split())


def test_draws_come_from_distributions_and_the_cohort():
    result = opioidsim.compare(EXAMPLE, scenario="statin", draws=8, set={"c_care": 5000})
    assert result.summary["engine"] == "ode" and result.tables["plane"]["incremental_cost"].nunique() == 8


def with_cost(cost):
    return lambda: opioidsim.run(decay(Probability(0.1), states=[State("A", cost=cost)]), engine="expected")


def compared(model=MODEL, scenario="drug", **options):
    return lambda: opioidsim.compare(model, scenario=scenario, engine="expected", **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (compared(discount=-0.01), "--discount: the discount rate is -0.01"),
        (compared(discount_costs=-0.01), "--discount-costs: the discount rate"),
        (compared(discount_costs=3), "such as 0.03"),
        (compared(ILLNESS.model(discount=-1)), "economics, discount"),
        (compared(wtp=-1), "--wtp"),
        (compared(wtp=np.nan), "--wtp"),
        (compared(counting="middle"), "unknown counting convention 'middle'"),
        (compared(discount_from=27), "--discount-from: the year is 27"),
        (compared(steps_per_year=12), "takes only 1 step per year"),
        (with_cost(np.inf), "'A'.*finite"),
        (with_cost({"drugs": np.nan}), "'A'.*finite"),
        (
            with_cost(lambda p, x: np.where(x.t < 2000.5, 1, np.inf)),
            "cost of state 'A' is not a finite.*July 2000",
        ),
        (lambda: Cost("office", per_year=np.inf), "Cost 'office': per_year is inf"),
        (lambda: Cost("office", per_event=5), "Name the flows"),
        (compared(scenario=Scenario("x", costs=[Cost("c", per_year="prize")])), "'prize'"),
        (compared(scenario=Scenario("x", costs=[Cost("c", per_person_year=1, states=["Z"])])), "state 'Z'"),
        (compared("opym2023", "naloxone", wtp=5), "--wtp needs costs, and model 'opym2023' has none"),
        (compared("opym2023", "naloxone", discount_costs=0), "--discount-costs needs costs"),
        (lambda: opioidsim.sensitivity("opym2023", measure="cost"), "--measure cost needs costs"),
        (lambda: opioidsim.threshold("opym2023", lever="naloxone", measure="net_benefit"), "needs costs"),
        (lambda: opioidsim.sensitivity("briggs-hiv", measure="qalys"), "give a utility to A, B, C"),
        (lambda: opioidsim.sensitivity(MODEL, discount=0.1), "--discount is for --measure"),
        (compared(replace(MODEL, cycle_months=5)), "cycle_months"),
    ],
)
def test_a_mistake_is_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()
