"""People who differ, as the compartmental model sees them: strata with their own multipliers on flows."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .forces.adjustment import Adjustment, Survivors, adjustment_of
from .forces.reading import ROUNDING
from .layout import Flags, Floats, Layout


@dataclass(frozen=True)
class Strata:
    """Groups that people never leave. Shares sum to 1 over the first axis, which is the stratum."""

    initial: Floats  # [stratum, cell]: shares of the people there at the start
    entering: Callable[[int], Floats]  # step -> [stratum, entry]: shares of that step's entrants
    frailty: Floats  # [stratum, flow]
    ratios: Callable[[int], Floats]  # step -> [stratum, flow]: hazard ratios of attributes and age

    def adjustment(
        self, layout: Layout, conversion: str, counts: Floats, step: int, links: Floats
    ) -> Adjustment:
        """For people by [stratum, cell]."""
        own, _ = personal_links(layout, conversion, links[None, :], self.frailty, self.ratios(step))
        excess = (counts[:, layout.link_cell] * (own - links)).sum(axis=0)
        return adjustment_of(layout, links, counts.sum(axis=0), excess, 0.0)

    def survivors(self, counts: Floats, step: int) -> Survivors:
        return Survivors(counts, self.frailty * self.ratios(step))


def personal_links(
    layout: Layout, conversion: str, links: Floats, frailty: Floats, ratios: Floats
) -> tuple[Floats, Flags]:
    """The links' amounts for people with these multipliers, and the cells where something gave way.

    Rates are simply multiplied. Probabilities cannot pass 1, so one rule holds in every engine:

    1. What frailty adds to a state's other flows comes out of its remainder flow, if it has one.
    2. Anything more, and whatever hazard ratios and rules add, comes out of staying.
    3. If nobody is left to stay, all flows but overdose shrink in proportion; overdose shrinks last.

    Something *gave way* if the remainder ran out in 1, or if 3 was needed.
    """
    z, h = frailty[..., layout.link_flow], ratios[..., layout.link_flow]
    if conversion != "euler":
        amounts = links * z * h
        return amounts, np.zeros((*amounts.shape[:-1], len(layout.cells)), dtype=bool)

    def row_sum(values: Floats) -> Floats:
        return layout.by_cell(values)[..., layout.link_cell]

    rest, overdose = layout.link_remainder, layout.link_overdose
    left = links - row_sum(np.where(rest, 0.0, links * z - links))
    amounts = np.where(rest, np.maximum(left, 0.0), links) * z * h
    dying, moving = row_sum(amounts * overdose), row_sum(amounts * ~overdose)
    over = dying + moving > 1 + ROUNDING
    for_moves = np.maximum(1 - dying, 0) / np.maximum(moving, 1e-300)
    shrink = np.where(overdose, 1 / np.maximum(dying, 1.0), for_moves)
    gave_way = over | (rest & (left < -ROUNDING))
    return np.where(over, amounts * shrink, amounts), layout.by_cell(gave_way.astype(float)) > 0
