"""The relaxations that every model gets: frailty, the time step, time in state, and population size."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from compartmental import DEATH, OVERDOSE, Flow, InputError, Moment, Parameters, Rate, Remainder, State
from compartmental.calibration.years import years_of
from compartmental.engines.expected import expected
from compartmental.engines.layout import Flags, Floats
from compartmental.engines.setup import Setup
from compartmental.language.trends import between
from compartmental.language.vocabulary import DEATHS
from microsim.arm import Arm
from microsim.people.population import Frailty, Population
from microsim.people.stratify import strata_of
from microsim.prepared import prepare_arm
from .refinement import link_flow, refined, starting_people
from .relaxation import Relaxation, Sweep, chain_of, each_arm, without_levels
from .shorter_steps import FINER, in_shorter_steps

SMALL_POPULATION = 100_000
# A first phase is left at twice the state's own rate, which a step's probability must leave room for.
_HIGHEST_EXIT_PROBABILITY = 0.4

NONE = Relaxation("none", "Nothing", "With nothing relaxed")


def with_overdoses_scaled(setup: Setup, factor: float) -> Setup:
    flows = [f for f in setup.model.flows if f.target is OVERDOSE and not isinstance(f.chance, Remainder)]
    return replace(setup, rescaled={flow.name: factor for flow in flows})


def overdose_multiplier(setup: Setup, population: Population) -> float:
    """The multiplier on overdose that gives these people the model's deaths over the calibration years."""
    years, bare = years_of(setup).calibration, without_levels(setup)
    wanted = chain_of(setup).trajectory.total(DEATHS, *years)
    bare = replace(bare, steps=round((years[1] - setup.model.start) * setup.steps_per_year))
    strata = strata_of(prepare_arm(Arm(bare, population)))
    # The secant method on logarithms, in which deaths are very nearly a line of slope 1.
    log_factor, slope, before = 0.0, 1.0, None
    for _ in range(20):
        factor = float(np.exp(log_factor))
        deaths = expected(with_overdoses_scaled(bare, factor), strata).total(DEATHS, *years)
        if not (deaths and wanted):
            break
        gap = float(np.log(deaths / wanted))
        if abs(gap) < 1e-6:
            return factor
        if before is not None:
            slope = (gap - before[1]) / (log_factor - before[0])
        before, log_factor = (log_factor, gap), log_factor - gap / max(slope, 0.1)
    raise InputError(f"no multiplier on overdose restores the deaths of {years[0]:g} to {years[1]:g}.")


def _with_population(arms: Sequence[Setup], population: Population) -> list[Arm]:
    factor = overdose_multiplier(arms[0], population)
    return [Arm(with_overdoses_scaled(setup, factor), population) for setup in arms]


def frailty(own: Population) -> Relaxation:
    """A gamma frailty on overdose, or the user's `own` population if there is one."""
    assumption, same = "People in a compartment are identical", "with rates rescaled to match past deaths"
    if own:
        instead = f"If people differ as specified for this run, {same}"
        return Relaxation("frailty", assumption, instead, lambda arms, _: _with_population(arms, own))
    return Relaxation(
        "frailty",
        assumption,
        f"If people differ for life in their risk of overdose (a gamma frailty of variance 1, {same})",
        lambda arms, variance: _with_population(arms, Population([Frailty(("overdose",), variance)])),
        sweep=Sweep("variance of the frailty", 1.0, 0.0, (0.5, 1.0, 2.0, 4.0)),
    )


def in_continuous_time(setup: Setup) -> Setup:
    """A discrete model gets the generator (P − I)/T: each compartment a state, each move a rate."""
    layout, cells = setup.layout, setup.layout.cells
    if layout.continuous:
        return replace(setup, conversion="exact")
    homes = {cell: cell for cell in cells}

    def ageing(cell: int) -> Flow:
        staying = Rate(lambda p, x: between(1 / x.dt - x.original.totals[cell], 0.0, np.inf))
        return Flow(f"a month in {cells[cell]}", cells[cell], cells[layout.cell_next[cell]], staying)

    flows: list[tuple[str | None, Flow]] = [
        link_flow(setup, link, cells[cell], homes=homes) for link, cell in enumerate(layout.link_cell)
    ]
    flows += [(None, ageing(cell)) for cell in range(len(cells)) if layout.cell_next[cell] != cell]
    states = [(layout.states[s], State(cell)) for s, cell in zip(layout.cell_state, cells, strict=True)]
    variant = refined(setup, states, flows, starting_people(setup), homes)
    # A variable that is updated by the month stays so, though the people move in between.
    if not any(variable.update for variable in setup.model.variables):
        variant = replace(variant, model=replace(variant.model, time="continuous"))
    return replace(variant, conversion="exact")


