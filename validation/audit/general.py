"""The relaxations of the time step, time in state and population size, which every model gets."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmental import DEATH, OVERDOSE, Flow, InputError, Moment, Parameters, Rate, State
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import between
from microsim.arm import Arm
from microsim.people.rules import ANY
from .carrying import Pace, Part
from .refinement import link_flow, refined, starting_people
from .relaxation import Relaxation, Sweep, chain_of, each_arm
from .shorter_steps import FINER, in_shorter_steps

SMALL_POPULATION = 100_000
# A first phase is left at twice the state's own rate, which a step's probability must leave room for.
_HIGHEST_EXIT_PROBABILITY = 0.4

NONE = Relaxation("none", "Nothing", "With nothing relaxed")


def in_continuous_time(setup: Setup) -> Setup:
    """A discrete model gets the generator (P − I)/T: each compartment a state, each move a rate.

    Time, levers and series are still read as each step begins, or a policy would gain half a step.
    """
    layout, cells, held = setup.layout, setup.layout.cells, np.ones(setup.steps + 1, dtype=bool)
    if layout.continuous:
        # The declared model averages over a step in which something jumps.
        held[:-1] = [len(profile.edges) == 2 for profile in chain_of(setup).profiles]
        return replace(in_two_phases(setup, [], 1.0, held), conversion="exact")
    homes = {cell: cell for cell in cells}

    def ageing(cell: int) -> Flow:
        staying = Rate(lambda p, x: between(1 / x.dt - x.original.totals[cell], 0.0, np.inf))
        return Flow(f"a month in {cells[cell]}", cells[cell], cells[layout.cell_next[cell]], staying)

    flows: list[tuple[str | None, Flow]] = [
        link_flow(setup, link, cells[cell], homes=homes) for link, cell in enumerate(layout.link_cell)
    ]
    flows += [(None, ageing(cell)) for cell in range(len(cells)) if layout.cell_next[cell] != cell]
    states = [(layout.states[s], State(cell)) for s, cell in zip(layout.cell_state, cells, strict=True)]
    variant = refined(setup, states, flows, starting_people, homes, held)
    # A variable that is updated by the month stays so, though the people move in between.
    if not any(variable.update for variable in setup.model.variables):
        variant = replace(variant, model=replace(variant.model, time="continuous"))
    return replace(variant, conversion="exact", held=True)


def time_step(setup: Setup, individuals: bool = False) -> Relaxation:
    """Continuous time for a model that steps; shorter steps for one whose steps are already exact.

    Rules and attributes cannot follow people whose every compartment is a state, so a discrete model with
    such `individuals` is only solved.
    """
    if setup.conversion == "exact":
        instead = f"With {FINER * setup.steps_per_year} steps a year in place of {setup.steps_per_year}"
        shorter = each_arm(lambda arm, _: in_shorter_steps(arm))
        return Relaxation("time-step", "Rates and time in state are constant within a step", instead, shorter)
    steps = {1: "yearly steps", 12: "monthly steps"}.get(
        setup.steps_per_year, f"{setup.steps_per_year} steps a year"
    )
    instead = f"In continuous time in place of {steps}"
    continuous = each_arm(lambda arm, _: in_continuous_time(arm))
    discrete = not setup.layout.continuous
    return Relaxation(
        "time-step",
        f"Time passes in {steps}",
        instead,
        continuous,
        at_random_times=discrete and (individuals or not chain_of(setup).feedback),
        simulated=not (discrete and individuals),
    )


def memoryless_cells(arms: Sequence[Setup], timed: Sequence[str] = ()) -> list[int]:
    """The compartments whose time in state is exponential, and long enough in every arm to be reshaped.

    The `timed` states are left out: rules read their clocks, which a second phase would start again.
    """
    layout = arms[0].layout
    links: Floats = np.array([forces.links for setup in arms for forces in chain_of(setup).forces])
    left_alive = layout.by_cell(links * ~_fatal(arms[0])).any(axis=0)
    fits = left_alive & (layout.cell_next == np.arange(len(layout.cells)))
    fits &= ~np.isin(layout.states, timed)[layout.cell_state]
    if arms[0].conversion == "euler":
        fits &= layout.by_cell(links).max(axis=0) <= _HIGHEST_EXIT_PROBABILITY
    if not fits.any():
        raise InputError("no compartment has an exponential time in state of more than a few steps.")
    return np.flatnonzero(fits).tolist()


def _fatal(setup: Setup) -> Flags:
    return np.array([flow.target in (OVERDOSE, DEATH) for flow in setup.model.flows])[setup.layout.link_flow]


def in_two_phases(
    setup: Setup, chosen: Sequence[int], spread: float, held: Flags | None = None, paced: bool = False
) -> Setup:
    """Each `chosen` compartment as an early and a late phase, with the same mean time in state and exits.

    Death keeps its hazard m. The other exits, of hazard q in all, are multiplied by 2 − b early and by b
    late, and people pass from early to late at m + b·q. Time in state then has `spread` = 1/b times the
    exponential's variance (exactly so without death, in continuous time). Each phase holds half of a steady
    stock. If rules or traits are to multiply exits, passing is `paced`: it has a flow for each exit.
    """
    model, layout, cells, fatal = setup.model, setup.layout, setup.layout.cells, _fatal(setup)
    late = np.where(fatal, 1.0, 1 / spread).tolist()
    early = np.where(np.isin(layout.link_cell, chosen), 2 - np.array(late), 1.0).tolist()
    links_of = {cell: range(layout.first_link[cell], layout.first_link[cell + 1]) for cell in chosen}

    def place(state: State, x: Moment) -> int:
        months = x.months if state.tunnels > 1 else 0
        return int(months + state.tunnels * (x.remembered - 1 if state.memory else 0))

    def early_flow(f: int, flow: Flow) -> Flow:
        state, links = model.states[layout.states.index(flow.source)], np.flatnonzero(layout.link_flow == f)

        def rate(p: Parameters, x: Moment) -> float | Floats:
            link = links[place(state, x)]
            return early[link] * x.original.rates[link]

        divided = np.isin(layout.link_cell[links], chosen).any()
        return replace(flow, name=flow.name + ", early" * bool(divided), chance=Rate(rate))

    def passing(cell: int, links: Sequence[int]) -> Flow:
        state, origin = model.states[layout.cell_state[cell]], layout.flows[layout.link_flow[links[0]]]
        own, there = cell - layout.cells_of(state.name)[0], f"{cells[cell]} late"

        def rate(p: Parameters, x: Moment) -> float | Floats:
            return sum(late[i] * x.original.rates[i] for i in links) if place(state, x) == own else 0.0

        return Pace(f"{there}, by {origin}", state.name, there, Rate(rate), of=origin)

    def people(declared: Setup) -> dict[str, float]:
        start = starting_people(declared)
        return start | {
            cells[cell] + phase: start[cells[cell]] / 2 for cell in chosen for phase in ("", " late")
        }

    states = [(s.name, replace(s, utility=None)) for s in model.states]
    flows: list[tuple[str | None, Flow]] = [(f.name, early_flow(i, f)) for i, f in enumerate(model.flows)]
    for cell in chosen:
        name, origin = f"{cells[cell]} late", layout.states[layout.cell_state[cell]]
        states.append((origin, Part(name, of=origin, cell=cells[cell])))
        flows += [
            (None, passing(cell, own))
            for own in ([[i] for i in links_of[cell]] if paced else [links_of[cell]])
        ]
        flows += [link_flow(setup, link, name, late[link]) for link in links_of[cell]]
    return refined(setup, states, flows, people, held=held)


def _with_two_phases(arms: Sequence[Arm], spread: float) -> list[Setup]:
    layout = arms[0].setup.layout
    state_of = dict(zip(layout.cells, np.array(layout.states)[layout.cell_state].tolist(), strict=True))
    clocked = [rule for arm in arms for rule in arm.all_rules if tuple(rule.months) != ANY]
    timed = [state_of.get(name, name) for rule in clocked for name in rule.states or layout.states]
    chosen = memoryless_cells([arm.setup for arm in arms], timed)
    paced = any(arm.rules or arm.population for arm in arms)
    return [in_two_phases(arm.setup, chosen, spread, paced=paced) for arm in arms]


TIME_IN_STATE = Relaxation(
    "stays",
    "Time in each state is exponentially distributed",
    "If time in each state keeps its mean but has half the variance (and people present at the start are "
    "partway through theirs)",
    _with_two_phases,
    sweep=Sweep("relative variance of stays", 0.5, 1.0, (0.5, 0.7, 1.5, 2.5, 4.0)),
)


def average_people(setup: Setup) -> float:
    return float(chain_of(setup).trajectory.stocks.sum(axis=1).mean())


def roughly(number: float) -> str:
    """To two significant figures."""
    return f"{float(f'{number:.2g}'):,.0f}"


def size(setup: Setup, scale: float) -> Relaxation:
    """A small population, and none larger than the model's own or than the audit's."""
    people = average_people(setup)
    scale = min(SMALL_POPULATION / people, scale, 1.0 if people > 1 else scale)  # a cohort of one is shares
    instead = f"With about {roughly(people * scale)} people in the model in place of an infinite population"
    return Relaxation("size", "The population is infinite", instead, scale=scale)
