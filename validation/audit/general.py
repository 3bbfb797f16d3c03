"""The relaxations that every model gets: frailty, the time step, the shape of stays, and size."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from compartmental.calibration.years import years_of
from compartmental.engines.expected import expected
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from compartmental.language.trends import between
from compartmental.language.vocabulary import DEATH, OVERDOSE, Flow, Formula, Rate, Remainder, State
from microsim.arm import Arm
from microsim.people.population import Frailty, Population
from microsim.people.stratify import strata_of
from microsim.prepared import prepare_arm
from validation.audit.refinement import link_flow, refined, starting_people
from validation.audit.relaxation import (
    DEATHS,
    Relaxation,
    Sweep,
    chain_of,
    each_arm,
    without_levels,
)
from validation.audit.shorter_steps import FINER, in_shorter_steps

SMALL_POPULATION = 100_000
# A first phase is left at twice the state's own pace, which a step's probability must leave room for.
_QUICKEST_STAY = 0.4

NONE = Relaxation("none", "Nothing", "With nothing relaxed")


def with_overdoses_scaled(setup: Setup, factor: float) -> Setup:
    flows = [f for f in setup.model.flows if f.target is OVERDOSE and not isinstance(f.chance, Remainder)]
    return replace(setup, rescaled={flow.name: factor for flow in flows})


def level_factor(setup: Setup, population: Population) -> float:
    """The multiplier on overdose that gives these people the model's deaths over the calibration years."""
    years, bare = years_of(setup).calibration, without_levels(setup)
    wanted = chain_of(setup).trajectory.total(DEATHS, *years)
    bare = replace(bare, steps=round((years[1] - setup.model.start) * setup.steps_per_year))
    strata = strata_of(prepare_arm(Arm(bare, population)))
    # The secant method on logarithms, in which deaths are very nearly a line of slope 1.
    log_factor, slope, before = 0.0, 1.0, None
    for _ in range(20):
        deaths = expected(with_overdoses_scaled(bare, float(np.exp(log_factor))), strata).total(
            DEATHS, *years
        )
        if not (deaths and wanted):
            break
        gap = float(np.log(deaths / wanted))
        if abs(gap) < 1e-6:
            return float(np.exp(log_factor))
        if before is not None:
            slope = (gap - before[1]) / (log_factor - before[0])
        before, log_factor = (log_factor, gap), log_factor - gap / max(slope, 0.1)
    raise InputError(f"no multiplier on overdose restores the deaths of {years[0]:g} to {years[1]:g}.")


def differing(arms: Sequence[Setup], population: Population) -> list[Arm]:
    factor = level_factor(arms[0], population)
    return [Arm(with_overdoses_scaled(setup, factor), population) for setup in arms]


def frailty(own: Population) -> Relaxation:
    """A gamma frailty on overdose, or the user's `own` population if there is one."""
    assumption, same = "People in a compartment are identical", "rescaled to the same earlier deaths"
    if own:
        instead = f"If people differ as specified for this run, {same}"
        return Relaxation("frailty", assumption, instead, lambda arms, _: differing(arms, own))
    return Relaxation(
        "frailty",
        assumption,
        f"If people differ for life in their risk of overdose (a gamma frailty of variance 1, {same})",
        lambda arms, variance: differing(arms, Population([Frailty(("overdose",), variance)])),
        sweep=Sweep("variance of the frailty", 1.0, 0.0, (0.5, 1.0, 2.0, 4.0)),
    )


