"""A population as tables, checked against a model."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from compartmental.engines.layout import Flags, Floats, Ints, Layout
from compartmental.engines.stratified.strata import nobody_for
from compartmental.errors import InputError, check_name, pick, unknown
from microsim.kernel.constants import MOST_FRAILTIES, OLDEST, RANKS
from .population import Population


class TraitTables(NamedTuple):
    """Frailties are numbered from 1 in `flow_frailty`; 0 is none."""

    multipliers: Floats  # [frailty, rank]
    flow_frailty: Ints  # [flow]
    cholesky: Floats  # [frailty, frailty] of the copula
    scores: Floats  # [rank]: normal scores, if any frailties are correlated
    cumulative: Floats  # [state, profile]: running shares
    profile_age: Ints  # [profile]
    profile_ratio: Floats  # [profile, flow]
    profile_ageing: Ints  # [profile]: which of the tables of age it has
    age_ratio: Floats  # [table, age, flow]
    has_ratios: bool


def trait_tables(population: Population, layout: Layout, joined: Sequence[int]) -> TraitTables:
    """Check a population against a model. `joined` are the states that people start in or enter."""
    from scipy.special import ndtri

    frailties, profiles = population.frailties, population.profiles
    if len(frailties) > MOST_FRAILTIES:
        raise InputError(f"{len(frailties)} frailties are too many; the limit is {MOST_FRAILTIES}.")
    if len(profiles) >= RANKS:
        raise InputError(
            f"The population has {len(profiles):,} different kinds of person, and the limit is "
            f"{RANKS - 1:,}. Drop columns that identify individuals, or group their values."
        )
    if population.has_ages and any(profile.age is None for profile in profiles):
        raise InputError("Some kinds of person have an age and some have none. Give every one an age.")
    profile_ratio, profile_ageing, age_ratio = _ratios(population, layout)
    return TraitTables(
        np.array([frailty.multipliers() for frailty in frailties]).reshape(len(frailties), RANKS),
        _flow_frailty(population, layout),
        _cholesky(population),
        ndtri((np.arange(RANKS if population.correlations else 0) + 0.5) / RANKS),
        _cumulative(population, layout, joined),
        np.array([profile.age or 0 for profile in profiles] or [0], dtype=np.int64),
        profile_ratio,
        profile_ageing,
        age_ratio,
        bool(population.ratios),
    )


def _ratios(population: Population, layout: Layout) -> tuple[Floats, Ints, Floats]:
    """As in `TraitTables`. Ratios by months are only checked here: they act as rules."""
    by_profile = np.ones((max(len(population.profiles), 1), len(layout.flows)))
    ages, by_age = np.arange(OLDEST + 1), dict[tuple[tuple[str, str], ...], tuple[Flags, Floats]]()
    by_age[()] = (np.ones(len(by_profile), dtype=bool), np.ones((len(ages), len(layout.flows))))
    for ratio in population.ratios:
        named = [f for name in ratio.flows for f in layout.flows_named(name, ratio.label)]
        flows, key = np.isin(np.arange(len(layout.flows)), named), tuple(ratio.attributes.items())
        if ratio.ages is not None and not population.has_ages:
            raise InputError(f"{ratio.label} depends on age, but nobody has one. Give the population ages.")
        if key not in by_age:
            fits = matching(population, {name: (value,) for name, value in key}, ratio.label)
            by_age[key] = (fits, np.ones_like(by_age[()][1]))
        fits, table = by_age[key]
        if ratio.months is None and ratio.ages is None:
            by_profile[np.ix_(fits, flows)] *= ratio.ratio
        elif ratio.months is None and ratio.ages is not None:
            table[np.ix_((ages >= ratio.ages[0]) & (ages <= ratio.ages[1]), flows)] *= ratio.ratio
    members, tables = zip(
        *(own for key, own in by_age.items() if not key or (own[1] != 1).any()), strict=True
    )
    kinds, ageing = np.unique(np.transpose(members), axis=0, return_inverse=True)
    return by_profile, ageing.ravel(), np.array([np.array(tables)[kind].prod(axis=0) for kind in kinds])


def rates_differ(traits: TraitTables) -> bool:
    return bool(len(traits.multipliers) or traits.has_ratios)


def varied_flows(traits: TraitTables) -> Flags:
    """Which flows have a frailty or a hazard ratio."""
    ratios = (traits.profile_ratio != 1).any(axis=0) | (traits.age_ratio != 1).any(axis=(0, 1))
    return (traits.flow_frailty > 0) | ratios


def matching(population: Population, wanted: Mapping[str, Sequence[str]], where: str) -> Flags:
    """Which profiles have one of the wanted values of every named attribute."""
    match = np.ones(max(len(population.profiles), 1), dtype=bool)
    attributes = population.attributes if wanted else {}
    for name, values in wanted.items():
        known = pick("attribute", name, attributes, where)
        for value in values:
            check_name(f"value of {name}", value, known, where)
        match &= [profile.attributes.get(name, "") in values for profile in population.profiles]
    return match


def _flow_frailty(population: Population, layout: Layout) -> Ints:
    owner = np.zeros(len(layout.flows), dtype=np.int64)
    for number, frailty in enumerate(population.frailties, 1):
        where = f"Frailty '{frailty.label}'"
        for flow in {f for name in frailty.flows for f in layout.flows_named(name, where)}:
            if owner[flow]:
                other = population.frailties[owner[flow] - 1].label
                raise InputError(
                    f"{where}: flow '{layout.flows[flow]}' already has frailty '{other}'. Keep one."
                )
            owner[flow] = number
    return owner


def _cholesky(population: Population) -> Floats:
    numbers = {frailty.label: g for g, frailty in enumerate(population.frailties)}
    if len(numbers) < len(population.frailties):
        raise InputError("Two frailties have the same name. Rename one.")
    matrix = np.eye(len(numbers))
    for first, second, value in population.correlations:
        i, j = (pick("frailty", name, numbers, "Correlation") for name in (first, second))
        if i == j or not -1 <= value <= 1:
            raise InputError(f"The correlation of '{first}' and '{second}' needs two frailties and -1 to 1.")
        matrix[i, j] = matrix[j, i] = value
    if not population.correlations:
        return matrix
    try:
        # The nudge admits a correlation of exactly 1 or −1.
        return np.linalg.cholesky(matrix + 1e-14 * np.eye(len(matrix))).astype(float)
    except np.linalg.LinAlgError:
        raise InputError("The frailties' correlations contradict each other. Weaken one of them.") from None


def _cumulative(population: Population, layout: Layout, joined: Sequence[int]) -> Floats:
    profiles = population.profiles
    cumulative = np.ones((len(layout.states), max(len(profiles), 1)))
    if not profiles:
        return cumulative
    for name in {profile.state for profile in profiles if profile.state} - set(layout.states):
        raise unknown("state", name, layout.states, "The population")
    weights = np.array([profile.weight * (not profile.newcomers) for profile in profiles], dtype=float)
    homes: NDArray[np.str_] = np.array([profile.state or "" for profile in profiles])
    for state, name in enumerate(layout.states):  # another draw may start people in any of them
        running = np.cumsum(weights * (homes == (name if name in homes else "")))
        if running[-1] <= 0 and state in joined:
            raise nobody_for(name)
        cumulative[state] = running / (running[-1] or 1.0)
    return cumulative
