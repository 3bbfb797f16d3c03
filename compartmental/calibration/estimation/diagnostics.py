"""Whether chains have converged, by the rules of Vehtari et al. (2021), as ArviZ computes them."""

from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats

MOST_R_HAT, LEAST_SIZE = 1.01, 400


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """For each quantity: the rank-normalised split R-hat, and the effective sizes of its bulk and tails."""

    r_hat: Floats
    bulk: Floats
    tail: Floats

    @property
    def size(self) -> Floats:
        return np.minimum(self.bulk, self.tail)

    @property
    def converged(self) -> bool:
        return bool(self.r_hat.max() <= MOST_R_HAT and self.size.min() >= LEAST_SIZE)


def diagnostics_of(draws: Floats) -> Diagnostics:
    """Of [draw, chain, quantity]. What cannot be judged, as when no chain has moved, counts as the worst."""
    from arviz_stats.base import array_stats  # here, so that the other methods do not wait for it

    axes = {"chain_axis": 1, "draw_axis": 0}
    with np.errstate(all="ignore"):
        return Diagnostics(
            np.nan_to_num(array_stats.rhat(draws, method="rank", **axes), nan=np.inf, posinf=np.inf),
            np.nan_to_num(array_stats.ess(draws, method="bulk", **axes)),
            np.nan_to_num(array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes)),
        )
