"""A model of your own, in which risk depends on the time spent in a state. All figures are illustrative.

opioidsim crosscheck examples/own_model.py
"""

import opioidsim
from opioidsim import DEATH, OVERDOSE, Entry, Flow, Lever, Model, Parameter, Rate, Scenario, Setting, State


def overdose_after_release(p, x):
    """Tolerance is lost in custody: risk starts high, and its excess halves every month."""
    excess = (p.release_risk - 1) * 0.5**x.months * x.lever["bridge"]
    return p.overdose_rate * (1 + excess)


MODEL = Model(
    "release",
    title="Overdose after release from custody",
    start=2025,
    end=2030,
    states=[State("community"), State("custody"), State("released", tunnels=6)],
    initial={"community": 400_000, "custody": 30_000},
    entries=[Entry("onset", "community", per_year=12_000)],
    parameters=[
        Parameter("overdose_rate", 0.008, "a year", "assumed", "Overdose death in the community"),
        Parameter("release_risk", 8, "ratio", "assumed", "Overdose death in the first month out", lower=1),
    ],
    flows=[
        Flow("arrest", "community", "custody", Rate(0.1)),
        Flow("release", "custody", "released", Rate(1.5)),
        Flow("settling", "released", "community", Rate(lambda p, x: 4.0 if x.months >= 5 else 0.0)),
        Flow("overdose_community", "community", OVERDOSE, Rate("overdose_rate")),
        Flow("overdose_released", "released", OVERDOSE, Rate(overdose_after_release)),
        *(Flow(f"death_{s}", s, DEATH, Rate(0.01)) for s in ("community", "custody", "released")),
    ],
    levers=[Lever("bridge", "Multiplies the excess risk after release")],
    scenarios=[Scenario("bridge", [Setting("bridge", 0.5)], "Medication from the day of release")],
)

if __name__ == "__main__":
    print(opioidsim.crosscheck(MODEL))
