"""The national three-compartment model of Chen et al. (2019).

It is defined in continuous time. The paper reads a year's figure at one instant, which is the middle
of that year, so its t is calendar time less half a year.
"""

import math

from compartmental import LEAVE, OVERDOSE, Entry, Flow, Level, Model, Moment, Parameters, Rate, State, Total
from compartmental.language.trends import between, taper
from compartmental.language.vocabulary import Formula
from .parameters import PARAMETER_SETS, PARAMETERS
from .scenarios import LEVERS, SCENARIOS
from .targets import PLAN

FIRST, LAST = 2002.0, 2015.0  # the years of the data, in the paper's t


STATES = (
    State("N", "Non-medical prescription use without disorder"),
    State("D", "Prescription opioid use disorder"),
    State("I", "Use of illicit opioids"),
)


def trend(t: float, before: float, joinpoint: float, after: float) -> float:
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
    Flow("N_to_D", "N", "D", Rate("p_ND"), "From non-medical use to disorder"),
    Flow("N_to_I", "N", "I", Rate("p_NI"), "From non-medical use to illicit use"),
    Flow("overdose_N", "N", OVERDOSE, Rate("m_N"), "Overdose death in non-medical use"),
    Flow("exit_N", "N", LEAVE, Rate("mu_N"), "Quitting or other death in non-medical use"),
    Flow("D_to_I", "D", "I", Rate(lambda p, x: x.p_DI), "From disorder to illicit use"),
    Flow("overdose_D", "D", OVERDOSE, Rate(lambda p, x: x.m_D), "Overdose death with disorder"),
    Flow("exit_D", "D", LEAVE, Rate(lambda p, x: x.mu_D), "Quitting or other death with disorder"),
    Flow("overdose_I", "I", OVERDOSE, Rate(lambda p, x: x.m_I), "Overdose death in illicit use"),
    Flow("exit_I", "I", LEAVE, Rate("mu_I"), "Quitting or other death in illicit use"),
)

ENTRIES = (
    Entry("rx_misuse_incidence", "N", lambda p, x: x.lambda_N, "New non-medical use"),
    Entry("illicit_incidence", "I", lambda p, x: x.lambda_I, "New use that begins with illicit opioids"),
)


def illicit_share_of_initiates(p: Parameters, x: Moment) -> float:
    """Of those who newly reach D or I from N or from outside, the share who reach I."""
    illicit = x.flow["illicit_incidence"] + x.flow["N_to_I"]
    return illicit / (illicit + x.flow["N_to_D"])


OUTPUTS = (
    Total("illicit_overdose_deaths", ("overdose_I",), "Overdose deaths from illicit opioids"),
    Total("rx_overdose_deaths", ("overdose_N", "overdose_D"), "Overdose deaths from prescription opioids"),
    Total("escalation", ("N_to_I", "D_to_I"), "From prescription to illicit opioids"),
    Total("exits", ("exit_N", "exit_D", "exit_I"), "Stopping use, or dying of other causes"),
    # The paper reads a year's deaths as these rates, at one instant.
    Level("overdose_death_rate", lambda p, x: x.flow["overdose"], "Overdose deaths a year"),
    Level("illicit_overdose_death_rate", lambda p, x: x.flow["overdose_I"], "Illicit overdose deaths a year"),
    Level("illicit_share_of_initiates", illicit_share_of_initiates, "Share who start with illicit opioids"),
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
    parameter_sets=PARAMETER_SETS,
    calibration=PLAN,
    headline=("overdose_deaths", "illicit_overdose_deaths"),
)
