"""Where a chain may go next. A proposal bears only on speed: the model itself accepts or rejects it.

Parameters that the data cannot tell apart lie along thin, curved ridges, which a random walk takes thousands
of runs to cross. So most proposals follow a Hamiltonian trajectory. Its slopes come from an *emulator*, a
quadratic fitted to the residuals, and the model is run only at its end. The others add the difference of two
earlier draws, as in differential evolution, which can jump between modes.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import RandomState
from scipy.linalg import solve

from compartmental.engines.compiled import compiled
from compartmental.engines.layout import Flags, Floats
from .likelihood import Likelihood
from .unknowns import SCORES_SPANNED

_LEAPS = 40
_COMPONENTS, _CURVED = 150, 32  # of the residuals: how many the emulator has, and how many are quadratic
_MOST_FOR_QUADRATIC = 80  # unknowns; its terms grow as their square
_POINTS_PER_TERM, _POINTS_AT_ONCE = 3, 384
_SCATTER = 0.4  # standard deviations, by which the points that it is fitted to stray from earlier draws
_NEAR = 30.0  # in the objective: a point so much worse than the best has half the weight


@dataclass(frozen=True, eq=False)
class Emulator:
    """Residual k is constant[k] + x·linear[:, k] + ½ x·Cₖ·x, where x = (position − centre)·whitening.

    `curved` has the matrices C side by side.
    """

    centre: Floats
    whitening: Floats
    constant: Floats
    linear: Floats
    curved: np.ndarray


@dataclass(frozen=True, eq=False)
class Proposals:
    """Both kinds, as emcee's `MHMove` takes them: from scores to others, with the log of Hastings' ratio."""

    earlier: Floats  # [draw, unknown]
    root: Floats  # times its transpose, the covariance of the scores
    length: float  # of the average trajectory, in standard deviations
    uniform: Flags
    emulator: Emulator

    def trajectory(self, scores: Floats, random: RandomState) -> tuple[Floats, Floats]:
        ends, momenta, own = scores.copy(), random.standard_normal(scores.shape), self.emulator
        # Short ones let a chain leave a place where the emulator is poor.
        leaps = random.uniform(0, 2 * self.length / _LEAPS, len(scores))
        before = np.square(momenta).sum(axis=1)
        fitted = (own.centre, own.whitening, own.constant, own.linear, own.curved)
        _leapfrog(ends, momenta, leaps, self.root, self.uniform, *fitted)
        with np.errstate(all="ignore"):
            ratios = (before - np.square(momenta).sum(axis=1)) / 2
        sound = np.isfinite(ratios) & (np.abs(ends) < 1e6).all(axis=1)
        return np.where(sound[:, None], ends, scores), np.where(sound, ratios, -np.inf)

    def difference(self, scores: Floats, random: RandomState) -> tuple[Floats, Floats]:
        one, other = self.earlier[random.randint(len(self.earlier), size=(2, len(scores)))]
        # Half go the whole way, as from one mode to another.
        sizes = np.minimum(50 ** random.uniform(-1, 1, (len(scores), 1)), 1)
        return scores + sizes * (one - other), np.zeros(len(scores))


def emulator_near(
    likelihood: Likelihood, earlier: Floats, root: Floats, rng: np.random.Generator
) -> Emulator:
    """By weighted least squares, on runs scattered about the `earlier` draws."""
    size = earlier.shape[1]
    rows, columns = np.triu_indices(size if size <= _MOST_FOR_QUADRATIC else 0)
    count = max(_POINTS_PER_TERM * (1 + size + len(rows)), 64)
    scores = rng.choice(earlier, count) + _SCATTER * rng.standard_normal((count, size)) @ root.T
    positions = likelihood.unknowns.positions(np.vstack([earlier[:1], scores]))  # the first can surely run
    residuals = _main_components(likelihood, positions)
    centre = positions.mean(axis=0)
    whitening = np.linalg.pinv(np.linalg.qr(positions - centre, mode="r")) * math.sqrt(count)

    sound = np.isfinite(residuals).all(axis=1)
    x, residuals = (positions[sound] - centre) @ whitening, residuals[sound]
    objective = np.square(residuals).sum(axis=1, keepdims=True) / 2
    weights = 1 / (1 + (objective - objective.min()) / _NEAR)
    terms = np.hstack([np.ones((len(x), 1)), x, x[:, rows] * x[:, columns]]) * weights
    normal = terms.T @ terms
    normal[np.diag_indices_from(normal)] += 1e-9 * normal.diagonal().max()
    fitted = solve(normal, terms.T @ (residuals * weights), assume_a="pos")

    # Turn the components so that the first hold what stays unfitted, and the most curvature.
    leading = np.vstack([1e3 * fitted[:1], fitted[1 + size :]])
    fitted = fitted @ np.linalg.eigh(leading.T @ leading)[1][:, ::-1]
    curved = np.zeros((size, min(_CURVED, fitted.shape[1]) if len(rows) else 0, size))
    curved[rows, :, columns] = fitted[1 + size :, : curved.shape[1]]
    curved = np.ascontiguousarray(curved + curved.T, dtype=np.float32).reshape(size, -1)
    return Emulator(centre, np.ascontiguousarray(whitening), fitted[0], fitted[1 : 1 + size], curved)


def _main_components(likelihood: Likelihood, positions: Floats) -> Floats:
    parts, basis = [], None
    for first in range(0, len(positions), _POINTS_AT_ONCE):
        residuals = likelihood.residuals_at(positions[first : first + _POINTS_AT_ONCE])
        if basis is None:
            sound = residuals[np.isfinite(residuals).all(axis=1)]
            basis = np.linalg.svd(sound, full_matrices=False)[2][:_COMPONENTS].T
        parts.append(residuals @ basis)
    return np.vstack(parts)


# These loops use no BLAS, whose rounding on a cluster's worker can depend on its threads.


@compiled
def _leapfrog(
    scores: Floats,
    momenta: Floats,
    leaps: Floats,
    root: Floats,
    uniform: Flags,
    centre: Floats,
    whitening: Floats,
    constant: Floats,
    linear: Floats,
    curved: np.ndarray,
) -> None:
    """Moves each chain's `scores` and `momenta` to the end of its trajectory."""
    size, bends = len(centre), curved.shape[1] // len(centre)
    root_t, whitening_t, linear_t = root.T.copy(), whitening.T.copy(), linear.T.copy()
    offset, stretch, x, x32 = np.empty(size), np.empty(size), np.empty(size), np.empty(size, np.float32)
    slope, force, push = np.empty(size), np.empty(size), np.empty(size)
    residuals, bent = np.empty(len(constant)), np.empty(curved.shape[1], np.float32)
    for chain in range(len(scores)):
        z, momentum = scores[chain], momenta[chain]
        for leap in range(_LEAPS + 1):
            for i in range(size):
                position = math.erfc(-z[i] / math.sqrt(2)) / 2 if uniform[i] else 0.5 + z[i] / SCORES_SPANNED
                density = math.exp(-z[i] * z[i] / 2) / math.sqrt(2 * math.pi)
                offset[i], stretch[i] = position - centre[i], density if uniform[i] else 1 / SCORES_SPANNED
            _times(offset, whitening, x)
            for i in range(size):
                x32[i] = x[i]
            _times(x, linear, residuals)
            _times(x32, curved, bent)
            for k in range(len(residuals)):
                residuals[k] += constant[k]
                for i in range(size if k < bends else 0):
                    residuals[k] += bent[k * size + i] * x[i] / 2
            _times(residuals, linear_t, slope)
            for k in range(bends):
                for i in range(size):
                    slope[i] += residuals[k] * bent[k * size + i]
            _times(slope, whitening_t, force)
            for i in range(size):
                force[i] = -force[i] * stretch[i] - z[i]
            _times(force, root, push)
            for i in range(size):
                momentum[i] += push[i] * leaps[chain] * (1.0 if 0 < leap < _LEAPS else 0.5)
            _times(momentum, root_t, push)
            for i in range(size if leap < _LEAPS else 0):
                z[i] += push[i] * leaps[chain]


@compiled
def _times(vector: Floats, matrix: Floats, product: Floats) -> None:
    for j in range(len(product)):
        product[j] = 0
    for i in range(len(vector)):
        factor, row = vector[i], matrix[i]
        for j in range(len(product)):
            product[j] += factor * row[j]
