"""What any engine returns: stocks, flows and outputs over time, in real people."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmental.errors import pick
from compartmental.language.trends import overlap
from .forces.adjustment import Adjustment, Survivors
from .layout import Floats
from .setup import Setup


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run. Stocks and levels have a row for each of `setup.times`, the rest a row for each step."""

    setup: Setup
    stocks: Floats  # [time, cell]
    flows: Floats  # [step, flow]
    entries: Floats  # [step, entry]
    extras: Floats  # [step, total]: each total's `plus`
    levels: Floats  # [time, level]
    gave_way: float = 0.0  # person-steps in which a probability gave way; see `personal_links`
    adjustments: Sequence[Adjustment] = ()  # by time, if people differ in flows that the formulas read
    survivors: Survivors | None = None  # if they differ, and the model has a tail
    old_year: "Trajectory | None" = None  # of each step, the part before `setup.new_years`, if it is known
    applicants: Floats | None = None  # [step, rule, 2]: for limited places, as a step begins and within it
    reached: float | None = None  # people whom any rule reached, if the compartmental model counted them
    years_lost: float | None = None  # to overdose over whole lifetimes, discounted, if the run counted them
    rule_costs: Floats | None = None  # [step]: paid for the people whom rules reach, if any rule has a cost

    @cached_property
    def measures(self) -> dict[str, Floats]:
        """Every compartment, flow, entry and output by name."""
        layout = self.setup.layout
        measures = dict(zip(layout.cells, self.stocks.T, strict=True))
        measures |= zip(layout.flows, self.flows.T, strict=True)
        measures |= zip(layout.entries, self.entries.T, strict=True)
        for total, extra in zip(layout.totals, self.extras.T, strict=True):
            measures[total.name] = sum((measures[name] for name in total.flows), extra)
        return measures | {level.name: row for level, row in zip(layout.levels, self.levels.T, strict=True)}

    def __getitem__(self, measure: str) -> Floats:
        return pick("measure", measure, self.measures)

    def total(self, measure: str, start: float = -np.inf, end: float = np.inf) -> float:
        """A flow or `Total` from `start` up to `end`. A step that is partly inside counts for that part."""
        starts, ends = self.setup.times[:-1], self.setup.times[1:]
        values = self[measure][: len(starts)]
        if self.old_year is not None:
            early, turn = self.old_year[measure][: len(starts)], self.setup.new_years
            values, starts, ends = np.hstack([[early, starts, turn], [values - early, turn, ends]])
        shares = overlap(starts, ends, start, end)
        return float((values * shares)[shares > 0].sum())

    def by_year(self, measure: str) -> dict[int, float]:
        """A flow or `Total` for each whole calendar year of the run."""
        return {year: self.total(measure, year, year + 1) for year in self.setup.whole_years}
