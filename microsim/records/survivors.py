"""The people who are alive at the horizon, as kinds of survivor whose later years can be valued."""

import numpy as np

from compartmental.engines.forces.adjustment import Survivors, kinds_of
from compartmental.engines.layout import Floats, Ints
from microsim.draws import RandomStreams
from microsim.people.traits import varied_flows
from microsim.prepared import PreparedArm


def survivors_of(
    prepared: PreparedArm,
    streams: RandomStreams,
    scale: float,
    persons: Ints,
    cells: Ints,
    rules: Ints,
    more: Floats | None = None,
) -> Survivors:
    """`rules` are masks of those that the people have then, and `more` is by [person, flow]."""
    layout = prepared.layout
    # A rule for some months in a state will not last for life.
    lasting = np.array([rule.months[1] == np.inf for rule in prepared.arm.all_rules], dtype=bool)
    multiply = np.where(lasting[:, None], prepared.rules.multiply, 1.0)
    varied = varied_flows(prepared.traits) | (multiply != 1).any(axis=0)
    if more is not None:
        varied |= (more != 1).any(axis=0)
    people, multipliers = [np.zeros((0, len(layout.cells)))], [np.zeros((0, len(layout.flows)))]
    for state, read in enumerate(prepared.valuation_reads[1] & varied):
        if read.any() and (here := layout.cell_state[cells] == state).any():
            own = _multipliers(prepared, streams, persons[here], read)
            for r, rule in enumerate(multiply):
                own[rules[here] >> r & 1 == 1] *= rule[read]
            if more is not None:
                own *= more[here][:, read]
            kind, means = kinds_of(own, np.ones(len(own)))
            people.append(np.zeros((len(means), len(layout.cells))))
            np.add.at(people[-1], (kind, cells[here]), 1.0)
            multipliers.append(np.ones((len(means), len(layout.flows))))
            multipliers[-1][:, read] = means
    return Survivors(np.concatenate(people) / scale, np.concatenate(multipliers))


def _multipliers(prepared: PreparedArm, streams: RandomStreams, persons: Ints, flows: np.ndarray) -> Floats:
    """[person, flow]: frailties and hazard ratios."""
    setup, traits = prepared.setup, prepared.traits
    profile, joined, ranks = prepared.traits_of(streams, persons)
    age = prepared.age_at(profile, joined, setup.steps)
    frailties = np.vstack([np.ones(len(persons)), np.take_along_axis(traits.multipliers, ranks.T, axis=1)])
    ratios = (
        traits.profile_ratio[:, flows][profile]
        * traits.age_ratio[..., flows][traits.profile_ageing[profile], age]
    )
    return ratios * frailties[traits.flow_frailty[flows]].T
