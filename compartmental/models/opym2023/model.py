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
from .scenarios import LEVERS, SCENARIOS
from .targets import PLAN

# Monthly probabilities in month 1 to 6 of treatment, and 7 or later: (buprenorphine, methadone).
RETENTION = (
    (0.680, 0.820, 0.851, 0.869, 0.881, 0.890, 0.917),
    (0.798, 0.890, 0.910, 0.921, 0.928, 0.934, 0.950),
)
RELAPSE = (
    (0.270, 0.157, 0.104, 0.073, 0.054, 0.040, 0.016),
    (0.170, 0.095, 0.062, 0.044, 0.032, 0.024, 0.010),
)
# Each medication's retention, raised to the one power that gives the trials' 46% and 74% at six months.
TRIAL_RETENTION = tuple(
    tuple(r ** (math.log(six_months) / math.log(math.prod(row[:6]))) for r in row)
    for row, six_months in zip(RETENTION, (0.46, 0.74), strict=True)
)

STATES = (
    State("PN", "Prescription misuse without disorder"),
    State("IN", "Illicit use without disorder"),
    State("OUD", "Active disorder", tunnels=2, labels=("OUDrel", "OUD")),  # OUDrel: the month after a relapse
    State("R", "On medication", tunnels=7),  # by consecutive months
    State("PR", "Stopped medication without relapse", memory=7),  # by months completed
    State("NMR", "Recovery without medication"),
)


def mixed(p: Parameters, table: tuple[tuple[float, ...], ...], level: int) -> float:
    """The two medications' values at a level from 0, averaged by their shares."""
    return p.bup_share * table[0][level] + (1 - p.bup_share) * table[1][level]


def retention(p: Parameters, x: Moment) -> float:
    usual = mixed(p, RETENTION, x.months)
    return usual + x.lever["retention"] * (mixed(p, TRIAL_RETENTION, x.months) - usual)


def relapse_on_treatment(p: Parameters, x: Moment) -> float:
    """Relapse keeps its share of those who leave treatment, whatever retention is."""
    return mixed(p, RELAPSE, x.months) * (1 - retention(p, x)) / (1 - mixed(p, RETENTION, x.months))


def relapse_after_stopping(p: Parameters, x: Moment) -> float:
    return p.relapse_PR_ratio * mixed(p, RELAPSE, x.remembered - 1)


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
    stay = [mixed(p, RETENTION, j) for j in range(7)]
    relapse = {f"R{name}": mixed(p, RELAPSE, j) for j, name in enumerate(names)}
    relapse |= {f"PR{name}": p.relapse_PR_ratio * relapse[f"R{name}"] for name in names}
    relapse["NMR"] = p.relapse_NMR

    # With no way into recovery at all, take the limit in which only treatment is fed.
    arriving: Computed = np.where(p.p_OUD_R1 + p.p_OUD_NMR > 0, p.p_OUD_R1, 1.0)
    size = {"NMR": p.p_OUD_NMR / (p.relapse_NMR + lost["NMR"])}
    for j, name in enumerate(names):
        on, off = f"R{name}", f"PR{name}"
        size[on] = arriving / (1 - stay[j]) if name == "7p" else arriving
        stopping = 1 - stay[j] - relapse[on] - lost["R1" if j == 0 else "R"]
        size[off] = size[on] * stopping / (relapse[off] + lost["PR"])
        arriving = arriving * stay[j]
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
            "R": lambda p, x: 1.0 if x.months < 6 else 1 - (1 - mixed(p, RELAPSE, 6)) ** 5,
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
)
