"""The defaults and cautions of a model that declares its `Usage` or its ceilings."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.forces.exogenous import Exogenous, Number
from compartmental.engines.forces.moment import RunMoment, evaluate
from compartmental.engines.layout import Flags
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from compartmental.language.formulas import Formula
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
    columns = {name: column[:, None] for name, column in columns_of(setup, draws).items()}
    all_at_once = all(name in columns for draw in draws for name in draw)  # unless some are series
    each: list[Mapping[str, Number]] = [columns] if all_at_once else [*draws]
    notes = []
    for words, applies in setup.model.ceilings.items():
        count = 0
        for values in each:
            exogenous = Exogenous(setup, {**setup.base, **values, **setup.scenario.parameters})
            count += int(_applying(applies, words, exogenous, len(draws) // len(each)).any(axis=1).sum())
        where = f" in {count:,} of the {len(draws):,} draws" * (len(draws) > 1)
        notes += [f"Under '{setup.scenario.name}' {words}{where}."] * bool(count)
    return notes


def _applying(applies: Formula, words: str, exogenous: Exogenous, draws: int) -> Flags:
    """By [draw, step]. All steps are read at once, if the formula takes arrays."""
    times = exogenous.setup.times[:-1]

    def at(step: Number, t: Number) -> Flags:
        return np.broadcast_to(evaluate(applies, RunMoment(exogenous, step, t), words), (draws, np.size(t)))

    try:
        return at(np.arange(len(times)), times)
    except (InputError, ValueError):
        return np.hstack([at(step, t) for step, t in enumerate(times.tolist())])
