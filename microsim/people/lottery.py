"""A rule's limited places, which go to the lowest lottery draws."""

import numpy as np

from compartmental.engines.layout import Floats
from microsim.draws import RandomStreams
from microsim.kernel.constants import LOTTERY
from microsim.prepared import PreparedArm


def places_in(prepared: PreparedArm, streams: RandomStreams, scale: float, rule: int, step: int) -> int:
    """In simulated people. Person −1 is nobody: their draw rounds a fraction of a place up or down."""
    return int(prepared.rules.places[rule] * scale + streams.uniforms(LOTTERY + rule, -1, step)[0])


def cutoff(draws: Floats, places: int) -> float:
    """Draws below this win."""
    return float(np.partition(draws, places)[places]) if len(draws) > places else 1.0