def in_continuous_time(setup: Setup) -> Setup:
    """A stepped model with the generator (P − I)/T: each compartment a state, each move a rate."""
    layout, cells = setup.layout, setup.layout.cells
    homes = {cell: cell for cell in cells}

    def rate(link: int) -> Formula:
        return lambda p, x: x.original.rates[link]

    def ageing(cell: int) -> Flow:
        staying = Rate(lambda p, x: between(1 / x.dt - x.original.totals[cell], 0.0, np.inf))
        return Flow(f"a month in {cells[cell]}", cells[cell], cells[layout.cell_next[cell]], staying)

    flows: list[tuple[str | None, Flow]] = [
        link_flow(setup, link, cells[cell], rate(link), homes) for link, cell in enumerate(layout.link_cell)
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

    def variant(arm: Setup, _value: float) -> Setup:
        if arm.conversion != "exact":
            return replace(arm, conversion="exact") if arm.layout.continuous else in_continuous_time(arm)
        return in_shorter_steps(arm)

    steps = "monthly steps" if setup.steps_per_year == 12 else f"{setup.steps_per_year} steps a year"
    if setup.conversion == "exact":
        instead = f"With {FINER * setup.steps_per_year} steps a year in place of {setup.steps_per_year}"
        return Relaxation(
            "time-step", "Rates and clocks hold still within a step", instead, each_arm(variant)
        )
    instead = f"In continuous time in place of {steps}"
    return Relaxation("time-step", f"Time passes in {steps}", instead, each_arm(variant))


def memoryless_cells(arms: Sequence[Setup]) -> list[int]:
    """The compartments with an exponential stay that is long enough, in every arm, to be given a shape."""
    layout = arms[0].layout
    links: Floats = np.array([forces.links for setup in arms for forces in chain_of(setup).forces])
    fits = (layout.cell_next == np.arange(len(layout.cells))) & layout.by_cell(links * ~_fatal(arms[0])).any(
        0
    )
    if arms[0].conversion == "euler":
        fits &= layout.by_cell(links).max(axis=0) <= _QUICKEST_STAY
    if not fits.any():
        raise InputError("it has no compartment with an exponential stay of more than a few steps.")
    return list(map(int, np.flatnonzero(fits)))


def _fatal(setup: Setup) -> np.ndarray:
    return np.array([flow.target in (OVERDOSE, DEATH) for flow in setup.model.flows])[setup.layout.link_flow]


def in_two_phases(setup: Setup, chosen: Sequence[int], spread: float) -> Setup:
    """Each `chosen` compartment as an early and a late phase, with the same mean stay and the same exits.

    Death keeps its hazard m. The other exits, of hazard q in all, are multiplied by 2 − b early and by b
    late, and people pass from early to late at m + b·q. A stay's variance is then `spread` = 1/b times the
    exponential's (exactly so without death, in continuous time), and half of a steady stock is in each phase.
    """
    model, layout, cells, fatal = setup.model, setup.layout, setup.layout.cells, _fatal(setup)
    late = np.where(fatal, 1.0, 1 / spread).tolist()
    early = np.where(np.isin(layout.link_cell, chosen), 2 - np.array(late), 1.0).tolist()
    links_of = {cell: range(layout.first_link[cell], layout.first_link[cell + 1]) for cell in chosen}

    def place(state: State, x: Any) -> int:
        months = x.months if state.tunnels > 1 else 0
        return int(months + state.tunnels * (x.remembered - 1 if state.memory else 0))

    def early_flow(f: int, flow: Flow) -> Flow:
        state, links = model.states[layout.states.index(flow.source)], np.flatnonzero(layout.link_flow == f)

        def rate(p: Any, x: Any) -> Any:
            link = links[place(state, x)]
            return early[link] * x.original.rates[link]

        return replace(flow, chance=Rate(rate))

    def late_rate(link: int) -> Formula:
        return lambda p, x: late[link] * x.original.rates[link]

    def passing(cell: int) -> Flow:
        state = model.states[layout.cell_state[cell]]
        own = cell - layout.cells_of(state.name)[0]

        def rate(p: Any, x: Any) -> Any:
            return (
                sum(late[i] * x.original.rates[i] for i in links_of[cell]) if place(state, x) == own else 0.0
            )

        return Flow(f"{cells[cell]} grows late", state.name, f"{cells[cell]} late", Rate(rate))

    states, people = [(s.name, replace(s, utility=None)) for s in model.states], starting_people(setup)
    flows: list[tuple[str | None, Flow]] = [(f.name, early_flow(i, f)) for i, f in enumerate(model.flows)]
    for cell in chosen:
        name = f"{cells[cell]} late"
        states.append((layout.states[layout.cell_state[cell]], State(name)))
        flows += [(None, passing(cell)), *(link_flow(setup, i, name, late_rate(i)) for i in links_of[cell])]
        people[name] = people[cells[cell]] = people[cells[cell]] / 2
    return refined(setup, states, flows, people)


def _with_shaped_stays(arms: Sequence[Setup], spread: float) -> list[Arm]:
    chosen = memoryless_cells(arms)
    return [Arm(in_two_phases(setup, chosen, spread)) for setup in arms]


STAYS = Relaxation(
    "stays",
    "Stays are exponential",
    "If stays keep their means but vary half as much as exponential ones (with the people present at the "
    "start partway through theirs)",
    _with_shaped_stays,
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
    instead = f"With about {roughly(people * scale)} people in the model in place of infinitely many"
    return Relaxation("size", "The population is infinite", instead, scale=scale)
