"""Everything that the flows depend on: influence, availability, overdose, perceived risk and capacity.

Names are the authors' symbols. `g` is a class of disorder and `m` a medication. A lever's strength x acts as
the multiplier 1 + x.
"""

import numpy as np

from compartmental import Moment, Parameters, Variable
from compartmental.language.trends import between
from compartmental.language.vocabulary import Formula
from .inputs import INPUT_FORMULAS
from .parameters import CLASSES, MEDICATIONS

_NOTHING = 1e-300  # in place of a zero denominator


def weighted(x: Moment, g: str, weights: dict[str, float]) -> float:
    """The untreated of class g, plus those on each medication at its weight."""
    n = x.count
    return n[f"U_{g}"] + sum(weights[m] * n[f"T_{g}_{m}"] for m in MEDICATIONS)


def success(p: Parameters, m: str) -> float:
    """The probability that treatment on m ends in remission; also its patients' share counted as remitted."""
    kappa, beyond = p.succ_kappa, p[f"dur_{m}"] - p.succ_knot
    short, long = between(beyond, -np.inf, 0.0), between(beyond, 0.0, np.inf)
    rising = kappa**2 * np.exp(p.succ_lambda * short / kappa) - np.expm1(-p.succ_lambda * kappa * long)
    return p.succ_max * rising / (1 + kappa**2)


def _influence(users: str) -> Formula:
    return lambda p, x: (getattr(x, users) / p.pop) / (getattr(x.start, users) / x.start.p.pop)


HEAD_COUNTS: dict[str, Formula] = {
    "s": lambda p, x: {m: success(p, m) for m in MEDICATIONS},
    "active": lambda p, x: {m: 1 - x.s[m] for m in MEDICATIONS},
    "on": lambda p, x: {m: sum(x.count[f"T_{g}_{m}"] for g in CLASSES) for m in MEDICATIONS},
    "A_R": lambda p, x: weighted(x, "R", x.active),
    "A_X": lambda p, x: weighted(x, "X", x.active),
    "A_H": lambda p, x: weighted(x, "H", x.active),
    "A": lambda p, x: x.A_R + x.A_X + x.A_H,
    "Rem": lambda p, x: (
        sum(x.count[f"E_{g}"] + x.count[f"S_{g}"] for g in CLASSES)
        + sum(x.s[m] * x.on[m] for m in MEDICATIONS)
    ),
    # Reported patients. The published model counts the remitted ones twice, and so does this.
    "Y": lambda p, x: {m: (1 + x.s[m]) * x.on[m] for m in MEDICATIONS},
    "n_rx": lambda p, x: x.count["M"] + x.n_oud + p.pill_N * x.count["N"],
    "n_her": lambda p, x: x.count["N"] + x.A_X + x.A_H,
    "n_oud": lambda p, x: x.A_R + x.A_X,
    # Social influence: prevalence, against that of 1999.
    "J_rx": _influence("n_rx"),
    "J_her": _influence("n_her"),
    "J_oud": _influence("n_oud"),
    "J_hud": _influence("A_H"),
    "J_rem": _influence("Rem"),
}


def pill_demand(p: Parameters, x: Moment) -> float:
    dose = {"R": p.use_R, "X": p.use_X, "H": p.pill_H * p.use_H}
    treated = {m: p[f"k_use_{m}"] for m in MEDICATIONS}
    disorder = sum(dose[g] * weighted(x, g, treated) for g in CLASSES)
    return p.use_M * x.count["M"] + p.pill_N * p.use_N * x.count["N"] + disorder


AVAILABILITY: dict[str, Formula] = {
    "Q": lambda p, x: x.patients * x.scripts * x.days * p.day,
    "supply": lambda p, x: x.patients * x.scripts * x.days * x.mme,
    "demand": pill_demand,
    "V_pill": lambda p, x: (x.supply / x.start.supply) / (x.demand / x.start.demand),
    "V_her": lambda p, x: 1 / x.price,
    "V_rel": lambda p, x: x.V_pill * between(1 - x.Z, 0.01, np.inf) / x.V_her,
}


def naloxone_at_hand(p: Parameters, x: Moment, share_of_kits: float) -> float:
    return -np.expm1(-p.nx_eff * (1 + x.lever["nx_eff"]) * share_of_kits * 1e5 * x.kits / p.pop)


def no_rescue(p: Parameters, naloxone: float) -> float:
    return 1 - p.p_wit * (1 - (1 - naloxone) * (1 - p.p_ems))


def at_risk(x: Moment, state: str) -> float:
    return x.actual(f"overdose_{state}", x.count[state])


