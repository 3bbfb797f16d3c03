"""The states and the monthly step. The paper publishes no equations, so this is one reading of its text.

A month has three stages: death; the moves of those who survive; and the cap on street pills, which turns
away a share of everyone who would end the month in SN. `x.p_A` is `p.p_A` under the policies in force.
Where one probability depends on another, it reads that one as it actually is, whatever has acted on the flow.

"Pill disorder" is the paper's severe opioid use disorder (SOUD), "heroin disorder" its severe heroin use
disorder (SHUD), and "medication" its medication-assisted treatment (MAT).
"""

from collections.abc import Iterator

import numpy as np

from compartmental import (
    DEATH,
    OVERDOSE,
    Entry,
    Flow,
    Level,
    Model,
    Moment,
    Parameters,
    Probability,
    Remainder,
    State,
    Total,
    Variable,
)
from compartmental.language.trends import between
from compartmental.language.vocabulary import Exit, Formula, Value
from .parameters import PARAMETER_SETS, PARAMETERS
from .scenarios import LEVERS, SCENARIOS, UNDER_POLICY

CHRONIC_PAIN = 0.086  # of the population, and of entrants
CHRONIC_PAIN_IF_ADDICTED = 0.45  # at the start, in the four states that do not record pain
TAIL_MONTHS = 912  # from age 44 to 120
_NOBODY = 1e-300  # in place of a zero denominator

STATES = (
    State("PF", "No pain or use", utility=1.0),
    State("AN", "Acute pain without prescription", utility="u_AN"),
    State("AR", "Acute pain with prescription", utility="u_AR"),
    State("CN", "Chronic pain without prescription", utility="u_C"),
    State("CR", "Chronic pain with prescription", utility="u_C"),
    State("CS", "Pill disorder, prescribed, in pain", utility="u_S"),
    State("PS", "Pill disorder, prescribed, no pain", utility="u_S"),
    State("SN", "Pill disorder on diverted pills", utility="u_S"),
    State("SM", "Pill disorder on medication", utility="u_SM"),
    State("HN", "Untreated heroin disorder", utility="u_HN"),
    State("HM", "Heroin disorder on medication", utility="u_HM"),
)
NAMES = tuple(state.name for state in STATES)
_MEANING = {state.name: state.meaning for state in STATES}
HOLDERS = ("AR", "CR", "CS", "PS")
PAIN_UNRECORDED = ("SN", "SM", "HN", "HM")


def initial(p: Parameters, x: Moment) -> dict[str, float]:
    prescribed, soud, shud = p.f_rx * p.N_0, p.f_S * p.N_0, p.f_H * p.N_0
    n = {"CR": 0.9 * prescribed, "CS": 0.1 * 0.65 * prescribed, "PS": 0.1 * 0.35 * prescribed}
    n |= {"SN": 0.85 * soud - n["CS"] - n["PS"], "SM": 0.15 * soud, "HN": 0.8 * shud, "HM": 0.2 * shud}
    addicted_in_pain = CHRONIC_PAIN_IF_ADDICTED * sum(n[state] for state in PAIN_UNRECORDED)
    n["CN"] = CHRONIC_PAIN * p.N_0 - n["CR"] - n["CS"] - addicted_in_pain
    rest = p.N_0 - sum(n.values())
    return n | {"AN": 0.5 * p.a * rest, "AR": 0.5 * p.a * rest, "PF": (1 - p.a) * rest}


# Stage 1. The monthly probability of death, beyond everyone's `mu`.
OVERDOSE_DEATH: dict[str, Formula] = {
    "CS": lambda p, x: x.o_S,
    "PS": lambda p, x: x.o_S,
    "SN": lambda p, x: x.o_S,
    "SM": lambda p, x: p.rho * x.o_S,
    "HN": lambda p, x: x.o_H,
    "HM": lambda p, x: p.rho * x.o_H,
}
INFECTION_DEATH: dict[str, Formula] = {"HN": lambda p, x: x.v, "HM": lambda p, x: p.rho * x.v}


def excess_death(p: Parameters, x: Moment, state: str) -> float:
    causes = {"overdose": OVERDOSE_DEATH, "infection": INFECTION_DEATH}
    return sum(x.actual(f"{name}_{state}", by[state](p, x)) for name, by in causes.items() if state in by)


def survival(p: Parameters, x: Moment) -> dict[str, float]:
    return {state: 1 - x.actual(f"death_{state}", p.mu) - excess_death(p, x, state) for state in NAMES}


def otherwise(p: Parameters, x: Moment, state: str, *targets: str) -> float:
    """The probability, given survival, of making none of these moves."""
    alive = x.survival[state]
    taken = sum(x.actual(f"{state}_to_{target}", alive * MOVES[state][target](p, x)) for target in targets)
    return np.maximum(1 - taken / np.maximum(alive, _NOBODY), 0.0)


