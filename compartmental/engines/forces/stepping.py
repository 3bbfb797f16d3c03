"""From the moment at which a step begins to the forces of the whole step, and the variables after it.

One reading usually serves: at the step's start, or for an exact step at its middle. Where it would miss a
pulse or lose a fast variable, the variables are solved through the step and the forces averaged along them.
"""

import itertools
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from compartmental.engines.arcs import exact_step
from compartmental.engines.layout import GONE, Flags, Floats, sum_by
from compartmental.errors import InputError
from compartmental.language.trends import month_name
from .exogenous import Number
from .moment import RunMoment, evaluate, place
from .pulses import CLOSE, INSIDE, Profile, inside, profile_of
from .reading import Forces, Reader

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

# An Euler step has overshot if it leaves a variable heading back at more than this share of its pace,
# unless the pace is so small a share of the variable that it is rounding.
OVERSHOOT, SETTLED = 0.5, 1e-9
# Years between looks at the formulas: if they take an array of times, and if they take only one.
_FINE, _COARSE = 1 / 1461, 1 / 372
# A smooth step takes a dozen. A rate that switches on and off at a head count would take them for ever.
_MOST_READINGS = 10_000
_GAUSS = (0.5 - 0.5 / 3**0.5, 0.5 + 0.5 / 3**0.5)
Variables = Mapping[str, Number]


def variables_at(x: RunMoment) -> dict[str, Number]:
    def read(name: str) -> Number:
        return evaluate(lambda p, x: getattr(x, name), x, f"variable '{name}'")

    return {v.name: read(v.name) for v in x._exogenous.setup.model.variables}


def changes_at(x: RunMoment) -> Floats:
    """The change over a step in each variable that has a derivative."""
    changing = [v for v in x._exogenous.setup.model.variables if v.change is not None]
    changes = np.empty((len(changing), *np.shape(x.t)))
    for i, variable in enumerate(changing):
        subject = f"variable '{variable.name}'"
        change = evaluate(variable.change or 0.0, x, subject)
        try:
            changes[i] = x.dt * change
        except (TypeError, ValueError):
            raise InputError(f"{place(x, subject)}: its change, {change!r}, is not a number.") from None
    return changes


def solve(derivative: Callable[..., Floats], y: Floats, x: RunMoment, **options: object) -> "OptimizeResult":
    """SciPy's solution from 0 to 1, in the step that begins at `x`."""
    from scipy.integrate import solve_ivp

    unsolved = f"Model '{x._exogenous.setup.model.name}' cannot be solved in {month_name(x.t)}"
    readings, refusals = itertools.count(), list[InputError]()

    def guarded(s: float, y: Floats) -> Floats:
        if (count := next(readings)) > _MOST_READINGS:
            raise InputError(
                f"{unsolved}: a rate or a variable's change is random, or enormous, or switches on and off "
                'at a head count. Make it smooth, or set time="discrete", which reads it once a step. '
                "For a variable that settles within minutes, use the value that it settles at."
            )
        if np.isfinite(y).all():
            try:
                return derivative(s, y)
            except InputError as error:
                if not count:
                    raise
                refusals.append(error)
        # A trial step that is too long can stray where formulas make no sense. This has it shortened.
        return np.full(len(y), np.nan)

    try:
        solution = solve_ivp(guarded, (0, 1), y, first_step=1.0, **options)
    except InputError:
        if len(refusals) < 100:
            raise
        raise refusals[0] from None
    if solution.success:
        return solution
    remedy = "Check its rates and variables for one that grows without limit."
    raise refusals[0] if refusals else InputError(f"{unsolved}: {solution.message} {remedy}")