def saved(p: Parameters, x: Moment) -> float:
    synthetic = p.o_syn * at_risk(x, "U_R") / x.O_rx
    lethal_rx = x.O_rx * (synthetic * x.l_fent + (1 - synthetic) * x.l_rx)
    return p.p_wit * (1 - p.p_ems) * (x.nx_her * x.O_her * x.l_mix + x.nx_rx * lethal_rx)


OVERDOSES: dict[str, Formula] = {
    "nx_her": lambda p, x: naloxone_at_hand(p, x, p.nx_share),
    "nx_rx": lambda p, x: naloxone_at_hand(p, x, 1 - p.nx_share),
    "miss_her": lambda p, x: no_rescue(p, x.nx_her),
    "miss_rx": lambda p, x: no_rescue(p, x.nx_rx),
    # Lethality without rescue.
    "l_rx": lambda p, x: 1 - p.surv_rx,
    "l_her": lambda p, x: 1 - p.surv_rx * p.k_surv_her,
    "l_fent": lambda p, x: 1 - p.surv_rx * p.k_surv_her * p.k_surv_fent,
    "l_mix": lambda p, x: (1 - x.fent) * x.l_her + x.fent * x.l_fent,
    # Overdoses (e) and overdose deaths (d) per person-year; on medication, multiply by w.
    "e_H": lambda p, x: p.o_H * (1 + x.fent * (p.k_fent * (1 + x.lever["fent_od"]) - 1)),
    "d_M": lambda p, x: p.o_M * x.l_rx * x.miss_rx,
    "d_R": lambda p, x: (p.o_R * x.l_rx + p.o_syn * x.l_fent) * x.miss_rx,
    "d_X": lambda p, x: p.o_R * x.l_rx * x.miss_rx,
    "d_H": lambda p, x: x.e_H * x.l_mix * x.miss_her,
    "d_N": lambda p, x: p.k_oN * x.d_H,
    "d": lambda p, x: {"R": x.d_R, "X": x.d_X, "H": x.d_H},
    "w": lambda p, x: {m: x.active[m] * p[f"k_od_{m}"] for m in MEDICATIONS},
    # National overdoses (O) and deaths (D) a year, as expected from the head counts. What changes a flow of
    # deaths changes the overdoses behind it, so each head counts by its actual risk against the declared.
    "C": lambda p, x: {
        g: at_risk(x, f"U_{g}") + sum(x.w[m] * at_risk(x, f"T_{g}_{m}") for m in MEDICATIONS) for g in CLASSES
    },
    "C_M": lambda p, x: at_risk(x, "M"),
    "C_her": lambda p, x: p.k_oN * at_risk(x, "N") + x.C["H"],
    "D_med": lambda p, x: p.d_med * x.Q,
    "D_rx": lambda p, x: x.D_med + x.d_M * x.C_M + x.d_R * x.C["R"] + x.d_X * x.C["X"],
    "O_rx": lambda p, x: x.D_med + p.o_M * x.C_M + (p.o_R + p.o_syn) * x.C["R"] + p.o_R * x.C["X"],
    "D_her": lambda p, x: x.d_H * x.C_her,
    "O_her": lambda p, x: x.e_H * x.C_her,
    "D": lambda p, x: x.D_rx + x.D_her,
    "D_syn": lambda p, x: p.o_syn * x.l_fent * x.miss_rx * x.C["R"],
    "D_pill": lambda p, x: x.D_rx - x.D_syn,
    "D_fent": lambda p, x: x.D_her - (1 - x.fent) * p.o_H * x.l_her * x.miss_her * x.C_her,
    "saved": saved,
    # Perceived risk follows expected overdoses, not drawn ones: its lag is lopsided, so noise would raise it.
    "signal_rx": lambda p, x: x.D_rx + p.w_nf * (x.O_rx - x.D_rx),
    "signal_her": lambda p, x: x.D_her + p.w_nf * (x.O_her - x.D_her),
    "F_rx": lambda p, x: x.P_rx / x.start.P_rx,
    "F_her": lambda p, x: x.P_her / x.start.P_her,
}


def attempts(p: Parameters, x: Moment) -> dict[str, dict[str, float]]:
    """Attempts to start each medication that get past the barriers, per untreated person-year."""
    past_barriers = p.seek * (1 + x.lever["seek"]) * (1 - p.loss_cost - p.loss_other)

    def split(rate: float, bup: float, mmt: float) -> dict[str, float]:
        return {"bup": rate * bup, "mmt": rate * (1 - bup) * mmt, "viv": rate * (1 - bup) * (1 - mmt)}

    pills = split(past_barriers, p.f_bup_rx, p.f_mmt_rx)
    return {"R": pills, "X": pills, "H": split(past_barriers * p.k_seek_H, p.f_bup_H, p.f_mmt_H)}


