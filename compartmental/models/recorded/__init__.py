"""Recorded opioid overdose deaths and residents, by postal code or "US". Each table names its source."""

import csv
from functools import cache
from pathlib import Path

NATION = "US"
FIRST_SHOWN, LAST_FINAL, PROVISIONAL = 2015, 2024, 2025

# Any-opioid deaths in the US, as reported to CDC's Vital Statistics Rapid Release for 2025 and for 2024.
_NATIONAL_RATIO = 45_013 / 54_924
# Deaths from any opioid change less than those from synthetic opioids: in 2025 the nation's, by this power.
SYNTHETIC_POWER = 0.82


def data_lines(path: Path) -> list[str]:
    """Of one of the package's tables, without the comments that name its source."""
    return [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("#")]


@cache
def by_state(path: Path) -> dict[str, dict[str, float]]:
    """One of the package's tables with a row for each state. Empty cells are left out."""
    return {
        row["state"]: {name: float(cell) for name, cell in row.items() if cell and name != "state"}
        for row in csv.DictReader(data_lines(path))
    }


@cache
def _yearly(name: str) -> dict[str, dict[int, int]]:
    table = by_state(Path(__file__).with_name(f"{name}.csv"))
    states = {state: {int(year): int(n) for year, n in row.items()} for state, row in table.items()}
    years = sorted({year for row in states.values() for year in row})
    return states | {NATION: {year: sum(row.get(year, 0) for row in states.values()) for year in years}}


STATES = tuple(state for state in _yearly("deaths") if state != NATION)  # with the District of Columbia


def final_deaths(place: str | None, first: int = FIRST_SHOWN, last: int = LAST_FINAL) -> dict[int, int]:
    """By calendar year, from 1999 at the earliest; empty for a place that is not a state or the nation."""
    return {year: n for year, n in _yearly("deaths").get(place or "", {}).items() if first <= year <= last}


def residents(place: str | None, year: int = LAST_FINAL) -> int | None:
    return _yearly("residents").get(place or "", {}).get(year)


def has_own_ratio(place: str) -> bool:
    """Whether CDC's provisional counts say how the place's deaths changed after its last final count."""
    return bool(_yearly("synthetic")[place])


def provisional_deaths(place: str | None) -> dict[int, float]:
    """The last final count, times the change in CDC's provisional counts.

    Those count where people died, not where they lived, so only their ratio is used. The states' ratios are
    rescaled to add up to the nation's, and a state without one takes the nation's.
    """
    final = {each: row[LAST_FINAL] for each, row in _yearly("deaths").items()}
    if place not in final:
        return {}
    synthetic = {state: _yearly("synthetic")[state] for state in STATES if has_own_ratio(state)}
    ratios = {s: (row[PROVISIONAL] / row[LAST_FINAL]) ** SYNTHETIC_POWER for s, row in synthetic.items()}
    pooled = sum(final[state] * ratio for state, ratio in ratios.items()) / sum(
        map(final.__getitem__, ratios)
    )
    return {PROVISIONAL: final[place] * _NATIONAL_RATIO * ratios.get(place, pooled) / pooled}
