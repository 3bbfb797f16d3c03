"""A cost-effectiveness model in yearly cycles, with no opioids in it. All figures are illustrative.

opioidsim compare examples/cost_effectiveness.py --scenario statin --scenario coaching --draws 1000
"""

import opioidsim
from opioidsim import (
    DEATH,
    Beta,
    Cost,
    Economics,
    Flow,
    Gamma,
    Lever,
    LogNormal,
    Model,
    Parameter,
    Probability,
    Scenario,
    Setting,
    State,
)


def stroke(p, x):
    return p.p_stroke * p.rr_statin ** x.lever["statin"] * p.rr_coaching ** x.lever["coaching"]


def care_after_stroke(p, x):
    """The first year costs three times as much as later ones."""
    return p.c_care * (3 if x.months == 0 else 1)


MODEL = Model(
    "stroke",
    title="Preventing stroke",
    start=2027,
    end=2057,
    cycle_months=12,
    states=[
        State("well", utility=0.85),
        State("after_stroke", tunnels=2, utility="u_stroke", cost={"Care": care_after_stroke}),
    ],
    initial={"well": 100_000},
    flows=[
        Flow("stroke", "well", "after_stroke", Probability(stroke), cost={"Admissions": 20_000}),
        Flow("death_well", "well", DEATH, Probability(0.02)),
        Flow("death_after_stroke", "after_stroke", DEATH, Probability(0.1)),
    ],
    parameters=[
        Parameter("p_stroke", 0.01, "a year", upper=1, distribution=Beta(40, 3960)),
        Parameter("rr_statin", 0.75, "ratio", distribution=LogNormal(0.75, 0.08)),
        Parameter("rr_coaching", 0.85, "ratio", distribution=LogNormal(0.85, 0.1)),
        Parameter("u_stroke", 0.6, "utility", upper=1, distribution=Beta.of(mean=0.6, sd=0.05)),
        Parameter("c_care", 8000, "$ a year", distribution=Gamma.of(mean=8000, sd=1600)),
    ],
    levers=[Lever("statin", neutral=0, upper=1), Lever("coaching", neutral=0, upper=1)],
    scenarios=[
        Scenario(
            "statin", [Setting("statin", 1)], costs=[Cost("Statin", per_person_year=900, states=["well"])]
        ),
        Scenario("coaching", [Setting("coaching", 1)], costs=[Cost("Coaches", per_year=30_000_000)]),
    ],
    economics=Economics(perspective="the payer", currency="$", price_year=2026, counting="half-cycle"),
)

if __name__ == "__main__":
    print(opioidsim.compare(MODEL, scenario=["statin", "coaching"], draws=200))