def desisting(prob: Formula) -> dict[str, Formula]:
    """Those who end use go to CN if they have chronic pain, or else to PF."""
    return {"CN": lambda p, x: prob(p, x) * x.pain, "PF": lambda p, x: prob(p, x) * (1 - x.pain)}


# Stage 2. The monthly probability of each move, given survival. `x.pain` is the share with chronic pain
# among those who leave a state that does not record it. Everyone else stays, except in AN and AR.
MOVES: dict[str, dict[str, Formula]] = {
    "PF": {
        "AN": lambda p, x: p.a * (1 - x.p_A),
        "AR": lambda p, x: p.a * x.p_A,
        "CN": lambda p, x: p.c,
        "SN": lambda p, x: x.beta * x.holders / x.alive,
    },
    "AN": {"CN": lambda p, x: p.k_N},
    "AR": {
        "CS": lambda p, x: x.i * x.p_T * p.k_R,
        "PS": lambda p, x: x.i * x.p_T * (1 - p.k_R),
        "SN": lambda p, x: x.i * (1 - x.p_T),
        "CR": lambda p, x: otherwise(p, x, "AR", "CS", "PS", "SN") * p.k_R * x.p_T,
        "CN": lambda p, x: otherwise(p, x, "AR", "CS", "PS", "SN") * p.k_R * (1 - x.p_T),
    },
    "CN": {"PF": lambda p, x: p.r, "CR": lambda p, x: x.p_C},
    "CR": {
        "PF": lambda p, x: p.r,
        "CS": lambda p, x: otherwise(p, x, "CR", "PF") * x.i,
        "CN": lambda p, x: otherwise(p, x, "CR", "PF", "CS") * (1 - x.n_C),
    },
    "CS": {
        "SM": lambda p, x: x.m_R,
        "CN": lambda p, x: x.d_S,
        "SN": lambda p, x: otherwise(p, x, "CS", "SM", "CN") * (1 - x.n_S),
    },
    "PS": {
        "SM": lambda p, x: x.m_R,
        "PF": lambda p, x: x.d_S,
        "SN": lambda p, x: otherwise(p, x, "PS", "SM", "PF") * (1 - x.n_S),
    },
    "SN": {
        "CS": lambda p, x: x.g * x.p_C * x.pain,
        "PS": lambda p, x: x.g * x.p_C * (1 - x.pain),
        "HN": lambda p, x: p.h,
        "SM": lambda p, x: x.m_N,
        **desisting(lambda p, x: x.d_S),
    },
    "SM": {
        "SN": lambda p, x: p.w_S,
        **desisting(lambda p, x: p.d_SM),
    },
    "HN": {
        "HM": lambda p, x: x.m_N,
        **desisting(lambda p, x: x.d_H),
    },
    "HM": {
        "HN": lambda p, x: p.w_H,
        **desisting(lambda p, x: p.d_HM),
    },
}

# Stage 3. Where those go whom the cap turns away from SN.
FORCED: dict[str, Formula] = {
    "HN": lambda p, x: p.F_H,
    "SM": lambda p, x: p.F_M,
    **desisting(lambda p, x: 1 - p.F_H - p.F_M),
}
BOUND_FOR_SN = ("PF", "AR", "CS", "PS", "SN", "SM")


def before_cap(p: Parameters, x: Moment) -> dict[str, dict[str, float]]:
    """The probability of surviving and making each move."""
    return {
        state: {target: x.survival[state] * move(p, x) for target, move in moves.items()}
        for state, moves in MOVES.items()
    }


def bound_for_SN(p: Parameters, x: Moment) -> dict[str, float]:
    """The probability of ending the month in SN, but for the cap."""
    arriving = {s: x.actual(f"{s}_to_SN", x.before_cap[s]["SN"]) for s in BOUND_FOR_SN if s != "SN"}
    return arriving | {"SN": x.survival["SN"] * otherwise(p, x, "SN", *MOVES["SN"])}


def cut_off(p: Parameters, x: Moment) -> float:
    """The share to turn away, so that no more are left in SN than the pills can sustain."""

    def left_in_SN(share: float) -> float:
        # Whatever is taken off a forced exit from SN stays there, and still needs pills.
        staying = x.bound_for_SN["SN"]
        leaving = sum(x.actual(f"SN_forced_to_{to}", staying * share * FORCED[to](p, x)) for to in FORCED)
        arriving = sum(
            x.count[state] * x.actual(f"{state}_to_SN", x.before_cap[state]["SN"] * (1 - share))
            for state in BOUND_FOR_SN
            if state != "SN"
        )
        return arriving + x.count["SN"] * (staying - leaving)

    uncapped = left_in_SN(0.0)
    return between((uncapped - x.pill_supply) / np.maximum(uncapped - left_in_SN(1.0), _NOBODY), 0.0, 1.0)