def time_step(setup: Setup) -> Relaxation:
    """Continuous time for a model that steps; shorter steps for one whose steps are already exact."""
    if setup.conversion == "exact":
        instead = f"With {FINER * setup.steps_per_year} steps a year in place of {setup.steps_per_year}"
        shorter = each_arm(lambda arm, _: in_shorter_steps(arm))
        return Relaxation("time-step", "Rates and time in state are constant within a step", instead, shorter)
    steps = "monthly steps" if setup.steps_per_year == 12 else f"{setup.steps_per_year} steps a year"
    instead = f"In continuous time in place of {steps}"
    continuous = each_arm(lambda arm, _: in_continuous_time(arm))
    return Relaxation("time-step", f"Time passes in {steps}", instead, continuous)


def memoryless_cells(arms: Sequence[Setup]) -> list[int]:
    """The compartments whose time in state is exponential, and long enough in every arm to be reshaped."""
    layout = arms[0].layout
    links: Floats = np.array([forces.links for setup in arms for forces in chain_of(setup).forces])
    left_alive = layout.by_cell(links * ~_fatal(arms[0])).any(axis=0)
    fits = left_alive & (layout.cell_next == np.arange(len(layout.cells)))
    if arms[0].conversion == "euler":
        fits &= layout.by_cell(links).max(axis=0) <= _HIGHEST_EXIT_PROBABILITY
    if not fits.any():
        raise InputError("no compartment has an exponential time in state of more than a few steps.")
    return np.flatnonzero(fits).tolist()


def _fatal(setup: Setup) -> Flags:
    return np.array([flow.target in (OVERDOSE, DEATH) for flow in setup.model.flows])[setup.layout.link_flow]


def in_two_phases(setup: Setup, chosen: Sequence[int], spread: float) -> Setup:
    """Each `chosen` compartment as an early and a late phase, with the same mean time in state and exits.

    Death keeps its hazard m. The other exits, of hazard q in all, are multiplied by 2 − b early and by b
    late, and people pass from early to late at m + b·q. Time in state then has `spread` = 1/b times the
    exponential's variance (exactly so without death, in continuous time). Each phase holds half of a steady
    stock.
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

        return replace(flow, chance=Rate(rate))

    def passing(cell: int) -> Flow:
        state = model.states[layout.cell_state[cell]]
        own = cell - layout.cells_of(state.name)[0]

        def rate(p: Parameters, x: Moment) -> float | Floats:
            if place(state, x) != own:
                return 0.0
            return sum(late[i] * x.original.rates[i] for i in links_of[cell])

        return Flow(f"{cells[cell]} grows late", state.name, f"{cells[cell]} late", Rate(rate))

    states, people = [(s.name, replace(s, utility=None)) for s in model.states], starting_people(setup)
    flows: list[tuple[str | None, Flow]] = [(f.name, early_flow(i, f)) for i, f in enumerate(model.flows)]
    for cell in chosen:
        name = f"{cells[cell]} late"
        states.append((layout.states[layout.cell_state[cell]], State(name)))
        flows += [(None, passing(cell)), *(link_flow(setup, i, name, late[i]) for i in links_of[cell])]
        people[name] = people[cells[cell]] = people[cells[cell]] / 2
    return refined(setup, states, flows, people)


def _with_two_phases(arms: Sequence[Setup], spread: float) -> list[Arm]:
    chosen = memoryless_cells(arms)
    return [Arm(in_two_phases(setup, chosen, spread)) for setup in arms]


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
    scale = min(SMALL_POPULATION / people, scale, 1.0)
    instead = f"With about {roughly(people * scale)} people in the model in place of an infinite population"
    return Relaxation("size", "The population is infinite", instead, scale=scale)
