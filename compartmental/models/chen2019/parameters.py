"""Parameters, from the supplement of Chen et al., JAMA Network Open 2019."""

from compartmental import Parameter
from compartmental.language.vocabulary import ParameterSet
from compartmental.models.fitted import calibrated_set

# Mean and standard deviation over the paper's 1,000 fits (eTable 4).
FITTED = {
    "mu_N": (0.177, 0.0151),
    "m_N": (0.001, 0.0002),
    "p_ND": (0.06, 0.012),
    "mu_D": (0.311, 0.092),
    "mu_D_apc": (-0.021, 0.0254),
    "m_D": (0.003, 0.0016),
    "m_D_apc1": (0.224, 0.113),
    "m_D_apc2": (0.03, 0.021),
    "p_DI": (0.071, 0.0236),
    "p_DI_apc": (0.042, 0.0172),
    "p_NI": (0.002, 0.001),
    "m_I": (0.005, 0.0002),
    "m_I_apc1": (0.011, 0.0061),
    "m_I_apc2": (0.356, 0.0227),
    "mu_I": (0.319, 0.0992),
    "lambda_I": (13_489.0, 5_347.0),
    "lambda_I_apc": (0.235, 0.0399),
}

# Mean and standard deviation of what the paper draws rather than fits: survey counts and the joinpoint
# regression of new misuse. For the two yearly changes, the deviation is that of ln(1 + change).
SAMPLED = {
    "N_0": (10_029_859.0, 329_807.0),
    "D_0": (1_369_218.0, 116_347.0),
    "I_0": (328_731.0, 60_446.0),
    "lambda_N": (2_496_835.0, 124_146.9),
    "lambda_N_apc1": (0.0016, 0.0086),
    "lambda_N_apc2": (-0.0747, 0.011),
}


def _mean(name: str, unit: str, meaning: str, lower: float = 0.0) -> Parameter:
    return Parameter(name, (FITTED | SAMPLED)[name][0], unit, "printed", meaning, lower=lower)


PARAMETERS = (
    _mean("N_0", "people", "Using prescription opioids non-medically in 2002"),
    _mean("D_0", "people", "With prescription opioid use disorder in 2002"),
    _mean("I_0", "people", "Using illicit opioids in 2002"),
    _mean("lambda_N", "people a year", "New non-medical use, in 2002"),
    _mean("lambda_N_apc1", "a year", "Yearly change in new non-medical use to 2008", lower=-1),
    _mean("lambda_N_apc2", "a year", "Yearly change in new non-medical use, 2008 to 2015", lower=-1),
    _mean("lambda_I", "people a year", "New use that begins with illicit opioids, in 2002"),
    _mean("lambda_I_apc", "a year", "Yearly change in new illicit use, tapering after 2015", lower=-1),
    _mean("p_ND", "a year", "From non-medical use to disorder"),
    _mean("p_NI", "a year", "From non-medical use to illicit use"),
    _mean("p_DI", "a year", "From disorder to illicit use, in 2002"),
    _mean("p_DI_apc", "a year", "Yearly change in moving from disorder to illicit use", lower=-1),
    _mean("m_N", "a year", "Overdose death in non-medical use"),
    _mean("m_D", "a year", "Overdose death with disorder, in 2002"),
    _mean("m_D_apc1", "a year", "Yearly change in overdose death with disorder to 2007", lower=-1),
    _mean("m_D_apc2", "a year", "Yearly change in overdose death with disorder from 2007", lower=-1),
    _mean("m_I", "a year", "Overdose death in illicit use, in 2002"),
    _mean("m_I_apc1", "a year", "Yearly change in illicit overdose death to 2011", lower=-1),
    _mean("m_I_apc2", "a year", "Yearly change in illicit overdose death from 2011", lower=-1),
    _mean("mu_N", "a year", "Other exits from non-medical use"),
    _mean("mu_D", "a year", "Other exits from disorder, in 2002"),
    _mean("mu_D_apc", "a year", "Yearly change in other exits from disorder", lower=-1),
    _mean("mu_I", "a year", "Other exits from illicit use"),
    Parameter("S", 2020, "year", "printed", "When illicit trends level off", lower=2015.5, upper=2050),
    # Not in the paper.
    Parameter("late_trend", 0.0, "a year", "assumed", "Later yearly change in illicit overdose", lower=-1),
    Parameter("late_trend_year", 2023, "year", "assumed", "When the later change in overdose begins"),
)

PARAMETER_SETS = (
    ParameterSet("published", "The paper's published means", lambda region: [{}]),
    calibrated_set("chen2019", last_year=2015),
)
