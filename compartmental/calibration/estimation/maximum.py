"""The maximum of a likelihood, by bounded least squares from several starts."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from compartmental.calibration.ensemble import STARTS, latin_hypercube
from compartmental.calibration.search import bounded_fit, inward, jacobian
from compartmental.engines.layout import Floats
from compartmental.errors import InputError, listed
from compartmental.language.trends import Series, span_name
from .likelihood import Likelihood, OfTargets
from .unknowns import SCORES_SPANNED

_TRIED = 128
_TOLERANCE = 1e-8


def spread_points(likelihood: Likelihood, seed: int) -> Floats:
    """Positions from a Latin hypercube over the priors. What is drawn and not searched stays central."""
    unknowns, searched = likelihood.unknowns, len(likelihood.problem.ranges)
    scores = np.zeros((_TRIED, len(unknowns.names)))
    scores[:, :searched] = ndtri(latin_hypercube(searched, _TRIED, seed))
    return unknowns.positions(scores)


def objective_at(likelihood: Likelihood, positions: Floats) -> Floats:
    return likelihood.objective(likelihood.unknowns.inputs(positions))


def maximum(likelihood: Likelihood, seed: int, report: Callable[[float], None]) -> tuple[Floats, float]:
    """The best position, and the share of the priors in which the model cannot run.

    The first start is the middle of every prior. A published likelihood never starts from the model's own
    values, which are its authors' answer.
    """
    spread = spread_points(likelihood, seed)
    middle = np.full(spread.shape[1], 0.5)
    first = np.array([middle] if likelihood.problem.published_until else [middle, _own(likelihood, middle)])
    tried = objective_at(likelihood, spread)
    starts = np.vstack([first[np.isfinite(objective_at(likelihood, first))], spread[np.argsort(tried)]])
    starts = starts[: min(STARTS, len(starts) - np.isnan(tried).sum())]
    if not len(starts):
        raise _cannot_start(likelihood, likelihood.unknowns.inputs(middle[None]))
    ends = []
    for start in starts:
        ends.append(climbed(likelihood, start))
        report(len(ends) / len(starts))
    return best_of(likelihood, np.array(ends)), float(np.isnan(tried).mean())


def best_of(likelihood: Likelihood, positions: Floats) -> Floats:
    return positions[np.nanargmin(objective_at(likelihood, positions))]


def climbed(likelihood: Likelihood, start: Floats) -> Floats:
    """The nearest maximum over the searched parameters, with the others at the middle of their priors."""
    searched = len(likelihood.problem.ranges)

    def whole(points: Floats) -> Floats:
        return np.pad(points, ((0, 0), (0, len(start) - searched)), constant_values=0.5)

    end = bounded_fit(
        lambda p: likelihood.residuals_at(whole(p)), np.clip(start[:searched], 0, 1), _TOLERANCE
    )
    return whole(end[None])[0]


def linearised_spread(likelihood: Likelihood, best: Floats) -> Floats:
    """Each unknown's standard deviation over its prior's, if the model were linear about `best`."""
    prior_sd = np.where(likelihood.unknowns.uniform, 12**-0.5, 1 / SCORES_SPANNED)
    slopes = jacobian(likelihood.residuals_at, best, inward(best)) * prior_sd
    return np.sqrt(np.sum(np.square(covariance_root(slopes)), axis=1))


def covariance_root(slopes: Floats) -> Floats:
    """R with R·Rᵀ = (JᵀJ + I)⁻¹, for slopes J. Forming JᵀJ would lose the prior beside very exact data."""
    return np.linalg.inv(np.linalg.qr(np.vstack([slopes, np.eye(slopes.shape[1])]), mode="r"))


def _own(likelihood: Likelihood, middle: Floats) -> Floats:
    """The model's own values, for the parameters whose prior is uniform."""
    problem, position = likelihood.problem, middle.copy()
    for i, (name, (low, high)) in enumerate(problem.ranges.items()):
        if likelihood.unknowns.uniform[i] and not isinstance(value := problem.setup.base[name], Series):
            position[i] = min(max((value - low) / (high - low), 0.001), 0.999)
    return position


def _cannot_start(likelihood: Likelihood, inputs: Floats) -> InputError:
    problem = likelihood.problem
    start = listed((f"{name}={value:.4g}" for name, value in zip(problem.ranges, inputs[0], strict=False)), 8)
    why = "The measures that are fitted are not numbers there."
    try:
        likelihood.runner.trajectory(inputs[0])
    except InputError as error:
        why = str(error)
    else:
        if isinstance(likelihood, OfTargets):
            row = int(np.argmax(np.isnan(likelihood.residuals(inputs)[0])))
            target, modelled = problem.targets[row], likelihood.targets.modelled(inputs)[0, row]
            when = span_name((target.start, target.end))
            why = (
                f"It gives {modelled:g} for {target.measure} in {when}, where the target is {target.value:g}."
            )
    return InputError(
        f"Model '{problem.setup.model.name}' has no likelihood at the start, {start}, or at {_TRIED} other "
        f"points of the priors. {why} Choose other ranges with --fit NAME=LOW:HIGH, or check --set."
    )
