"""The model's own side of a run: handed head counts step by step, it gives the forces.

Every stepping engine drives a `Dynamics`, so feedback works alike whoever supplies the counts.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from compartmental.engines.arcs import arc_probs, arcs_of, moved
from compartmental.engines.layout import Floats, Ints
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from .adjustment import LEAST_AMOUNT, Adjust, Adjustment
from .exogenous import Exogenous, Number
from .moment import RunMoment, place
from .pulses import Profile
from .reading import Forces, Reader
from .stepping import Stepper

# From the step, its head counts, those at the start and the variables, as in `tracing.feedback`.
Compiled = Callable[
    [int, Floats, Floats, Mapping[str, Number]], tuple[Forces, list[float], dict[str, Number]] | None
]


class Dynamics:
    """Call `step` once for each step in turn, then `close`.

    `profiles` from an earlier run of the setup save looking at its steps again. `differ_from` is the first
    step in which people's rates may differ from the declared ones. `compiled` formulas stand in for the
    model's own wherever they can, and do not tell of feedback or of the flows that they read.
    """

    def __init__(
        self,
        setup: Setup,
        profiles: Sequence[Profile] = (),
        differ_from: float = np.inf,
        compiled: Compiled | None = None,
    ) -> None:
        self.setup, self.differ_from, self.compiled = setup, differ_from, compiled
        self.exogenous = Exogenous(setup)
        self.reader = Reader(self.exogenous)
        self.stepper = Stepper(self.reader)
        self.times = setup.times.tolist()
        self.feedback = bool(setup.model.variables)  # whether any force so far depended on the head counts
        self.levels: list[list[float]] = []  # [time, level]
        self.adjustments: list[Adjustment] = []  # by time, if the engine gives them
        self.profiles = list(profiles)  # by step, if time passes within steps
        self.variables: dict[str, Number] = {}
        self.start: RunMoment | None = None
        self._links: Floats | None = None
        self._foreseen: Floats | None = None

    def moment(self, counts: Floats, adjust: Adjust | None = None) -> RunMoment:
        """The moment at which the next step begins."""
        step, t, adjustment = len(self.levels), self.times[len(self.levels)], None
        if adjust is not None:
            if self._links is None:
                self._links = self.reader.forces(RunMoment(self.exogenous, step, t, counts)).links
            adjustment = adjust(np.maximum(self._links, LEAST_AMOUNT))
            self.adjustments.append(adjustment)
        x = RunMoment(self.exogenous, step, t, counts, self.variables, self.start, adjustment)
        self.start = self.start or x
        return x

    def profile(self, x: RunMoment) -> Profile:
        """Of the step that begins at `x`."""
        if x.step == len(self.profiles):
            self.profiles.append(self.stepper.profile(x))
        return self.profiles[x.step]

    def step(self, counts: Floats, adjust: Adjust | None = None) -> Forces:
        """The forces of the next step, given the real people in each cell as it begins."""
        if adjust is None and (forces := self._compiled_step(counts)):
            return forces
        with np.errstate(all="ignore"):
            x = self.moment(counts, adjust)
            forces = self.reader.forces(x)
            self.feedback |= x._read_counts
            profile = self.profile(x) if self.setup.flowing else None
            # What frailties and rules did to the head counts in the last step is taken to hold in this one.
            drift = 0.0 if self._foreseen is None else counts - self._foreseen
            forces, self.variables = self.stepper.through(x, forces, profile, drift)
            self.feedback |= self.stepper.read_counts
            if self.setup.conversion == "euler":
                self.reader.check_rows(x, forces.links)
            self.observe(x)
        self._links = forces.links
        if self.feedback and self.setup.conversion == "exact" and x.step >= self.differ_from:
            layout, rows = self.exogenous.layout, np.concatenate([counts, forces.entries])
            arcs, probs = arcs_of(layout, True), arc_probs(layout, "exact", forces.links)
            self._foreseen = moved(arcs, rows, rows[arcs.row] * probs, len(counts))
        return forces

    def _compiled_step(self, counts: Floats) -> Forces | None:
        step = len(self.levels)
        smooth = not self.setup.flowing or (step < len(self.profiles) and len(self.profiles[step].edges) <= 2)
        if not (self.compiled and self.start and smooth):
            return None
        if not (read := self.compiled(step, counts, self.start._counts, self.variables)):
            return None
        forces, levels, self.variables = read
        self.levels.append(levels)
        self._links = forces.links
        return forces

    def step_persons(self, persons: Ints, scale: float, adjust: Adjust | None = None) -> Forces:
        """`step` for the microsimulation. The cohort model has run, so a refusal is due to chance."""
        try:
            return self.step(persons / scale, adjust)
        except InputError as error:
            raise InputError(
                f"{error} The cohort model does run, so the likely cause is a state that holds too few "
                f"simulated people at scale {scale:g}. Raise --scale."
            ) from None

    def pass_by(self, counts: Floats, adjust: Adjust | None, links: Floats) -> None:
        """In place of `step`, where there is no feedback and its `links` are known: only read the levels."""
        self.close(counts, adjust)
        self._links = links

    def close(self, counts: Floats, adjust: Adjust | None = None) -> None:
        """Read the levels after the last step."""
        with np.errstate(all="ignore"):
            self.observe(self.moment(counts, adjust))

    def observe(self, x: RunMoment) -> None:
        row = []
        for level in self.reader.levels:
            value = self.reader.level(level, x)
            try:
                row.append(float(value))
            except (TypeError, ValueError):
                where = place(x, f"output {level.name!r}")
                raise InputError(f"{where}: {value!r} is not a number.") from None
        self.levels.append(row)
