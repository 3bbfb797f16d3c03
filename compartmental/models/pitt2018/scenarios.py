"""The eleven interventions of Appendix Table 2, and the parameters as they stand under them.

Each has a lever of its own name, whose value is the paper's magnitude z. Where a policy has effects that do
not vary with z, those have levers of their own.
"""

import math

from compartmental import Lever, Scenario, Setting
from compartmental.language.vocabulary import Formula


def _cut(name: str, what: str) -> Lever:
    return Lever(name, f"Share cut from {what}", neutral=0, upper=1)


LEVERS = (
    _cut("acute", "prescribing for acute pain"),
    _cut("transitioning", "prescriptions that go on after the acute month"),
    _cut("chronic", "new prescriptions for chronic pain"),
    _cut("rescheduling", "all renewals"),
    _cut("pmp", "renewals to people with pill disorder"),
    _cut("pmp_prescribing", "all new prescriptions, by monitoring"),
    _cut("reformulation", "addiction to one's own prescription"),
    _cut("reformulation_misuse", "diversion, pill seeking and the street supply, by reformulation"),
    _cut("disposal", "diversion, and the street supply from holders without disorder"),
    _cut("naloxone", "overdose death"),
    _cut("needle", "death from infection"),
    Lever("mat", "Share added to starting medication", neutral=0),
    Lever("psychosocial", "Share added to desistance when untreated", neutral=0),
)


def _policy(name: str, z: float, meaning: str, *others: Setting) -> Scenario:
    return Scenario(name, (Setting(name, z), *others), meaning)


SCENARIOS = (
    _policy("acute", 0.25, "A quarter less prescribing for acute pain"),
    _policy("transitioning", 0.25, "A quarter fewer prescriptions go on after the acute month"),
    _policy("chronic", 0.25, "A quarter less prescribing for chronic pain"),
    _policy("rescheduling", 0.10, "Drug rescheduling: a tenth fewer renewals"),
    _policy("pmp", 0.025, "Prescription monitoring programmes", Setting("pmp_prescribing", 0.01)),
    _policy("reformulation", 0.10, "Abuse-deterrent reformulation", Setting("reformulation_misuse", 0.3)),
    _policy("disposal", 0.10, "Disposal of leftover pills: a tenth less diversion"),
    _policy("naloxone", 0.05, "Naloxone: overdose death 5% lower"),
    _policy("needle", 0.10, "Needle exchange: death from infection a tenth lower"),
    _policy("mat", 0.25, "A quarter more people start medication"),
    _policy("psychosocial", 0.10, "Psychosocial treatment: a tenth more desistance when untreated"),
)


def _less(parameter: str, *levers: str) -> Formula:
    return lambda p, x: math.prod((1 - x.lever[lever] for lever in levers), start=p[parameter])


def _more(parameter: str, lever: str) -> Formula:
    return lambda p, x: p[parameter] * (1 + x.lever[lever])


# In the model's formulas, x.p_A is the parameter p.p_A under the policies in force, and so on.
UNDER_POLICY: dict[str, Formula] = {
    "p_A": _less("p_A", "acute", "pmp_prescribing"),
    "p_T": _less("p_T", "transitioning", "pmp_prescribing"),
    "p_C": _less("p_C", "chronic", "pmp_prescribing"),
    "g": _less("g", "pmp_prescribing", "reformulation_misuse"),
    "n_C": _less("n_C", "rescheduling"),
    "n_S": _less("n_S", "rescheduling", "pmp"),
    "i": _less("i", "reformulation"),
    "beta": _less("beta", "reformulation_misuse", "disposal"),
    "o_S": _less("o_S", "naloxone"),
    "o_H": _less("o_H", "naloxone"),
    "v": _less("v", "needle"),
    "m_R": _more("m_R", "mat"),
    "m_N": _more("m_N", "mat"),
    "d_S": _more("d_S", "psychosocial"),
    "d_H": _more("d_H", "psychosocial"),
}
