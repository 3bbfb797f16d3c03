"""How many agents a run can afford. Nothing here imports Mesa."""

import math

from microsim.machine.memory import check_scale
from microsim.prepared import PreparedArm

# Person-steps that take a few seconds, when people are alike and when each works out their own rates.
_QUICK, _QUICK_PERSONAL = 1_000_000, 300_000
_BYTES_AN_AGENT = 1_500
_BYTES_A_FLOW = 16


def quick_scale(prepared: PreparedArm) -> float:
    """The largest scale of one digit, up to the model's own, at which a run takes seconds."""
    usual = prepared.setup.model.default_scale
    affordable = _QUICK_PERSONAL if prepared.arm.personal else _QUICK
    person_steps = prepared.expected.stocks[:-1].sum()
    if person_steps * usual <= affordable:
        return usual
    power = math.floor(math.log10(affordable / person_steps))
    return float(f"{int(affordable / person_steps / 10**power)}e{power}")


def check_room(prepared: PreparedArm, scale: float) -> None:
    """Refuse more agents than fit in memory."""
    own = _BYTES_A_FLOW * len(prepared.layout.flows) * bool(prepared.arm.population)
    check_scale(scale, prepared.most_persons(scale), _BYTES_AN_AGENT + own)
