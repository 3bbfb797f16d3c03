"""Parameters, from the supplement of Chhatwal et al., JAMA Network Open 2023."""

from typing import Any

from compartmental import Parameter
from compartmental.language.vocabulary import ParameterSet, Provenance
from compartmental.models.fitted import calibrated_set
from . import retention
from .medication import PRIOR

COLUMNS = ("OH", "KY", "MA", "NY")

# Mean and standard deviation over the paper's 1,000 fits, for each region in turn.
FITTED = {
    "PN_0": ((838_576, 134_563), (275_188, 53_891), (404_885, 54_300), (1_133_522, 165_236)),
    "IN_0": ((40_578, 13_193), (22_030, 12_907), (58_201, 20_552), (91_739, 20_603)),
    "OUD_0": ((404_160, 85_425), (253_946, 41_966), (237_043, 48_875), (498_489, 64_295)),
    "R_0": ((59_721, 21_377), (57_733, 25_048), (47_141, 19_344), (64_064, 23_053)),
    "lambda_PN": ((145_321, 27_830), (55_101, 19_643), (90_906, 25_705), (230_203, 43_283)),
    "lambda_IN": ((10_510, 3_269), (14_021, 7_504), (41_851, 17_126), (25_136, 10_370)),
    "lambda_IN_apc": ((0.708, 0.18), (0.467, 0.346), (0.887, 0.359), (0.137, 0.252)),
    "p_PN_IN": ((0.00322, 0.00213), (0.00287, 0.00233), (0.00263, 0.00235), (0.00399, 0.00183)),
    "p_PN_OUD": ((0.0954, 0.041), (0.0332, 0.0351), (0.0921, 0.0461), (0.0302, 0.0188)),
    "p_IN_OUD": ((0.0858, 0.0761), (0.147, 0.169), (0.213, 0.15), (0.098, 0.0714)),
    "p_OUD_R1": ((0.0709, 0.033), (0.0489, 0.0494), (0.164, 0.0432), (0.129, 0.0344)),
    "mu_PN": ((0.115, 0.0678), (0.163, 0.086), (0.265, 0.0778), (0.228, 0.0739)),
    "mu_IN": ((0.0973, 0.0851), (0.408, 0.313), (0.356, 0.213), (0.237, 0.164)),
    "m_PN": ((0.000351, 0.000217), (0.000311, 0.000337), (0.000253, 0.000215), (8.74e-05, 0.000149)),
    "m_IN": ((0.0029, 0.00426), (0.0036, 0.00408), (0.00268, 0.00384), (0.00435, 0.00461)),
    "m_PD": ((6.59e-05, 0.000164), (0.000334, 0.000399), (3.67e-05, 9.7e-05), (0.000437, 0.00034)),
    "m_ID": ((0.00391, 0.000876), (0.00158, 0.00072), (0.00337, 0.00128), (0.0023, 0.00116)),
    "m_ID_apc": ((0.424, 0.118), (0.407, 0.126), (0.425, 0.104), (0.457, 0.0924)),
    "q_R_odRx": ((0.335, 0.301), (0.383, 0.348), (0.321, 0.26), (0.422, 0.258)),
    "s_odMOUD": ((0.767, 0.661), (0.611, 0.582), (0.873, 0.572), (0.826, 0.523)),
}

_GIVEN = {
    "covid_mortality": (1.25, 1.6, 1.05, 1.5),
    "covid_initiation_low": (0.86, 0.664, 0.972, 0.72),
    "covid_initiation_rebound": (0.95, 0.88, 0.99, 0.90),
    "bup_share": (0.80, 0.80, 0.55, 0.40),  # assumed: the paper's share varies in time, and is not published
}

REGIONS = {
    region: {name: float(row[i][0]) for name, row in FITTED.items()}
    | {name: row[i] for name, row in _GIVEN.items()}
    for i, region in enumerate(COLUMNS)
}


def _regional(name: str, unit: str, meaning: str, kind: Provenance = "printed", **limits: Any) -> Parameter:
    return Parameter(name, REGIONS["OH"][name], unit, kind, meaning, **limits)


def _assumed(name: str, value: float, unit: str, meaning: str, **limits: Any) -> Parameter:
    return Parameter(name, value, unit, "assumed", meaning, **limits)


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
    _regional("m_ID_apc", "a year", "Yearly change in illicit overdose death, tapering by 2017", lower=-1),
    _regional("q_R_odRx", "share", "Prescription share of overdose deaths in recovery", upper=1),
    _regional("s_odMOUD", "ratio", "Scale on overdose death in treatment and recovery"),
    _regional("covid_mortality", "ratio", "COVID-19 multiplier on overdose death"),
    _regional("covid_initiation_low", "ratio", "Multiplier on starting medication in March 2020"),
    _regional("covid_initiation_rebound", "ratio", "Multiplier on starting medication from June 2020"),
    Parameter("relapse_risk_ratio", 1.75, "ratio", "printed", "Overdose risk in the month after relapse"),
    Parameter("m_R1", 0.0027, "a year", "printed", "Overdose death in the first month of treatment"),
    _regional("bup_share", "share", "Patients on buprenorphine, not methadone", "assumed", upper=1),
    _assumed("mu_OUD", 0.01, "a year", "Other exits from disorder, treatment and recovery"),
    _assumed("p_OUD_NMR", 0.01, "a year", "Recovery without medication"),
    _assumed("relapse_NMR", 0.10, "a month", "Relapse from recovery without medication", upper=1),
    _assumed("relapse_PR_ratio", 1.0, "ratio", "Relapse after stopping, against on treatment"),
    _assumed("m_R", 0.0016, "a year", "Overdose death from month 2 of treatment"),  # the paper has a curve
    # 1 if it grows to 2017 as in untreated disorder; 0 if it is level.
    _assumed("m_R_follows", 0.0, "share", "How far overdose in recovery tracks the untreated", upper=1),
    _assumed("m_PR_ratio", 1.0, "ratio", "Overdose death after stopping, against on treatment"),
    _assumed("m_NMR_ratio", 1.0, "ratio", "Overdose death in unmedicated recovery, against on treatment"),
    *retention.PARAMETERS,
    # Not in the paper.
    _assumed("late_trend", 0.0, "a year", "Later yearly change in overdose death", lower=-1),
    _assumed("late_trend_year", 2023, "year", "When the later change in overdose death begins"),
)

PARAMETER_SETS = (
    ParameterSet("published", "The paper's published means", lambda region: [{}]),
    calibrated_set("opym2023", last_year=2020, notes=(PRIOR.note,)),
)
