"""One setup run for many parameter sets at once: the `ode` and `expected` engines, far faster.

The model's formulas are traced once (see `compartmental.engines.tracing`) and replayed in compiled code. A
formula that cannot be traced, because it uses `if`, `min` or `math` on something that varies, sends
the draws through the plain engine one by one instead, as does a formula that jumps or bends within a
step. The answers are the same either way.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from compartmental.errors import InputError, pick
from compartmental.language.scenarios import Lever, with_strengths
from compartmental.language.trends import Series, overlap
from compartmental.language.vocabulary import Parameter, Values
from .expected import expected, run_chain
from .layout import Flags, Floats
from .ode import ode
from .setup import Setup, levers_of, parameters_of
from .tracing.machine import Program
from .tracing.step import TracedStep
from .trajectory import Trajectory

ENGINES = {"ode": ode, "expected": expected}
# A continuous model is solved twice, with one Runge-Kutta step a step and with two. If they differ by
# more than this share of a measure's peak, the adaptive solver takes the draw over.
_AGREEMENT = 1e-6
_DRAWS_AT_ONCE = 256


@dataclass(frozen=True, eq=False)
class Batch:
    """Many runs of one setup."""

    runner: "Runner"
    inputs: Floats  # [draw, input]
    measures: Mapping[str, Floats]  # each as [draw, time], with the times of `Trajectory`
    valid: Flags  # False for a draw that the plain engine would refuse; its measures are NaN

    def __len__(self) -> int:
        return len(self.valid)

    def __getitem__(self, measure: str) -> Floats:
        return pick("measure", measure, self.measures)

    def total(self, measure: str, start: float = -np.inf, end: float = np.inf) -> Floats:
        """Each draw's flow or `Total` from `start` up to `end`, with a share of any step that they cut."""
        times = self.runner.setup.times
        shares = overlap(times[:-1], times[1:], start, end)
        return (self[measure][:, np.flatnonzero(shares)] * shares[shares > 0]).sum(1)

    def trajectory(self, draw: int) -> Trajectory:
        """All of one draw, counted from 0. For a draw that is not valid, the error that says why."""
        return self.runner.trajectory(self.inputs[draw])

    def require_valid(self) -> "Batch":
        """Raise `InputError` for the first draw that is not valid."""
        for draw in np.flatnonzero(~self.valid).tolist():
            try:
                self.trajectory(draw)
            except InputError as error:
                raise InputError(f"Draw {draw + 1} of {len(self)}: {error}") from None
        return self


