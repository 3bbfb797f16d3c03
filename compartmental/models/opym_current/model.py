"""The states and treatment of `opym2023`, with overdose death that follows each year's recorded deaths.

Every rate of overdose death is a ratio to one series, L. Deaths are not split by drug.
"""

from dataclasses import replace

from compartmental import DEATH, LEAVE, OVERDOSE, Entry, Flow, Level, Moment, Parameters, Rate
from compartmental.language.trends import between
from compartmental.language.vocabulary import Usage
from compartmental.models.opym2023 import model as paper
from . import economics
from .economics import COST_OF_DEATH
from .overdose import RISK, YEARS, rate_name, untreated_rate
from .parameters import PARAMETER_SETS, PARAMETERS, REGIONS, data_notes
from .scenarios import FUTURES, LEVERS, POLICIES
from .targets import PLAN

MISUSE_FALLS_UNTIL = 2021
HIGHEST_INITIATION = 0.9  # a month


def _initiation_wanted(p: Parameters, x: Moment) -> float:
    return p.p_OUD_R1 * x.lever["initiation"]


def initiation(p: Parameters, x: Moment) -> float:
    return between(_initiation_wanted(p, x), 0.0, 12 * HIGHEST_INITIATION)


def _exits(state: str, where: str, leaving: str, dying: str) -> tuple[Flow, ...]:
    overdose = Rate(lambda p, x: RISK[state](p, x) * x.L)
    return (
        Flow(f"overdose_{state}", state, OVERDOSE, overdose, f"Overdose death {where}", cost=COST_OF_DEATH),
        Flow(f"death_{state}", state, DEATH, Rate(dying), f"Other death {where}"),
        Flow(f"exit_{state}", state, LEAVE, Rate(leaving), f"Quitting for good {where}"),
    )


_WITH_DISORDER = ("mu_OUD", "m_other_OUD")

FLOWS = (
    *(
        replace(flow, chance=Rate(initiation)) if flow.name == "initiation" else flow
        for flow in paper.FLOWS
        if isinstance(flow.target, str)
    ),
    *_exits("PN", "in misuse", "mu_PN", "m_other"),
    *_exits("IN", "in illicit use", "mu_IN", "m_other"),
    *_exits("OUD", "with disorder", *_WITH_DISORDER),
    *_exits("R", "on medication", *_WITH_DISORDER),
    *_exits("PR", "after medication", *_WITH_DISORDER),
    *_exits("NMR", "in unmedicated recovery", *_WITH_DISORDER),
)


def new_misuse(p: Parameters, x: Moment) -> float:
    years = between(x.step / 12, 0.0, float(MISUSE_FALLS_UNTIL - YEARS[0]))
    return p.lambda_PN * (1 + p.lambda_PN_apc) ** years * x.lever["prevention"]


def initial(p: Parameters, x: Moment) -> dict[str, float]:
    treated = p.m_R_ratio * p[rate_name(YEARS[0])]
    ratios = {"R1": p.m_R1_ratio, "R": 1.0, "PR": p.m_PR_ratio, "NMR": p.m_NMR_ratio}
    return paper.steady_start(p, {k: p.mu_OUD + p.m_other_OUD + treated * r for k, r in ratios.items()})


MODEL = replace(
    paper.MODEL,
    name="opym-current",
    title="The Opioid Policy Model, up to date for every state",
    citation="Ours, and not published; it extends Chhatwal et al., JAMA Network Open 2023;6(6):e2314925",
    end=YEARS.stop,
    states=tuple(map(economics.valued, paper.STATES)),
    flows=FLOWS,
    entries=(
        Entry("rx_misuse_incidence", "PN", new_misuse, "New misuse"),
        Entry("illicit_incidence", "IN", "lambda_IN", "New illicit use"),
    ),
    initial=initial,
    parameters=(*PARAMETERS, *economics.PARAMETERS),
    economics=economics.ECONOMICS,
    quantities={
        "usual_L": untreated_rate,
        "L": lambda p, x: x.usual_L * x.lever["naloxone"] ** p.naloxone_strength,
        "other_exits": lambda p, x: [
            (p.mu_OUD + p.m_other_OUD + p.m_R_ratio * ratio * x.L) / 12 for ratio in (p.m_R1_ratio, 1.0)
        ],
    },
    outputs=(
        *(output for output in paper.OUTPUTS if output.name != "illicit_overdose_deaths"),
        Level("with_disorder", {"OUD": 1.0, "R": 1.0}, "People with active disorder or on medication"),
    ),
    levers=LEVERS,
    scenarios=(*POLICIES, *FUTURES),
    calibration=PLAN,
    regions=REGIONS,
    parameter_sets=PARAMETER_SETS,
    usage=Usage(
        draws=128,
        people=1e6,
        future="future",
        futures=tuple(each.name for each in FUTURES),
        notes=data_notes,
    ),
    ceilings={
        f"the monthly probability of starting medication was capped at {HIGHEST_INITIATION}": (
            lambda p, x: _initiation_wanted(p, x) > 12 * HIGHEST_INITIATION
        ),
        **paper.MODEL.ceilings,
    },
)
