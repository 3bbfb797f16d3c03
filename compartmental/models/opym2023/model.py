"""The Opioid Policy Model of Chhatwal et al. (2023), with months on treatment.

It is defined in discrete time: a month's probability is the yearly rate over 12.
"""

import math
from typing import Any

import numpy as np

from compartmental.language.scenarios import Lever, Scenario, Setting
from compartmental.language.trends import Timing, between, taper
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
    Probability,
    Provenance,
    Rate,
    Remainder,
    State,
    Total,
)
from compartmental.models.fitted import calibrated_set
from compartmental.models.opym2023.figures import REGIONS, region_values
from compartmental.models.opym2023.medication import GROWING_YEARS, PRIOR, recovery_scale
from compartmental.models.opym2023.targets import PLAN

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

_OHIO = region_values("OH")


def _regional(name: str, unit: str, meaning: str, kind: Provenance = "printed", **limits: float) -> Parameter:
    return Parameter(name, _OHIO[name], unit, kind, meaning, **limits)


PARAMETERS = (
    _regional("PN_0", "people", "Misusing prescription opioids in January 2015"),
    _regional("IN_0", "people", "Using illicit opioids without disorder in January 2015"),
    _regional("OUD_0", "people", "With active disorder in January 2015"),
    _regional("R_0", "people", "In treatment or recovery in January 2015"),
    _regional("lambda_PN", "people a year", "New misuse of prescription opioids"),
    _regional("lambda_IN", "people a year", "New illicit use, in 2015"),
    _regional("lambda_IN_apc", "a year", "Yearly change in new illicit use, tapering by 2017", lower=-1),
    _regional("p_PN_IN", "a year", "From prescription misuse to illicit use"),
    _regional("p_PN_OUD", "a year", "From prescription misuse to disorder"),
    _regional("p_IN_OUD", "a year", "From illicit use to disorder"),
    _regional("p_OUD_R1", "a year", "Starting medication"),
    _regional("mu_PN", "a year", "Other exits from prescription misuse"),
    _regional("mu_IN", "a year", "Other exits from illicit use"),
    _regional("m_PN", "a year", "Overdose death in prescription misuse"),
    _regional("m_IN", "a year", "Overdose death in illicit use"),
    _regional("m_PD", "a year", "Prescription overdose death with disorder"),
    _regional("m_ID", "a year", "Illicit overdose death with disorder, in 2015"),
    _regional("m_ID_apc", "a year", "Yearly change in m_ID, tapering by 2017", lower=-1),
    _regional("q_R_odRx", "share", "Deaths in recovery that count as prescription", upper=1),
    _regional("s_odMOUD", "ratio", "Scale on overdose death in treatment and recovery"),
    _regional("covid_mortality", "ratio", "Overdose death from March 2020"),
    _regional("covid_initiation_low", "ratio", "Starting medication in March 2020"),
    _regional("covid_initiation_rebound", "ratio", "Starting medication from June 2020"),
    Parameter("relapse_risk_ratio", 1.75, "ratio", "printed", "Overdose death in the month after relapse"),
    Parameter("m_R1", 0.0027, "a year", "printed", "Overdose death in the first month of treatment"),
    _regional("bup_share", "share", "Patients on buprenorphine, not methadone", "assumed", upper=1),
    Parameter("mu_OUD", 0.01, "a year", "assumed", "Other exits from disorder, treatment and recovery"),
    Parameter("p_OUD_NMR", 0.01, "a year", "assumed", "Recovery without medication"),
    Parameter("relapse_NMR", 0.10, "a month", "assumed", "Relapse from recovery without medication", upper=1),
    Parameter("relapse_PR_ratio", 1.0, "ratio", "assumed", "Relapse after stopping, against on treatment"),
    Parameter(
        "m_R", 0.0016, "a year", "assumed", "Overdose death from month 2: a step, not the paper's curve"
    ),
    Parameter(
        "m_R_follows",
        0.0,
        "share",
        "assumed",
        "1 if overdose death in recovery grows to 2017 as in untreated disorder; 0 if it is level",
        upper=1,
    ),
    Parameter("m_PR_ratio", 1.0, "ratio", "assumed", "Overdose death after stopping, against on treatment"),
    Parameter("m_NMR_ratio", 1.0, "ratio", "assumed", "Overdose death in NMR, against on treatment"),
    Parameter(
        "late_trend",
        0.0,
        "a year",
        "assumed",
        "Yearly change in overdose death from late_trend_year",
        lower=-1,
    ),
    Parameter("late_trend_year", 2023, "year", "assumed", "When late_trend begins; not in the paper"),
)

