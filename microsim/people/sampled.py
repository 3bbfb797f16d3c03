"""From the shares of an attribute among those who take a flow, to its shares among everyone.

People who leave treatment quickly start it more often, so a sample of spells holds more of them than a
sample of people does.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compartmental import InputError
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.setup import Setup
from compartmental.engines.stratified.strata import Strata
from compartmental.engines.stratified.transitions import Transition
from microsim.arm import Arm
from .population import Population
from .stratify import strata_for

_ROUNDS, _TOLERANCE, _BINS = 20, 2e-3, 4
_STEADY_YEARS = 50


def as_sampled(population: Population, among: Mapping[str, str], setup: Setup) -> Population:
    """With each attribute reweighted, so that its given shares are those of its flow over the whole run.

    Those there at the start get each state's mix in a steady state, so that the shares change little in time.
    """
    for attribute, flow in among.items():
        population = _reweighted(population, attribute, flow, setup)
    return population


def _reweighted(population: Population, attribute: str, flow: str, setup: Setup) -> Population:
    layout, values = setup.layout, population.attributes[attribute]
    flows, homes = layout.flows_named(flow), {each.state for each in population.profiles}
    profiles = [
        replace(each, state=state)
        for state in layout.states
        for each in population.profiles
        if each.state == (state if state in homes else None) and not each.newcomers
    ]
    targets = {setup.model.flows[f].target for f in flows}
    newcomers = [replace(each, newcomers=True) for each in profiles if each.state in targets]
    value = np.array([values.index(each.attributes[attribute]) for each in profiles])
    state, weights = (
        np.array([layout.states.index(str(p.state)) for p in profiles]),
        np.array([p.weight for p in profiles]),
    )
    wanted = sum_by(value, weights, len(values)) / weights.sum()

    def tried(weights: Floats) -> tuple[Population, Chain, Strata, Floats]:
        """With the share of each stratum that has each value."""
        pairs = zip(profiles, weights.tolist(), strict=True)
        own = replace(population, profiles=tuple(replace(each, weight=weight) for each, weight in pairs))
        strata = strata_for(Arm(setup, own), _BINS)
        kinds = sum_by(
            strata.profile_kind, weights * (value == np.arange(len(values))[:, None]), len(profiles)
        )
        shares = (kinds / np.maximum(kinds.sum(axis=0), 1e-300))[:, strata.profile_kind[strata.profile]]
        return own, run_chain(setup, strata), strata, shares

    _, chain, strata, shares = tried(weights)
    people, moves = _steady(chain, strata, shares, flows)
    joined = np.isin(state, layout.cell_state[layout.entry_cell]) | (people.sum(axis=0)[state] == 0)
    weights = weights * np.where(joined, 1.0, people[value, state] / np.maximum(wanted[value], 1e-300))
    for _ in range(_ROUNDS):
        factors = np.divide(wanted * moves.sum(), moves, out=np.ones_like(moves), where=moves > 0)
        weights = weights * factors[value]
        own, chain, strata, shares = tried(weights)
        moves = np.zeros(len(values))
        for k, rows in enumerate(chain.at_rows):
            moves += _step(chain.transition(k, strata), strata, rows * shares[..., None], flows)[1]
        if np.abs(moves - wanted * moves.sum()).max() < _TOLERANCE * moves.sum():
            return replace(own, profiles=(*own.profiles, *newcomers))
    raise InputError(
        f"No mix of people gives these shares of '{attribute}' among those who take '{flow}'. Check that "
        "people with every value take it, or drop 'among'."
    )


def _step(transition: Transition, strata: Strata, at_rows: Floats, flows: list[int]) -> tuple[Floats, Floats]:
    """For people by [value, stratum, row]: where they are after it, and how many took the flows."""
    moved, layout = transition.forward(at_rows), strata.subcells.layout
    return moved.people(layout), moved.moves[:, np.isin(layout.link_flow, flows)].sum(axis=1)


def _steady(chain: Chain, strata: Strata, shares: Floats, flows: list[int]) -> tuple[Floats, Floats]:
    """People by [value, state], and the flows by value, if the first step had always been taken."""
    layout, transition = strata.subcells.layout, chain.transition(0, strata)
    at_rows, cells = chain.at_rows[:1].copy(), len(layout.cells)
    at_rows[..., :cells] = 0
    for _ in range(_STEADY_YEARS * chain.trajectory.setup.steps_per_year):
        at_rows[..., :cells] = transition.forward(at_rows).people(layout)
    people, moves = _step(transition, strata, at_rows * shares[..., None], flows)
    return sum_by(layout.cell_state, people.sum(axis=1), len(layout.states)), moves
