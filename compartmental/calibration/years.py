"""The years to which a model was fitted, and those that it projects."""

from dataclasses import dataclass

from compartmental.engines.setup import Setup
from compartmental.language.trends import INSTANT


@dataclass(frozen=True)
class Years:
    """Two periods, each a start and an end. Unless `calibrated`, the run's first year stands in for data."""

    calibration: tuple[float, float]
    projection: tuple[float, float]
    calibrated: bool


def years_of(setup: Setup) -> Years:
    """The years of the model's targets for deaths, and those after them.

    A model without such targets is anchored on its first year, and projects over its whole run.
    """
    start, end = setup.times[[0, -1]].tolist()
    by_region = setup.model.calibration.targets if setup.model.calibration else {}
    own = by_region.get(setup.region, by_region.get(None, ()))
    targets = [t for t in own if t.measure == setup.layout.lead]
    first = max(min((target.start for target in targets), default=end), start)
    last = min(max((target.end for target in targets), default=start), end)
    if last - first < setup.dt:
        return Years((start, min(start + 1, end)), (start, end), False)
    return Years((first, last), (last if last < end - INSTANT else start, end), True)
