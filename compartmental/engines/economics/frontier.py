"""Which strategies are worth choosing between: dominance, and ratios along the efficiency frontier."""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from compartmental.engines.layout import Floats

Dominance = Literal["", "dominant", "dominated", "extendedly dominated", "tied"]
_ROUNDING = 1e-11


@dataclass(frozen=True)
class Standing:
    """`against` is the strategy before it on the frontier, the one that dominates it, or its twin."""

    dominance: Dominance = ""
    icer: float = math.nan
    against: int | None = None


def without_rounding(values: Floats) -> Floats:
    """Along the last axis, those that differ from an earlier one only by rounding are made equal to it."""
    close = np.isclose(values[..., :, None], values[..., None, :], rtol=_ROUNDING, atol=0)
    return np.take_along_axis(values, close.argmax(axis=-1), axis=-1)


def standings(costs: Floats, effects: Floats) -> list[Standing]:
    """Of each strategy. The first is the baseline.

    The cheapest on the frontier has no ratio. It is "dominant" if it dominates the baseline.
    """
    costs, effects = without_rounding(costs), without_rounding(effects)
    found, frontier = [Standing()] * len(costs), list[int]()

    def ratio(cheaper: int, dearer: int) -> float:
        return float((costs[dearer] - costs[cheaper]) / (effects[dearer] - effects[cheaper]))

    for i in np.lexsort((-effects, costs)).tolist():
        if frontier and effects[i] <= effects[best := frontier[-1]]:
            twin = effects[i] == effects[best] and costs[i] == costs[best]
            found[i] = Standing("tied" if twin else "dominated", against=best)
            continue
        while len(frontier) > 1 and ratio(*frontier[-2:]) > ratio(frontier[-1], i) * (1 + 1e-9):
            found[frontier.pop()] = Standing("extendedly dominated")
        frontier.append(i)
    for cheaper, dearer in pairwise(frontier):
        found[dearer] = Standing(icer=ratio(cheaper, dearer), against=cheaper)
    if frontier[0] and effects[frontier[0]] >= effects[0]:
        found[frontier[0]] = Standing("dominant")
    return [
        found[each.against or 0]
        if each.dominance == "tied" and found[each.against or 0].dominance == "extendedly dominated"
        else each
        for each in found
    ]
