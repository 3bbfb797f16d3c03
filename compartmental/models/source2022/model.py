"""The states, flows and outputs. "Heroin" includes illicit fentanyl throughout.

The model is solved by forward Euler: a step's probability is the yearly rate times the step. The authors take
16 steps a year. The quantities that the rates read as `x.<symbol>` are in `quantities.py`.
"""

from collections.abc import Iterator

import numpy as np

from compartmental import (
    DEATH,
    LEAVE,
    OVERDOSE,
    Entry,
    Flow,
    Level,
    Model,
    Moment,
    Parameters,
    Rate,
    State,
    Total,
)
from compartmental.language.vocabulary import Exit, Formula, Value
from .inputs import INPUT_PARAMETERS, PROJECTED
from .parameters import CLASSES, MEDICATIONS, PARAMETER_SETS, PARAMETERS
from .quantities import QUANTITIES, VARIABLES
from .scenarios import LEVERS, SCENARIOS
from .targets import PLAN


def _states_of(g: str) -> Iterator[State]:
    disorder = CLASSES[g].capitalize()
    yield State(f"U_{g}", f"{disorder}, untreated")
    yield from (State(f"T_{g}_{m}", f"{disorder}, on {drug}") for m, drug in MEDICATIONS.items())
    yield State(f"E_{g}", f"{disorder}, in early remission")
    yield State(f"S_{g}", f"{disorder}, in stable remission")


STATES = (
    State("M", "Pill misuse without disorder"),
    State("N", "Heroin use without disorder"),
    *(state for g in CLASSES for state in _states_of(g)),
)
_MEANING = {state.name: state.meaning for state in STATES}


# What feedback moves: people a year for the three entries, and yearly hazards for the rest.
RATES: dict[str, Formula] = {
    "div": lambda p, x: (
        p.a_div * (1 + x.lever["div"]) * x.J_rx**p.si_div * x.F_rx**-p.pr_div * x.V_pill**p.av_div
    ),
    "own": lambda p, x: p.a_own * (1 + x.lever["own"]) * x.Q * x.F_rx**-p.pr_own,
    "her": lambda p, x: (
        p.a_her * (1 + x.lever["heroin"]) * x.J_her**p.si_her * x.F_her**-p.pr_her * x.V_her**p.hv_her
    ),
    "MN": lambda p, x: (
        p.h_MN * (1 + x.lever["heroin"]) * x.J_her**p.si_MN * x.F_her**-p.pr_esc * x.V_rel**-p.rv_MN
    ),
    "MR": lambda p, x: p.h_MR * (1 + x.lever["develop"]) * x.J_oud**p.si_MR * x.V_pill**p.av_MR,
    "qM": lambda p, x: p.q_M * x.F_rx**p.pr_qM * x.V_pill**-p.av_qM,
    "NM": lambda p, x: p.q_NM * x.F_her**p.pr_qNM,
    "NH": lambda p, x: p.h_NH * (1 + x.lever["develop"]) * x.J_hud**p.si_H * x.V_her**p.hv_NH,
    "qN": lambda p, x: p.q_N * x.F_her**p.pr_qN * x.V_her**-p.hv_qN,
    "RX": lambda p, x: (
        (p.h_MN * p.k_RX * x.J_her**p.si_RX * x.F_her**-p.pr_esc * x.V_rel**-p.rv_RX)
        * np.exp(-p.adf_RX * x.adf)
    ),
    "XR": lambda p, x: p.q_XR * x.F_her**p.pr_qXR,
    "XH": lambda p, x: p.h_XH * (1 + x.lever["develop"]) * x.J_hud**p.si_H * x.V_rel**-p.rv_XH,
}
ENTRIES = (
    Entry("in_div", "M", RATES["div"], "Starting to misuse diverted pills"),
    Entry("in_own", "M", RATES["own"], "Starting to misuse one's own prescription"),
    Entry("in_her", "N", RATES["her"], "Starting heroin without misusing pills"),
)
RESPONSIVE = (
    Flow("flow_MN", "M", "N", Rate(RATES["MN"]), "Taking up heroin after pill misuse"),
    Flow("flow_MR", "M", "U_R", Rate(RATES["MR"]), "Developing a pill disorder"),
    Flow("flow_qM", "M", LEAVE, Rate(RATES["qM"]), "Quitting pills"),
    Flow("flow_NM", "N", "M", Rate(RATES["NM"]), "Going back to pills alone"),
    Flow("flow_NH", "N", "U_H", Rate(RATES["NH"]), "Developing a heroin disorder"),
    Flow("flow_qN", "N", LEAVE, Rate(RATES["qN"]), "Quitting heroin"),
    Flow("flow_RX", "U_R", "U_X", Rate(RATES["RX"]), "Taking up heroin with a pill disorder"),
    Flow("flow_XR", "U_X", "U_R", Rate(RATES["XR"]), "Dropping heroin with a pill disorder"),
    Flow("flow_XH", "U_X", "U_H", Rate(RATES["XH"]), "From pill disorder to heroin disorder"),
)


def _flow(name: str, source: str, target: str | Exit, rate: Value, event: str) -> Flow:
    return Flow(name, source, target, Rate(rate), f"{_MEANING[source]}: {event}")


def _overdose(state: str, rate: Formula) -> Flow:
    return _flow(f"overdose_{state}", state, OVERDOSE, rate, "overdose death")


