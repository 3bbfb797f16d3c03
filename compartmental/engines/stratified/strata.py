"""People who differ, as the compartmental model sees them: strata with their own multipliers on flows."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from compartmental.engines.layout import Flags, Floats, Ints, Layout
from compartmental.engines.setup import Setup
from compartmental.errors import InputError
from .subcells import Subcells, undivided
from .targeting import Effects, Targeting, effects_of, no_rules


@dataclass(frozen=True, eq=False)
class Strata:
    """Groups that people never leave. Shares sum to 1 over the strata. Years count from the run's start.

    Nothing here depends on a parameter's value, so one `Strata` serves every draw.
    """

    subcells: Subcells
    initial: Floats  # [stratum, cell]: shares of the people there at the start, or 0 if none are described
    entering: Callable[[int], Floats]  # year -> [stratum, entry]: shares of the entrants
    frailty: Floats  # [draw, stratum, flow], usually with one draw for all
    ratios: Callable[[int], Floats]  # year -> [stratum, flow]: hazard ratios of attributes and age
    rules: Targeting
    profile: Ints  # [stratum]: a kind of person that stands for all of its own
    profile_kind: Ints  # [profile]: the same for any that share their strata
    age: Callable[[int], Ints]  # year -> [stratum], if ages matter
    differ_from: float = 0  # the first step in which anyone's rates may differ from the declared ones
    count_reached: bool = False
    # From a step and overdose flows to the years that such a death loses, by [stratum, flow], if they count.
    years_lost: Callable[[int, Ints], Floats] | None = None
    at_random_times: bool = False  # for an audit: see `transitions.AtRandomTimes`
    _latest: dict[object, Effects] = field(default_factory=dict, init=False, repr=False)

    @property
    def links(self) -> int:
        """In all the strata. The time to solve them is about proportional to this."""
        return len(self.initial) * len(self.subcells.link)

    def effects(self, setup: Setup, step: int) -> Effects:
        year, exact = step // setup.steps_per_year, setup.conversion == "exact"
        key = year, exact, self.rules.spans[step].tobytes()
        if (effects := self._latest.get(key)) is None:
            effects = effects_of(self.rules, self.subcells, self.ratios(year), step, year, exact)
            self._latest.clear()
            self._latest[key] = effects
        return effects


def nobody_for(state: str) -> InputError:
    return InputError(
        f"The population has nobody for state '{state}', where people start or enter. Add rows for it, or "
        "rows with no state, which serve every state without its own."
    )


def one_stratum(setup: Setup) -> Strata:
    """People who are alike, and have no rules."""
    layout, subcells = setup.layout, undivided(setup.layout)
    ones, only = np.ones((1, len(layout.flows))), np.zeros(1, dtype=np.int64)
    return Strata(
        subcells,
        np.ones((1, len(layout.cells))),
        lambda _: np.ones((1, len(layout.entries))),
        ones[None],
        lambda _: ones,
        no_rules(subcells, 1, setup.steps),
        only,
        only,
        lambda _: only,
        differ_from=np.inf,
    )


def personal_links(
    layout: Layout, conversion: str, links: Floats, frailty: Floats, ratios: Floats
) -> tuple[Floats, Flags]:
    """The links' amounts for people with these multipliers, and the cells where something gave way.

    `links` are by [draw, link], `frailty` by [draw, stratum, flow], and `ratios` by [..., stratum, link].
    The results are by [draw, ..., stratum].

    Rates are simply multiplied. Probabilities cannot pass 1, so one rule holds in every engine:

    1. What frailty adds to a state's other flows comes out of its remainder flow, if it has one.
    2. Anything more, and whatever hazard ratios and rules add, comes out of staying.
    3. If nobody is left to stay, all flows but overdose shrink in proportion; overdose shrinks last.

    Something *gave way* if the remainder ran out in 1, or if 3 was needed.
    """
    from .loops import own_amounts

    draws, flat = max(len(links), len(frailty)), ratios.reshape(-1, *ratios.shape[-2:])
    amounts = np.empty((draws, *flat.shape))
    gave_way = np.empty((*amounts.shape[:-1], len(layout.cells)), dtype=bool)
    columns = (layout.first_link, layout.link_flow, layout.link_remainder, layout.link_overdose)
    given = (np.ascontiguousarray(each, dtype=float) for each in (links, frailty, flat))
    own_amounts(*columns, conversion == "euler", *given, amounts, gave_way)
    return amounts.reshape(draws, *ratios.shape), gave_way.reshape(draws, *ratios.shape[:-1], -1)