STATES = (
    State("PN", "Misuse of prescription opioids, without disorder"),
    State("IN", "Illicit use, without disorder"),
    State("OUD", "Active disorder; OUDrel is the month after a relapse", tunnels=2, labels=("OUDrel", "OUD")),
    State("R", "On medication, by consecutive months", tunnels=7),
    State("PR", "Stopped medication without relapse, by months completed", memory=7),
    State("NMR", "Recovery without medication"),
)


def mixed(p: Any, table: tuple[tuple[float, ...], ...], level: int) -> Any:
    """The two medications' values at a level from 0, averaged by their shares."""
    return p.bup_share * table[0][level] + (1 - p.bup_share) * table[1][level]


def retention(p: Any, x: Any) -> Any:
    usual = mixed(p, RETENTION, x.months)
    return usual + x.lever["retention"] * (mixed(p, TRIAL_RETENTION, x.months) - usual)


def relapse_on_treatment(p: Any, x: Any) -> Any:
    """Relapse keeps its share of those who leave treatment, whatever retention is."""
    return mixed(p, RELAPSE, x.months) * (1 - retention(p, x)) / (1 - mixed(p, RETENTION, x.months))


def relapse_after_stopping(p: Any, x: Any) -> Any:
    return p.relapse_PR_ratio * mixed(p, RELAPSE, x.remembered - 1)


def initiation(p: Any, x: Any) -> Any:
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


def after_relapse(p: Any, x: Any) -> Any:
    return p.relapse_risk_ratio if x.months == 0 else 1.0


def rx_overdose_with_disorder(p: Any, x: Any) -> Any:
    return p.m_PD * after_relapse(p, x) * x.danger


def illicit_overdose_with_disorder(p: Any, x: Any) -> Any:
    return x.m_ID * after_relapse(p, x) * x.danger


def _recovery_exits(state: str, rate: Formula) -> tuple[Flow, ...]:
    def rx(p: Any, x: Any) -> Any:
        return rate(p, x) * x.s_odMOUD * x.danger * p.q_R_odRx

    def illicit(p: Any, x: Any) -> Any:
        return rate(p, x) * x.s_odMOUD * x.danger * (1 - p.q_R_odRx)

    return (
        Flow(f"overdose_{state}_rx", state, OVERDOSE, Rate(rx), "Prescription overdose"),
        Flow(f"overdose_{state}_illicit", state, OVERDOSE, Rate(illicit), "Illicit overdose"),
        Flow(f"exit_{state}", state, LEAVE, Rate("mu_OUD"), "Any other exit"),
    )


