"""The life that an overdose death cuts short, for people whose other deaths follow a life table."""

from dataclasses import dataclass, replace

import numpy as np

from compartmental import DEATH
from compartmental.engines.economics.terms import Terms
from compartmental.engines.layout import Floats, Ints
from compartmental.engines.stratified.strata import Strata
from microsim.draws import RandomStreams
from microsim.kernel.constants import OLDEST
from microsim.prepared import PreparedArm


@dataclass(frozen=True, eq=False)
class Lifetimes:
    """Years left at the rate of other death in the state in which someone died, as they go on ageing."""

    kind: Ints  # [profile]
    left: Floats  # [kind, age in steps, flow], discounted to that moment
    discounts: Floats  # [time]
    steps_per_year: int

    def lost(self, profile: Ints, age: Ints, step: Ints | int, flow: Ints) -> Floats:
        """From the end of the step, discounted. `age` is that during the step."""
        then = age * self.steps_per_year + step % self.steps_per_year + 1
        return np.asarray(self.left[self.kind[profile], then, flow] * self.discounts[step + 1])

    def counted_in(self, strata: Strata) -> Strata:
        def lost(step: int, flows: Ints) -> Floats:
            return self.lost(
                strata.profile[:, None], strata.age(step // self.steps_per_year)[:, None], step, flows
            )

        return replace(strata, years_lost=lost)

    def of_deaths(
        self, prepared: PreparedArm, streams: RandomStreams, person: Ints, step: Ints, flow: Ints
    ) -> Floats:
        profile, joined, _ = prepared.traits_of(streams, person)
        return self.lost(profile, prepared.age_at(profile, joined, step), step, flow)


def lifetimes_of(prepared: PreparedArm, terms: Terms) -> Lifetimes:
    setup, layout, traits, a_year = (
        prepared.setup,
        prepared.layout,
        prepared.traits,
        prepared.setup.steps_per_year,
    )
    flows = setup.model.flows
    dying = [f for f, flow in enumerate(flows) if flow.target is DEATH]
    declared = np.array([prepared.links[0, layout.link_flow == f][-1] for f in dying])
    same_state = np.array([[flows[f].source == flow.source for flow in flows] for f in dying])
    both = np.column_stack([traits.profile_ratio[:, dying], traits.profile_ageing])
    kinds, kind = np.unique(both, axis=0, return_inverse=True)
    ratios = kinds[:, None, :-1] * traits.age_ratio[kinds[:, -1].astype(np.int64)][..., dying]
    surviving = np.maximum(1 - (ratios * declared) @ same_state, 0) * (1 + terms.discount) ** -setup.dt
    left = np.zeros((len(kinds), (OLDEST + 1) * a_year + 1, len(flows)))
    for age in reversed(range(left.shape[1] - 1)):
        left[:, age] = setup.dt + surviving[:, age // a_year] * left[:, age + 1]
    return Lifetimes(kind.ravel(), left, (1 + terms.discount) ** -(setup.times - terms.discount_from), a_year)
