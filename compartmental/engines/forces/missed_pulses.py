"""Refusing a discrete model whose formula has a pulse that reading it once a step would miss or stretch."""

from contextlib import suppress

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from compartmental.language.trends import month_name
from .dynamics import Dynamics
from .moment import RunMoment
from .pulses import ABRUPT, MISCOUNTED
from .stepping import variables_at

_LOOKS = 120  # in a step
_SHARP = 0.03  # of a pulse's height, between two looks


def check_formula_pulses(setup: Setup) -> None:
    """A short lever or series is averaged over its step. What a formula means between steps is not known."""
    if setup.flowing:
        return
    found = None
    with suppress(InputError), np.errstate(all="ignore"):  # the run itself will say what else is wrong
        found = _first_miscounted(Dynamics(setup))
    if found:
        raise InputError(
            f"Model '{setup.model.name}', {found}: its formula has a pulse shorter than a step, which a "
            "discrete model would miss or stretch to a whole step. Write the pulse as a lever or a series, "
            "or give its mean over the step."
        )


def _first_miscounted(dynamics: Dynamics) -> str | None:
    setup, layout, counts = dynamics.setup, dynamics.exogenous.layout, dynamics.reader.initial()
    start = dynamics.moment(counts)
    held = variables_at(start)
    names = [f"flow '{layout.flows[flow]}'" for flow in layout.link_flow]
    names += [f"entry '{name}'" for name in layout.entries] + [f"output '{t.name}'" for t in layout.totals]

    def at(steps: float) -> RunMoment:
        t = setup.model.start + steps / setup.steps_per_year
        return RunMoment(dynamics.exogenous, int(steps), t, counts, held, start)

    for step in range(setup.steps):
        if not dynamics.stepper.profile(at(step)).abrupt.any():
            continue
        for first in range(max(step - 1, 0), step + 1):
            looks = first + np.arange(2 * _LOOKS + 1) / _LOOKS
            wrong = _is_miscounted(np.array([dynamics.reader.forces(at(s)).flat for s in looks.tolist()]))
            if wrong.any():
                return f"{names[wrong.argmax()]} in {month_name(dynamics.times[step])}"
    return None


def _is_miscounted(values: Floats) -> np.ndarray:
    """For `values` by [look, value] through two steps: whether they leave and come back between readings."""
    hump = values - np.linspace(values[0], values[-1], len(values))
    height, area, counted = np.abs(hump).max(axis=0), hump.sum(axis=0) / _LOOKS, hump[_LOOKS]
    returns = (abs(values[-1] - values[0]) < MISCOUNTED * height) & (height > ABRUPT * values[0])
    sharp = np.abs(np.diff(hump, axis=0)).max(axis=0) > _SHARP * height
    return returns & sharp & (abs(counted - area) > 2 * MISCOUNTED * abs(area))
