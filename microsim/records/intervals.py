"""What 95% intervals share."""

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.layout import Floats

Z95 = 1.959963984540054  # the normal quantile at 0.975


def poisson_interval(count: NDArray) -> tuple[Floats, Floats]:
    """Garwood's exact 95% interval for the mean of a Poisson count."""
    from scipy.special import gammaincinv

    return np.where(count > 0, gammaincinv(np.maximum(count, 1), 0.025), 0.0), gammaincinv(count + 1, 0.975)