def pill_supply(p: Parameters, x: Moment) -> float:
    """How many people diverted pills can sustain, in proportion to the holders of a year before."""
    per_holder = x.start.count["SN"] * (1 - p.delta) / x.start.holders
    reformulated = x.lever["reformulation_misuse"] * between((x.months_reformulated + 1) / 12, 0.0, 1.0)
    disposed = x.lever["disposal"] * between((x.months_of_disposal + 1) / 12, 0.0, 1.0)
    return per_holder * (1 - reformulated) * ((1 - disposed) * x.past_patients[0] + x.past_addicted[0])


def next_pain_share(p: Parameters, x: Moment) -> float:
    """The share with chronic pain among this month's expected arrivals in the states that ignore it."""
    arriving = {state: x.count[state] * x.bound_for_SN[state] for state in ("PF", "AR", "CS", "PS")}
    for state in ("CS", "PS"):
        arriving[state] = arriving[state] + x.flow[f"{state}_to_SM"] / 12
    everyone = sum(arriving.values())
    share = (arriving["CS"] + p.k_R * arriving["AR"]) / np.maximum(everyone, _NOBODY)
    return share + (everyone == 0) * x.pain


QUANTITIES: dict[str, Formula] = UNDER_POLICY | {
    "alive": lambda p, x: sum(x.count[state] for state in NAMES),
    "holders": lambda p, x: sum(x.count[state] for state in HOLDERS),
    "survival": survival,
    "before_cap": before_cap,
    "bound_for_SN": bound_for_SN,
    "pill_supply": pill_supply,
    "cut_off": cut_off,
}


def _past(name: str, first: str, second: str) -> Variable:
    """Counts in the eleven months before this one, so the oldest is a year before this month's end."""
    return Variable(
        name,
        lambda p, x: tuple(
            (x.count[first] + x.count[second]) * (1 - p.delta) ** (month / 12) for month in range(-11, 0)
        ),
        update=lambda p, x: (*getattr(x, name)[1:], x.count[first] + x.count[second]),
        meaning=f"{first} + {second} in each of the last eleven months",
    )


def _months_in_force(name: str, lever: str) -> Variable:
    return Variable(
        name,
        0.0,
        update=lambda p, x: (getattr(x, name) + 1) * (x.lever[lever] > 0),
        meaning=f"Months for which the lever {lever} has acted; it reaches the street supply over twelve",
    )


VARIABLES = (
    Variable("pain", CHRONIC_PAIN_IF_ADDICTED, update=next_pain_share, meaning="Share with chronic pain"),
    _past("past_patients", "AR", "CR"),
    _past("past_addicted", "CS", "PS"),
    _months_in_force("months_reformulated", "reformulation_misuse"),
    _months_in_force("months_of_disposal", "disposal"),
)


def chosen(state: str, target: str) -> Formula:
    if target == "SN":
        return lambda p, x: x.before_cap[state]["SN"] * (1 - x.cut_off)
    return lambda p, x: x.before_cap[state][target]


def forced(state: str, target: str) -> Formula:
    return lambda p, x: x.bound_for_SN[state] * x.cut_off * FORCED[target](p, x)


def _flows_from(state: str) -> Iterator[Flow]:
    def move(way: str, target: str, chance: Probability | Remainder) -> Flow:
        meaning = f"{_MEANING[state]}: {way.replace('_', ' ')} {_MEANING[target].lower()}"
        return Flow(f"{state}_{way}_{target}", state, target, chance, meaning)

    def death(name: str, way_out: Exit, value: Value, cause: str) -> Flow:
        return Flow(f"{name}_{state}", state, way_out, Probability(value), f"{_MEANING[state]}: {cause}")

    for target in MOVES[state]:
        yield move("to", target, Probability(chosen(state, target)))
    if state in ("AN", "AR"):
        yield move("to", "PF", Remainder(stay=0))
    for target in FORCED if state in BOUND_FOR_SN else ():
        if target != state:
            yield move("forced_to", target, Probability(forced(state, target)))
    if state in OVERDOSE_DEATH:
        yield death("overdose", OVERDOSE, OVERDOSE_DEATH[state], "overdose death")
    if state in INFECTION_DEATH:
        yield death("infection", DEATH, INFECTION_DEATH[state], "death from infection")
    yield death("death", DEATH, "mu", "background death")


FLOWS = tuple(flow for state in NAMES for flow in _flows_from(state))

ENTRIES = (
    Entry("entry_PF", "PF", lambda p, x: 12 * p.B * (1 - CHRONIC_PAIN), "Turning 12 without pain"),
    Entry("entry_CN", "CN", lambda p, x: 12 * p.B * CHRONIC_PAIN, "Turning 12 with chronic pain"),
)


