"""A rule's limited places, which go to the lowest lottery draws."""

import numpy as np

from compartmental.layout import Floats
from microsim.draws import Luck
from microsim.kernel.constants import LOTTERY
from microsim.plan import Plan


def places_in(plan: Plan, luck: Luck, scale: float, rule: int, step: int) -> int:
    """In simulated persons. Person −1 is nobody: their draw rounds a fraction of a place up or down."""
    return int(plan.rules.places[rule] * scale + luck.uniforms(LOTTERY + rule, -1, step)[0])


def cutoff(draws: Floats, places: int) -> float:
    """Draws below this win."""
    return float(np.partition(draws, places)[places]) if len(draws) > places else 1.0