def places(p: Parameters, x: Moment) -> dict[str, float]:
    decay = between(p.bup_decay * (1 + x.lever["bup_decay"]), _NOTHING, np.inf)
    bup = x.B2 * p.bup_base * -np.expm1(-decay * x.prov) / decay
    return {"bup": bup, "mmt": p.util_mmt * x.cap_mmt, "viv": p.util_viv * x.cap_viv}


def vacated(x: Moment, m: str) -> float:
    exits = ("success", "dropout", "overdose_T", "death_T")
    return sum(x.flow[f"{way}_{g}_{m}"] for way in exits for g in CLASSES)


def starting(x: Moment, m: str, share: float) -> float:
    """People a year who would start m if this share of attempts were admitted."""
    return sum(x.actual(f"initiation_{g}_{m}", share * x.r[g][m]) * x.count[f"U_{g}"] for g in CLASSES)


def admissions_possible(p: Parameters, x: Moment, m: str) -> float:
    return between(getattr(x, f"G_{m}") + (x.K[m] - x.Y[m]) / p.tau_in, 0.0, np.inf)


def share_admitted(x: Moment, m: str) -> float:
    offered = starting(x, m, 0.0)  # those who take up a rule's offer are admitted first
    attempting = x.W[m] - offered
    return np.minimum(np.maximum(x.I[m] - offered, 0.0), attempting) / between(attempting, _NOTHING, np.inf)


TREATMENT: dict[str, Formula] = {
    "mu_M": lambda p, x: p.mu_0 * (1 + p.k_mu_pat) / 2,
    "mu_T": lambda p, x: {m: x.active[m] * p[f"k_mu_{m}"] * p.mu_ud + x.s[m] * p.mu_0 for m in MEDICATIONS},
    "r": attempts,
    "K": places,
    "W": lambda p, x: {m: starting(x, m, 1.0) for m in MEDICATIONS},
    "out": lambda p, x: {m: vacated(x, m) for m in MEDICATIONS},
    "I": lambda p, x: {m: admissions_possible(p, x, m) for m in MEDICATIONS},
    "phi": lambda p, x: {m: share_admitted(x, m) for m in MEDICATIONS},
}

QUANTITIES = INPUT_FORMULAS | HEAD_COUNTS | AVAILABILITY | OVERDOSES | TREATMENT


def begun(x: Moment, first: float) -> float:
    """1 or 0, judged at the middle of the step so that rounding cannot add or drop one."""
    return 1.0 * (first <= x.t + x.dt / 2)


def during(x: Moment, first: float, last: float) -> float:
    """The share of the step that lies in a period, so that a shock has its size at any step."""
    return between((np.minimum(x.t + x.dt, last) - np.maximum(x.t, first)) / x.dt, 0.0, 1.0)


def _perceived_risk(side: str, drug: str) -> Variable:
    def change(p: Parameters, x: Moment) -> float:
        gap = getattr(x, f"signal_{side}") - getattr(x, f"P_{side}")
        return between(gap, 0.0, np.inf) / p.tau_up + between(gap, -np.inf, 0.0) / p.tau_down

    meaning = f"Perceived risk of {drug}: quick to rise, slow to fall"
    return Variable(f"P_{side}", lambda p, x: getattr(x, f"signal_{side}"), change=change, meaning=meaning)


def _places_freed(m: str) -> Variable:
    return Variable(
        f"G_{m}",
        lambda p, x: x.out[m],
        change=lambda p, x: (x.out[m] - getattr(x, f"G_{m}")) / p.tau_in,
        meaning=f"Places on {MEDICATIONS[m]} vacated a year, lagged",
    )


VARIABLES = (
    _perceived_risk("rx", "pills"),
    _perceived_risk("her", "heroin"),
    Variable(
        "Z",
        0.0,
        change=lambda p, x: p.z_size / p.z_len * during(x, p.z_t0, p.z_t0 + p.z_len) - x.Z / p.tau_z,
        meaning="Disruption of street pills by the reformulation of OxyContin",
    ),
    Variable(
        "B1",
        0.0,
        change=lambda p, x: (begun(x, p.bup_t0) - x.B1) / (p.bup_tau / 2),
        meaning="First stage of buprenorphine's spread",
    ),
    Variable("B2", 0.0, change=lambda p, x: (x.B1 - x.B2) / (p.bup_tau / 2), meaning="Buprenorphine spread"),
    *(_places_freed(m) for m in MEDICATIONS),
    Variable("cum_D", 0.0, change=lambda p, x: x.D, meaning="Expected overdose deaths since 1999"),
    Variable("cum_saved", 0.0, change=lambda p, x: x.saved, meaning="Rescues by lay naloxone since 1999"),
    Variable("cum_A", 0.0, change=lambda p, x: x.A, meaning="Person-years of active disorder since 1999"),
)
