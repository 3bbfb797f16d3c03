"""Staying on medication, and relapse on and after it, by medication and month of treatment.

`level` counts from 0: months 1 to 6, and then 7 or later.
"""

import math
from collections.abc import Sequence

import numpy as np

from compartmental import Moment, Parameters
from compartmental.language.formulas import Computed
from compartmental.language.vocabulary import Provenance, TableEntry

Names = list[tuple[str, ...]]
Table = Sequence[Sequence[float]]

MEDICATIONS = {"bup": "buprenorphine", "methadone": "methadone"}
LEVELS = 7

# The paper's monthly probabilities, by medication and level.
RETENTION = (
    (0.680, 0.820, 0.851, 0.869, 0.881, 0.890, 0.917),
    (0.798, 0.890, 0.910, 0.921, 0.928, 0.934, 0.950),
)
RELAPSE = (
    (0.270, 0.157, 0.104, 0.073, 0.054, 0.040, 0.016),
    (0.170, 0.095, 0.062, 0.044, 0.032, 0.024, 0.010),
)
# The hazard ratios of leaving that take the paper's retention to the trials' 46% and 74% at six months.
TRIAL_RATIOS = tuple(
    math.log(six_months) / math.log(math.prod(row[:6]))
    for row, six_months in zip(RETENTION, (0.46, 0.74), strict=True)
)


def names_of(table: str) -> Names:
    """A table's parameters, by level and medication."""
    return [tuple(f"{table}_{drug}_{level + 1}" for drug in MEDICATIONS) for level in range(LEVELS)]


STAYING, RELAPSE_SHARE, RELAPSE_AFTER = map(names_of, ("retention", "relapse_share", "relapse_after"))


def _table(names: Names, values: Table, unit: str, source: Provenance, words: str) -> list[TableEntry]:
    months = [*map(str, range(1, LEVELS)), f"{LEVELS} or later"]
    return [
        TableEntry(names[level][m], values[m][level], unit, source, words.format(drug, month), upper=1)
        for m, drug in enumerate(MEDICATIONS.values())
        for level, month in enumerate(months)
    ]


_AT_ONCE = (np.array(RELAPSE) / (1 - np.array(RETENTION))).tolist()
_TABLES = (
    *_table(STAYING, RETENTION, "a month", "printed", "Staying on {} in month {}"),
    *_table(
        RELAPSE_SHARE,
        _AT_ONCE,
        "share",
        "derived",
        "Of those who leave {} in month {}, those who relapse at once",
    ),
    *_table(RELAPSE_AFTER, RELAPSE, "a month", "printed", "Relapse after stopping {} in month {}"),
)
# The starting steady state knows only these tables, and hazard ratios can make spells far longer.
_START = TableEntry(
    "R_0_ratio",
    1.0,
    "ratio",
    "derived",
    "On medication at the start, against what the monthly retention implies",
)
PARAMETERS = (*_TABLES, _START)


def _mixed(p: Parameters, buprenorphine: float, methadone: float) -> float:
    return p.bup_share * buprenorphine + (1 - p.bup_share) * methadone


def _least(a: Computed, b: Computed) -> Computed:
    """`numpy.minimum`, but quicker on single numbers."""
    return min(a, b) if isinstance(a, float) and isinstance(b, float) else np.minimum(a, b)


def usual_relapse(p: Parameters, level: int) -> float:
    """On medication, without the retention lever."""
    (bup, methadone), (bup_part, methadone_part) = STAYING[level], RELAPSE_SHARE[level]
    return _mixed(p, p[bup_part] * (1 - p[bup]), p[methadone_part] * (1 - p[methadone]))


def _wanted(p: Parameters, level: int, lever: float) -> tuple[float, float]:
    """Relapse keeps its share of those who leave, whatever the lever does to retention."""
    bup, methadone = p[STAYING[level][0]], p[STAYING[level][1]]
    usual = _mixed(p, bup, methadone)
    stay = usual + lever * (_mixed(p, bup ** TRIAL_RATIOS[0], methadone ** TRIAL_RATIOS[1]) - usual)
    return stay, usual_relapse(p, level) * (1 - stay) / (1 - usual + 1e-300)


def stay_and_relapse(p: Parameters, level: int, lever: float, other_exits: float) -> tuple[float, float]:
    """The monthly probabilities. Those who leave include `other_exits`, such as death, which come first."""
    stay, relapse = _wanted(p, level, lever)
    stay = _least(stay, 1 - other_exits)
    return stay, _least(relapse, 1 - stay - other_exits)


def relapse_after(p: Parameters, level: int) -> float:
    return p.relapse_PR_ratio * _mixed(p, p[RELAPSE_AFTER[level][0]], p[RELAPSE_AFTER[level][1]])


def _crowded(p: Parameters, x: Moment) -> Computed:
    taken = [sum(_wanted(p, j, x.lever["retention"])) + x.other_exits[j > 0] for j in range(LEVELS)]
    return np.max(np.broadcast_arrays(*taken), axis=0) > 1


CEILINGS = {
    "relapse or retention on medication was lowered to leave room for death and other exits": _crowded
}
