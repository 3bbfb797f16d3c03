"""Formulas read for every step at once. Symbols refuse whatever would treat many times otherwise than one."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress

import numpy as np

from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment, per_cell
from compartmental.engines.forces.reading import ROUNDING, Forces, Reader
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from .symbols import Symbol, Tape


def _moment(exogenous: Exogenous, times: int, stocks: Floats | None = None) -> RunMoment:
    """At the first so many times. Without `stocks`, a formula that reads head counts raises."""
    tape, setup, counts, start = Tape(), exogenous.setup, None, None
    if stocks is not None:
        counts = np.fromiter(map(tape.table, stocks.T), dtype=object, count=stocks.shape[1])
        start = RunMoment(exogenous, 0, float(setup.times[0]), stocks[0])
    return RunMoment(
        exogenous, tape.table(np.arange(times)), tape.table(setup.times[:times]), counts, start=start
    )


def _table(values: Sequence[Number], times: int) -> Floats:
    """By [time, value]."""
    table, tape = np.empty((times, len(values))), Tape()
    for column, value in enumerate(values):
        table[:, column] = (value if isinstance(value, Symbol) else tape.symbol(value)).value
    return table


def forces_ahead(exogenous: Exogenous) -> list[Forces] | None:
    """By step, as `Dynamics` gives them. None if they have feedback, are unsound or cannot be traced."""
    setup, layout, reader = exogenous.setup, exogenous.layout, Reader(exogenous)
    if (setup.flowing and not setup.held) or setup.model.variables:
        return None
    try:
        with np.errstate(all="ignore"):
            x = _moment(exogenous, setup.steps)
            raw = [
                _table(read(x), setup.steps)
                for read in (reader.raw_links, reader.raw_entries, reader.raw_extras)
            ]
            levers = _table([x.lever[name] for name in reader.levered], setup.steps)
    except (TypeError, ValueError):  # InputError is one
        return None
    if x._read_counts or not all(((each >= -ROUNDING) & (each < np.inf)).all() for each in raw):
        return None
    links, entries, extras = (np.maximum(each, 0.0) for each in raw)
    before = layout.by_cell(links)
    links[:, reader.remainders] = np.maximum(1 - before[:, layout.link_cell[reader.remainders]], 0)
    for lever, (own_links, own_entries) in zip(levers.T, reader.levered.values(), strict=True):
        links[:, own_links] *= lever[:, None]
        entries[:, own_entries] *= lever[:, None]
    sums = [before] * bool(len(reader.remainders)) + [layout.by_cell(links)] * (setup.conversion == "euler")
    return (
        list(map(Forces, links, entries, extras))
        if all(each.max() <= 1 + ROUNDING for each in sums)
        else None
    )


def levels_of(exogenous: Exogenous, stocks: Floats) -> Floats:
    """From head counts by time and cell to the `Level`s of a model without variables."""
    reader = Reader(exogenous)
    with suppress(TypeError, ValueError), np.errstate(all="ignore"):
        x = _moment(exogenous, len(stocks), stocks)
        return _table([reader.level(level, x) for level in reader.levels], len(stocks))
    dynamics = Dynamics(exogenous.setup)
    for counts in stocks:
        dynamics.close(counts)
    exogenous.flows_read |= dynamics.exogenous.flows_read
    return np.array(dynamics.levels)


def level_reader(setup: Setup) -> Callable[[Floats], Floats]:
    """`levels_of` for many runs. Weighted head counts are linear, so their weights are read only once."""
    exogenous, levels, times = Exogenous(setup), setup.layout.levels, setup.steps + 1
    weights = np.zeros((times, len(levels), len(setup.layout.cells)))
    with suppress(TypeError, ValueError), np.errstate(all="ignore"):
        x = _moment(exogenous, times)
        for i, level in enumerate(levels):
            if not isinstance(level.value, Mapping) or x._read_counts:
                raise TypeError
            for state, weight in level.value.items():
                weights[:, i, slice(*exogenous.spans[state])] = _table(
                    per_cell(weight, x, state, level.name), times
                )
        if not x._read_counts:
            return lambda stocks: (weights * stocks[:, None, :]).sum(axis=2)
    return lambda stocks: levels_of(exogenous, stocks)
