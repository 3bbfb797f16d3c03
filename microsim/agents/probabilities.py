"""One person's probabilities in one step, in plain Python."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from compartmental.engines.forces.reading import ROUNDING
from microsim.kernel.constants import LONGEST_CLOCK


class Outflow(NamedTuple):
    """A way out of where a person is: a link or an arc, with its probability or its rate × the step."""

    number: int
    flow: int
    overdose: bool
    remainder: bool
    amount: float


def own_amounts(
    ways: Sequence[Outflow], frailty: Sequence[float], ratios: Sequence[float]
) -> tuple[list[float], bool]:
    """The amounts for someone with these multipliers by flow, and whether their remainder ran out."""
    added = sum(way.amount * (frailty[way.flow] - 1) for way in ways if not way.remainder)
    amounts = [
        (max(way.amount - added, 0.0) if way.remainder else way.amount) * frailty[way.flow] * ratios[way.flow]
        for way in ways
    ]
    return amounts, any(way.remainder and way.amount - added < -ROUNDING for way in ways)


def within_one(ways: Sequence[Outflow], amounts: list[float]) -> tuple[list[float], bool]:
    """Probabilities that sum to 1 at most, and whether they had to shrink. Overdose shrinks last."""
    total = sum(amounts)
    if total <= 1 + ROUNDING:
        return amounts, False
    dying = sum(amount for way, amount in zip(ways, amounts, strict=True) if way.overdose)
    for_moves = (1 - dying) / (total - dying) if dying < 1 else 0.0
    pairs = zip(ways, amounts, strict=True)
    return [amount / max(dying, 1.0) if way.overdose else amount * for_moves for way, amount in pairs], True


def competing(amounts: list[float], span: float) -> list[float]:
    """The probability that each of these hazards is the first to strike, within `span` of a step."""
    total = sum(amounts)
    return [amount / total * -math.expm1(-total * span) for amount in amounts] if total else amounts


def chosen(ways: Sequence[Outflow], probs: Sequence[float], draw: float) -> Outflow | None:
    """Moves fill the unit interval from the bottom and overdoses from the top. Between them, one stays."""
    bottom, top = 0.0, 1.0
    for way, prob in zip(ways, probs, strict=True):
        if way.overdose:
            top -= prob
            if draw >= top:
                return way
        else:
            bottom += prob
            if draw < bottom:
                return way
    return None


def months_beyond(stay: float, draw: float) -> int:
    """A geometric number of further months, each survived with probability `stay`."""
    if stay >= 1:
        return LONGEST_CLOCK
    return int(min(math.log(1 - draw) / math.log(stay), LONGEST_CLOCK)) if stay > 0 else 0
