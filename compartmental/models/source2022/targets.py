"""SOURCE's 18 observed series, and its authors' search ranges and likelihood, as a plan for calibration."""

from compartmental.calibration.plan import CalibrationPlan, yearly
from .inputs import FIRST_YEAR
from .likelihood import FLOWS, LIKELIHOOD, MEASURES
from .observed import OBSERVED
from .parameters import PARAMETERS

# The ranges within which the authors searched for their 67 estimates.
SEARCH_RANGES = {
    "a_div": (1_800_000, 2_400_000),
    "a_own": (0.001, 0.1),
    "a_her": (40_000, 160_000),
    "h_MN": (0.004, 0.03),
    "k_RX": (2, 5),
    "h_MR": (0.01, 0.3),
    "h_NH": (0.05, 0.5),
    "h_XH": (0.05, 1.5),
    "q_M": (0.05, 0.5),
    "q_N": (0.05, 0.5),
    "q_NM": (0.01, 0.8),
    "q_XR": (0.01, 0.2),
    "k_rem": (1, 2),
    "h_rel": (0.01, 1),
    "k_rel": (0.05, 1),
    "tau_stab": (3, 20),
    **{
        each.name: (1e-06, 0.5 if each.name in ("pr_qN", "pr_qNM", "pr_qXR") else 2)
        for each in PARAMETERS
        if each.unit == "elasticity"
    },
    "adf_RX": (1e-06, 1),
    "o_M": (0.001, 0.025),
    "o_R": (0.025, 0.4),
    "o_syn": (0.005, 0.1),
    "o_H": (0.05, 0.2),
    "k_oN": (0.25, 1),
    "k_fent": (2, 7),
    "surv_rx": (0.9, 0.99),
    "k_surv_her": (0.8, 1),
    "k_surv_fent": (0.2, 0.8),
    "nx_eff": (0.0001, 0.002),
    "nx_share": (0.5, 0.95),
    "seek": (0.1, 1),
    **LIKELIHOOD.ranges,
    **{each.name: (0.8, 1.2) for each in PARAMETERS if each.name.startswith("c_")},
}

READ_AS = {name: MEASURES[name] for name in FLOWS}
READ_AS |= {"overdose_deaths": "D", "illicit_overdose_deaths": "D_her", "rx_overdose_deaths": "D_rx"}
_RENAMED = {"D": "overdose_deaths", "D_her": "illicit_overdose_deaths"}

PLAN = CalibrationPlan(
    "Series and ranges of Lim et al. (2022). Only the methods likelihood and mcmc fit their own objective",
    targets={
        None: [t for name, row in OBSERVED.items() for t in yearly(_RENAMED.get(name, name), FIRST_YEAR, row)]
    },
    ranges={None: {name: span for name, span in SEARCH_RANGES.items() if name not in LIKELIHOOD.ranges}},
    parts={"illicit_overdose_deaths": "overdose_deaths"},
    instant=0.0,
    read_as=READ_AS,
    fits=100,
    likelihood=LIKELIHOOD,
)
