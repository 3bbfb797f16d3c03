"""SOURCE's 18 observed series and its authors' search ranges, as a plan for calibration."""

from compartmental.calibration.plan import CalibrationPlan, yearly
from compartmental.models.source2022.figures import FIRST_YEAR, OBSERVED
from compartmental.models.source2022.parameters import SEARCH_RANGES

# The authors compare a year's flow with its rate at t = that year.
READ_AS = {name: f"{name}_rate" for name in ("in_own", "in_div", "in_her", "flow_MN", "flow_RX")}
READ_AS |= {"overdose_deaths": "D", "illicit_overdose_deaths": "D_her", "rx_overdose_deaths": "D_rx"}
_RENAMED = {"D": "overdose_deaths", "D_her": "illicit_overdose_deaths"}

PLAN = CalibrationPlan(
    "Series and ranges of Lim et al. (2022). They maximised a likelihood with priors, not this total error",
    targets={
        None: [t for name, row in OBSERVED.items() for t in yearly(_RENAMED.get(name, name), FIRST_YEAR, row)]
    },
    # `redef` acts on the data, which are already adjusted by the authors' estimate of it.
    ranges={None: {name: span for name, span in SEARCH_RANGES.items() if name != "redef"}},
    parts={"illicit_overdose_deaths": "overdose_deaths"},
    instant=0.0,
    read_as=READ_AS,
    fits=100,
)
