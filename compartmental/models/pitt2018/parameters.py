"""Parameters, from Appendix Table 1 of Pitt et al., American Journal of Public Health 2018.

The table is rounded, and at face value misses the paper's deaths by up to 28%. The defaults are a
reconstruction: values that round to the published ones and give nearly the paper's output. They are not
the authors' own. The set `printed` has the table as it stands.
"""

from compartmental import Parameter
from compartmental.language.vocabulary import ParameterSet, Provenance, Values


def _monthly(name: str, value: float, meaning: str, provenance: Provenance = "printed") -> Parameter:
    return Parameter(name, value, "a month", provenance, meaning, upper=1)


def _share(name: str, value: float, meaning: str, provenance: Provenance = "printed") -> Parameter:
    return Parameter(name, value, "share", provenance, meaning, upper=1)


def _utility(name: str, value: float, meaning: str, provenance: Provenance = "printed") -> Parameter:
    return Parameter(name, value, "QALYs a year", provenance, f"Utility of {meaning}", upper=1)


PARAMETERS = (
    Parameter("N_0", 272_772_746, "people", "printed", "Aged 12 and over in 2016"),
    _share("f_rx", 0.05548, "Holding a prescription for chronic pain in 2016", "fitted"),
    _share("f_S", 0.0077, "With pill disorder in 2016"),
    _share("f_H", 0.005149, "With heroin disorder in 2016", "fitted"),
    Parameter("B", 216_322, "people a month", "printed", "Turning 12"),
    _monthly("a", 0.025, "Onset of acute pain, and its prevalence in 2016"),
    _monthly("c", 0.00349, "Onset of chronic pain", "fitted"),
    _monthly("r", 0.08, "Chronic pain resolves"),
    _share("k_N", 0.15, "Acute pain turns chronic, without a prescription"),
    _share("k_R", 0.147, "Acute pain turns chronic, with a prescription"),
    _share("p_A", 0.5, "Acute pain gets a prescription"),
    _share("p_T", 0.5, "A prescription goes on after the acute month"),
    _monthly("p_C", 0.1349, "Chronic pain gets a new prescription", "fitted"),
    Parameter("g", 1.0, "ratio", "printed", "New prescriptions with pill disorder, against chronic pain"),
    _monthly("n_C", 0.9801, "Renewal of a prescription without disorder", "derived"),  # 0.99 × 0.99
    _monthly("n_S", 0.9801, "Renewal of a prescription with pill disorder", "derived"),
    _monthly("i", 0.00127, "Addiction to one's own prescription", "assumed"),
    # 0.01 × 0.182 × 0.37
    _monthly("beta", 0.0006734, "Addiction to diverted pills if all held some", "derived"),
    Parameter("delta", 0.046, "a year", "printed", "Fall in prescription holders before 2016", upper=0.99),
    _monthly("h", 0.0412, "Turning to heroin while pills are to be had", "fitted"),
    _share("F_H", 0.6, "Turning to heroin when cut off from pills"),
    _share("F_M", 0.3, "Starting medication when cut off from pills"),  # the rest desist
    _monthly("m_R", 0.01, "Starting medication while holding a prescription"),
    _monthly("m_N", 0.04, "Starting medication without a prescription"),
    _monthly("w_S", 0.05, "Dropout from medication for pill disorder"),
    _monthly("w_H", 0.14, "Dropout from medication for heroin disorder"),
    _monthly("d_S", 0.005, "Desisting from untreated pill disorder"),
    _monthly("d_H", 0.0025, "Desisting from untreated heroin disorder"),
    _monthly("d_SM", 0.01, "Desisting from pill disorder on medication"),
    _monthly("d_HM", 0.005, "Desisting from heroin disorder on medication"),
    _monthly("mu", 0.000685, "Background death", "assumed"),
    _monthly("o_H", 0.001408, "Overdose death with heroin disorder", "fitted"),
    _monthly("o_S", 0.000704, "Overdose death with pill disorder", "derived"),  # half of o_H
    _monthly("v", 0.00032, "Death from infection with heroin disorder", "derived"),  # 5/22 of o_H
    Parameter("rho", 0.5, "ratio", "printed", "Excess death on medication, against untreated"),
    _utility("u_AN", 0.875, "acute pain without a prescription", "derived"),
    _utility("u_AR", 0.94, "acute pain with a prescription"),
    _utility("u_C", 0.85, "chronic pain"),
    _utility("u_S", 0.83, "untreated pill disorder"),
    _utility("u_SM", 0.92, "pill disorder on medication"),
    _utility("u_HN", 0.80, "untreated heroin disorder"),
    _utility("u_HM", 0.90, "heroin disorder on medication"),
    Parameter("gamma_a", 0.00243, "a year", "fitted", "Gompertz level of death after the horizon"),
    Parameter("gamma_b", 0.085, "a year", "assumed", "Gompertz slope of death after the horizon", lower=1e-6),
)

PRINTED = {
    "f_rx": 0.06,
    "f_H": 0.0051,
    "c": 0.003,
    "p_C": 0.13,
    "n_C": 0.98,
    "n_S": 0.98,
    "i": 0.0013,
    "beta": 0.01 * 0.07,
    "h": 0.04,
    "mu": 0.0007,
    "o_H": 0.0014,
    "o_S": 0.0007,
    "v": 0.0003,
    "u_AN": 0.88,
}

_DEFAULT = {each.name: each.value for each in PARAMETERS if isinstance(each.value, int | float)}


def _times(factor: float, *names: str) -> dict[str, float]:
    return {name: factor * _DEFAULT[name] for name in names}


# The paper's ten base cases, each a change from the first.
BASE_CASES: tuple[tuple[str, Values], ...] = (
    ("The reconstructed reference case", {}),
    ("Death with heroin disorder a quarter higher", _times(1.25, "o_H", "v")),
    ("Overdose death with pill disorder a quarter higher", _times(1.25, "o_S")),
    ("More of those cut off from pills start medication than turn to heroin", {"F_H": 0.3, "F_M": 0.6}),
    ("Medication lowers no deaths and raises no desistance", {"rho": 1.0} | _times(0.5, "d_SM", "d_HM")),
    ("New prescriptions with pill disorder a quarter lower", _times(0.75, "g")),
    ("Addiction to one's own prescription half as high again", _times(1.5, "i")),
    ("Half the desistance when untreated", _times(0.5, "d_S", "d_H")),
    ("A quarter of the unforced turning to heroin", _times(0.25, "h")),
    ("Twice the addiction to diverted pills", _times(2, "beta")),
)


def _set(name: str, meaning: str, *draws: Values) -> ParameterSet:
    return ParameterSet(name, meaning, lambda region: draws)


PARAMETER_SETS = (
    *(_set(f"set-{n}", meaning, values) for n, (meaning, values) in enumerate(BASE_CASES, 1)),
    _set("ten-sets", "All ten base cases, as the paper averages them", *(values for _, values in BASE_CASES)),
    _set("printed", "Table 1 at face value, which misses the paper's deaths by up to 28%", PRINTED),
)
