"""The model's own side of a run: handed head counts step by step, it gives the forces.

Every stepping engine drives a `Course`, so feedback works alike whoever supplies the counts.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from compartmental.errors import InputError
from compartmental.forces import Forces, Reader
from compartmental.layout import GONE, Floats, Ints, sum_by
from compartmental.moment import Moment, Scene, evaluate, place
from compartmental.setup import Setup


class Course:
    """Call `step` once for each step in turn, then `close`.

    Attributes
    ----------
    feedback
        Whether any force so far depended on the head counts.
    levels
        The `Level` outputs at each time passed so far.
    """

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.scene = Scene(setup)
        self.reader = Reader(self.scene)
        self.times = setup.times.tolist()
        self.feedback = bool(setup.model.variables)
        self.levels: list[list[Any]] = []
        self.variables: dict[str, Any] = {}
        self.start: Moment | None = None

    def moment(self, counts: Floats) -> Moment:
        """The moment at which the next step begins."""
        step = len(self.levels)
        x = Moment(self.scene, step, self.times[step], counts, self.variables, self.start)
        self.start = self.start or x
        return x

    def step(self, counts: Floats) -> Forces:
        """The forces of the next step, given the real people in each cell as it begins."""
        exact = self.setup.conversion == "exact"
        with np.errstate(all="ignore"):
            x = driving = self.moment(counts)
            forces = self.reader.forces(x, as_probabilities=self.setup.conversion == "euler")
            self.feedback |= x._read_counts
            if exact:
                driving = self._midway(x, counts, forces)
                forces = self.reader.forces(driving, as_probabilities=False)
                self.feedback |= driving._read_counts
            self.observe(x)
            self.variables = self._advanced(x, driving, x.dt)
        return forces

    def step_persons(self, persons: Ints, scale: float) -> Forces:
        """`step` for simulated persons, once the equations are known to run: a refusal is then chance's."""
        try:
            return self.step(persons / scale)
        except InputError as error:
            raise InputError(
                f"{error} The equations do run, so the likely cause is a state that holds too few simulated "
                f"persons at scale {scale:g}. Raise --scale."
            ) from None

    def close(self, counts: Floats) -> None:
        """Read the levels after the last step."""
        with np.errstate(all="ignore"):
            self.observe(self.moment(counts))

    def observe(self, x: Moment) -> None:
        row = []
        for level in self.reader.levels:
            value = self.reader.level(level, x)
            try:
                row.append(float(value))
            except (TypeError, ValueError):
                raise InputError(
                    f"{place(x, f'output {level.name!r}')}: {value!r} is not a number."
                ) from None
        self.levels.append(row)

    def _advanced(self, x: Moment, driving: Moment, dt: float) -> dict[str, Any]:
        """The variables `dt` after `x`, changing as they do at `driving`."""
        values = {}
        for variable in self.setup.model.variables:
            subject = f"variable '{variable.name}'"
            now = evaluate(lambda p, x, name=variable.name: getattr(x, name), x, subject)  # type: ignore[misc]
            if variable.change is not None:
                values[variable.name] = now + dt * evaluate(variable.change, driving, subject)
            elif variable.update is not None:
                values[variable.name] = evaluate(variable.update, x, subject) if dt == x.dt else now
        return values

    def _midway(self, x: Moment, counts: Floats, forces: Forces) -> Moment:
        """The middle of the step, with counts that half a step of the opening forces would give."""
        layout, cells = self.scene.layout, len(counts)
        total = layout.by_cell(forces.links)[layout.link_cell]
        share = np.divide(-np.expm1(-total / 2), total, out=np.zeros_like(total), where=total > 0)
        taken = counts[layout.link_cell] * forces.links * share
        living = layout.link_target != GONE
        midway = counts - layout.by_cell(taken) + sum_by(layout.link_target[living], taken[living], cells)
        midway += sum_by(layout.entry_cell, forces.entries / 2, cells)
        return Moment(self.scene, x.step, x.t + x.dt / 2, midway, self._advanced(x, x, x.dt / 2), self.start)


def level_reader(setup: Setup) -> Callable[[Floats], Floats]:
    """From head counts by time and cell to the `Level` outputs, for a model without variables."""

    def one_by_one(stocks: Floats) -> Floats:
        course = Course(setup)
        for counts in stocks:
            course.close(counts)
        return np.array(course.levels)

    course, each_cell = Course(setup), np.eye(len(setup.layout.cells))
    if not all(isinstance(level.value, Mapping) for level in course.reader.levels):
        return one_by_one
    # Weighted head counts are linear: read with one person in each cell in turn, they give their weights.
    weights = np.zeros((len(course.times), len(course.reader.levels), len(each_cell)))
    for step, t in enumerate(course.times):
        x = Moment(course.scene, step, t, each_cell)
        with suppress(InputError), np.errstate(all="ignore"):
            for i, level in enumerate(course.reader.levels):
                weights[step, i] = course.reader.level(level, x)
        if x._read_counts:
            return one_by_one
    return lambda stocks: (weights * stocks[:, None, :]).sum(axis=2)
