"""The states, flows and outputs. "Heroin" includes illicit fentanyl throughout.

The model is solved by forward Euler: a step's probability is the yearly rate times the step. The authors take
16 steps a year. The quantities that the rates read as `x.<symbol>` are in `quantities.py`.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from compartmental.language.vocabulary import (
    DEATH,
    LEAVE,
    OVERDOSE,
    Entry,
    Exit,
    Flow,
    Formula,
    Level,
    Model,
    ParameterSet,
    Rate,
    State,
    Total,
)
from compartmental.models.source2022.parameters import PARAMETERS
from compartmental.models.source2022.quantities import CLASSES, MEDICATIONS, QUANTITIES, VARIABLES
from compartmental.models.source2022.scenarios import (
    INPUT_FORMULAS,
    INPUT_PARAMETERS,
    LEVERS,
    OUTLOOKS,
    POLICIES,
)
from compartmental.models.source2022.targets import PLAN

_DISORDER = {"R": "Pill disorder", "X": "Pill disorder with heroin use", "H": "Heroin disorder"}
_MEDICINE = {"bup": "buprenorphine", "mmt": "methadone", "viv": "naltrexone"}


def _states_of(g: str) -> Iterator[State]:
    yield State(f"U_{g}", f"{_DISORDER[g]}, untreated")
    yield from (State(f"T_{g}_{m}", f"{_DISORDER[g]}, on {_MEDICINE[m]}") for m in MEDICATIONS)
    yield State(f"E_{g}", f"{_DISORDER[g]}, in early remission")
    yield State(f"S_{g}", f"{_DISORDER[g]}, in stable remission")


STATES = (
    State("M", "Misuse of pills, without disorder or heroin"),
    State("N", "Heroin use, without disorder"),
    *(state for g in CLASSES for state in _states_of(g)),
)

# People a year who begin, by the state that they enter.
BEGINNING: dict[str, tuple[str, str, Formula]] = {
    "in_div": (
        "M",
        "Starting to misuse diverted pills",
        lambda p, x: (
            p.a_div * (1 + x.lever["div"]) * x.J_rx**p.si_div * x.F_rx**-p.pr_div * x.V_pill**p.av_div
        ),
    ),
    "in_own": (
        "M",
        "Starting to misuse one's own prescription",
        lambda p, x: p.a_own * (1 + x.lever["own"]) * x.Q * x.F_rx**-p.pr_own,
    ),
    "in_her": (
        "N",
        "Starting heroin without misusing pills",
        lambda p, x: (
            p.a_her * (1 + x.lever["heroin"]) * x.J_her**p.si_her * x.F_her**-p.pr_her * x.V_her**p.hv_her
        ),
    ),
}

# The yearly hazards that feedback moves.
RESPONSIVE: dict[str, tuple[str, str | Exit, str, Formula]] = {
    "flow_MN": (
        "M",
        "N",
        "Taking up heroin",
        lambda p, x: (
            p.h_MN * (1 + x.lever["heroin"]) * x.J_her**p.si_MN * x.F_her**-p.pr_esc * x.V_rel**-p.rv_MN
        ),
    ),
    "flow_MR": (
        "M",
        "U_R",
        "Developing a pill disorder",
        lambda p, x: p.h_MR * (1 + x.lever["develop"]) * x.J_oud**p.si_MR * x.V_pill**p.av_MR,
    ),
    "flow_qM": ("M", LEAVE, "Quitting pills", lambda p, x: p.q_M * x.F_rx**p.pr_qM * x.V_pill**-p.av_qM),
    "flow_NM": ("N", "M", "Going back to pills alone", lambda p, x: p.q_NM * x.F_her**p.pr_qNM),
    "flow_NH": (
        "N",
        "U_H",
        "Developing a heroin disorder",
        lambda p, x: p.h_NH * (1 + x.lever["develop"]) * x.J_hud**p.si_H * x.V_her**p.hv_NH,
    ),
    "flow_qN": ("N", LEAVE, "Quitting heroin", lambda p, x: p.q_N * x.F_her**p.pr_qN * x.V_her**-p.hv_qN),
    "flow_RX": (
        "U_R",
        "U_X",
        "Taking up heroin, with a pill disorder",
        lambda p, x: (
            (p.h_MN * p.k_RX * x.J_her**p.si_RX * x.F_her**-p.pr_esc * x.V_rel**-p.rv_RX)
            * np.exp(-p.adf_RX * x.adf)
        ),
    ),
    "flow_XR": ("U_X", "U_R", "Dropping heroin", lambda p, x: p.q_XR * x.F_her**p.pr_qXR),
    "flow_XH": (
        "U_X",
        "U_H",
        "From pill disorder to heroin disorder",
        lambda p, x: p.h_XH * (1 + x.lever["develop"]) * x.J_hud**p.si_H * x.V_rel**-p.rv_XH,
    ),
}


def _treatment(g: str, m: str) -> tuple[Flow, ...]:
    treated, stay = f"T_{g}_{m}", f"dur_{m}"
    return (
        Flow(f"initiation_{g}_{m}", f"U_{g}", treated, Rate(lambda p, x: x.r[g][m] * x.phi[m]), "Starting"),
        Flow(f"success_{g}_{m}", treated, f"E_{g}", Rate(lambda p, x: x.s[m] / p[stay]), "Remitting"),
        Flow(
            f"dropout_{g}_{m}", treated, f"U_{g}", Rate(lambda p, x: (1 - x.s[m]) / p[stay]), "Dropping out"
        ),
        Flow(f"overdose_{treated}", treated, OVERDOSE, Rate(lambda p, x: x.w[m] * x.d[g])),
        Flow(f"death_{treated}", treated, DEATH, Rate(lambda p, x: x.mu_T[m])),
    )


def _disorder(g: str) -> tuple[Flow, ...]:
    untreated, early, stable = f"U_{g}", f"E_{g}", f"S_{g}"

    def remission(p: Any, x: Any) -> Any:
        return p.h_rem * (1.0 if g == "H" else p.k_rem)

    def relapse(p: Any, x: Any) -> Any:
        policy = (1 + x.lever["relapse"]) * x.J_rem ** -x.lever["peer"]
        return p.h_rel * (1.0 if g == "H" else p.k_rel) * policy

    return (
        *(flow for m in MEDICATIONS for flow in _treatment(g, m)),
        Flow(f"remission_{g}", untreated, early, Rate(remission), "Remission without medication"),
        Flow(f"relapse_{g}", early, untreated, Rate(relapse), "Relapse from early remission"),
        Flow(
            f"stabilising_{g}", early, stable, Rate(lambda p, x: 1 / p.tau_stab), "Remission becomes stable"
        ),
        Flow(f"overdose_{untreated}", untreated, OVERDOSE, Rate(lambda p, x: x.d[g])),
        Flow(f"death_{untreated}", untreated, DEATH, Rate("mu_ud")),
        Flow(f"death_{early}", early, DEATH, Rate("mu_0")),
        Flow(f"death_{stable}", stable, DEATH, Rate("mu_0")),
    )


FLOWS = (
    *(Flow(name, a, b, Rate(hazard), meaning) for name, (a, b, meaning, hazard) in RESPONSIVE.items()),
    Flow("overdose_M", "M", OVERDOSE, Rate(lambda p, x: x.d_M)),
    Flow("overdose_N", "N", OVERDOSE, Rate(lambda p, x: x.d_N)),
    Flow("death_M", "M", DEATH, Rate(lambda p, x: x.mu_M)),
    Flow("death_N", "N", DEATH, Rate(lambda p, x: (x.mu_M + p.mu_ud) / 2)),
    *(flow for g in CLASSES for flow in _disorder(g)),
)

ENTRIES = tuple(Entry(name, state, rate, meaning) for name, (state, meaning, rate) in BEGINNING.items())


def initial(p: Any, x: Any) -> dict[str, Any]:
    """In 1999 methadone is the only medication."""
    on_methadone = {"R": 1 - p.f0_mmt_X - p.f0_mmt_H, "X": p.f0_mmt_X, "H": p.f0_mmt_H}
    early = {"R": (1 - p.f0_X) * p.e0_rx, "X": p.f0_X * p.e0_rx, "H": p.e0_H}
    stable = {"R": (1 - p.f0_X) * p.s0_rx, "X": p.f0_X * p.s0_rx, "H": p.s0_H}
    people = {"M": p.c_M * p.n0_M, "N": p.c_N * p.n0_N}
    for g in CLASSES:
        treated = people[f"T_{g}_mmt"] = p[f"c_T_{g}"] * p.n0_mmt * on_methadone[g]
        people[f"U_{g}"] = p[f"c_A_{g}"] * p[f"n0_{g}"] - x.active["mmt"] * treated
        people[f"E_{g}"] = p[f"c_E_{g}"] * x.active["mmt"] * early[g]
        people[f"S_{g}"] = p[f"c_S_{g}"] * stable[g]
    return people


def _named(prefix: str) -> tuple[str, ...]:
    return tuple(flow.name for flow in FLOWS if flow.name.startswith(prefix))


_HEROIN_SIDE = ("overdose_N", "overdose_U_H", *_named("overdose_T_H"))

TOTALS = (
    Total(
        "overdose_deaths",
        _named("overdose_"),
        "Overdose deaths, with those of medical patients, who are in no state",
        plus=lambda p, x: x.D_med,
    ),
    Total(
        "rx_overdose_deaths",
        tuple(name for name in _named("overdose_") if name not in _HEROIN_SIDE),
        "Overdose deaths on the pill side, with those of medical patients",
        plus=lambda p, x: x.D_med,
    ),
    Total("illicit_overdose_deaths", _HEROIN_SIDE, "Overdose deaths from heroin and illicit fentanyl"),
    Total("other_deaths", _named("death_"), "Deaths from other causes"),
    Total("rx_misuse_incidence", ("in_div", "in_own"), "Starting to misuse pills"),
    Total("heroin_initiation", ("in_her", "flow_MN", "flow_RX"), "Starting heroin"),
    Total("new_disorder", ("flow_MR", "flow_NH"), "Developing a first disorder"),
    Total("initiation", _named("initiation_"), "Starting medication"),
    Total("success", _named("success_"), "Leaving medication in remission"),
    Total("dropout", _named("dropout_"), "Leaving medication with the disorder active"),
    Total("remission", _named("remission_"), "Remission without medication"),
    Total("relapse", _named("relapse_"), "Relapse from early remission"),
)

_SHOWN = {
    **{f"A_{g}": f"{_DISORDER[g]}, active" for g in CLASSES},
    "A": "People with an active disorder",
    "Rem": "People in remission",
    "J_rx": "Prevalence of pill use, against 1999",
    "J_her": "Prevalence of heroin use, against 1999",
    "J_oud": "Prevalence of pill disorder, against 1999",
    "J_hud": "Prevalence of heroin disorder, against 1999",
    "Q": "People on a prescription",
    "V_pill": "Pills per unit of demand, against 1999",
    "V_rel": "Availability of pills relative to heroin",
    "nx_her": "Chance that a witness has naloxone, on the heroin side",
    "nx_rx": "Chance that a witness has naloxone, on the pill side",
    **{
        f"d_{each}": f"Yearly hazard of overdose death, untreated, in {each}" for each in ("M", "N", *CLASSES)
    },
    "D": "Overdose deaths a year",
    "D_rx": "Overdose deaths a year, on the pill side",
    "D_her": "Overdose deaths a year, on the heroin side",
    "D_syn": "Overdose deaths a year, from prescribed synthetics",
    "D_pill": "Overdose deaths a year, from other pills",
    "D_med": "Overdose deaths a year, of medical patients",
    "D_fent": "Overdose deaths a year, involving illicit fentanyl",
    "O_rx": "Overdoses a year, on the pill side",
    "O_her": "Overdoses a year, on the heroin side",
    **{each.name: each.meaning for each in VARIABLES if not each.name.startswith(("G_", "B1"))},
    **{name: f"The input {name}, under the scenario" for name in INPUT_FORMULAS},
}
_SHOWN_BY_MEDICATION = {
    "Y": "Patients as reported",
    "K": "Places",
    "W": "Attempts to start, a year",
    "I": "Admissions possible, a year",
    "phi": "Share of attempts admitted",
    "out": "Places vacated, a year",
}


def _shown(name: str, m: str | None = None) -> Formula:
    return lambda p, x: getattr(x, name) if m is None else getattr(x, name)[m]


def _per_year(name: str) -> Formula:
    return lambda p, x: x.flow[name]


def instantaneous(symbol: str) -> str:
    """The measure that holds one of the authors' symbols at an instant; a flow's own is summed over steps."""
    return f"{symbol}_rate" if symbol in BEGINNING or symbol in RESPONSIVE else symbol


_HEROIN_STARTS = tuple(map(_per_year, ("in_her", "flow_MN", "flow_RX")))

LEVELS = (
    *(Level(name, _shown(name), meaning) for name, meaning in _SHOWN.items()),
    *(
        Level(f"{name}_{m}", _shown(name, m), f"{meaning}: {_MEDICINE[m]}")
        for m in MEDICATIONS
        for name, meaning in _SHOWN_BY_MEDICATION.items()
    ),
    *(Level(instantaneous(name), _per_year(name), f"{name}, a year") for name in (*BEGINNING, *RESPONSIVE)),
    Level("start_her", lambda p, x: sum(each(p, x) for each in _HEROIN_STARTS), "Starting heroin, a year"),
    Level("on_moud", lambda p, x: sum(x.on.values()), "People on medication, each counted once"),
)

MODEL = Model(
    "source2022",
    title="SOURCE: the national crisis, with its feedbacks",
    citation="Lim et al., PNAS 2022;119(23):e2115714119",
    place="US",
    start=1999,
    end=2032,
    time="discrete",
    fewest_steps_per_year=12,  # tau_in is a month; at 8, some treatment counts are out by over 100%
    states=STATES,
    flows=FLOWS,
    entries=ENTRIES,
    initial=initial,
    parameters=PARAMETERS + INPUT_PARAMETERS,
    quantities=QUANTITIES,
    variables=VARIABLES,
    outputs=TOTALS + LEVELS,
    levers=LEVERS,
    scenarios=OUTLOOKS + POLICIES,
    parameter_sets=(ParameterSet("published", "The authors' estimates", lambda region: [{}]),),
    calibration=PLAN,
    headline=("overdose_deaths", "rx_overdose_deaths", "illicit_overdose_deaths"),
)
