"""The national three-compartment model of Chen et al. (2019).

It is defined in continuous time. The paper reads a year's figure at one instant, which is the middle
of that year, so its t is calendar time less half a year.
"""

import math
from typing import Any

from compartmental.language.scenarios import STATUS_QUO, Lever, Scenario, Setting
from compartmental.language.trends import between, taper
from compartmental.language.vocabulary import (
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Formula,
    Level,
    Model,
    Parameter,
    ParameterSet,
    Rate,
    State,
    Total,
)
from compartmental.models.chen2019.figures import FITTED, SAMPLED
from compartmental.models.chen2019.targets import PLAN
from compartmental.models.fitted import calibrated_set

FIRST, LAST = 2002.0, 2015.0  # the years of the data, in the paper's t


def _printed(name: str, unit: str, meaning: str, lower: float = 0.0) -> Parameter:
    return Parameter(name, (FITTED | SAMPLED)[name][0], unit, "printed", meaning, lower=lower)


PARAMETERS = (
    _printed("N_0", "people", "Using prescription opioids non-medically in 2002"),
    _printed("D_0", "people", "With prescription opioid use disorder in 2002"),
    _printed("I_0", "people", "Using illicit opioids in 2002"),
    _printed("lambda_N", "people a year", "New non-medical use, in 2002"),
    _printed("lambda_N_apc1", "a year", "Yearly change in lambda_N to 2008", lower=-1),
    _printed("lambda_N_apc2", "a year", "Yearly change in lambda_N from 2008 to 2015", lower=-1),
    _printed("lambda_I", "people a year", "New use that begins with illicit opioids, in 2002"),
    _printed("lambda_I_apc", "a year", "Yearly change in lambda_I, tapering after 2015", lower=-1),
    _printed("p_ND", "a year", "From non-medical use to disorder"),
    _printed("p_NI", "a year", "From non-medical use to illicit use"),
    _printed("p_DI", "a year", "From disorder to illicit use, in 2002"),
    _printed("p_DI_apc", "a year", "Yearly change in p_DI", lower=-1),
    _printed("m_N", "a year", "Overdose death in non-medical use"),
    _printed("m_D", "a year", "Overdose death with disorder, in 2002"),
    _printed("m_D_apc1", "a year", "Yearly change in m_D to 2007", lower=-1),
    _printed("m_D_apc2", "a year", "Yearly change in m_D from 2007", lower=-1),
    _printed("m_I", "a year", "Overdose death in illicit use, in 2002"),
    _printed("m_I_apc1", "a year", "Yearly change in m_I to 2011", lower=-1),
    _printed("m_I_apc2", "a year", "Yearly change in m_I from 2011, tapering after 2015", lower=-1),
    _printed("mu_N", "a year", "Other exits from non-medical use"),
    _printed("mu_D", "a year", "Other exits from disorder, in 2002"),
    _printed("mu_D_apc", "a year", "Yearly change in mu_D", lower=-1),
    _printed("mu_I", "a year", "Other exits from illicit use"),
    Parameter("S", 2020, "year", "printed", "When m_I and lambda_I level off", lower=2015.5, upper=2050),
    Parameter("late_trend", 0.0, "a year", "assumed", "Yearly change in m_I from late_trend_year", lower=-1),
    Parameter("late_trend_year", 2023, "year", "assumed", "When late_trend begins; not in the paper"),
)

STATES = (
    State("N", "Non-medical use of prescription opioids, without disorder"),
    State("D", "Prescription opioid use disorder"),
    State("I", "Use of illicit opioids"),
)


def trend(t: Any, before: Any, joinpoint: float, after: Any) -> Any:
    """Growth since 2002, at one yearly change up to the joinpoint and another from then on."""
    bend = between(t, FIRST, joinpoint)
    return (1 + before) ** (bend - FIRST) * (1 + after) ** (t - bend)


QUANTITIES: dict[str, Formula] = {
    "year": lambda p, x: x.t - 0.5,
    "data_year": lambda p, x: between(x.year, FIRST, LAST),
    "projected": lambda p, x: x.year - x.data_year,
    "lambda_N": lambda p, x: (
        p.lambda_N
        * trend(x.data_year, p.lambda_N_apc1, 2008.0, p.lambda_N_apc2)
        * (1 - x.lever["decline"]) ** x.projected
    ),
    "lambda_I": lambda p, x: (
        p.lambda_I
        * (1 + p.lambda_I_apc) ** (x.data_year - FIRST)
        * taper(p.lambda_I_apc, x.projected, years=p.S - LAST)
    ),
    "m_I": lambda p, x: (
        p.m_I
        * trend(x.data_year, p.m_I_apc1, 2011.0, p.m_I_apc2)
        * taper(p.m_I_apc2, x.projected, years=p.S - LAST)
        * (1 + p.late_trend) ** between(x.t - p.late_trend_year, 0.0, math.inf)
    ),
    "m_D": lambda p, x: p.m_D * trend(x.year, p.m_D_apc1, 2007.0, p.m_D_apc2),
    "mu_D": lambda p, x: p.mu_D * (1 + p.mu_D_apc) ** (x.year - FIRST),
    "p_DI": lambda p, x: p.p_DI * (1 + p.p_DI_apc) ** (x.year - FIRST),
}