def _between(sources: tuple[str, ...], targets: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(flow.name for flow in FLOWS if flow.source in sources and flow.target in targets)


_SOUD, _SHUD = ("CS", "PS", "SN", "SM"), ("HN", "HM")
_PILL_DEATHS = tuple(f"overdose_{state}" for state in _SOUD)
_HEROIN_DEATHS = tuple(f"{cause}_{state}" for cause in ("overdose", "infection") for state in _SHUD)
_FORCED_FLOWS = tuple(flow.name for flow in FLOWS if "_forced_" in flow.name)
_DESISTING = tuple(name for name in _between(_SOUD + _SHUD, ("CN", "PF")) if name not in _FORCED_FLOWS)
_CUT_OFF_AT_ONCE = ("PF_forced_to_CN", "AR_forced_to_CN", "AR_forced_to_PF")

OUTPUTS = (
    Total("pill_deaths", _PILL_DEATHS, "Overdose deaths with pill disorder"),
    Total("heroin_deaths", _HEROIN_DEATHS, "Deaths from overdose and infection with heroin disorder"),
    Total("total_deaths", _PILL_DEATHS + _HEROIN_DEATHS, "Pill and heroin deaths: the paper's outcome"),
    Total("infection_deaths", ("infection_HN", "infection_HM"), "Deaths from infection with heroin disorder"),
    Total("background_deaths", tuple(f"death_{state}" for state in NAMES), "Deaths unrelated to opioids"),
    Total(
        "incident_soud",
        _between(("PF", "AR", "CR"), _SOUD + _SHUD) + _CUT_OFF_AT_ONCE,
        "New pill disorder, with those cut off from pills in their first month",
        plus=lambda p, x: 12 * x.count["PF"] * forced("PF", "PF")(p, x),  # back in PF by the month's end
    ),
    Total("prescribing", ("PF_to_AR", "CN_to_CR", "SN_to_CS", "SN_to_PS"), "New prescriptions"),
    Total("escalation", _between(NAMES[:-2], ("HN",)), "Turning to heroin, forced or not"),
    Total("forced_off_pills", _FORCED_FLOWS, "Moves forced by a lack of diverted pills"),
    Total("initiation", ("CS_to_SM", "PS_to_SM", "SN_to_SM", "HN_to_HM"), "Starting medication unforced"),
    Total("relapse", ("SM_to_SN", "SM_forced_to_HN", "HM_to_HN"), "From medication back to pills or heroin"),
    Total("desistance", _DESISTING, "Ending use unforced"),
    Level("soud", dict.fromkeys(_SOUD, 1.0), "People with severe prescription opioid use disorder"),
    Level("shud", dict.fromkeys(_SHUD, 1.0), "People with severe heroin use disorder"),
    Level("on_moud", {"SM": 1.0, "HM": 1.0}, "People on medication"),
    Level("prescription_holders", dict.fromkeys(HOLDERS, 1.0), "People with a prescription"),
    Level("pill_supply", lambda p, x: x.pill_supply, "People whom diverted pills can sustain this month"),
    Level("share_cut_off", lambda p, x: x.cut_off, "Share of those seeking diverted pills who are cut off"),
    Level("pain_share", lambda p, x: x.pain, "Share with chronic pain among those leaving SN, SM, HN and HM"),
)


def _survival_after_horizon(state: str) -> Formula:
    """People keep their state's excess deaths. A Gompertz curve stands in for the paper's life table."""

    def alive(p: Parameters, x: Moment) -> np.ndarray:
        months = np.arange(TAIL_MONTHS)
        a, b, excess = (np.expand_dims(v, -1) for v in (p.gamma_a, p.gamma_b, excess_death(p, x, state)))
        return np.exp(-a / b * np.expm1(b * months / 12)) * np.maximum(1 - excess, 0.0) ** months

    return alive


MODEL = Model(
    "pitt2018",
    title="Pain, prescribing and addiction in the US population",
    citation="Pitt, Humphreys and Brandeau, American Journal of Public Health 2018",
    place="US",
    start=2016,
    end=2026,
    time="discrete",
    states=STATES,
    flows=FLOWS,
    entries=ENTRIES,
    initial=initial,
    parameters=PARAMETERS,
    quantities=QUANTITIES,
    variables=VARIABLES,
    outputs=OUTPUTS,
    levers=LEVERS,
    scenarios=SCENARIOS,
    parameter_sets=PARAMETER_SETS,
    headline=("overdose_deaths", "pill_deaths", "heroin_deaths"),
    default_scale=0.1,
    tail={state: _survival_after_horizon(state) for state in NAMES},
)
