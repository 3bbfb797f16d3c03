"""The rollouts of `opioidsim experiment` beside a plain SciPy loop: `python benchmarks/rollouts.py`.

Both sides solve the same units, with the same rates and shocks, under both arms, and must agree.
"""

import math
import time
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
from scipy.integrate import solve_ivp

from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.models.chen2019.model import MODEL
from opioidsim._analysis.experiments.rollouts import UnitDraws, draw_units, roll_out

LEAST_SPEEDUP = 20
AGREEMENT = 1e-3  # what solve_ivp's default tolerance promises


def _tapered(change: float, since: float, years: float) -> float:
    growth = 1.0
    for j in range(min(math.ceil(since), math.ceil(years))):
        growth *= (1 + change * max(1 - (j + 0.5) / years, 0)) ** min(since - j, 1)
    return growth


def _trend(t: float, before: float, joinpoint: float, after: float) -> float:
    return float((1 + before) ** (min(t, joinpoint) - 2002) * (1 + after) ** max(t - joinpoint, 0))


def _equations(t: float, y: Floats, p: Mapping[str, float], decline: float) -> list[float]:
    """As in the paper, on its clock. The last is overdose deaths."""
    n, d, i, _ = y.tolist()
    known, since, years = min(t, 2015), max(t - 2015, 0), p["S"] - 2015
    new_n = (
        p["lambda_N"] * _trend(known, p["lambda_N_apc1"], 2008, p["lambda_N_apc2"]) * (1 - decline) ** since
    )
    new_i = (
        p["lambda_I"] * (1 + p["lambda_I_apc"]) ** (known - 2002) * _tapered(p["lambda_I_apc"], since, years)
    )
    m_i = p["m_I"] * _trend(known, p["m_I_apc1"], 2011, p["m_I_apc2"]) * _tapered(p["m_I_apc2"], since, years)
    m_d = p["m_D"] * _trend(t, p["m_D_apc1"], 2007, p["m_D_apc2"])
    mu_d = p["mu_D"] * (1 + p["mu_D_apc"]) ** (t - 2002)
    p_di = p["p_DI"] * (1 + p["p_DI_apc"]) ** (t - 2002)
    return [
        new_n - (p["mu_N"] + p["m_N"] + p["p_ND"] + p["p_NI"]) * n,
        p["p_ND"] * n - (mu_d + m_d + p_di) * d,
        new_i + p_di * d + p["p_NI"] * n - (p["mu_I"] + m_i) * i,
        p["m_N"] * n + m_d * d + m_i * i,
    ]


def scipy_loop(drawn: UnitDraws) -> Floats:
    """Deaths in 2016 to 2025 as [arm, unit]: one call of `solve_ivp` from each shock to the next."""
    usual, size = (
        {parameter.name: parameter.value for parameter in MODEL.parameters},
        drawn.shocks.shape[-1],
    )
    times, outcomes = sorted([*range(2002, 2026), 2015.5, 2025.5]), np.empty((2, size))
    for arm, unit in np.ndindex(outcomes.shape):
        p = usual | {name: float(values[unit]) for name, values in drawn.values.items()}
        y = np.array([p["N_0"], p["D_0"], p["I_0"], 0.0])
        for start, end in pairwise(times):
            y = solve_ivp(_equations, (start, end), y, args=(p, 0.113 * arm), first_step=end - start).y[:, -1]
            if end == int(end):
                y[:3] *= drawn.shocks[int(end) - 2003, :, unit]
            y[3] *= end > 2015.5
        outcomes[arm, unit] = y[3]
    return outcomes


def measure(size: int = 1000) -> dict[str, float]:
    """Seconds for `size` rollouts on each side, the ratio, and the largest relative difference in deaths."""
    setup = prepare(MODEL)
    drawn = draw_units(setup, size, 0.1, 0.05, np.random.default_rng(1))
    started = time.perf_counter()
    ours = roll_out(setup, drawn, 2020).outcomes
    between = time.perf_counter()
    theirs = scipy_loop(drawn)
    seconds, scipy_seconds = between - started, time.perf_counter() - between
    return {
        "rollouts": size,
        "seconds": seconds,
        "scipy_seconds": scipy_seconds,
        "speedup": scipy_seconds / seconds,
        "difference": float(np.abs(ours / theirs - 1).max()),
    }


if __name__ == "__main__":
    found = measure()
    print(f"{found['rollouts']:,} rollouts, both arms, one thread")
    print(f"opioidsim   {found['seconds']:8.3f} s")
    print(f"SciPy loop  {found['scipy_seconds']:8.3f} s")
    print(f"{found['speedup']:.0f} times faster; deaths differ by at most {found['difference']:.1e}")
    if found["speedup"] < LEAST_SPEEDUP or found["difference"] > AGREEMENT:
        raise SystemExit(f"Wanted {LEAST_SPEEDUP} times faster, and agreement to {AGREEMENT:g}.")
