"""The one number that a threshold or a sensitivity analysis is about: a total over a window."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from compartmental.calibration.years import years_of
from compartmental.errors import InputError, check_name
from compartmental.language.scenarios import Scenario, with_strengths
from compartmental.language.trends import INSTANT, month_name
from compartmental.language.vocabulary import DEATHS
from .batch import Runner, measure_lengths
from .economics.prices import Hindsight, values_flows
from .economics.terms import Terms
from .forces.exogenous import Exogenous, Number
from .layout import Floats
from .setup import Setup, levers_of
from .trajectory import Trajectory
from .valuation import VALUED, Accounts, accounts_of, counted

_ON_A_STEP = 0.01  # how far a typed year, such as 2021.083, may be from a step's edge, in steps
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Outcome:
    """A flow, entry or `Total`, summed from `start` up to `end`. Make one with `outcome_of`.

    With `terms`, it is life years, QALYs, cost or net benefit.
    """

    measure: str
    start: float
    end: float
    terms: Terms | None = None

    def totals(self, runner: Runner, inputs: Floats) -> Floats:
        """For each row of `inputs`; NaN where the model refuses to run."""
        if self.terms is None:
            return runner.run(inputs, [self.measure], hasty=True).total(self.measure, self.start, self.end)
        setup = runner.setup
        if runner.steps and not values_flows(setup):
            size = max(_VALUES_AT_ONCE // (setup.steps * len(measure_lengths(setup))), 1)
            with suppress(InputError):  # a formula may not take arrays
                parts = np.array_split(inputs, math.ceil(len(inputs) / size))
                return np.concatenate([self._together(runner, part, self.terms) for part in parts])
        totals = np.full(len(inputs), np.nan)
        for row, run in runner.each(inputs):
            with suppress(InputError):
                totals[row] = self.total(run) if isinstance(run, Trajectory) else np.nan
        return totals

    def total(self, run: Trajectory) -> float:
        if self.terms is None:
            return run.total(self.measure, self.start, self.end)
        return accounts_of(run, self.terms).total(self.measure, (self.start, self.end))

    def _together(self, runner: Runner, inputs: Floats, terms: Terms) -> Floats:
        """With every draw's prices read at once."""
        setup, layout, count = runner.setup, runner.setup.layout, len(runner.parameters)
        run = runner.run(inputs, [*layout.cells, *layout.flows, DEATHS], hasty=True)
        stocks, flows = (np.stack([run[n] for n in names], axis=-1) for names in (layout.cells, layout.flows))
        unlisted = run[DEATHS] - sum(
            run[name] for name in layout.groups.get(DEATHS, ()) if name in layout.flows
        )
        columns: list[Number] = list(inputs.T[..., None])
        drawn = replace(
            setup,
            base={**setup.base, **dict(zip(runner.parameters, columns[:count], strict=True))},
            scenario=with_strengths(setup.scenario, dict(zip(runner.levers, columns[count:], strict=True))),
        )
        moments = Hindsight(Exogenous(drawn, stepped=True), stocks)
        accounts = Accounts(moments, counted(setup, stocks, flows, unlisted, 0.0), terms)
        with np.errstate(all="ignore"):
            totals = accounts.totals(self.measure, (self.start, self.end))
        # A formula might take an array and mean something else by it.
        for row in np.flatnonzero(run.valid)[-1:]:
            if not np.isclose(totals[row], self.total(runner.trajectory(inputs[row])), rtol=1e-5, atol=0):
                raise InputError("The draws cannot be valued together.")
        return np.where(np.isfinite(totals), totals, np.nan)

    def refusal(self, runner: Runner, inputs: Floats) -> str:
        """Why the model refuses one row of inputs; empty if it does not."""
        try:
            self.total(runner.trajectory(inputs))
        except InputError as error:
            return str(error)
        return ""


def is_valued(setup: Setup, measure: str) -> bool:
    """Whether it is life years, QALYs, cost or net benefit, and not a model's own measure of that name."""
    return measure in VALUED and measure not in measure_lengths(setup)


def outcome_of(setup: Setup, measure: str, start: float, end: float, terms: Terms | None = None) -> Outcome:
    """Check that `measure` can be summed, and that the window is whole steps of the run.

    Only with `terms` can it be one that is valued.
    """
    lengths, times = measure_lengths(setup), setup.times
    summed = [name for name, length in lengths.items() if length == setup.steps]
    if measure in lengths and measure not in summed:
        raise InputError(f"'{measure}' is read at an instant, so it has no total. Name a flow or a total.")
    check_name("measure", measure, [*summed, *VALUED * bool(terms)])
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
    return Outcome(measure, edges[0], edges[1], terms if is_valued(setup, measure) else None)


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
