"""The defaults and cautions of a model that declares its `Usage` or its ceilings."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment, evaluate
from compartmental.engines.setup import Setup
from compartmental.language.vocabulary import Values
from opioidsim._analysis.ranges import columns_of

# Each of many runs, whose Monte Carlo errors average out, has this share of the usual number of people.
_POOLED_SHARE = 0.3


def usual_scale(setup: Setup, pooled: bool = False) -> float:
    """The model's own; or whichever 1, 2 or 5 times a power of ten is nearest to giving its usual people."""
    usage = setup.model.usage
    people = Dynamics(setup).reader.initial().sum() if usage else 0.0
    if usage is None or not people:
        return setup.model.default_scale
    power, rest = divmod(round(3 * math.log10(usage.people * (_POOLED_SHARE if pooled else 1) / people)), 3)
    return float(f"{(1, 2, 5)[rest]}e{power}")


def ceiling_notes(setup: Setup, draws: Sequence[Values]) -> list[str]:
    """For each limit in the model's formulas, in how many draws it applies under the setup's scenario."""
    if not setup.model.ceilings:
        return []
    columns = columns_of(setup, draws)
    all_at_once = all(name in columns for draw in draws for name in draw)  # unless some are series
    each: list[Mapping[str, Number]] = [columns] if all_at_once else [*draws]
    notes = []
    for words, applies in setup.model.ceilings.items():
        count = 0
        for values in each:
            exogenous = Exogenous(setup, {**setup.base, **values, **setup.scenario.parameters})
            moments = (RunMoment(exogenous, step, t) for step, t in enumerate(setup.times[:-1].tolist()))
            ever = np.any([evaluate(applies, x, words) for x in moments], axis=0)
            count += int(np.broadcast_to(ever, len(draws) // len(each)).sum())
        where = f" in {count:,} of the {len(draws):,} draws" * (len(draws) > 1)
        notes += [f"Under '{setup.scenario.name}' {words}{where}."] * bool(count)
    return notes
