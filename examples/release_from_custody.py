"""Medication on release from custody, as an extension of opym-current.

People with untreated disorder enter custody, and are at high risk in the month after release. Those released
on medication have the cited hazard ratio for that month, and are then like other patients.
"""

from tempfile import TemporaryDirectory

import opioidsim
from opioidsim import Flow, Lever, Parameter, Rate, Remainder, Scenario, Setting, State, Timing


def release(medicated):
    """The rate of release with medication, or without."""
    return Rate(lambda p, x: 12 / p.months_held * abs(x.lever["program"] * p.uptake - (not medicated)))


MODEL = opioidsim.extend(
    "opym-current",
    "release-from-custody",
    states=[State("held", "In custody"), State("released", "Month after release"), State("covered", "The same, on medication")],
    like={"held": "OUD", "released": "OUD", "covered": "OUD"},
    multiply={
        "overdose_held": "held_risk",
        "overdose_released": "release_risk",
        "overdose_covered": lambda p, x: p.release_risk * p.medicated_risk,
        **dict.fromkeys(["initiation_held", "initiation_covered", "natural_recovery_held"], 0),
    },
    flows=[
        Flow("admission", "OUD", "held", Rate("admissions"), "Entering custody"),
        Flow("release", "held", "released", release(medicated=False)),
        Flow("release_on_medication", "held", "covered", release(medicated=True)),
        Flow("settling", "released", "OUD", Remainder(), into="OUD"),
        Flow("continuing", "covered", "R", Remainder()),
    ],
    parameters=[
        # Against weeks 5 to 12, which are assumed to be as usual: the mean of weeks 1 and 2 in Australia, 4.0,
        # and of weeks 3 and 4, 1.7. The sweep takes the first from New Mexico, 3.1, and Washington, 8.4.
        Parameter("release_risk", 2.85, "ratio", "derived", "Overdose death in the month after release (Merrall et al. 2010)"),
        Parameter("medicated_risk", 0.2, "ratio", "printed", "With medication, against none (Lim et al. 2023)"),
        Parameter("admissions", 0.15, "a year", "assumed", "Entering custody"),
        Parameter("months_held", 3, "months", "assumed", "Mean time in custody", lower=1.5),
        Parameter("held_risk", 0.1, "ratio", "assumed", "Overdose death in custody"),
        Parameter("uptake", 0.5, "share", "assumed", "Those released who take medication", upper=1),
    ],
    levers=[Lever("program", "Share of facilities", neutral=0, upper=1, timing=Timing(2027, end=2032))],
    scenarios=[Scenario("program", [Setting("program", 1)], "Medication offered to everyone on release")],
)  # fmt: skip

SWEEP = {"release_risk": (2.4, 5.05), "medicated_risk": (0.08, 0.46), "admissions": (0.05, 0.3)}
SWEEP |= {"months_held": (1.5, 12), "held_risk": (0, 0.5), "uptake": (0.25, 0.75)}


def averted(fits=1, **values):
    """Ohio's deaths in 2027 to 2031. The new states change the status quo, so each case is fitted afresh."""
    with TemporaryDirectory() as folder:
        fit = opioidsim.calibrate(MODEL, set=values, fits=fits, out=f"{folder}/fit")
        result = opioidsim.compare(MODEL, params=fit.folder, scenario="program", window="2027:2032")
    return result.summary["comparisons"][0]["share_averted"]


if __name__ == "__main__":
    print("The program averts {mean:.1%} of deaths ({low:.1%} to {high:.1%}).".format(**averted(fits=128)))
    for name, ends in SWEEP.items():
        print(*(f"{name} = {end}: {averted(**{name: end})['mean']:.1%}" for end in ends), sep="; ")