FLOWS = (
    Flow("PN_to_IN", "PN", "IN", Rate("p_PN_IN"), "Turning to illicit opioids"),
    Flow("PN_to_OUD", "PN", "OUD", Rate("p_PN_OUD"), "Developing a disorder", into="OUD"),
    Flow("overdose_PN", "PN", OVERDOSE, Rate(lambda p, x: p.m_PN * x.danger), "Prescription overdose"),
    Flow("exit_PN", "PN", LEAVE, Rate("mu_PN"), "Quitting, or another death"),
    Flow("IN_to_OUD", "IN", "OUD", Rate("p_IN_OUD"), "Developing a disorder", into="OUD"),
    Flow("overdose_IN", "IN", OVERDOSE, Rate(lambda p, x: p.m_IN * x.danger), "Illicit overdose"),
    Flow("exit_IN", "IN", LEAVE, Rate("mu_IN"), "Quitting, or another death"),
    Flow("natural_recovery", "OUD", "NMR", Rate("p_OUD_NMR"), "Recovery without medication"),
    Flow("initiation", "OUD", "R", Rate(initiation), "Starting medication"),
    Flow("overdose_OUD_rx", "OUD", OVERDOSE, Rate(rx_overdose_with_disorder), "Prescription overdose"),
    Flow("overdose_OUD_illicit", "OUD", OVERDOSE, Rate(illicit_overdose_with_disorder), "Illicit overdose"),
    Flow("exit_OUD", "OUD", LEAVE, Rate("mu_OUD"), "Any other exit"),
    Flow("relapse_R", "R", "OUD", Probability(relapse_on_treatment), "Relapse on medication"),
    Flow("stopping", "R", "PR", Remainder(stay=retention), "Stopping medication without relapse"),
    *_recovery_exits("R", lambda p, x: p.m_R1 if x.months == 0 else p.m_R),
    Flow("relapse_PR", "PR", "OUD", Probability(relapse_after_stopping), "Relapse after stopping"),
    *_recovery_exits("PR", lambda p, x: p.m_R * p.m_PR_ratio),
    Flow("relapse_NMR", "NMR", "OUD", Probability("relapse_NMR"), "Relapse from recovery without medication"),
    *_recovery_exits("NMR", lambda p, x: p.m_R * p.m_NMR_ratio),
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


def initial(p: Any, x: Any) -> dict[str, Any]:
    """The 15 recovery compartments share R_0 as in their steady state under January 2015's flows."""
    names = [*"123456", "7p"]
    stay = [mixed(p, RETENTION, j) for j in range(7)]
    relapse = {f"R{name}": mixed(p, RELAPSE, j) for j, name in enumerate(names)}
    relapse |= {f"PR{name}": p.relapse_PR_ratio * relapse[f"R{name}"] for name in names}
    relapse["NMR"] = p.relapse_NMR
    scale = recovery_scale(p, 0.0)

    def lost(overdose: Any) -> Any:
        return (p.mu_OUD + overdose * scale) / 12

    # With no way into recovery at all, take the limit in which only treatment is fed.
    arriving = np.where(p.p_OUD_R1 + p.p_OUD_NMR > 0, p.p_OUD_R1, 1.0)
    size = {"NMR": p.p_OUD_NMR / (p.relapse_NMR + lost(p.m_R * p.m_NMR_ratio))}
    for j, name in enumerate(names):
        on, off = f"R{name}", f"PR{name}"
        size[on] = arriving / (1 - stay[j]) if name == "7p" else arriving
        stopping = 1 - stay[j] - relapse[on] - lost(p.m_R1 if j == 0 else p.m_R)
        size[off] = size[on] * stopping / (relapse[off] + lost(p.m_R * p.m_PR_ratio))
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


def sustained(years: float = math.inf) -> Timing:
    """Nothing on 1 August 2020, in full from January 2021, until 30 June `years` after 2020."""
    return Timing(start=2020 + 7 / 12, full=2021.0, end=2020.5 + years, shape="smooth")


LEVERS = (
    Lever("initiation", "Multiplies the rate of starting medication", timing=sustained()),
    Lever("retention", "Share of the way to trial-level retention", neutral=0, upper=1, timing=sustained()),
    Lever("naloxone", "Multiplies every overdose rate", timing=sustained()),
    Lever("prevention", "Multiplies new misuse of prescription opioids", timing=sustained()),
)


def _scenario(name: str, meaning: str, years: int, **levers: float) -> Scenario:
    settings = tuple(Setting(lever, value, sustained(years)) for lever, value in levers.items())
    return Scenario(name, settings, f"{meaning}, for {years} years")


SCENARIOS = (
    _scenario("initiation-2x", "Twice the rate of starting medication", 2, initiation=2),
    _scenario("initiation-5x", "Five times the rate of starting medication", 2, initiation=5),
    _scenario("retention", "Retention as in the trials", 2, retention=1),
    _scenario("naloxone", "Overdose death 10% lower", 2, naloxone=0.9),
    _scenario("prevention", "Half the new prescription misuse", 2, prevention=0.5),
    *(
        _scenario(
            f"hcs-{times}x-{years}y",
            f"All four levers, with {times} times the initiation",
            years,
            initiation=times,
            retention=1,
            naloxone=0.9,
            prevention=0.5,
        )
        for times in (2, 5)
        for years in (2, 3, 4, 5)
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
    regions={region: region_values(region) for region in REGIONS},
    parameter_sets=(
        ParameterSet("published", "The paper's printed means", lambda region: [{}]),
        calibrated_set("opym2023", last_year=2020, notes=(PRIOR.note,)),
    ),
)
