"""The noise that Lim et al. add to predictions of their series, unrelated to the likelihood's errors."""

from functools import cache

import numpy as np
import pandas as pd

from compartmental.calibration.estimation.likelihood import AsPublished
from compartmental.calibration.problem import pose
from compartmental.engines.layout import Floats
from compartmental.models.source2022.inputs import FIRST_YEAR
from compartmental.models.source2022.likelihood import MEASURES, STEPS, observations
from compartmental.models.source2022.model import MODEL

_FLOOR = -0.99


@cache
def full_likelihood() -> AsPublished:
    """Of all 67 parameters, to 2020."""
    return AsPublished(pose(MODEL, likelihood=True))


def noise_covariance(best: Floats, last_year: int, degree: int) -> Floats:
    """Of the series' relative residuals at whole years, less a polynomial trend of this `degree` in each."""
    run, p = full_likelihood().recorded(best[None])
    residuals = {}
    for series, observed in observations(run, p).items():
        z = np.ravel(observed)[::STEPS][: last_year - FIRST_YEAR + 1]
        y, years = run[MEASURES[series]][0, ::STEPS][: len(z)], np.arange(len(z))
        relative = np.divide(z - y, y, out=np.zeros(len(z)), where=y != 0)
        residuals[series] = pd.Series(relative - np.polyval(np.polyfit(years, relative, degree), years))
    return pd.DataFrame(residuals).cov().to_numpy()


def relative_noise(covariance: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """[*shape, series]. One series is shorter, which can leave an eigenvalue just below zero."""
    variances, axes = np.linalg.eigh(covariance)
    root = (axes * np.sqrt(np.abs(variances))) @ axes.T
    return np.maximum(rng.standard_normal((*shape, len(covariance))) @ root, _FLOOR)
