"""One kind of person, followed from a date: an arm made of many such people, and their first events."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace

import numpy as np

from compartmental.engines.layout import Ints, Layout
from compartmental.engines.trajectory import Trajectory
from compartmental.errors import InputError, check_name
from microsim.arm import Arm, Followed
from microsim.kernel.constants import LONGEST_CLOCK, OLDEST
from microsim.people.cohorts import INDEX_BITS
from microsim.people.population import Population, Profile
from microsim.people.traits import matching
from microsim.records.recorder import Recorder, Spells

NEVER = np.iinfo(np.int16).max


@dataclass(frozen=True)
class Kind:
    """A kind of person. Whatever is left out is drawn as for those who join the model in that state."""

    state: str  # or a compartment; a name that is both means the compartment, unless `months` is given
    _: KW_ONLY
    months: int | None = None  # whole months spent in the state; by default the fewest possible
    remembered: int | None = None  # and those completed in the state before
    past: Mapping[str, int] = field(default_factory=dict)  # how many times they have taken each flow
    attributes: Mapping[str, str] = field(default_factory=dict)
    age: int | None = None
    rank: tuple[float, float] = (0, 1)  # the range of their risk rank

    def __post_init__(self) -> None:
        for name, value, least, most in (
            ("Months", self.months, 0, LONGEST_CLOCK),
            ("Remembered", self.remembered, 1, LONGEST_CLOCK),
            ("Age", self.age, 0, OLDEST),
            *((f"Past {name}", count, 0, LONGEST_CLOCK) for name, count in self.past.items()),
        ):
            if value is not None and value not in range(least, most + 1):
                raise InputError(f"{name} is {value}. Give a whole number from {least} to {most:,}.")
        if not 0 <= self.rank[0] <= self.rank[1] <= 1:
            raise InputError("A risk rank lies from 0 to 1. Give one such as 0.95, or a range such as 0.9:1.")


def cell_of(kind: Kind, layout: Layout) -> int:
    """The compartment that holds such a person."""
    name = kind.state
    check_name("state", name, dict.fromkeys(layout.states + layout.cells))
    named = name in layout.cells and (name not in layout.states or kind.months is None)
    state = layout.states[layout.cell_state[layout.cells.index(name)]] if named else name
    cells = layout.cells_of(state)
    if kind.remembered is not None and not layout.cell_remembered[cells].any():
        raise InputError(f"State '{state}' remembers no months. Leave out remembered.")
    fits = (cells == layout.cells.index(name)) if named else np.ones(len(cells), dtype=bool)
    for given, own in ((kind.months, layout.cell_months), (kind.remembered, layout.cell_remembered)):
        if given is not None:
            fits &= own[cells] == min(given, own[cells].max())
    if not fits.any():
        raise InputError(
            f"Compartment '{name}' holds nobody with those months. Name the state, '{state}', instead."
        )
    return int(cells[fits][0])


def following(arm: Arm, kind: Kind, people: int, step: int, among: Trajectory | None = None) -> Arm:
    """`arm` with `people` of this kind in place of its own, from `step` on."""
    layout = arm.setup.layout
    cell = cell_of(kind, layout)
    for name in kind.past:
        layout.flows_named(name, "Past")
    for rule in arm.rules:
        if rule.places is not None:
            raise InputError(
                f"Rule '{rule.name}' has limited places, and who gets one depends on everyone else. "
                "For an outlook, replace places with coverage."
            )
    if tuple(kind.rank) != (0, 1) and not arm.population.frailties:
        flow = "overdose" if "overdose" in layout.groups else layout.lead
        raise InputError(f"A risk rank needs people who differ. Add a frailty, such as --frailty {flow}=1.")
    # A rank of exactly 1 belongs to the last of the kernel's ranks.
    low, high = (min(edge, 1 - 1e-9) for edge in kind.rank) if kind.rank[0] == 1 else kind.rank
    followed = Followed(
        layout.cells[cell],
        people,
        step=step,
        months=kind.months,
        remembered=kind.remembered,
        past=kind.past,
        rank=(low, high),
        among=among,
    )
    population = _narrowed(
        arm.population, kind, layout.states[layout.cell_state[cell]], not layout.cell_months[cell]
    )
    return replace(arm, population=population, followed=followed)


def _narrowed(population: Population, kind: Kind, state: str, just_arrived: bool) -> Population:
    """Other profiles stay, with no weight, so that rules and hazard ratios can still name their values."""
    if kind.age is not None and not population.has_ages:
        raise InputError("Nobody has an age, so it would change nothing. Give the population ages first.")
    if not (population.profiles or kind.attributes):
        return population
    fits = matching(population, {name: [value] for name, value in kind.attributes.items()}, "The person")
    homes = {profile.state for profile in population.profiles}
    # For a state that nobody starts in, a table by state has no rows; all its rows then serve.
    home = {state} if state in homes else {None} if None in homes else homes
    just_arrived &= any(each.newcomers and each.state == state for each in population.profiles)
    fits &= [each.newcomers == just_arrived for each in population.profiles]
    profiles = []
    for each, fit in zip(population.profiles, fits.tolist(), strict=True):
        age = each.age if kind.age is None else kind.age
        profiles.append(Profile(each.weight * (fit and each.state in home), each.attributes, age))
    if not any(profile.weight for profile in profiles):
        raise InputError(f"The population has nobody with these attributes in state '{state}'. Drop one.")
    return replace(population, profiles=tuple(profiles))


class FirstEvents:
    """Give `recorder` to an engine. `steps[event, person]` is then when each first had it, or NEVER."""

    def __init__(self, events: Sequence[Sequence[int]], people: int) -> None:
        self.events = events
        self.steps = np.full((len(events), people), NEVER, dtype=np.int16)

    @property
    def recorder(self) -> Recorder:
        flows = sorted({flow for event in self.events for flow in event})
        return Recorder(self._take, flows=flows, unfinished=False)

    def _take(self, spells: Spells) -> None:
        for first, flows in zip(self.steps, self.events, strict=True):
            own = np.isin(spells.flow, flows)
            np.minimum.at(first, spells.person[own] % 2**INDEX_BITS, (spells.end[own] - 1).astype(np.int16))

    def by_then(self, steps: range, other: "FirstEvents | None" = None) -> Ints:
        """How many have had each event by the end of each step; with `other`, how many in both runs."""
        first = self.steps if other is None else np.maximum(self.steps, other.steps)
        counts = [np.bincount(own[own != NEVER], minlength=steps.stop)[steps.start :] for own in first]
        return np.cumsum(counts, axis=1)
