"""What a model's formulas see that the run cannot change: parameters and levers, at any time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from compartmental.engines.setup import Setup, levers_of
from compartmental.errors import unknown
from compartmental.language.scenarios import pulled
from compartmental.language.trends import Series
from compartmental.language.vocabulary import Value
from .pulses import stepped_series, stepped_timing

# What formulas read and give. It is a float, unless an engine hands them an array of many, or a `Symbol`
# to trace them with. What they give is checked as they run.
Number: TypeAlias = Any


class ParameterValues:
    """Parameter values, as `p.name` or `p["name"]`."""

    def __init__(self, values: Mapping[str, Number]) -> None:
        self.__dict__.update(values)

    def __getattr__(self, name: str) -> Number:
        if name.startswith("__"):
            raise AttributeError(name)
        raise unknown("parameter", name, self.__dict__)

    def __getitem__(self, name: str) -> Number:
        return getattr(self, name)


class Named(dict[str, Number]):
    """Values by name, with help for a misspelt one."""

    def __init__(self, kind: str, values: Mapping[str, Number]) -> None:
        super().__init__(values)
        self.kind = kind

    def __missing__(self, name: str) -> Number:
        raise unknown(self.kind, name, self)


class Exogenous:
    """What stays the same through a run, worked out once.

    `values` may hold arrays, one number for each of many parameter sets. If `stepped`, levers and series are
    read only as steps begin, as in a discrete model, so a short one is spread over its step.
    """

    def __init__(
        self, setup: Setup, values: Mapping[str, Number] | None = None, *, stepped: bool = False
    ) -> None:
        self.setup = setup
        self.layout = layout = setup.layout
        self.values = dict(setup.values if values is None else values)
        self.series = {name: value for name, value in self.values.items() if isinstance(value, Series)}
        self.constant = ParameterValues(self.values)
        self.levers = levers_of(setup.model)
        self.resting = {lever.name: lever.neutral for lever in setup.model.levers}
        self.formulas = {**setup.model.quantities, **{v.name: v.initial for v in setup.model.variables}}
        bounds = {state: layout.cells_of(state) for state in layout.states}
        self.spans = {state: (int(cells[0]), int(cells[-1]) + 1) for state, cells in bounds.items()}

        timings = [each.timing or self.levers[each.lever].timing for each in setup.scenario.settings]
        dates = [t for each in timings for t in (each.start, each.full or each.start, each.end)]
        dates += [t for series in self.series.values() for t in series.times]
        self.dates = np.unique([t for t in dates if math.isfinite(t)])  # when they jump or bend
        if stepped or not setup.flowing:
            timings = [stepped_timing(setup, timing) for timing in timings]
            self.series = {name: stepped_series(setup, series) for name, series in self.series.items()}
        self.timings = timings  # of the settings, as the run reads them
        self.settings = [replace(s, timing=t) for s, t in zip(setup.scenario.settings, timings, strict=True)]

        self.links = {name: np.flatnonzero(layout.link_flow == f) for f, name in enumerate(layout.flows)}
        self.multipliers = sorted({setting.lever for setting in self.settings} - set(self.resting))
        self.levers_on = {
            name: [lever for lever in self.multipliers if name in layout.groups[lever]]
            for name in layout.flows + layout.entries
        }
        # What `x.flow` adds up under each name: flows and entries, and a total's `plus`.
        self.sums: dict[str, tuple[Sequence[str], Value]] = {n: (g, 0.0) for n, g in layout.groups.items()}
        self.sums |= {total.name: (total.flows, total.plus or 0.0) for total in layout.totals}
        self.flows_read: set[str] = set()  # those whose actual size a formula has asked for

    def parameters(self, t: Number) -> ParameterValues:
        if not self.series:
            return self.constant
        return ParameterValues(self.values | {name: series.at(t) for name, series in self.series.items()})

    def lever_values(self, t: Number) -> Named:
        values = Named("lever", self.resting)
        for setting in self.settings:
            lever = self.levers[setting.lever]
            values[lever.name] = pulled(lever, values.get(lever.name, lever.neutral), setting, t)
        return values