def _other_death(state: str, rate: Value) -> Flow:
    return _flow(f"death_{state}", state, DEATH, rate, "other death")


def _treatment(g: str, m: str) -> tuple[Flow, ...]:
    treated, duration, starting = f"T_{g}_{m}", f"dur_{m}", f"starting {MEDICATIONS[m]}"
    return (
        _flow(f"initiation_{g}_{m}", f"U_{g}", treated, lambda p, x: x.r[g][m] * x.phi[m], starting),
        _flow(f"success_{g}_{m}", treated, f"E_{g}", lambda p, x: x.s[m] / p[duration], "remission"),
        _flow(f"dropout_{g}_{m}", treated, f"U_{g}", lambda p, x: (1 - x.s[m]) / p[duration], "dropout"),
        _overdose(treated, lambda p, x: x.w[m] * x.d[g]),
        _other_death(treated, lambda p, x: x.mu_T[m]),
    )


def _disorder(g: str) -> tuple[Flow, ...]:
    untreated, early, stable = f"U_{g}", f"E_{g}", f"S_{g}"

    def remission(p: Parameters, x: Moment) -> float:
        return p.h_rem * (1.0 if g == "H" else p.k_rem)

    def relapse(p: Parameters, x: Moment) -> float:
        policy = (1 + x.lever["relapse"]) * x.J_rem ** -x.lever["peer"]
        return p.h_rel * (1.0 if g == "H" else p.k_rel) * policy

    return (
        *(flow for m in MEDICATIONS for flow in _treatment(g, m)),
        _flow(f"remission_{g}", untreated, early, remission, "remission"),
        _flow(f"relapse_{g}", early, untreated, relapse, "relapse"),
        _flow(f"stabilising_{g}", early, stable, lambda p, x: 1 / p.tau_stab, "becoming stable"),
        _overdose(untreated, lambda p, x: x.d[g]),
        _other_death(untreated, "mu_ud"),
        _other_death(early, "mu_0"),
        _other_death(stable, "mu_0"),
    )


FLOWS = (
    *RESPONSIVE,
    _overdose("M", lambda p, x: x.d_M),
    _overdose("N", lambda p, x: x.d_N),
    _other_death("M", lambda p, x: x.mu_M),
    _other_death("N", lambda p, x: (x.mu_M + p.mu_ud) / 2),
    *(flow for g in CLASSES for flow in _disorder(g)),
)


def initial(p: Parameters, x: Moment) -> dict[str, float]:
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
_HEROIN_STARTS = ("in_her", "flow_MN", "flow_RX")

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
    Total("heroin_initiation", _HEROIN_STARTS, "Starting heroin"),
    Total("new_disorder", ("flow_MR", "flow_NH"), "Developing a first disorder"),
    Total("initiation", _named("initiation_"), "Starting medication"),
    Total("success", _named("success_"), "Leaving medication in remission"),
    Total("dropout", _named("dropout_"), "Leaving medication with the disorder active"),
    Total("remission", _named("remission_"), "Remission without medication"),
    Total("relapse", _named("relapse_"), "Relapse from early remission"),
)

_SHOWN = {
    **{f"A_{g}": f"Active {CLASSES[g]}" for g in CLASSES},
    "A": "People with an active disorder",
    "Rem": "People in remission",
    "J_rx": "Prevalence of pill use, against 1999",
    "J_her": "Prevalence of heroin use, against 1999",
    "J_oud": "Prevalence of pill disorder, against 1999",
    "J_hud": "Prevalence of heroin disorder, against 1999",
    "Q": "People on a prescription",
    "V_pill": "Pills per unit of demand, against 1999",
    "V_rel": "Availability of pills relative to heroin",
    "nx_her": "Probability that a witness has naloxone, on the heroin side",
    "nx_rx": "Probability that a witness has naloxone, on the pill side",
    **{f"d_{s[-1]}": f"{_MEANING[s]}: hazard of overdose death" for s in ("M", "N", "U_R", "U_X", "U_H")},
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
    **{name: meaning for name, (_, meaning, *_) in PROJECTED.items()},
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


_PER_YEAR = {each.name: each.meaning for moves in (ENTRIES, RESPONSIVE) for each in moves}


def instantaneous(symbol: str) -> str:
    """The measure that holds one of the authors' symbols at an instant; a flow's own is summed over steps."""
    return f"{symbol}_rate" if symbol in _PER_YEAR else symbol


LEVELS = (
    *(Level(name, _shown(name), meaning) for name, meaning in _SHOWN.items()),
    *(
        Level(f"{name}_{m}", _shown(name, m), f"{meaning}: {MEDICATIONS[m]}")
        for m in MEDICATIONS
        for name, meaning in _SHOWN_BY_MEDICATION.items()
    ),
    *(
        Level(instantaneous(name), _per_year(name), f"{meaning}, a year")
        for name, meaning in _PER_YEAR.items()
    ),
    Level("start_her", lambda p, x: sum(x.flow[f] for f in _HEROIN_STARTS), "Starting heroin, a year"),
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
    scenarios=SCENARIOS,
    parameter_sets=PARAMETER_SETS,
    calibration=PLAN,
    headline=("overdose_deaths", "rx_overdose_deaths", "illicit_overdose_deaths"),
)
