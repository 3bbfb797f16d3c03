"""How long spells last: a life table from the microsimulation, beside the cohort model's."""

import numpy as np
import pandas as pd

from compartmental.engines.layout import Floats, Layout, sum_by
from microsim.records.life_tables import incidence
from microsim.records.recorder import STILL_THERE, Spells
from .moments import Moments

MONTHS = 24  # or cycles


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


def retention(tables: list[SpellLengths], moments: Moments) -> pd.DataFrame:
    """The share of spells that outlast each month, with its 95% interval, and its expectation."""
    ended = np.sum([table.ended for table in tables], axis=0)[1:]
    censored = np.sum([table.all for table in tables], axis=0)[1:] - ended
    at_risk, *gone = incidence(np.column_stack([censored, ended, np.zeros_like(ended)]))
    share, high, low = np.where(at_risk > 0, 1 - np.array(gone), np.nan)[:, :-1]
    with np.errstate(invalid="ignore", divide="ignore"):
        expected = _expected(moments, tables[0].state)
    months = np.arange(MONTHS + 1) * 12 / moments.chain.trajectory.setup.steps_per_year
    columns = {"persons": share, "low": low, "high": high, "expected": expected}
    return pd.DataFrame(
        {"months": months if (months % 1).any() else months.astype(int)}
        | {k: np.append(1.0, v) for k, v in columns.items()}
    )


def _expected(moments: Moments, state: int) -> Floats:
    layout, chain = moments.strata.subcells.layout, moments.chain
    inside, cells = layout.cell_state == state, len(layout.cells)
    people = np.zeros((MONTHS + 1, *chain.at_rows.shape[1:]))  # by months completed, and last everyone
    at_risk, stayed = np.zeros((2, MONTHS))
    for step, at_rows in enumerate(chain.at_rows):
        people[-1] = at_rows
        moved = chain.transition(step, moments.strata).forward(people)
        at_risk += people[:-1].sum(axis=(1, 2))
        stayed += moved.stayed[:-1].sum(axis=(1, 2))
        people[1:-1, :, :cells] = sum_by(layout.cell_next, moved.stayed[:-2], cells)
        people[0, :, :cells] = moved.arrived[-1] * inside
    return np.cumprod(stayed / at_risk, dtype=float)
