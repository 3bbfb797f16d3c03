"""The one number that a threshold or a sensitivity analysis is about: a total over a window."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.calibration.years import years_of
from compartmental.errors import InputError, check_name
from compartmental.language.scenarios import Scenario
from compartmental.language.trends import INSTANT, month_name
from .batch import Runner, measure_lengths
from .layout import Floats
from .setup import Setup, levers_of

_ON_A_STEP = 0.01  # how far a typed year, such as 2021.083, may be from a step's edge, in steps


@dataclass(frozen=True)
class Outcome:
    """A flow, entry or `Total`, summed from `start` up to `end`. Make one with `outcome_of`."""

    measure: str
    start: float
    end: float

    def totals(self, runner: Runner, inputs: Floats) -> Floats:
        """For each row of `inputs`; NaN where the model refuses to run."""
        return runner.run(inputs, [self.measure], hasty=True).total(self.measure, self.start, self.end)


def outcome_of(setup: Setup, measure: str, start: float, end: float) -> Outcome:
    """Check that `measure` can be summed, and that the window is whole steps of the run."""
    lengths, times = measure_lengths(setup), setup.times
    summed = [name for name, length in lengths.items() if length == setup.steps]
    if measure in lengths and measure not in summed:
        raise InputError(f"'{measure}' is read at an instant, so it has no total. Name a flow or a total.")
    check_name("measure", measure, summed)
    slack = _ON_A_STEP * setup.dt
    if not times[0] - slack <= start < end - 2 * slack <= times[-1] - slack:
        raise InputError(
            f"The window is {start:g} to {end:g}, and the run is {times[0]:g} to {times[-1]:g}. "
            "Give two years in order within the run, or lengthen it with --end."
        )
    edges = [float(times[np.abs(times - year).argmin()]) for year in (start, end)]
    for year, edge in zip((start, end), edges, strict=True):
        if abs(year - edge) > slack:
            raise InputError(f"The window's {year:g} falls inside a step. The nearest edge is {edge:.4f}.")
    return Outcome(measure, *edges)


def first_effect(setup: Setup, scenarios: Sequence[Scenario], also: Sequence[float] = ()) -> float:
    """The start of the step in which the first of these scenarios' levers begins to act.

    The dates `also` are when anything else does.
    Where no timing says so, it is the start of the projection: the years that were fitted are history.
    """
    levers = levers_of(setup.model)
    starts = [(s.timing or levers[s.lever].timing).start for each in scenarios for s in each.settings]
    starts += also
    if not starts or any(each.parameters for each in scenarios):
        starts.append(-np.inf)
    first = min(start if np.isfinite(start) else years_of(setup).projection[0] for start in starts)
    if first >= setup.times[-1] - INSTANT:
        raise InputError(
            f"The policy begins in {month_name(first)}, when the run has ended. Lengthen the run with --end."
        )
    step = int(np.searchsorted(setup.times[:-1], first + INSTANT)) - 1
    return float(setup.times[max(step, 0)])


def refusal(runner: Runner, inputs: Floats) -> str:
    """Why the model refuses one row of inputs; empty if it does not."""
    try:
        runner.trajectory(inputs)
    except InputError as error:
        return str(error)
    return ""
