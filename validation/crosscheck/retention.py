"""How long spells last: a life table from the microsimulation, beside the cohort model's."""

import numpy as np
import pandas as pd

from compartmental.engines.expected import Chain
from compartmental.engines.layout import Floats, Layout, sum_by
from microsim.records.life_tables import incidence
from microsim.records.recorder import STILL_THERE, Spells

MONTHS = 24


def clocked_state(layout: Layout) -> int | None:
    """The state whose flows tell the most months apart, if any does."""
    return int(layout.cell_state[layout.cell_months.argmax()]) if layout.cell_months.any() else None


class SpellLengths:
    """A sink for spells: counts those of one state that began in the run, by length and by how they ended."""

    def __init__(self, state: int) -> None:
        self.state = state
        self.ended, self.all = np.zeros((2, MONTHS + 2))

    def __call__(self, spells: Spells) -> None:
        own = np.flatnonzero((spells.state == self.state) & (spells.start > 0))
        length = np.minimum(spells.end[own] - spells.start[own], MONTHS + 1)
        self.all += np.bincount(length, minlength=MONTHS + 2)
        self.ended += np.bincount(length[spells.flow[own] != STILL_THERE], minlength=MONTHS + 2)


def retention(tables: list[SpellLengths], chain: Chain) -> pd.DataFrame:
    """The share of spells that outlast each month, with its 95% interval, and its expectation."""
    ended = np.sum([table.ended for table in tables], axis=0)[1:]
    censored = np.sum([table.all for table in tables], axis=0)[1:] - ended
    at_risk, *gone = incidence(np.column_stack([censored, ended, np.zeros_like(ended)]))
    share, high, low = np.where(at_risk > 0, 1 - np.array(gone), np.nan)[:, :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = _expected(chain, tables[0].state)
    columns = {"persons": share, "low": low, "high": high, "expected": expected}
    return pd.DataFrame(
        {"months": np.arange(MONTHS + 1)} | {k: np.append(1.0, v) for k, v in columns.items()}
    )


def _expected(chain: Chain, state: int) -> Floats:
    layout, arcs = chain.trajectory.setup.layout, chain.arcs
    cells = np.flatnonzero(layout.cell_state == state)
    arriving = np.isin(arcs.target, cells)
    doors = len(layout.cells) + np.flatnonzero(np.isin(layout.entry_cell, cells))
    people = np.zeros((MONTHS, chain.probs.shape[1], len(cells)))  # by months completed
    at_risk, stayed = np.zeros((2, MONTHS))
    for probabilities, at_rows in zip(chain.probs, chain.at_rows, strict=True):
        staying = 1 - sum_by(arcs.row, probabilities, arcs.rows)
        left = people * staying[:, cells]
        at_risk += people.sum(axis=(1, 2))
        stayed += left.sum(axis=(1, 2))
        people[1:] = sum_by(layout.cell_next[cells] - cells[0], left[:-1], len(cells))
        arrivals = (at_rows[:, arcs.row] * probabilities)[:, arriving]
        people[0] = sum_by(arcs.target[arriving] - cells[0], arrivals, len(cells))
        people[0] += sum_by(arcs.row_next[doors] - cells[0], (at_rows * staying)[:, doors], len(cells))
    return np.cumprod(stayed / at_risk, dtype=float)
