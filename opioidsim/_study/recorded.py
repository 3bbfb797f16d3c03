"""Recorded deaths beside a result's own."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from compartmental import Model
from compartmental.language.checks import has_overdose
from compartmental.models import OPYM_CURRENT
from compartmental.models.recorded import final_deaths, provisional_deaths
from opioidsim._files.regions import region_code
from opioidsim._report.labels import lead_for

_FAR, _POISSON_DEVIATIONS = 0.1, 3


def about_deaths(model: Model, place: str | None) -> dict[str, Any]:
    """What a summary keeps: which deaths lead the report, and those recorded in each year.

    There are none of those unless the model has overdose, and the place is a state or the nation.
    """
    code = region_code(place) if has_overdose(model) else None
    return {
        "lead": asdict(lead_for(model)),
        "recorded_deaths": final_deaths(code),
        "provisional_deaths": provisional_deaths(code),
    }


def is_far(modelled: float, count: float) -> bool:
    """Whether it is off by more than a tenth, and by more than chance explains in a count."""
    return abs(modelled - count) > max(_FAR * abs(count), _POISSON_DEVIATIONS * math.sqrt(abs(count) + 1))


def far_from_recorded(model: Model, place: str, modelled: Mapping[int, float]) -> list[str]:
    """A line if a run's deaths are far from those of the latest year that has a final count."""
    code = region_code(place) if has_overdose(model) else None
    recorded = final_deaths(code)
    year = max(recorded.keys() & modelled.keys(), default=None)
    if year is None or not modelled[year] or not is_far(modelled[year], recorded[year]):
        return []
    return [
        f"This run is far from recorded deaths: it has {modelled[year]:,.0f} in {year}, against "
        f"{recorded[year]:,}. The shipped fit of {OPYM_CURRENT.name} (--region {code}) follows them."
    ]