class Stepper:
    """`read_counts` says whether any reading within a step has depended on the head counts."""

    def __init__(self, reader: Reader) -> None:
        self.reader, self.setup = reader, reader.exogenous.setup
        self.changing = [v.name for v in self.setup.model.variables if v.change is not None]
        self.takes_arrays = True
        self.read_counts = False

    def _later(self, x: RunMoment, t: float | Floats, counts: Floats, values: Variables) -> RunMoment:
        return RunMoment(x._exogenous, x.step, t, counts, values, x._start or x, x._adjustment)

    def _forces(self, x: RunMoment) -> Forces:
        forces = self.reader.forces(x)
        self.read_counts |= x._read_counts
        return forces

    def profile(self, x: RunMoment) -> Profile:
        """How time alone moves the forces and the variables' changes in the step that begins at `x`."""
        held = variables_at(x)

        def each(times: Floats) -> Floats:
            moments = (self._later(x, t, x._counts, held) for t in times.tolist())
            return np.array([[*self._forces(now).flat, *changes_at(now)] for now in moments]).T

        def together(times: Floats) -> Floats:
            now = self._later(x, times, x._counts, held)
            values = np.vstack([self.reader.at_many_times(now), changes_at(now)])
            self.read_counts |= now._read_counts
            # A formula might also take an array and mean something else by it.
            if not np.allclose(values[:, -1:], each(times[-1:]), rtol=1e-9, atol=0):
                raise ValueError
            return values

        layout = self.reader.layout
        floor = np.zeros(len(layout.link_cell) + len(layout.entries) + len(layout.totals))
        floor = np.append(floor, [abs(held[name]) * x.dt for name in self.changing])
        look = partial(profile_of, span=(x.t, x.t + x.dt), dates=x._exogenous.dates, floor=floor)
        if self.takes_arrays:
            with suppress(ValueError, TypeError):  # InputError is one
                if profile := look(together, apart=_FINE):
                    return profile
            self.takes_arrays = False
        if profile := look(each, apart=_COARSE):
            return profile
        raise InputError(
            f"Model '{self.setup.model.name}' cannot be solved in {month_name(x.t)}: a rate or a variable's "
            "change is random, or not a number, or jumps many times a day. Make it change smoothly."
        )

    def through(
        self, x: RunMoment, opening: Forces, profile: Profile | None, drift: Floats | float
    ) -> tuple[Forces, dict[str, Number]]:
        """The step's forces and the variables after it, given the forces at its start `x`.

        `drift` is how far the head counts will move in the step beyond what those forces foretell.
        """
        held = variables_at(x)
        first = changes_at(x)
        if profile is not None and self.setup.conversion == "exact":
            forces, after = self._exact(x, opening, held, first, profile, drift)
        elif profile is not None and len(profile.edges) > 2:  # something jumps or bends within the step
            forces, after = self._solved(x, held, profile.edges, x._counts)
        else:
            forces, after = opening, self._euler(x, held, first)
        values = dict(zip(self.changing, after, strict=True))
        for name, value in values.items():
            if not np.isfinite(value):
                where = place(x, f"variable '{name}'")
                raise InputError(f"{where}: it comes to {value}. Check its change for growth without limit.")
        for variable in self.setup.model.variables:
            if variable.update is not None:
                values[variable.name] = evaluate(variable.update, x, f"variable '{variable.name}'")
        return forces, values

    def _values(self, held: Variables) -> Floats:
        return np.array([held[name] for name in self.changing], dtype=float)

    def _with(self, held: Variables, values: Floats) -> dict[str, Number]:
        return {**held, **dict(zip(self.changing, values, strict=True))}

    def _euler(self, x: RunMoment, held: Variables, first: Floats) -> Floats:
        """Forward Euler, except for a variable so fast that this would make it swing."""
        now = self._values(held)
        if not len(now):
            return now

        def changes(values: Floats) -> Floats:
            return changes_at(self._later(x, x.t, x._counts, self._with(held, values)))

        def overshot(step: Floats) -> Flags:
            return (changes(now + step) * first < -OVERSHOOT * first**2) & (abs(first) > SETTLED * abs(now))

        fast = overshot(first)
        for i in np.flatnonzero(fast):  # it may only have been turned by another variable
            fast[i] = overshot(first * (np.arange(len(now)) == i))[i]
        if not fast.any():
            return now + first
        solution = solve(lambda _, values: changes(values) * fast, now, x, rtol=1e-7, atol=1e-9)
        return np.where(fast, solution.y[:, -1], now + first)

    def _exact(
        self,
        x: RunMoment,
        opening: Forces,
        held: Variables,
        first: Floats,
        profile: Profile,
        drift: Floats | float,
    ) -> tuple[Forces, Floats]:
        now = self._values(held)
        if profile.uneven:
            opening = self._mean(lambda t: self._later(x, t, x._counts, held), profile.edges)
        midway = self._midway(x._counts, opening, x._read_counts or self.read_counts)
        midway = np.maximum(midway + drift / 2, 0)
        if not profile.uneven:
            with suppress(InputError):  # a fast variable can be thrown anywhere
                middle = self._later(x, x.t + x.dt / 2, midway, self._with(held, now + first / 2))
                second = changes_at(middle)
                if not len(now):
                    return self._forces(middle), now
                # Kutta's method of third order tells the midpoint rule's error.
                ending, guess = np.maximum(2 * midway - x._counts, 0), now + 2 * second - first
                third = changes_at(self._later(x, x.t + x.dt - INSIDE, ending, self._with(held, guess)))
                if (abs(first - 2 * second + third) / 6 <= CLOSE * (abs(now) + abs(second) / x.dt)).all():
                    return self._forces(middle), now + second
        return self._solved(x, held, profile.edges, midway)

    def _midway(self, counts: Floats, forces: Forces, matters: bool) -> Floats:
        """The mean head counts that these forces would give: those after half a step, if that is close."""
        layout, cells = self.reader.layout, len(counts)
        total = layout.by_cell(forces.links)[layout.link_cell]
        share = np.divide(-np.expm1(-total / 2), total, out=np.zeros_like(total), where=total > 0)
        taken = counts[layout.link_cell] * forces.links * share
        living = layout.link_target != GONE
        midway = counts - layout.by_cell(taken) + sum_by(layout.link_target[living], taken[living], cells)
        midway += sum_by(layout.entry_cell, forces.entries / 2, cells)
        if not matters:
            return midway
        rows, spent = np.concatenate([counts, forces.entries]), exact_step(layout, forces.links)[1]
        mean = (rows[:, None] * spent).sum(axis=0)
        return np.where(abs(midway - mean) <= CLOSE * mean, midway, mean)

    def _solved(
        self, x: RunMoment, held: Variables, edges: list[float], midway: Floats
    ) -> tuple[Forces, Floats]:
        """Mean forces and closing variables, as the head counts go in a straight line through `midway`."""

        def moment(t: float, values: Floats) -> RunMoment:
            counts = np.maximum(x._counts + (midway - x._counts) * (2 * (t - x.t) / x.dt), 0)
            return self._later(x, t, counts, self._with(held, values))

        def derivative(start: float, end: float, s: float, values: Floats) -> Floats:
            low, high = inside(start, end)
            return changes_at(moment(low + float(s) * (high - low), values)) * ((end - start) / x.dt)

        values = self._values(held)
        if not len(values):
            return self._mean(lambda t: moment(t, values), edges), values
        paths, knots = [], [edges[0]]
        for start, end in itertools.pairwise(edges):
            piece = partial(derivative, start, end)
            solution = solve(piece, values, x, rtol=1e-5, atol=1e-9, dense_output=True)
            paths.append(solution.sol)
            knots += (start + solution.t[1:] * (end - start)).tolist()
            values = solution.y[:, -1]

        def along(t: float) -> RunMoment:
            i = int(np.searchsorted(edges, t)) - 1
            return moment(t, paths[i]((t - edges[i]) / (edges[i + 1] - edges[i])))

        return self._mean(along, knots), values

    def _mean(self, moment: Callable[[float], RunMoment], edges: list[float]) -> Forces:
        """By Gauss's rule, which is exact for a cubic on each piece."""
        parts = [
            [each * ((end - start) / 2 / (edges[-1] - edges[0])) for each in vars(forces).values()]
            for start, end in itertools.pairwise(edges)
            for forces in (self._forces(moment(start + s * (end - start))) for s in _GAUSS)
        ]
        return Forces(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))