FLOWS = (
    Flow("N_to_D", "N", "D", Rate("p_ND"), "Developing a disorder"),
    Flow("N_to_I", "N", "I", Rate("p_NI"), "Turning to illicit opioids without a disorder"),
    Flow("overdose_N", "N", OVERDOSE, Rate("m_N"), "Prescription overdose"),
    Flow("exit_N", "N", LEAVE, Rate("mu_N"), "Quitting, or another death"),
    Flow("D_to_I", "D", "I", Rate(lambda p, x: x.p_DI), "Turning to illicit opioids with a disorder"),
    Flow("overdose_D", "D", OVERDOSE, Rate(lambda p, x: x.m_D), "Prescription overdose"),
    Flow("exit_D", "D", LEAVE, Rate(lambda p, x: x.mu_D), "Quitting, or another death"),
    Flow("overdose_I", "I", OVERDOSE, Rate(lambda p, x: x.m_I), "Illicit overdose"),
    Flow("exit_I", "I", LEAVE, Rate("mu_I"), "Quitting, or another death"),
)

ENTRIES = (
    Entry("rx_misuse_incidence", "N", lambda p, x: x.lambda_N, "New non-medical use"),
    Entry("illicit_incidence", "I", lambda p, x: x.lambda_I, "New use that begins with illicit opioids"),
)


def illicit_share_of_initiates(p: Any, x: Any) -> Any:
    illicit = x.flow["illicit_incidence"] + x.flow["N_to_I"]
    return illicit / (illicit + x.flow["N_to_D"])


OUTPUTS = (
    Total("illicit_overdose_deaths", ("overdose_I",), "Overdose deaths from illicit opioids"),
    Total("rx_overdose_deaths", ("overdose_N", "overdose_D"), "Overdose deaths from prescription opioids"),
    Total("escalation", ("N_to_I", "D_to_I"), "From prescription to illicit opioids"),
    Total("exits", ("exit_N", "exit_D", "exit_I"), "Stopping use, or dying of other causes"),
    Level(
        "overdose_death_rate",
        lambda p, x: x.flow["overdose"],
        "Overdose deaths a year at this instant, as the paper reads them",
    ),
    Level("illicit_overdose_death_rate", lambda p, x: x.flow["overdose_I"], "The same, from illicit opioids"),
    Level(
        "illicit_share_of_initiates",
        illicit_share_of_initiates,
        "Of those who newly reach D or I from N or from outside, the share who reach I",
    ),
)

LEVERS = (
    Lever(
        "decline", "Share by which new misuse falls each year, compounded from mid-2015", neutral=0, upper=1
    ),
)

_PREVENTION = (
    Scenario(STATUS_QUO, (), "New misuse stays at its 2015 level"),
    Scenario("decline-7.5", (Setting("decline", 0.075),), "New misuse falls by 7.5% a year after 2015"),
    Scenario("decline-11.3", (Setting("decline", 0.113),), "New misuse falls by 11.3% a year after 2015"),
    Scenario("no-new-misuse", (Setting("decline", 1.0),), "No new misuse after 2015"),
)

SCENARIOS = (
    *_PREVENTION,
    *(
        Scenario(
            f"pessimistic-{twin.name}",
            twin.settings,
            f"{twin.meaning}, and illicit use levels off in 2025, not 2020",
            parameters={"S": 2025},
        )
        for twin in _PREVENTION
    ),
)

MODEL = Model(
    "chen2019",
    title="The national three-compartment model",
    citation="Chen et al., JAMA Network Open 2019;2(2):e187621",
    place="US",
    start=2002.5,
    end=2026,
    time="continuous",
    states=STATES,
    flows=FLOWS,
    entries=ENTRIES,
    initial={"N": "N_0", "D": "D_0", "I": "I_0"},
    parameters=PARAMETERS,
    quantities=QUANTITIES,
    outputs=OUTPUTS,
    levers=LEVERS,
    scenarios=SCENARIOS,
    parameter_sets=(
        ParameterSet("published", "The paper's printed means", lambda region: [{}]),
        calibrated_set("chen2019", last_year=2015),
    ),
    calibration=PLAN,
    headline=("overdose_deaths", "illicit_overdose_deaths"),
)
