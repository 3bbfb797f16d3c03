"""Three searches: for the least total error, by annealing, and for one draw of the ensemble.

Points are shares of each parameter's range. The ensemble's search works on their normal scores, in
which a parameter that is uniform over its range is standard normal and has no bounds.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import dual_annealing, least_squares, leastsq
from scipy.special import ndtr

from compartmental.engines.layout import Floats
from .objective import Objective

# Stands for the residuals of a point that the model refuses, so that a search turns back from it.
REFUSED = 1e8
ANNEALING_ITERATIONS = 500  # the papers' limit
_STEP = 1e-6

Residuals = Callable[[Floats], Floats]  # [point, parameter] to [point, residual]


def jacobian(residuals: Residuals, point: Floats, steps: Floats | float = _STEP) -> Floats:
    """[residual, parameter] by forward differences, from one batch of runs."""
    steps = np.broadcast_to(steps, point.shape)
    values = residuals(point + np.vstack([np.zeros_like(point), np.diag(steps)]))
    slopes = (values[1:] - values[0]) / steps[:, None]
    return np.where(np.isfinite(slopes), slopes, 0.0).T


def _at(residuals: Residuals, point: Floats) -> Floats:
    values = residuals(point[None, :])[0]
    return values if np.isfinite(values).all() else np.full_like(values, REFUSED)


def inward(shares: Floats) -> Floats:
    return np.where(shares > 0.5, -_STEP, _STEP) / 10


def least_error(objective: Objective, start: Floats) -> Floats:
    """The nearest minimum of the total error within the ranges."""

    def errors(shares: Floats) -> Floats:
        return objective.errors(objective.inputs(shares, objective.centre))

    return bounded_fit(errors, start, 1e-6)


def bounded_fit(residuals: Residuals, start: Floats, tolerance: float) -> Floats:
    """The nearest minimum of the sum of squares, among points from 0 to 1."""
    return least_squares(
        lambda shares: _at(residuals, shares),
        start,
        lambda shares: jacobian(residuals, shares, inward(shares)),
        bounds=(0, 1),
        ftol=tolerance,
        max_nfev=300,
    ).x


def anneal(objective: Objective, start: Floats, drawn: Floats, rng: np.random.Generator) -> Floats:
    """Generalised simulated annealing with local searches, as in the papers' R package GenSA."""

    def total(shares: Floats) -> Floats:
        return objective.total_error(objective.inputs(shares, drawn))[:, None]

    bounds = [(0.0, 1.0)] * len(start)
    local = {
        "method": "L-BFGS-B",
        "bounds": bounds,
        "jac": lambda shares: jacobian(total, shares, inward(shares))[0],
        "options": {"maxiter": max(6 * len(start), 100)},
    }
    return dual_annealing(
        lambda shares: float(np.fmin(total(shares[None, :])[0, 0], REFUSED**2)),
        bounds,
        maxiter=ANNEALING_ITERATIONS,
        minimizer_kwargs=local,
        x0=start,
        rng=rng,
    ).x


def weighted_misfit(objective: Objective, observed: Floats, sd: Floats, drawn: Floats) -> Residuals:
    """The misfit to `observed` in units of `sd`, as a function of normal scores."""
    return lambda scores: (
        objective.shortfall(objective.modelled(objective.inputs(ndtr(scores), drawn)), observed) / sd
    )


def anchored_fit(misfit: Residuals, anchor: Floats, start: Floats) -> Floats:
    """The normal scores z that minimise |misfit(z)|² + |z − anchor|², by Levenberg-Marquardt."""
    identity = np.eye(len(anchor))
    # MINPACK limits its first step by the size of the start unless that is zero, so search for the move.
    move, *_ = leastsq(
        lambda move: np.concatenate([_at(misfit, start + move), start + move - anchor]),
        np.zeros_like(start),
        Dfun=lambda move: np.vstack([jacobian(misfit, start + move), identity]),
        full_output=True,  # running out of steps is then no cause for a warning
        ftol=1e-5,
        maxfev=200,
        factor=3.0,
        diag=np.ones(len(anchor)),
    )
    return start + move
