"""From the shares of an attribute among those who take a flow, to its shares among everyone.

People who leave treatment quickly start it more often, so a sample of spells holds more of them than a
sample of people does.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from compartmental import InputError
from compartmental.engines.expected import run_chain
from compartmental.engines.layout import Floats, Ints, sum_by
from compartmental.engines.setup import Setup
from microsim.arm import Arm
from .population import Population
from .stratify import strata_for

_ROUNDS, _TOLERANCE, _BINS = 12, 1e-3, 4


def as_sampled(population: Population, among: Mapping[str, str], setup: Setup) -> Population:
    """With each attribute reweighted, so that its given shares are those of its flow over the whole run.

    Those who are in the flow's target state at the start keep the given shares.
    """
    for attribute, flow in among.items():
        population = _reweighted(population, attribute, flow, setup)
    return population


def _reweighted(population: Population, attribute: str, flow: str, setup: Setup) -> Population:
    flows, values = setup.layout.flows_named(flow), population.attributes[attribute]
    targets = sorted({state for f in flows if isinstance(state := setup.model.flows[f].target, str)})
    profiles, homes = list(population.profiles), {each.state for each in population.profiles}
    profiles += [replace(p, state=s) for s in targets if s not in homes for p in profiles if p.state is None]
    value = np.array([values.index(each.attributes[attribute]) for each in profiles])
    given, kept = (
        np.array([each.weight for each in profiles]),
        np.array([p.state in targets for p in profiles]),
    )
    wanted, factors = sum_by(value, given, len(values)) / given.sum(), np.ones(len(values))
    for _ in range(_ROUNDS):
        weights = given * np.where(kept, 1.0, factors[value])
        pairs = zip(profiles, weights.tolist(), strict=True)
        tried = replace(population, profiles=tuple(replace(each, weight=weight) for each, weight in pairs))
        moves = sum_by(value, _moves_by_profile(Arm(setup, tried), flows, weights), len(values))
        if np.abs(moves - wanted * moves.sum()).max() < _TOLERANCE * moves.sum():
            return tried
        factors *= wanted / np.where(moves > 0, moves, 1.0)
        factors /= factors @ wanted
    raise InputError(
        f"No mix of people gives these shares of '{attribute}' among those who take '{flow}'. Check that "
        "people with every value take it, or drop 'among'."
    )


def _moves_by_profile(arm: Arm, flows: list[int], weights: Floats) -> Floats:
    strata = strata_for(arm, _BINS)
    chain, kind = run_chain(arm.setup, strata), strata.profile_kind
    own: Ints = kind[strata.profile] == np.arange(kind.max() + 1)[:, None]
    links, moves = np.isin(strata.subcells.layout.link_flow, flows), np.zeros(len(own))
    for step, at_rows in enumerate(chain.at_rows):
        moves += chain.transition(step, strata).forward(at_rows * own[..., None]).moves[:, links].sum(axis=1)
    return moves[kind] * weights / np.maximum(sum_by(kind, weights, len(own)), 1e-300)[kind]
