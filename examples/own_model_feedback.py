"""A model with feedback: use spreads socially, fear follows deaths, and treatment has limited places.

All figures are illustrative.

opioidsim crosscheck examples/own_model_feedback.py
"""

import numpy as np

import opioidsim
from opioidsim import LEAVE, OVERDOSE, Entry, Flow, Model, Parameter, Rate, State, Variable


def uptake(p, x):
    using = x.count["using"] / (x.count["at_risk"] + x.count["using"] + x.count["treated"])
    return p.contact * using / (1 + x.fear / 2_000)


def admission(p, x):
    return 0.5 * np.maximum(0, 1 - x.count["treated"] / p.places)


MODEL = Model(
    "contagion",
    title="Social spread, fear and treatment capacity",
    start=2025,
    end=2035,
    states=[State("at_risk"), State("using"), State("treated")],
    initial={"at_risk": 2_000_000, "using": 100_000, "treated": 10_000},
    entries=[Entry("coming_of_age", "at_risk", per_year=100_000)],
    parameters=[
        Parameter("contact", 0.6, "a year", "assumed", "Uptake if everyone else used"),
        Parameter("places", 40_000, "people", "assumed", "Treatment places", lower=1),
    ],
    # Fear is the yearly number of deaths, as remembered over about two years.
    variables=[Variable("fear", 1_000, change=lambda p, x: (0.01 * x.count["using"] - x.fear) / 2)],
    flows=[
        Flow("uptake", "at_risk", "using", Rate(uptake)),
        Flow("ageing_out", "at_risk", LEAVE, Rate(0.03)),
        Flow("admission", "using", "treated", Rate(admission)),
        Flow("overdose_using", "using", OVERDOSE, Rate(0.01)),
        Flow("relapse", "treated", "using", Rate(0.6)),
        Flow("recovery", "treated", LEAVE, Rate(0.4)),
    ],
)

if __name__ == "__main__":
    print(opioidsim.crosscheck(MODEL))
