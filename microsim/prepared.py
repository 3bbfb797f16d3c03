"""Everything about an arm that is worked out before any person is drawn, and checked on the way."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compartmental.engines.economics.prices import values_flows
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.layout import Flags, Floats, Ints, Layout
from compartmental.engines.setup import Setup
from compartmental.engines.tracing.ahead import level_reader
from compartmental.engines.tracing.feedback import CompiledFormulas, compiled_formulas
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import accounts_of, basis_of
from compartmental.errors import InputError, check_name
from .arm import Arm
from .draws import RandomStreams
from .kernel.constants import OLDEST
from .people.cohorts import FIRST_ENTRANT_CODE, INDEX_BITS
from .people.rules import RuleTables, check_pulses, first_differing, rule_tables
from .people.traits import TraitTables, trait_tables

# A stretch is the steps between tidies, at which the gone are dropped and every bound is renewed.
_LONGEST_STRETCH, _LONGEST_WITH_FEEDBACK, _SHORTEST_STRETCH = 36, 12, 3
_GONE_IN_A_STRETCH = 0.2
# Moves a step. Past this, it is quicker to make an exact step's moves one by one than to trace them back.
_FASTEST_TRACED = 50


@dataclass(frozen=True, eq=False)
class PreparedArm:
    """An arm ready for any number of replicates. Make one with `prepare_arm`."""

    arm: Arm
    chain: Chain  # of people who are alike, without rules
    traits: TraitTables
    rules: RuleTables

    @property
    def setup(self) -> Setup:
        return self.arm.setup

    @property
    def layout(self) -> Layout:
        return self.setup.layout

    @property
    def expected(self) -> Trajectory:
        """The cohort model's run, of people who are alike and have no rules."""
        return self.chain.trajectory

    @property
    def feedback(self) -> bool:
        """Whether the people's own head counts drive the forces."""
        return self.chain.feedback and self.arm.followed is None

    @cached_property
    def valuation_reads(self) -> tuple[bool, Flags]:
        """Whether valuing the run asks for a flow's actual size, and by [state, flow] which the tails do."""
        layout = self.layout
        if values_flows(self.setup):
            with suppress(InputError):  # it is for whatever values the run to complain
                accounts = accounts_of(self.expected)
                priced = bool(accounts.prices and accounts.moments.exogenous.flows_read)
                reads = accounts.tail(0.0)[1] & (basis_of(self.setup.model) == "lived")
                return priced or bool(reads.any()), reads
        return False, np.zeros((len(layout.states), len(layout.flows)), dtype=bool)

    @property
    def reads_flows(self) -> bool:
        """Whether the formulas need to be told what people who differ make of the flows."""
        return self.arm.followed is None and bool(self.chain.flows_read or self.valuation_reads[0])

    def dynamics(self, all_differ: bool = False) -> Dynamics:
        """For one replicate."""
        differ_from = 0 if all_differ else first_differing(self.traits, self.rules)
        return Dynamics(self.setup, self.chain.profiles, differ_from, self.compiled)

    @cached_property
    def compiled(self) -> CompiledFormulas | None:
        """Traced once, for all replicates."""
        return compiled_formulas(self.setup) if self.feedback else None

    @property
    def adjusts(self) -> bool:
        """Whether people differ, and the formulas need to be told what they make of the flows."""
        return bool(self.arm.population or self.arm.rules) and self.reads_flows

    @property
    def independent(self) -> bool:
        """Whether one person can be taken ahead of the others, as nobody can with feedback or a lottery."""
        return not (self.feedback or self.adjusts or np.isfinite(self.rules.places).any())

    @cached_property
    def stretch(self) -> int:
        run = self.expected
        gone = run.stocks[0].sum() + run.entries.sum() - run.stocks[-1].sum()
        steps = _GONE_IN_A_STRETCH * run.stocks[:-1].sum() / max(gone, 1e-9)
        longest = _LONGEST_WITH_FEEDBACK if self.feedback else _LONGEST_STRETCH
        # People who differ have more to carry along, so their tidies cost more.
        return int(np.clip(steps, _SHORTEST_STRETCH, longest)) * (2 if self.arm.personal else 1)

    @cached_property
    def links(self) -> Floats:
        return np.array([forces.links for forces in self.chain.forces])

    @cached_property
    def levels(self) -> Callable[[Floats], Floats]:
        return level_reader(self.setup)

    def most_persons(self, scale: float) -> float:
        """About the most who are held at once: the living, and those gone since the last tidy."""
        if self.arm.followed:
            return self.arm.followed.people * scale
        run = self.expected
        joined = np.concatenate([[0], np.cumsum(run.entries.sum(axis=1))])
        # Without feedback, a stretch's entrants all join before its tidy.
        ahead = self.stretch + (1 if self.feedback else self.stretch)
        later = joined[np.minimum(np.arange(len(joined)) + ahead, len(joined) - 1)]
        return float((run.stocks.sum(axis=1) + later - joined).max() * scale)

    def age_at(self, profile: Ints, joined: Ints, step: Ints | int) -> Ints:
        """In whole years, for people as `traits_of` gives them."""
        birthdays = step // self.setup.steps_per_year - joined // self.setup.steps_per_year
        return np.minimum(self.traits.profile_age[profile] + birthdays, OLDEST)

    def traits_of(self, streams: RandomStreams, persons: Ints) -> tuple[Ints, Ints, Ints]:
        """Each person's profile, the step in which they joined, and their rank in each frailty."""
        from .kernel.traits import draw_traits

        layout, followed = self.layout, self.arm.followed
        persons = np.ascontiguousarray(persons, dtype=np.int64)
        code = persons >> INDEX_BITS
        entrant = code >= FIRST_ENTRANT_CODE
        step, entry = np.divmod(code[entrant] - FIRST_ENTRANT_CODE, max(len(layout.entries), 1))
        joined = np.full(len(code), followed.step if followed else 0)
        joined[entrant], code[entrant] = step, layout.entry_cell[entry]
        drawn = np.empty((len(code), 1 + len(self.traits.multipliers)), dtype=np.int64)
        within = np.array(followed.rank if followed else (0, 1), dtype=float)
        draw_traits(self.traits, np.uint64(streams.root), persons, layout.cell_state[code], within, drawn)
        return drawn[:, 0], joined, drawn[:, 1:]


def prepare_arm(arm: Arm) -> PreparedArm:
    """Check an arm from end to end, so that nothing that can be foreseen stops a long run."""
    setup, layout = arm.setup, arm.setup.layout
    rules = rule_tables(arm.all_rules, setup, arm.population)
    among = arm.followed.among if arm.followed else None
    chain = run_chain(setup, driven_by=among, differing=among is not None)
    check_pulses(arm.all_rules, rules, chain)
    fastest = layout.by_cell(np.array([forces.links for forces in chain.forces])).max()
    if setup.conversion == "exact" and fastest > _FASTEST_TRACED:
        arm = replace(arm, individual=True)
    cells = [*np.flatnonzero(chain.trajectory.stocks[0]), *layout.entry_cell]
    if arm.followed is not None:
        check_name("compartment", arm.followed.compartment, layout.cells)
        cells = [layout.cells.index(arm.followed.compartment)]
    traits = trait_tables(arm.population, layout, sorted(set(layout.cell_state[cells])))
    return PreparedArm(arm, chain, traits, rules)
