"""The steps before any policy acts, which are the same in every arm and so are simulated once."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compartmental.engines.layout import Floats, Ints, Layout
from .kernel.run import KernelRun
from .kernel.store import bytes_needed
from .machine.memory import has_room
from .people.cohorts import Cohorts
from .prepared import PreparedArm


@dataclass(frozen=True, eq=False)
class Progress:
    """A replicate's people as `step` begins, and its counts so far. The arrays are those of `Simulated`."""

    step: int
    run: KernelRun
    counts: Ints
    taken: Ints
    moves: Ints
    entered: Ints
    cohorts: list[Cohorts]


def steps_alike(tables: Sequence[Floats]) -> int:
    """How many of their first rows are the same in all, to the last bit."""
    same = np.all([(each == tables[0]).reshape(len(each), -1).all(axis=1) for each in tables], axis=0)
    return int(np.append(same, False).argmin())


def shared_steps(arms: Sequence[PreparedArm], scale: float) -> int:
    """How many steps one simulation can take for them all. It is 0 if their people cannot be handed over."""
    first = arms[0]
    if not arms[1:] or not all(each.independent and _same_people(first, each) for each in arms):
        return 0
    if not has_room(2 * max(bytes_needed(each, scale) for each in arms)):
        return 0
    return steps_alike([np.hstack([each.links, each.expected.entries]) for each in arms])


def _same_layout(one: Layout, other: Layout) -> bool:
    """An audit's arms each have a model of their own, declared alike."""
    indices = [name for name, value in vars(one).items() if isinstance(value, np.ndarray)]
    return one.flows == other.flows and all(
        np.array_equal(getattr(one, n), getattr(other, n)) for n in indices
    )


def _same_people(one: PreparedArm, other: PreparedArm) -> bool:
    a, b = one.arm, other.arm
    return (
        a.followed is b.followed is None
        and _same_layout(a.setup.layout, b.setup.layout)
        and (a.setup.conversion, a.personal, tuple(a.rules))
        == (b.setup.conversion, b.personal, tuple(b.rules))
        and vars(a.population) == vars(b.population)
        and np.array_equal(a.setup.times, b.setup.times)
        and np.array_equal(one.expected.stocks[0], other.expected.stocks[0])
    )