class Runner:
    """A setup traced once, to be run again and again for other values of `parameters` and `levers`."""

    def __init__(
        self, setup: Setup, parameters: Sequence[str], levers: Sequence[str] = (), engine: str = "ode"
    ) -> None:
        self.setup, self.parameters, self.levers = setup, tuple(parameters), tuple(levers)
        self.plain = pick("deterministic engine", engine, ENGINES)
        declared, known = parameters_of(setup.model), levers_of(setup.model)
        limits: list[Parameter | Lever] = [pick("parameter", name, declared) for name in parameters]
        limits += [pick("lever", name, known) for name in levers]
        self.lower, self.upper = np.array([[each.lower, each.upper] for each in limits]).reshape(-1, 2).T
        with_strengths(setup.scenario, dict.fromkeys(levers, 0.0))
        self.untraceable: str | None = None  # why the draws go through the plain engine, if they do
        self.steps: list[TracedStep] = []
        self._programs: dict[tuple[str, ...], list[Program]] = {}
        self._looked_at: set[bytes] = set()
        substeps = (2, 1) if engine == "ode" and setup.layout.continuous else (1,)
        try:
            self.steps = [TracedStep(setup, parameters, levers, engine, n) for n in substeps]
            self.steps[0].program(self.steps[0].measures.values())
        except (TypeError, ValueError) as error:
            # If the formula is simply wrong, the plain engine will say so in its own words.
            self.steps, self.untraceable = [], str(error)

    def setup_for(self, inputs: Floats) -> Setup:
        """The setup of one draw."""
        values, count = inputs.tolist(), len(self.parameters)
        setup = self.setup.with_values(dict(zip(self.parameters, values[:count], strict=True)))
        strengths = dict(zip(self.levers, values[count:], strict=True))
        return setup.with_scenario(with_strengths(setup.scenario, strengths))

    def _traced(self, inputs: Floats) -> bool:
        """Whether the compiled step can serve. It reads rates at fixed points, so it cannot see a pulse."""
        usable = inputs[((inputs >= self.lower) & (inputs <= self.upper) & np.isfinite(inputs)).all(axis=1)]
        if self.steps and self.setup.flowing and len(usable):
            # The mean of the draws has every pulse that any has. A pulse that is off by default shows
            # only once its parameter is moved, so look again whenever others are.
            usual = [self.setup.base[name] for name in self.parameters]
            moved = (usable[:, : len(usual)] != np.array(usual, dtype=object)).any(axis=0).tobytes()
            for draw in (usable.mean(axis=0), *usable[:8]) if moved not in self._looked_at else ():
                with suppress(InputError):
                    steps = zip(run_chain(self.setup_for(draw)).profiles, self.steps[0].pieces, strict=False)
                    if any(len(profile.edges) > pieces + 1 for profile, pieces in steps):
                        self.steps, self.untraceable = [], "a rate jumps or bends within a step"
                    self._looked_at.add(moved)
                    break
        return bool(self.steps)

    def run(self, inputs: Floats, measures: Iterable[str] | None = None, *, hasty: bool = False) -> Batch:
        """Run each row of `inputs`: the parameters, then the levers. Keep `measures`, by default all.

        A discrete model's compiled step gives up only on what the plain engine refuses. If the plain engine
        bears that out for the first such draw, a `hasty` run does not ask it about the rest.
        """
        lengths = measure_lengths(self.setup)
        names = tuple(lengths if measures is None else measures)
        kept = {name: np.full((len(inputs), pick("measure", name, lengths)), np.nan) for name in names}
        valid = np.zeros(len(inputs), dtype=bool)
        for first in range(0, len(inputs) if self._traced(inputs) else 0, _DRAWS_AT_ONCE):
            draws = slice(first, first + _DRAWS_AT_ONCE)
            results, valid[draws] = self._replay(inputs[draws], names)
            for i, name in enumerate(names):
                kept[name][draws] = np.where(valid[draws, None], results[:, i, : lengths[name]], np.nan)
        # The plain engine has the last word on whatever the compiled one gave up.
        for draw in np.flatnonzero(~valid):
            with suppress(InputError):
                trajectory = self.plain(self.setup_for(inputs[draw]))
                valid[draw] = True
                for name in names:
                    kept[name][draw] = trajectory[name]
            hasty &= not valid[draw]
            if hasty and self.steps and self.plain is ode and not self.setup.layout.continuous:
                break
        return Batch(self, inputs, kept, valid)

    def trajectory(self, inputs: Floats) -> Trajectory:
        setup, layout = self.setup_for(inputs), self.setup.layout
        # Only the adaptive solver can stop at a New Year within a step.
        if self._traced(inputs[None, :]) and not (setup.flowing and setup.splits_years):
            levels = [level.name for level in layout.levels]
            names = (*layout.cells, *layout.flows, *layout.entries, *levels)
            results, sound = self._replay(inputs[None, :], names, with_extras=True)
            if sound[0]:
                edges = np.cumsum([len(layout.cells), len(layout.flows), len(layout.entries), len(levels)])
                stocks, flows, entries, read, extras = np.hsplit(results[0, :-1].T, edges)
                return Trajectory(setup, stocks, flows[:-1], entries[:-1], extras[:-1], read)
        return self.plain(setup)

    def each(self, inputs: Floats) -> Iterator[tuple[int, Trajectory | InputError]]:
        """Each row's number, with its run or why it is refused, in any order."""
        for row, own in enumerate(inputs):
            try:
                yield row, self.trajectory(own)
            except InputError as error:
                yield row, error

    def quickest(self, measures: Sequence[str], probes: Floats) -> Program | None:
        """A bare program for a search to call, if it is accurate at all the `probes` that are valid."""
        if not self._traced(probes):
            return None
        results, sound = self._replay(probes, tuple(measures))
        accepted = np.isfinite(results[:, -1, -1])
        return self._programs[tuple(measures)][-1] if sound[accepted].all() else None

    def _replay(
        self, inputs: Floats, names: tuple[str, ...], with_extras: bool = False
    ) -> tuple[Floats, Flags]:
        key = (*names, "") if with_extras else names
        if key not in self._programs:
            self._programs[key] = [
                step.program([*(step.measures[name] for name in names), *step.extras * with_extras])
                for step in self.steps
            ]
        results, *coarser = (program.run(inputs) for program in self._programs[key])
        sound = np.isfinite(results[:, -1, -1]) & ((inputs >= self.lower) & (inputs <= self.upper)).all(1)
        for other in coarser:
            peak = np.abs(results[..., :-1]).max(axis=2)
            with np.errstate(invalid="ignore"):
                sound &= (np.abs(other - results)[..., :-1].max(axis=2) <= _AGREEMENT * peak).all(axis=1)
        return results, sound & np.isfinite(inputs).all(axis=1)


# From a setup, and the parameters and levers that are to vary. `Runner` itself is one.
MakeRunner: TypeAlias = Callable[[Setup, Sequence[str], Sequence[str]], Runner]


def as_rows(setup: Setup, draws: Sequence[Values]) -> tuple[list[str], Floats | None]:
    """The parameters that the draws give, and a row for each draw; no rows if any is a series."""
    names = list(dict.fromkeys(name for draw in draws for name in draw))
    rows = [[draw.get(name, setup.base.get(name)) for name in names] for draw in draws]
    varying = any(isinstance(value, Series) for row in rows for value in row)
    return names, None if varying else np.array(rows, dtype=float)


def run_draws(setup: Setup, draws: Sequence[Values], engine: str = "ode") -> Iterable[Trajectory]:
    """The trajectory of each of a parameter set's draws, in turn."""
    names, rows = as_rows(setup, draws)
    if len(draws) == 1 or rows is None:
        plain = pick("deterministic engine", engine, ENGINES)
        return (plain(setup.with_values(draw)) for draw in draws)
    return map(Runner(setup, names, engine=engine).trajectory, rows)


def measure_lengths(setup: Setup) -> dict[str, int]:
    """Every measure's name, with the number of values that a run gives it."""
    layout = setup.layout
    lengths = dict.fromkeys(layout.cells, setup.steps + 1)
    lengths |= dict.fromkeys([*layout.flows, *layout.entries, *(t.name for t in layout.totals)], setup.steps)
    return lengths | {level.name: setup.steps + 1 for level in layout.levels}
