"""The Opioid Policy Model of Chhatwal et al. (2023), with months on treatment.

It is defined in discrete time: a month's probability is the yearly rate over 12.
"""

import math
from collections.abc import Mapping

import numpy as np

from compartmental import (
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Level,
    Model,
    Moment,
    Parameters,
    Probability,
    Rate,
    Remainder,
    State,
    Total,
)
from compartmental.language.formulas import Computed
from compartmental.language.trends import between, taper
from compartmental.language.vocabulary import Formula
from .medication import GROWING_YEARS, recovery_scale
from .parameters import PARAMETER_SETS, PARAMETERS, REGIONS
from .retention import CEILINGS, LEVELS, relapse_after, stay_and_relapse, usual_relapse
from .scenarios import LEVERS, SCENARIOS
from .targets import PLAN

STATES = (
    State("PN", "Prescription misuse without disorder"),
    State("IN", "Illicit use without disorder"),
    State("OUD", "Active disorder", tunnels=2, labels=("OUDrel", "OUD")),  # OUDrel: the month after a relapse
    State("R", "On medication", tunnels=7),  # by consecutive months
    State("PR", "Stopped medication without relapse", memory=7),  # by months completed
    State("NMR", "Recovery without medication"),
)


def retention(p: Parameters, x: Moment) -> float:
    return stay_and_relapse(p, x.months, x.lever["retention"], x.other_exits[x.months > 0])[0]


def relapse_on_treatment(p: Parameters, x: Moment) -> float:
    return stay_and_relapse(p, x.months, x.lever["retention"], x.other_exits[x.months > 0])[1]


def relapse_after_stopping(p: Parameters, x: Moment) -> float:
    return relapse_after(p, x.remembered - 1)


def initiation(p: Parameters, x: Moment) -> float:
    fall, rebound = between((x.step - 60) / 2, 0.0, 1.0), between((x.step - 62) / 3, 0.0, 1.0)
    low = p.covid_initiation_low
    covid = 1 + fall * (low - 1) + rebound * (p.covid_initiation_rebound - low)
    return p.p_OUD_R1 * covid * x.lever["initiation"]


QUANTITIES: dict[str, Formula] = {
    # Multiplies every overdose rate: COVID-19 from January to March 2020, naloxone, and any later trend.
    "danger": lambda p, x: (
        (1 + between((x.step - 60) / 2, 0.0, 1.0) * (p.covid_mortality - 1))
        * x.lever["naloxone"]
        * (1 + p.late_trend) ** between(x.t - p.late_trend_year, 0.0, math.inf)
    ),
    "m_ID": lambda p, x: p.m_ID * taper(p.m_ID_apc, x.step / 12, years=GROWING_YEARS),
    "s_odMOUD": lambda p, x: recovery_scale(p, x.step / 12),
    # From medication, in its first month and in each later one.
    "other_exits": lambda p, x: [(p.mu_OUD + rate * x.s_odMOUD * x.danger) / 12 for rate in (p.m_R1, p.m_R)],
}


def after_relapse(p: Parameters, x: Moment) -> float:
    return p.relapse_risk_ratio if x.months == 0 else 1.0


def rx_overdose_with_disorder(p: Parameters, x: Moment) -> float:
    return p.m_PD * after_relapse(p, x) * x.danger


def illicit_overdose_with_disorder(p: Parameters, x: Moment) -> float:
    return x.m_ID * after_relapse(p, x) * x.danger


def _exits(state: str, where: str, rx: Formula, illicit: Formula) -> tuple[Flow, ...]:
    return (
        Flow(f"overdose_{state}_rx", state, OVERDOSE, Rate(rx), f"Prescription overdose death {where}"),
        Flow(f"overdose_{state}_illicit", state, OVERDOSE, Rate(illicit), f"Illicit overdose death {where}"),
        Flow(f"exit_{state}", state, LEAVE, Rate("mu_OUD"), f"Other exits {where}"),
    )


def _in_recovery(rate: Formula) -> tuple[Formula, Formula]:
    """A rate of overdose death, as its prescription and illicit parts."""
    return (
        lambda p, x: rate(p, x) * x.s_odMOUD * x.danger * p.q_R_odRx,
        lambda p, x: rate(p, x) * x.s_odMOUD * x.danger * (1 - p.q_R_odRx),
    )


