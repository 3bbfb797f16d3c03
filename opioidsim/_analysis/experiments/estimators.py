"""The usual estimators of an average treatment effect, with sandwich standard errors.

They see what an analyst would: covariates as [unit, covariate], the treatment and the observed outcome.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from compartmental.engines.layout import Flags, Floats
from microsim.records.intervals import Z95

_NEWTON_STEPS = 50
_COLLINEAR = 1e-9


@dataclass(frozen=True)
class Estimate:
    """NaN where the data cannot give one. `effective_size` is that of the smaller arm, after weighting."""

    value: float
    error: float
    effective_size: float

    @property
    def interval(self) -> tuple[float, float]:
        return self.value - Z95 * self.error, self.value + Z95 * self.error


NO_ESTIMATE = Estimate(np.nan, np.nan, np.nan)


def naive(treated: Flags, outcome: Floats) -> Estimate:
    """The difference between the arms' means."""
    return regression(np.empty((len(outcome), 0)), treated, outcome)


def regression(covariates: Floats, treated: Flags, outcome: Floats) -> Estimate:
    """Least squares in each arm, and the mean difference between the two fits over all the units.

    Residuals are inflated by their leverage (HC3), since an arm may have few units of some kind.
    """
    x, size = _basis(covariates), len(outcome)
    difference, influence, effective = np.zeros(size), np.zeros(size), []
    for sign, arm in ((1, treated), (-1, ~treated)):
        own = x[arm]
        if len(own) <= x.shape[1] or np.linalg.matrix_rank(own, rtol=_COLLINEAR) < x.shape[1]:
            return NO_ESTIMATE  # some kind of unit is missing from this arm
        solver = np.linalg.pinv(own)
        fitted, weights = x @ (solver @ outcome[arm]), x.mean(axis=0) @ solver
        slack = 1 - np.einsum("ij,ji->i", own, solver)
        if slack.min() < _COLLINEAR:
            return NO_ESTIMATE  # a unit is the only one of its kind, so its error cannot be told
        influence[arm] += sign * weights * (outcome - fitted)[arm] / slack
        difference += sign * fitted
        effective.append(1 / (weights @ weights))
    influence += (difference - difference.mean()) / size
    return Estimate(float(difference.mean()), float(np.linalg.norm(influence)), float(min(effective)))


def inverse_probability(covariates: Floats, treated: Flags, outcome: Floats) -> Estimate:
    """Weighted by a logistic model of treatment. The error allows for the model's being fitted."""
    x = _basis(covariates)
    coefficients = np.zeros(x.shape[1])
    for _ in range(_NEWTON_STEPS):
        propensity = expit(x @ coefficients)
        information = (x.T * (propensity * (1 - propensity))) @ x
        step = np.linalg.lstsq(information, x.T @ (treated - propensity))[0]
        if np.abs(step).max() < 1e-8:
            break
        coefficients += step
    if np.abs(step).max() >= 1e-8 or np.linalg.cond(information) > 1 / _COLLINEAR:
        return NO_ESTIMATE  # the covariates tell the arms apart, so the fit runs away
    value, influence, effective = _weighted_difference(propensity, treated, outcome)
    residual = treated - propensity
    influence -= residual * (x @ np.linalg.solve(information, x.T @ (influence * residual)))
    return Estimate(value, float(np.linalg.norm(influence)), effective)


def known_probability(propensity: Floats, treated: Flags, outcome: Floats) -> Estimate:
    """Weighted by the true propensity, which only a simulation has."""
    value, influence, effective = _weighted_difference(propensity, treated, outcome)
    return Estimate(value, float(np.linalg.norm(influence)), effective)


def _weighted_difference(propensity: Floats, treated: Flags, outcome: Floats) -> tuple[float, Floats, float]:
    """Hájek's estimate, each unit's influence on it, and the smaller effective size."""
    inverse = 1 / np.where(treated, propensity, 1 - propensity)
    value, influence, effective = 0.0, np.zeros(len(outcome)), []
    for sign, arm in ((1, treated), (-1, ~treated)):
        weights = inverse[arm] / inverse[arm].sum()
        mean = float(weights @ outcome[arm])
        influence[arm] = sign * weights * (outcome[arm] - mean)
        value += sign * mean
        effective.append(1 / (weights @ weights))
    return value, influence, float(min(effective))


def _basis(covariates: Floats) -> Floats:
    """Orthogonal columns that span a constant and the covariates, whatever their units and overlap."""
    columns = np.column_stack([np.ones(len(covariates)), covariates])
    lengths = np.linalg.norm(columns, axis=0)
    left, sizes, _ = np.linalg.svd(columns[:, lengths > 0] / lengths[lengths > 0], full_matrices=False)
    return left[:, sizes > _COLLINEAR * sizes[0]] * len(columns) ** 0.5
