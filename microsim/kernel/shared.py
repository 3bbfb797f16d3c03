"""The arrays that the kernel reads when people differ, which `tables` builds. A *lane* is one flow's slot."""

from typing import NamedTuple

from compartmental.engines.layout import Flags, Floats, Ints
from microsim.people.rules import RuleTables
from microsim.people.traits import TraitTables
from .hashing import U64
from .persons import Persons, Routes, Shorts


class Shape(NamedTuple):
    """What decides the kernel's loops and branches. Long runs compile a kernel with these as constants."""

    width: int  # lanes in a row: a multiple of 8
    frailties: int
    frail_remainders: int  # `frailties` if any remainder flow has a frailty, else 0
    ratios: bool
    euler: bool
    exact: bool


class Lanes(NamedTuple):
    """Each state's flows side by side, in the order of the unit interval, padded to a multiple of 8."""

    row_state: Shorts  # [row]
    deaths: Floats  # [state, lane]: 1 for an overdose or padding, which come after staying
    frail_remainder: Floats  # [frailty, state, lane]: 1 for a remainder with that frailty
    profile_kind: Shorts  # [profile]
    kind_ratio: Floats  # [kind, state, lane]
    kind_ages: Ints  # [kind]: the row of `age_ratio` that has its age 0
    age_ratio: Floats  # [table × age, state, lane]
    multiply: Floats  # [rule, state, lane]
    link: Ints  # [row, edges passed], or -1 for staying
    link_target: Ints  # [link]
    outcome: Ints  # [row, last link taken], for exact steps
    link_flow: Ints  # [link]
    link_lane: Ints  # [link]
    first_link: Ints  # [cell]
    link_memory: Ints  # [link]: months that its target remembers
    link_clocked: Flags  # [link]: whether that is the person's real clock instead
    varies: Flags  # [row]: whether a frailty or hazard ratio acts there
    door_cell: Ints  # [entry]
    cells: int
    steps_per_year: int
    rank_range: Floats  # [2]
    past: Ints  # [counter]: on joining


class Stretch(NamedTuple):
    """The steps in hand, and ceilings that hold until the next tidy.

    Until something gives way, amounts are linear in the frailties: part 0 is what they are without
    frailty, and part g is what they gain as frailty g rises by 1.
    """

    amounts: Floats  # [step of the stretch, row, part, lane]
    ceiling: Floats  # [row, part, lane]: here part 0 is what they are when every frailty is 0
    drain: Floats  # [row, part]: the remainder's least amount, then the most that each frailty takes of it
    age_ceiling: Floats  # [table × age, state, lane]
    boosting: Shorts  # [row]: mask of the rules that could make a move likelier
    cutoff: Floats  # [rule]: lottery draws below it win a place
    late_cutoff: Floats  # [rule]: the same, for those who come to qualify within an exact step


class Shared(NamedTuple):
    """Everything that the threads share."""

    persons: Persons
    routes: Routes
    traits: TraitTables
    rules: RuleTables
    lanes: Lanes
    stretch: Stretch
    root: U64


class Scratch(NamedTuple):
    """One thread's own."""

    amount: Floats  # [lane]
    gave_way: Ints  # [1]
    # [rule, step, 3]: people first reached, all reached, and those who have it as the step begins. It is
    # empty unless they are counted.
    reached: Ints