FLOWS = (
    Flow("PN_to_IN", "PN", "IN", Rate("p_PN_IN"), "From prescription misuse to illicit use"),
    Flow("PN_to_OUD", "PN", "OUD", Rate("p_PN_OUD"), "From prescription misuse to disorder", into="OUD"),
    Flow("overdose_PN", "PN", OVERDOSE, Rate(lambda p, x: p.m_PN * x.danger), "Overdose death, misuse"),
    Flow("exit_PN", "PN", LEAVE, Rate("mu_PN"), "Quitting or other death, misuse"),
    Flow("IN_to_OUD", "IN", "OUD", Rate("p_IN_OUD"), "From illicit use to disorder", into="OUD"),
    Flow("overdose_IN", "IN", OVERDOSE, Rate(lambda p, x: p.m_IN * x.danger), "Overdose death, illicit use"),
    Flow("exit_IN", "IN", LEAVE, Rate("mu_IN"), "Quitting or other death, illicit use"),
    Flow("natural_recovery", "OUD", "NMR", Rate("p_OUD_NMR"), "Recovering without medication"),
    Flow("initiation", "OUD", "R", Rate(initiation), "Starting medication"),
    *_exits("OUD", "with disorder", rx_overdose_with_disorder, illicit_overdose_with_disorder),
    Flow("relapse_R", "R", "OUD", Probability(relapse_on_treatment), "Relapse on medication"),
    Flow("stopping", "R", "PR", Remainder(stay=retention), "Stopping medication without relapse"),
    *_exits("R", "on medication", *_in_recovery(lambda p, x: p.m_R1 if x.months == 0 else p.m_R)),
    Flow("relapse_PR", "PR", "OUD", Probability(relapse_after_stopping), "Relapse after medication"),
    *_exits("PR", "after medication", *_in_recovery(lambda p, x: p.m_R * p.m_PR_ratio)),
    Flow("relapse_NMR", "NMR", "OUD", Probability("relapse_NMR"), "Relapse in unmedicated recovery"),
    *_exits("NMR", "in unmedicated recovery", *_in_recovery(lambda p, x: p.m_R * p.m_NMR_ratio)),
)

ENTRIES = (
    Entry("rx_misuse_incidence", "PN", lambda p, x: p.lambda_PN * x.lever["prevention"], "New misuse"),
    Entry(
        "illicit_incidence",
        "IN",
        lambda p, x: p.lambda_IN * taper(p.lambda_IN_apc, x.step / 12, years=2),
        "New illicit use",
    ),
)


def initial(p: Parameters, x: Moment) -> dict[str, float]:
    overdose = {"R1": p.m_R1, "R": p.m_R, "PR": p.m_R * p.m_PR_ratio, "NMR": p.m_R * p.m_NMR_ratio}
    scale = recovery_scale(p, 0.0)
    return steady_start(p, {place: p.mu_OUD + rate * scale for place, rate in overdose.items()})


def steady_start(p: Parameters, exits: Mapping[str, float]) -> dict[str, float]:
    """The 15 recovery compartments share R_0 as in their steady state under January 2015's flows.

    `exits` are the yearly rates of leaving the model from R1, the rest of R, PR and NMR.
    """
    names, lost = [*"123456", "7p"], {place: rate / 12 for place, rate in exits.items()}
    monthly = [stay_and_relapse(p, j, 0.0, lost["R" if j else "R1"]) for j in range(LEVELS)]
    stay = [each[0] for each in monthly]
    relapse = {f"R{name}": each[1] for name, each in zip(names, monthly, strict=True)}
    relapse |= {f"PR{name}": relapse_after(p, j) for j, name in enumerate(names)}
    relapse["NMR"] = p.relapse_NMR

    # With no way into recovery at all, take the limit in which only treatment is fed.
    arriving: Computed = np.where(p.p_OUD_R1 + p.p_OUD_NMR > 0, p.p_OUD_R1, 1.0)
    size = {"NMR": p.p_OUD_NMR / (p.relapse_NMR + lost["NMR"])}
    for j, name in enumerate(names):
        on, off = f"R{name}", f"PR{name}"
        size[on] = arriving / (1 - stay[j]) if name == "7p" else arriving
        stopping = 1 - stay[j] - relapse[on] - lost["R1" if j == 0 else "R"]
        size[off] = size[on] * stopping / (relapse[off] + lost["PR"])
        arriving, size[on] = arriving * stay[j], size[on] * p.R_0_ratio
    whole = sum(size.values())
    people = {name: p.R_0 * part / whole for name, part in size.items()}
    relapsed = sum(people[name] * relapse[name] for name in people)
    return people | {"PN": p.PN_0, "IN": p.IN_0, "OUDrel": relapsed, "OUD": p.OUD_0 - relapsed}


OUTPUTS = (
    Total(
        "illicit_overdose_deaths",
        ("overdose_IN", *(f"overdose_{state}_illicit" for state in ("OUD", "R", "PR", "NMR"))),
        "Overdose deaths from illicit opioids",
    ),
    Total("relapse", ("relapse_R", "relapse_PR", "relapse_NMR"), "All relapses"),
    Total("dropout", ("relapse_R", "stopping"), "Leaving medication alive, with or without relapse"),
    Level("on_moud", {"R": 1.0}, "People on medication"),
    Level(
        "past_year_oud",
        {
            "OUD": 1.0,
            "R": lambda p, x: 1.0 if x.months < 6 else 1 - (1 - usual_relapse(p, 6)) ** 5,
            "PR": lambda p, x: 1 - (1 - relapse_after_stopping(p, x)) ** (11 - x.remembered),
            "NMR": lambda p, x: 1 - (1 - p.relapse_NMR) ** 11,
        },
        "Disorder in the past year, by the formula of eTable 3",
    ),
)


MODEL = Model(
    "opym2023",
    title="The Opioid Policy Model, with months on treatment",
    citation="Chhatwal et al., JAMA Network Open 2023;6(6):e2314925",
    start=2015,
    end=2027,
    time="discrete",
    states=STATES,
    flows=FLOWS,
    entries=ENTRIES,
    initial=initial,
    parameters=PARAMETERS,
    quantities=QUANTITIES,
    outputs=OUTPUTS,
    levers=LEVERS,
    scenarios=SCENARIOS,
    calibration=PLAN,
    regions=REGIONS,
    parameter_sets=PARAMETER_SETS,
    ceilings=CEILINGS,
)
