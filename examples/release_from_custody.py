"""Medication on release from custody, as an extension of opym-current.

People with untreated disorder enter custody, and are at high risk in the month after release. Those released
on medication have the ratio found for medication given in jail for that month, and are then usual patients.
"""

from tempfile import TemporaryDirectory

import opioidsim
from opioidsim import Flow, Lever, Parameter, Rate, Remainder, Scenario, Setting, State, Timing

# Merrall et al. (2010). Weeks 1-2 against 3-12: 3.1 in New Mexico, 8.4 in Washington; their geometric mean is
# 5.1. Weeks 3-4 against 5-12: 1.7. This gives weeks 1-4 against 5-12, which are assumed to be as usual.
LOW, RISK, HIGH = ((early * (2 * 1.7 + 8) / 10 + 1.7) / 2 for early in (3.1, 5.1, 8.4))

MODEL = opioidsim.extend(
    "opym-current",
    "release-from-custody",
    states=[
        State("held", "In custody"),
        State("out", "Just released"),
        State("out_treated", "On medication"),
    ],
    like={"held": "OUD", "out": "OUD", "out_treated": "OUD"},
    multiply={
        "overdose_held": "held_risk",
        "overdose_out": "release_risk",
        "overdose_out_treated": lambda p, x: p.release_risk * p.treated_risk,
        **dict.fromkeys(["initiation_held", "initiation_out_treated", "natural_recovery_held"], 0),
    },
    flows=[
        Flow("admission", "OUD", "held", Rate("admissions")),
        Flow("release", "held", "out", Rate(lambda p, x: p.releases * (1 - x.lever["offer"] * p.uptake))),
        Flow("covered", "held", "out_treated", Rate(lambda p, x: p.releases * x.lever["offer"] * p.uptake)),
        Flow("settling", "out", "OUD", Remainder(), into="OUD"),
        Flow("continuing", "out_treated", "R", Remainder()),
    ],
    parameters=[
        Parameter("release_risk", RISK, "ratio", "derived", "Month after release (Merrall et al. 2010)"),
        Parameter("treated_risk", 0.2, "ratio", "printed", "With medication, against none (Lim et al. 2023)"),
        Parameter("admissions", 0.15, "a year", "assumed", "Entering custody"),
        Parameter("releases", 4, "a year", "assumed", "Leaving custody: 4 is a mean stay of three months"),
        Parameter("held_risk", 0.1, "ratio", "assumed", "Overdose death in custody"),
        Parameter("uptake", 0.5, "share", "assumed", "Those released who take medication", upper=1),
    ],
    levers=[Lever("offer", "Share who get the offer", neutral=0, upper=1, timing=Timing(2027, end=2032))],
    scenarios=[Scenario("offer", [Setting("offer", 1)], "Medication offered to everyone on release")],
)

SWEEP = {"release_risk": (LOW, HIGH), "treated_risk": (0.08, 0.46), "admissions": (0.05, 0.3)}
SWEEP |= {"releases": (1, 8), "held_risk": (0, 0.5), "uptake": (0.25, 0.75)}


def averted(fits=1, **values):
    """Ohio's deaths in 2027 to 2031. The new states change the status quo, so each case is fitted afresh."""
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
