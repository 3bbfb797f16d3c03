"""Over an ensemble: how often a relaxation changes the choice of policy, beside how often parameters do."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats
from microsim.arm import Arm

_ROUNDING = 1e-9


@dataclass(frozen=True)
class Shares:
    """Of the `draws` that could be run. A share is NaN with fewer than two policies to choose between."""

    draws: int = 0
    best_changes: float = np.nan
    best_single_changes: float = np.nan  # with packages left out, since they beat their own parts
    ranking_changes: float = np.nan
    low: float = np.nan  # the middle 95% of the relative change in the main policy's effect
    high: float = np.nan


def single_policies(policies: Sequence[Arm]) -> list[int]:
    """Those that do not pull all the levers of another, and more."""
    pulled = [{*(s.lever for s in a.setup.scenario.settings), *(r.name for r in a.rules)} for a in policies]
    return [i for i, own in enumerate(pulled) if not any(other and other < own for other in pulled)]


def shares_of(usual: Floats, relaxed: Floats, singles: Sequence[int] = ()) -> Shares:
    """From deaths averted by [policy, draw], before and after."""
    kept = np.isfinite(usual + relaxed).all(axis=0)
    usual, relaxed, singles = usual[:, kept], relaxed[:, kept], list(singles)
    with np.errstate(invalid="ignore", divide="ignore"):
        low, high = np.percentile(relaxed[0] / usual[0] - 1, [2.5, 97.5]).tolist()
    (best, ranking), (best_single, _) = _changed(usual, relaxed), _changed(usual[singles], relaxed[singles])
    return Shares(int(kept.sum()), best, best_single, ranking, low, high)


def _changed(usual: Floats, relaxed: Floats) -> tuple[float, float]:
    """The share of draws in which the best policy is overtaken, and in which any is."""
    if len(usual) < 2:
        return np.nan, np.nan
    slack = _ROUNDING * np.abs(usual).max(axis=0)
    # [one policy, another, draw]: the first was ahead, and is now behind.
    swapped = (usual[:, None] - usual > slack) & (relaxed - relaxed[:, None] > slack)
    beaten = swapped[usual.argmax(axis=0), :, np.arange(len(slack))]
    return float(np.mean(beaten.any(axis=1))), float(np.mean(swapped.any(axis=(0, 1))))


def of_parameters(averted: Floats, singles: Sequence[int] = ()) -> Shares:
    """Each draw against the mean of them all."""
    mean = np.nanmean(averted, axis=1, keepdims=True)
    return shares_of(np.broadcast_to(mean, averted.shape), averted, singles)
