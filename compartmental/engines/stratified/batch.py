"""The stratified cohort model for many parameter sets.

A discrete model without feedback has forces that are known ahead. They are read for every draw and step at
once, as arrays, and the draws are stepped together. Any other model goes through the plain engine.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from compartmental.engines.batch import ENGINES, Batch, Runner, measure_lengths
from compartmental.engines.economics.prices import values_flows
from compartmental.engines.expected import with_people
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment
from compartmental.engines.forces.reading import ROUNDING, Reader
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup, levers_of
from compartmental.engines.trajectory import Trajectory
from compartmental.errors import InputError, pick
from compartmental.language.trends import Series
from .people import StratifiedPeople, follow, of_draw
from .strata import Strata

_DRAWS_AT_ONCE, _LINKS_AT_ONCE = 128, 1_000_000


def run_together(
    setups: Sequence[Setup], strata: Strata, levels: bool = True, engine: str = "expected"
) -> Iterator[Trajectory | InputError]:
    """Each one's run, or why it is refused. They differ only in parameters' values and levers' strengths.

    Without `levels`, those may be left as NaN.
    """
    size = int(np.clip(_LINKS_AT_ONCE // strata.links, 1, _DRAWS_AT_ONCE))
    for first in range(0, len(setups), size):
        some, own = setups[first : first + size], of_draw(strata, slice(first, first + size))
        runs: Sequence[Trajectory | None] = [None] * len(some)
        with suppress(ValueError, TypeError, IndexError), np.errstate(all="ignore"):  # InputError is one
            runs = _by_arrays(some, own, levels)
        for draw, (setup, run) in enumerate(zip(some, runs, strict=True)):
            try:
                yield run or ENGINES[engine](setup, of_draw(own, slice(draw, draw + 1)))
            except InputError as error:
                yield error


def all_together(setups: Sequence[Setup], strata: Strata) -> Iterator[Trajectory]:
    for run in run_together(setups, strata):
        if isinstance(run, InputError):
            raise run
        yield run


def read_ahead(setup: Setup) -> bool:
    """Whether the draws of this setup can be stepped together."""
    with suppress(ValueError, TypeError, IndexError), np.errstate(all="ignore"):
        return _forces([setup]) is not None
    return False


def _by_arrays(setups: Sequence[Setup], strata: Strata, with_levels: bool) -> list[Trajectory | None]:
    """None for a draw that the plain engine must judge."""
    setup, layout = setups[0], setups[0].layout
    forces, valid = _forces(setups)
    links, entries, extras = np.split(forces, np.cumsum([len(layout.link_cell), len(layout.entries)]), axis=2)
    start = np.zeros((len(setups), len(layout.cells)))
    for draw in np.flatnonzero(valid).tolist():
        try:
            start[draw] = Reader(Exogenous(setups[draw])).initial()
        except InputError:
            valid[draw] = False
    people = StratifiedPeople(setup, strata, start, links[0])
    stocks, flows = follow(people, links, entries)
    levels = np.full((*stocks.shape[:2], len(layout.levels)), np.nan)
    if layout.levels and with_levels:
        levels = _read(setups, lambda reader, x: [reader.level(each, x) for each in reader.levels], stocks)

    def run_of(draw: int) -> Trajectory:
        people_there, moves, joined, added, read = (
            e[:, draw].copy() for e in (stocks, flows, entries, extras, levels)
        )
        return with_people(Trajectory(setups[draw], people_there, moves, joined, added, read), people, draw)

    return [run_of(draw) if sound else None for draw, sound in enumerate(valid)]


def _forces(setups: Sequence[Setup]) -> tuple[Floats, Flags]:
    """Links, entries and extras by [step, draw], and the draws in which all of them make sense."""
    setup, layout, links = setups[0], setups[0].layout, len(setups[0].layout.link_cell)
    if setup.flowing or setup.model.variables or values_flows(setup):
        raise ValueError

    def both(reader: Reader, x: RunMoment) -> list[Number]:
        return [*reader.raw_links(x), *reader.raw_entries(x), *reader.raw_extras(x), *reader.at_many_times(x)]

    raw, forces = np.split(_read(setups, both), 2, axis=2)
    valid = np.asarray(((raw >= -ROUNDING) & np.isfinite(forces)).all(axis=(0, 2)))
    valid &= (layout.by_cell(forces[..., :links]) <= 1 + ROUNDING).all(axis=(0, 2))
    # Before its remainder is worked out, a state's row holds the probability of staying.
    rows = layout.by_cell(raw[..., :links])[..., layout.link_cell[layout.link_remainder]]
    valid &= (rows <= 1 + ROUNDING).all(axis=(0, 2))
    return np.where(valid[:, None], np.maximum(forces, 0.0), 0.0), valid


def _read(
    setups: Sequence[Setup], values: Callable[[Reader, RunMoment], list[Number]], stocks: Floats | None = None
) -> Floats:
    """By [time, draw, value]: as each step begins, or with `stocks` by [time, draw] at every time."""
    setup, draws = setups[0], len(setups)
    steps = np.repeat(np.arange(setup.steps + (stocks is not None)), draws)

    def column(given: Iterable[float | Series]) -> Number:
        first, *others = each = list(given)
        same = all(other == first for other in others)
        return first if same else np.tile(np.array(each, dtype=float), len(steps) // draws)

    own, settings = (
        [each.values for each in setups],
        zip(*(each.scenario.settings for each in setups), strict=True),
    )
    scenario = replace(
        setup.scenario, settings=[replace(s[0], value=column(e.value for e in s)) for s in settings]
    )
    exogenous = Exogenous(replace(setup, scenario=scenario), {n: column(v[n] for v in own) for n in own[0]})
    counts = None if stocks is None else stocks.reshape(len(steps), -1)
    start = None
    if stocks is not None:
        start = RunMoment(exogenous, 0 * steps, setup.times[0 * steps], np.tile(stocks[0].T, len(stocks)))
    x = RunMoment(exogenous, steps, setup.times[steps], None if counts is None else counts.T, start=start)
    table = np.column_stack(np.broadcast_arrays(steps, *values(Reader(exogenous), x))[1:]).astype(float)
    if exogenous.flows_read or (stocks is None and x._read_counts):
        raise ValueError
    # A formula might take an array and mean something else by it.
    for i in (len(steps) // 3, len(steps) - 1):
        one, step = Exogenous(setups[i % draws]), int(steps[i])
        start = None if counts is None else RunMoment(one, 0, float(setup.times[0]), counts[i % draws])
        alone = RunMoment(
            one, step, float(setup.times[step]), None if counts is None else counts[i], start=start
        )
        if not np.allclose(
            np.hstack(values(Reader(one), alone)), table[i], rtol=1e-9, atol=0, equal_nan=True
        ):
            raise ValueError
    return table.reshape(-1, draws, table.shape[1])


class StratifiedRunner(Runner):
    """A `Runner` of the cohort model with strata. `strata_for` is given the levers that the model lacks."""

    def __init__(
        self,
        setup: Setup,
        parameters: Sequence[str],
        levers: Sequence[str],
        strata_for: Callable[[Mapping[str, float]], Strata],
        engine: str = "expected",
    ) -> None:
        self.engine, self.steps = engine, []
        self.setup, self.parameters, self.strata_for = setup, tuple(parameters), strata_for
        self.levers = tuple(name for name in levers if name in levers_of(setup.model))
        self.of_rules = tuple(name for name in levers if name not in self.levers)
        self.untraceable = (
            None if read_ahead(setup) else "Strata are stepped one run at a time in this model."
        )

    def _runs(self, inputs: Floats, levels: bool = True) -> Iterator[tuple[int, Trajectory | InputError]]:
        own, of_rules = np.hsplit(inputs, [len(self.parameters) + len(self.levers)])
        groups: dict[tuple[float, ...], dict[int, Setup]] = {}
        for row, strengths in enumerate(of_rules.tolist()):
            try:
                groups.setdefault(tuple(strengths), {})[row] = self.setup_for(own[row])
            except InputError as error:
                yield row, error
        for strengths, setups in groups.items():
            strata = self.strata_for(dict(zip(self.of_rules, strengths, strict=True)))
            yield from zip(
                setups, run_together(list(setups.values()), strata, levels, self.engine), strict=True
            )

    def run(self, inputs: Floats, measures: Iterable[str] | None = None, *, hasty: bool = False) -> Batch:
        lengths, valid = measure_lengths(self.setup), np.zeros(len(inputs), dtype=bool)
        kept = {n: np.full((len(inputs), pick("measure", n, lengths)), np.nan) for n in measures or lengths}
        for row, run in self._runs(inputs, any(level.name in kept for level in self.setup.layout.levels)):
            if isinstance(run, Trajectory):
                valid[row] = True
                for name, values in kept.items():
                    values[row] = run[name]
        return Batch(self, inputs, kept, valid)

    def each(self, inputs: Floats) -> Iterator[tuple[int, Trajectory | InputError]]:
        return self._runs(inputs, levels=False)

    def trajectory(self, inputs: Floats) -> Trajectory:
        ((_, run),) = self._runs(inputs[None])
        if isinstance(run, InputError):
            raise run
        return run
