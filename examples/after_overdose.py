"""Treatment offered after a non-fatal overdose, as an extension of opym-current.

Survivors are like others with untreated disorder, but at higher risk for a time. On medication they have the
model's own ratio of overdose death, 0.30 (0.15 to 0.60). In survivors, Larochelle et al. (2018) found 0.41.
"""

from tempfile import TemporaryDirectory

import opioidsim
from opioidsim import Flow, Lever, Parameter, Probability, Rate, Scenario, Setting, State, Timing

MODEL = opioidsim.extend(
    "opym-current",
    "after-overdose",
    states=[State("survived", "After a non-fatal overdose", tunnels=2)],
    like={"survived": "OUD"},
    multiply={"overdose_survived": "survivor_risk"},
    flows=[
        Flow("nonfatal", "OUD", "survived", Rate(lambda p, x: p.per_death * x.L)),
        Flow("settling", "survived", "OUD", Rate(lambda p, x: 12 / p.months_at_risk), into="OUD"),
        Flow(
            "offered",
            "survived",
            "R",
            Probability(lambda p, x: x.lever["offer"] * p.uptake * (x.months == 0)),
        ),
    ],
    parameters=[
        Parameter("per_death", 15, "ratio", "printed", "Treated overdoses per death (Casillas et al. 2024)"),
        Parameter("survivor_risk", 1.95, "ratio", "printed", "Death after one (Caudarella et al. 2016)"),
        Parameter("months_at_risk", 6, "months", "assumed", "Mean time at that risk", lower=2),
        Parameter("uptake", 0.3, "share", "assumed", "Survivors who take up the offer", upper=1),
    ],
    levers=[Lever("offer", "Share who get the offer", neutral=0, upper=1, timing=Timing(2027, end=2032))],
    scenarios=[Scenario("offer", [Setting("offer", 1)], "Medication offered to every treated survivor")],
)

# The risk has its published interval. The first ratio seems to count all drugs, so it is swept too.
SWEEP = {
    "per_death": (7.5, 20),
    "survivor_risk": (1.17, 3.27),
    "months_at_risk": (3, 12),
    "uptake": (0.1, 0.5),
}


def averted(fits=1, **values):
    """Ohio's deaths in 2027 to 2031. The new state changes the status quo, so each case is fitted afresh."""
    with TemporaryDirectory() as folder:
        fit = opioidsim.calibrate(MODEL, set=values, fits=fits, out=f"{folder}/fit")
        result = opioidsim.compare(MODEL, params=fit.folder, scenario="offer", window="2027:2032")
    return result.summary["comparisons"][0]["share_averted"]


def main():
    print("The offer averts {mean:.1%} of deaths ({low:.1%} to {high:.1%}).".format(**averted(fits=128)))
    for name, ends in SWEEP.items():
        print(*(f"{name} = {end:.3g}: {averted(**{name: end})['mean']:.1%}" for end in ends), sep="; ")


if __name__ == "__main__":
    main()
