"""A spell's value comes from running sums. Here it is added up month by month."""

import numpy as np
import pytest
from toys import persons

from compartmental.engines.setup import prepare
from compartmental.engines.valuation import COST, LIFE_YEARS
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.people.cohorts import INDEX_BITS
from microsim.prepared import prepare_arm
from microsim.records.histories import joined
from microsim.records.recorder import STILL_THERE, Recorder
from microsim.records.values import MEASURES, SpellValues


@pytest.fixture(scope="module")
def valued():
    setup, parts = prepare(published_model("opym-current"), end=2018), []
    prepared = prepare_arm(Arm(setup))
    persons(setup, 0.002, recorder=Recorder(parts.append))
    return SpellValues(prepared, prepared.arm.terms(), [LIFE_YEARS, COST]), joined(parts)


def month_by_month(values, spells, since):
    totals = np.zeros((len(spells.person), 2))
    for total, state, start, end, flow, first in zip(
        totals, spells.state, spells.start, spells.end, spells.flow, since, strict=True
    ):
        for time in range(max(start, first, 0), end + (flow == STILL_THERE)):
            row = min(values.first[state] + time - start, values.first[state + 1] - 1)
            total += values.by_clock[row, time]
        if flow != STILL_THERE and end > first:
            total += values.by_event[end - 1, flow]
    return totals


def test_whole_spells_and_their_later_parts(valued):
    values, spells = valued
    assert (spells.start < 0).any() and (spells.flow == STILL_THERE).any() and values.by_event.any()
    whole, since = np.zeros(len(spells.person), dtype=int), np.arange(len(spells.person)) % 38
    assert values.of(spells) == pytest.approx(month_by_month(values, spells, whole), rel=1e-9, abs=1e-7)
    assert values.of(spells, since) == pytest.approx(
        month_by_month(values, spells, since), rel=1e-9, abs=1e-7
    )


def test_pools_hold_each_cohorts_people_by_their_number(valued):
    values, spells = valued
    pools, wanted = np.zeros((2, (spells.person >> INDEX_BITS).max() + 1, 4, MEASURES))
    values.add_to(pools, spells)
    np.add.at(wanted[..., :2], (spells.person >> INDEX_BITS, spells.person % 4), values.of(spells))
    assert pools == pytest.approx(wanted, rel=1e-7, abs=1e-7)
