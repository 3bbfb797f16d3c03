"""The paper's out-of-sample test: fit to 2012, and count the later observations within the 95% intervals."""

import numpy as np
import pandas as pd

from compartmental.engines.layout import Floats
from compartmental.errors import InputError
from compartmental.models.source2022.inputs import FIRST_YEAR
from compartmental.models.source2022.likelihood import LAST_YEAR, MEASURES, STEPS
from compartmental.models.source2022.observed import OBSERVED
from .noise import full_likelihood, noise_covariance, relative_noise

ORIGIN = 2012
YEARS = np.arange(ORIGIN + 1, LAST_YEAR + 1)
# The series that the authors scored, with how many of the eight years were inside their intervals.
PUBLISHED_INSIDE = {
    "M": 8, "A_R": 8, "A_X": 4, "N": 2, "A_H": 7, "Y_bup": 8, "in_own": 6, "in_div": 8, "start_her": 4,
    "in_her": 3, "flow_MN": 5, "flow_RX": 8, "D_pill": 7, "D_her": 4, "D": 4,
}  # fmt: skip
CONDITIONAL = (
    f"The test is conditional on later inputs, and is no forecast: the model was given the actual fentanyl, "
    f"prescribing, naloxone, prices and treatment capacity of {ORIGIN + 1} to {LAST_YEAR}."
)
HINDSIGHT = (
    "The model's form, its search ranges, its fixed parameters and the sizes of its errors also draw on "
    "later years. The observations are adjusted by the authors' fit to all years."
)
_NOISE_PER_DRAW = 20


def predictions(best: Floats, draws: Floats, seed: int) -> tuple[pd.DataFrame, int]:
    """Each observation beside its prediction, and how many of the `draws` cannot run that far.

    `low` and `high` have the paper's noise, and `model_low` and `model_high` have none.
    """
    run, at = full_likelihood().recorded(draws)[0], YEARS - FIRST_YEAR
    modelled = np.stack([run[measure][:, at * STEPS] for measure in MEASURES.values()], axis=-1)
    modelled = modelled[np.isfinite(modelled).all(axis=(1, 2))]
    if not len(modelled):
        raise InputError(f"No draw of the fit to {ORIGIN} can run to {LAST_YEAR}. Allow more --iterations.")
    shape, rng = (_NOISE_PER_DRAW, *modelled.shape[:2]), np.random.default_rng([seed, ORIGIN])
    noisy = modelled * (1 + relative_noise(noise_covariance(best, ORIGIN, 1), shape, rng))
    low, high = np.quantile(noisy, [0.025, 0.975], axis=(0, 1))
    model_low, median, model_high = np.quantile(modelled, [0.025, 0.5, 0.975], axis=0)
    columns = {"mean": modelled.mean(axis=0), "median": median, "low": low, "high": high}
    columns |= {"model_low": model_low, "model_high": model_high}
    table = pd.concat(
        pd.DataFrame(
            {
                "series": series,
                "year": YEARS,
                "observed": np.array(OBSERVED[series], dtype=float)[at],
                **{name: values[:, i] for name, values in columns.items()},
            }
        )
        for i, series in enumerate(MEASURES)
        if series in PUBLISHED_INSIDE
    ).reset_index(drop=True)
    inside = table["observed"].between(table["low"], table["high"], inclusive="neither")
    return table.assign(inside=inside), len(draws) - len(modelled)
