"""The compiled objective beside a plain NumPy month loop, under the same SciPy optimisers.

    python benchmarks/calibration.py [--fits 1000] [--workers 2]

The NumPy loop is written out here from the equations of `opym2023`, and must give the same errors.
"""

import argparse
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.optimize import dual_annealing, least_squares

from compartmental.calibration.ensemble import calibrate, latin_hypercube
from compartmental.calibration.objective import Objective
from compartmental.calibration.problem import Problem, pose
from compartmental.calibration.search import ANNEALING_ITERATIONS, anneal, least_error
from compartmental.engines.forces.exogenous import ParameterValues
from compartmental.models.opym2023 import model as opym2023
from compartmental.models.opym2023.retention import RELAPSE, RETENTION
from opioidsim._workers.pool import map_tasks

PN, IN, REL, OUD, NMR = 0, 1, 2, 3, 18
R = slice(4, 11)


def month_loop(problem: Problem, values: np.ndarray) -> dict[str, np.ndarray]:
    """2015 to 2020: a transition matrix made once, with the few entries that vary patched each month."""
    p = ParameterValues({**problem.setup.base, **dict(zip(problem.names, values.tolist(), strict=True))})
    share = np.array([p.bup_share, 1 - p.bup_share])
    stay, relapse = share @ RETENTION, share @ RELAPSE
    k = np.arange(72)
    first, second = np.minimum(k / 12, 1), np.clip(k / 12 - 1, 0, 1)
    m_ID = p.m_ID * (1 + 0.75 * p.m_ID_apc) ** first * (1 + 0.25 * p.m_ID_apc) ** second
    entering = p.lambda_IN * (1 + 0.75 * p.lambda_IN_apc) ** first * (1 + 0.25 * p.lambda_IN_apc) ** second
    danger = np.interp(k, [60, 62], [1, p.covid_mortality]) / 12
    starting = (
        p.p_OUD_R1 / 12 * np.interp(k, [60, 62, 65], [1, p.covid_initiation_low, p.covid_initiation_rebound])
    )

    recovery = p.s_odMOUD * np.array([p.m_R1, *[p.m_R] * 14])
    rx = np.array([p.m_PN, 0, p.relapse_risk_ratio * p.m_PD, p.m_PD, *recovery * p.q_R_odRx])
    illicit = np.tile([0, p.m_IN, 0, 0, *recovery * (1 - p.q_R_odRx)], (72, 1))
    illicit[:, REL], illicit[:, OUD] = p.relapse_risk_ratio * m_ID, m_ID
    dying, illicit = (rx + illicit) * danger[:, None], illicit * danger[:, None]
    leaving = np.array([p.mu_PN, p.mu_IN, *[p.mu_OUD] * 17]) / 12

    moves = np.zeros((19, 19))
    moves[PN, IN], moves[PN, OUD], moves[IN, OUD] = p.p_PN_IN / 12, p.p_PN_OUD / 12, p.p_IN_OUD / 12
    moves[[REL, OUD], NMR] = p.p_OUD_NMR / 12
    moves[range(4, 11), [*range(5, 11), 10]] = stay
    moves[4:, REL] = [*relapse, *relapse, p.relapse_NMR]
    rest = np.array([PN, IN, OUD, OUD, *range(11, 18), *range(11, 18), NMR])  # where everyone else goes

    start = opym2023.initial(p, None)
    people, stocks = np.array([start[cell] for cell in problem.setup.layout.cells], float), np.empty((72, 19))
    for month in range(72):
        stocks[month] = people
        moves[[REL, OUD], 4] = starting[month]
        others = people * (1 - moves.sum(axis=1) - dying[month] - leaving)
        people = people @ moves + np.bincount(rest, others, 19)
        people[PN] += p.lambda_PN / 12
        people[IN] += entering[month] / 12

    past_year = np.array(
        [
            0,
            0,
            *[1] * 8,
            1 - (1 - relapse[6]) ** 5,
            *1 - (1 - relapse) ** np.arange(10, 3, -1),
            1 - (1 - p.relapse_NMR) ** 11,
        ]
    )
    return {
        "PN": stocks[:, PN],
        "IN": stocks[:, IN],
        "on_moud": stocks[:, R].sum(axis=1),
        "past_year_oud": stocks @ past_year,
        "overdose_deaths": 12 * (stocks * dying).sum(axis=1),
        "illicit_overdose_deaths": 12 * (stocks * illicit).sum(axis=1),
        "rx_misuse_incidence": np.full(72, p.lambda_PN),
    }


def plain_errors(objective: Objective, shares: np.ndarray) -> np.ndarray:
    problem = objective.problem
    series = month_loop(problem, objective.low + shares * (objective.high - objective.low))
    modelled = [
        series[t.measure][12 * (t.start - 2015) : 12 * (t.end - 2015)].mean() for t in problem.targets
    ]
    return 100 * objective.shortfall(np.array(modelled), objective.observed) / objective.scale


def compare(title: str, objective: Objective, starts: np.ndarray, plain: Callable, ours: Callable) -> None:
    seconds, errors = [], []
    for search in (plain, ours):
        began = time.process_time()
        ends = np.array([search(start) for start in starts])
        seconds.append((time.process_time() - began) / len(starts))
        errors.append(np.median(objective.total_error(objective.inputs(ends, objective.centre))))
    print(
        f"{title}: NumPy {seconds[0]:.3f} s a fit (error {errors[0]:,.0f}), "
        f"compiled {seconds[1]:.3f} s (error {errors[1]:,.0f}): {seconds[0] / seconds[1]:.1f} times faster"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, default=1000)
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    problem = pose(opym2023.MODEL, region="OH", fit={"s_odMOUD": None}, keep_fitted=True)  # as in the paper
    objective, starts = Objective(problem), latin_hypercube(len(problem.ranges), 10, seed=1)
    errors = partial(plain_errors, objective)
    compiled = objective.errors(objective.inputs(starts, objective.centre))
    np.testing.assert_allclose([errors(start) for start in starts], compiled, rtol=1e-9, atol=1e-9)

    compare(
        "Least squares",
        objective,
        starts,
        lambda start: least_squares(errors, start, bounds=(0, 1), ftol=1e-6, max_nfev=300).x,
        partial(least_error, objective),
    )
    compare(
        "Annealing",
        objective,
        starts[:1],
        lambda start: (
            dual_annealing(
                lambda shares: np.sum(errors(shares) ** 2),
                [(0, 1)] * len(start),
                maxiter=ANNEALING_ITERATIONS,
                x0=start,
                rng=1,
            ).x
        ),
        lambda start: anneal(objective, start, objective.centre, np.random.default_rng(1)),
    )
    began = time.perf_counter()
    calibrate(problem, fits=options.fits, mapper=partial(map_tasks, workers=options.workers))
    print(
        f"{options.fits:,} randomised fits on {options.workers} workers: {time.perf_counter() - began:.1f} s"
    )


if __name__ == "__main__":
    main()
