"""Recorded deaths in tables and plots."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from matplotlib.axes import Axes

from .figures import people_axis, year_axis
from .numbers import number

_SOURCE = (
    "Recorded deaths are NCHS's final counts by residence. A provisional one (*) is the last of those, times "
    "the change in CDC's provisional counts."
)
# Results that were stored before final counts reached 2024 hold CDC's provisional ones in their place.
_FIRST_PROVISIONAL_THEN = 2021
_SOURCE_THEN = (
    "Recorded deaths are from CDC WONDER, and from 2021 (*) are CDC's provisional counts as of July 2025."
)


@dataclass(frozen=True)
class Recorded:
    """Deaths by year. It is false if there are none."""

    final: Mapping[int, float]
    provisional: Mapping[int, float]
    source: str

    def __bool__(self) -> bool:
        return bool(self.final)

    def caption(self, title: str) -> str:
        return title + " (* provisional)" * bool(self.provisional)

    def cell(self, year: int) -> str:
        return (
            f"{number(self.provisional[year])}*" if year in self.provisional else number(self.final.get(year))
        )


def recorded(summary: Mapping[str, Any]) -> Recorded:
    counts = {int(year): deaths for year, deaths in summary["recorded_deaths"].items()}
    if "provisional_deaths" in summary:
        later = {int(year): deaths for year, deaths in summary["provisional_deaths"].items()}
        return Recorded(counts, later, _SOURCE * bool(counts))
    later = {year: counts.pop(year) for year in list(counts) if year >= _FIRST_PROVISIONAL_THEN}
    return Recorded(counts, later, _SOURCE_THEN * bool(counts))


def draw_recorded(axes: Axes, known: Recorded, title: str = "Overdose deaths") -> None:
    """Finish a plot of yearly deaths, with those recorded as dots, hollow where provisional."""
    for label, face, own in (
        ("Recorded", "black", known.final),
        ("Recorded, provisional", "white", known.provisional),
    ):
        if own:
            axes.plot(list(own), list(own.values()), "o", color="black", mfc=face, ms=5, label=label)
    axes.set_ylim(bottom=0)
    people_axis(axes, f"{title} a year")
    year_axis(axes)
