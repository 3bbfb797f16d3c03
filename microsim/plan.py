"""Everything about a case that is worked out before any person is drawn, and checked on the way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compartmental.adjustment import Adjustment
from compartmental.chain import Chain, run_chain
from compartmental.course import level_reader
from compartmental.errors import InputError, unknown
from compartmental.layout import Floats, Ints
from microsim.case import Case
from microsim.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS
from microsim.draws import Luck
from microsim.rules import RuleTables, rule_tables
from microsim.traits import TraitTables, trait_tables

# A stretch is the steps between tidies, at which the gone are dropped and every bound is renewed.
_LONGEST_STRETCH, _LONGEST_WITH_FEEDBACK, _SHORTEST_STRETCH = 36, 12, 3
_GONE_IN_A_STRETCH = 0.2
# Bytes. Asking what is free takes a millisecond, which a small replicate would feel.
_NOT_WORTH_ASKING = 30e6


@dataclass(frozen=True, eq=False)
class Plan:
    """A case ready for any number of replicates. Make one with `plan_of`."""

    case: Case
    chain: Chain  # of people who are alike, without rules
    traits: TraitTables
    rules: RuleTables

    @property
    def feedback(self) -> bool:
        """Whether the persons' own head counts drive the forces."""
        return self.chain.feedback and self.case.followed is None

    @cached_property
    def stretch(self) -> int:
        run = self.chain.trajectory
        gone = run.stocks[0].sum() + run.entries.sum() - run.stocks[-1].sum()
        steps = _GONE_IN_A_STRETCH * run.stocks[:-1].sum() / max(gone, 1e-9)
        longest = _LONGEST_WITH_FEEDBACK if self.feedback else _LONGEST_STRETCH
        # People who differ have more to carry along, so their tidies cost more.
        return int(np.clip(steps, _SHORTEST_STRETCH, longest)) * (2 if self.case.personal else 1)

    @cached_property
    def links(self) -> Floats:
        return np.array([forces.links for forces in self.chain.forces])

    @cached_property
    def levels(self) -> Callable[[Floats, Sequence[Adjustment]], Floats]:
        return level_reader(self.case.setup)

    def most_persons(self, scale: float) -> float:
        """About the most who are held at once: the living, and those gone since the last tidy."""
        if self.case.followed:
            return self.case.followed.people * scale
        run = self.chain.trajectory
        joined = np.concatenate([[0], np.cumsum(run.entries.sum(axis=1))])
        # Without feedback, a stretch's entrants all join before its tidy.
        ahead = self.stretch + (1 if self.feedback else self.stretch)
        later = joined[np.minimum(np.arange(len(joined)) + ahead, len(joined) - 1)]
        return float((run.stocks.sum(axis=1) + later - joined).max() * scale)

    def traits_of(self, luck: Luck, persons: Ints) -> tuple[Ints, Ints, Ints]:
        """Each person's profile, the step in which they joined, and their rank in each frailty."""
        from microsim.kernel.drawing import draw_traits

        layout, followed = self.case.setup.layout, self.case.followed
        persons = np.ascontiguousarray(persons, dtype=np.int64)
        code = persons >> INDEX_BITS
        entrant = code >= FIRST_ENTRANT_CODE
        step, entry = np.divmod(code[entrant] - FIRST_ENTRANT_CODE, max(len(layout.entries), 1))
        joined = np.full(len(code), followed.step if followed else 0)
        joined[entrant], code[entrant] = step, layout.entry_cell[entry]
        drawn = np.empty((len(code), 1 + len(self.traits.multipliers)), dtype=np.int64)
        within = np.array(followed.rank if followed else (0, 1), dtype=float)
        draw_traits(self.traits, np.uint64(luck.root), persons, layout.cell_state[code], within, drawn)
        return drawn[:, 0], joined, drawn[:, 1:]


def plan_of(case: Case) -> Plan:
    """Check a case from end to end, so that nothing that can be foreseen stops a long run."""
    setup, layout = case.setup, case.setup.layout
    rules = rule_tables(case.rules, setup, case.population)
    chain = run_chain(setup)
    cells = [*np.flatnonzero(chain.trajectory.stocks[0]), *layout.entry_cell]
    if case.followed is not None:
        if case.followed.compartment not in layout.cells:
            raise unknown("compartment", case.followed.compartment, layout.cells)
        cells = [layout.cells.index(case.followed.compartment)]
    return Plan(
        case, chain, trait_tables(case.population, layout, sorted(set(layout.cell_state[cells]))), rules
    )


def check_scale(scale: float, persons: float, bytes_each: float) -> None:
    """Refuse a scale that is not positive, or whose `persons` would not fit in memory."""
    if not 0 < scale < math.inf:
        raise InputError(f"The scale is {scale}. Give a number above 0: simulated persons per real person.")
    needed = persons * bytes_each
    if needed < _NOT_WORTH_ASKING:
        return
    free = 0.9 * _free_memory()
    if needed > free or persons >= 2**INDEX_BITS:
        fits = scale * min(free / needed, 2**INDEX_BITS / persons)
        rounded = float(f"{fits * 0.9:.1e}")
        raise InputError(
            f"At scale {scale:g} the run holds about {persons:.3g} persons and needs {needed / 1e9:.3g} GB, "
            f"but {free / 1e9:.3g} GB of memory are free. Use a scale of {rounded:g} or less."
        )


def _free_memory() -> float:
    from pathlib import Path

    import psutil

    free = float(psutil.virtual_memory().available)
    # A container's limit, and a shell's `ulimit -v`, do not show in the machine's figure.
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        try:
            free = min(free, float(Path(limit).read_text()) - psutil.Process().memory_info().rss)
        except (OSError, ValueError):
            continue
    if hasattr(psutil, "RLIMIT_AS") and (most := psutil.Process().rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, (most - psutil.Process().memory_info().vms) / 1.25)
    return max(free, 1.0)
