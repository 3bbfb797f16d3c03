"""What any engine returns: stocks, flows and outputs over time, in real people."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmental.errors import pick
from compartmental.layout import Floats
from compartmental.setup import Setup
from compartmental.trends import INSTANT
from compartmental.vocabulary import Level


@dataclass(frozen=True, eq=False)
class Trajectory:
    """One run. Stocks and levels have a row for each of `setup.times`, the rest a row for each step."""

    setup: Setup
    stocks: Floats  # [time, cell]
    flows: Floats  # [step, flow]
    entries: Floats  # [step, entry]
    extras: Floats  # [step, total]: each total's `plus`
    levels: Floats  # [time, level]
    gave_way: float = 0.0  # person-steps in which a probability gave way; see `strata.personal_links`

    @cached_property
    def measures(self) -> dict[str, Floats]:
        """Every compartment, flow, entry and output by name."""
        layout = self.setup.layout
        levels = [output.name for output in self.setup.model.outputs if isinstance(output, Level)]
        measures = dict(zip(layout.cells, self.stocks.T, strict=True))
        measures |= zip(layout.flows, self.flows.T, strict=True)
        measures |= zip(layout.entries, self.entries.T, strict=True)
        for total, extra in zip(layout.totals, self.extras.T, strict=True):
            measures[total.name] = sum((measures[name] for name in total.flows), extra)
        return measures | dict(zip(levels, self.levels.T, strict=True))

    def __getitem__(self, measure: str) -> Floats:
        return pick("measure", measure, self.measures)

    def total(self, measure: str, start: float = -np.inf, end: float = np.inf) -> float:
        """A flow or `Total`, summed over the steps that begin from `start` and before `end`."""
        times = self.setup.times[:-1]
        return float(self[measure][: len(times)][(times >= start - INSTANT) & (times < end - INSTANT)].sum())

    def by_year(self, measure: str) -> dict[int, float]:
        """A flow or `Total` for each whole calendar year of the run."""
        return {year: self.total(measure, year, year + 1) for year in self.setup.whole_years}
