"""The cohort model (engine `expected`): the microsimulation's steps, with every draw replaced by its mean."""

from dataclasses import dataclass, replace

import numpy as np

from .arcs import Arcs, arcs_of, moved, step_of
from .economics.prices import values_flows
from .forces.adjustment import Adjust
from .forces.dynamics import Dynamics
from .forces.pulses import Profile
from .forces.reading import Forces
from .layout import Floats, sum_by
from .setup import Setup
from .stratified.people import StratifiedPeople, StratifiedStep
from .stratified.strata import Strata
from .stratified.transitions import Transition
from .tracing.ahead import forces_ahead, levels_of
from .trajectory import Trajectory


@dataclass(frozen=True, eq=False)
class Chain:
    """A run of the cohort model, with what lies behind it. People who are alike have one stratum."""

    trajectory: Trajectory
    strata: Strata | None
    forces: list[Forces]  # by step
    probs: Floats  # [step, arc], if there are no strata
    at_rows: Floats  # [step, stratum, row]: people by subcell as the step begins, and entrants at their doors
    feedback: bool
    flows_read: frozenset[str]  # those whose actual size a formula asked for
    profiles: list[Profile]  # by step, if time passes within steps

    @property
    def arcs(self) -> Arcs:
        return arcs_of(self.trajectory.setup.layout, self.trajectory.setup.conversion == "exact")

    def transition(self, step: int, strata: Strata) -> Transition:
        """Of a step, for the run's own strata, or for `one_stratum` if it has none."""
        run = self.trajectory
        applicants = np.zeros((1, 0, 2)) if run.applicants is None else run.applicants[step][None]
        return StratifiedStep(run.setup, strata, step, self.forces[step].links[None]).transition(applicants)


def run_chain(
    setup: Setup,
    strata: Strata | None = None,
    *,
    initial: Floats | None = None,
    driven_by: Trajectory | None = None,
    differing: bool = False,
) -> Chain:
    """Step the expected counts.

    Formulas read the people of the run `driven_by`, if one is given, and its applicants set the share who
    get limited places. Without strata, those people may be `differing`, and `initial` people by cell replace
    the model's own.
    """
    if strata is not None:
        return _run_strata(setup, strata, driven_by)
    layout, dynamics = setup.layout, Dynamics(setup, differ_from=0 if differing else np.inf)
    arcs, cells = arcs_of(layout, setup.conversion == "exact"), len(layout.cells)
    stocks = [dynamics.reader.initial() if initial is None else initial]
    forces, probs, at_rows, moves = [], [], [], []
    ahead = None if driven_by else forces_ahead(dynamics.exogenous)
    for step in range(setup.steps):
        force = ahead[step] if ahead else dynamics.step(*_as_driven(driven_by, step) or (stocks[-1], None))
        rows = np.concatenate([stocks[-1], force.entries])
        prob, by_link = step_of(layout, setup.conversion, force.links, rows)
        # Rounding can leave a cell that empties a hair below zero.
        stocks.append(np.maximum(moved(arcs, rows, rows[arcs.row] * prob, cells), 0.0))
        forces.append(force)
        probs.append(prob)
        at_rows.append(rows[None])
        moves.append(by_link)
    if ahead:
        dynamics.levels = levels_of(dynamics.exogenous, np.array(stocks)).tolist()
    else:
        dynamics.close(*_as_driven(driven_by, setup.steps) or (stocks[-1], None))
    flows = sum_by(layout.link_flow, np.array(moves), len(layout.flows))
    return replace(_chain(dynamics, forces, stocks, flows, at_rows), probs=np.array(probs))


def _as_driven(run: Trajectory | None, time: int) -> tuple[Floats, Adjust | None] | None:
    if run is None:
        return None
    return run.stocks[time], (lambda _: run.adjustments[time]) if run.adjustments else None


def _chain(
    dynamics: Dynamics, forces: list[Forces], stocks: list[Floats], flows: Floats, at_rows: list[Floats]
) -> Chain:
    entries, extras = np.array([f.entries for f in forces]), np.array([f.extras for f in forces])
    levels, read = np.array(dynamics.levels), frozenset(dynamics.exogenous.flows_read)
    run = Trajectory(
        dynamics.setup, np.array(stocks), flows, entries, extras, levels, 0.0, dynamics.adjustments
    )
    return Chain(
        run, None, forces, np.zeros(0), np.array(at_rows), dynamics.feedback, read, dynamics.profiles
    )


def starting_people(dynamics: Dynamics, strata: Strata) -> StratifiedPeople:
    setup, people = dynamics.setup, dynamics.reader.initial()
    first = np.zeros(len(setup.layout.link_cell))
    if strata.subcells.has_clocks:
        first = Dynamics(setup).step(people).links
    return StratifiedPeople(setup, strata, people[None], first[None])


def _run_strata(setup: Setup, strata: Strata, driven_by: Trajectory | None, adjusting: bool = False) -> Chain:
    """`adjusting` says that the formulas need to be told what the people make of the flows."""
    dynamics = Dynamics(setup, differ_from=strata.differ_from)
    people, given = starting_people(dynamics, strata), driven_by.applicants if driven_by else None
    adjusting |= values_flows(setup)

    def seen(time: int) -> tuple[Floats, Adjust | None]:
        return _as_driven(driven_by, time) or (stocks[-1], people.adjustment if adjusting else None)

    stocks, forces, steps = [people.stocks[0]], [], []
    for step in range(setup.steps):
        forces.append(dynamics.step(*seen(step)))
        if dynamics.exogenous.flows_read and not (adjusting or driven_by):
            return _run_strata(setup, strata, None, adjusting=True)
        drawing = None if given is None else given[step][None]
        taken = people.advance(forces[-1].links[None], forces[-1].entries[None], drawing)
        steps.append([each[0] for each in taken])
        stocks.append(people.stocks[0])
    dynamics.close(*seen(setup.steps))
    at_rows, flows, applicants = map(list, zip(*steps, strict=True))
    chain = _chain(dynamics, forces, stocks, np.array(flows), at_rows)
    run = replace(with_people(chain.trajectory, people), applicants=np.array(applicants))
    return replace(chain, trajectory=run, strata=strata)


def with_people(run: Trajectory, people: StratifiedPeople, draw: int = 0) -> Trajectory:
    """With what only the strata know, once they have been through it."""
    return replace(
        run,
        gave_way=float(people.gave_way[draw]),
        survivors=people.survivors() if run.setup.model.tail else None,
        reached=float(people.reached[draw]) if people.strata.count_reached else None,
        years_lost=float(people.years_lost[draw]) if people.strata.years_lost else None,
        rule_costs=people.rule_costs[:, draw].copy() if people.strata.rules.costs.any() else None,
    )


def expected(setup: Setup, strata: Strata | None = None) -> Trajectory:
    """The mean of the microsimulation; with feedback, its limit for a large population."""
    return run_chain(setup, strata).trajectory
