"""A population and its rules as strata, so that the compartmental model can follow them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from compartmental import InputError
from compartmental.engines.expected import Chain, run_chain
from compartmental.engines.forces.exogenous import Exogenous
from compartmental.engines.forces.reading import Reader
from compartmental.engines.layout import Flags, Floats, Ints, sum_by
from compartmental.engines.setup import Setup
from compartmental.engines.stratified.batch import StratifiedRunner
from compartmental.engines.stratified.strata import Strata
from compartmental.engines.stratified.subcells import Depths, Subcells, divided, most_subcells, undivided
from compartmental.engines.stratified.targeting import Targeting
from compartmental.engines.stratified.transitions import arrival_cells
from microsim.arm import Arm
from microsim.kernel.constants import OLDEST, RANKS
from microsim.prepared import PreparedArm
from .rules import ANY, Rule, RuleTables, costs_of, counters_of, first_differing, rule_tables
from .strengths import with_rule_strengths
from .traits import TraitTables, rates_differ, trait_tables

# Strata times links: the first figure is aimed at, the second is never passed.
_COMFORTABLE, _MOST = 100_000, 600_000
_MOST_EXACT = 2e8  # with rules: the products in one squaring of an exact step's matrices
FINEST = 64  # bins of one frailty


class TooLargeError(InputError):
    """The compartmental model cannot hold these people. The microsimulation can."""


def strata_of(prepared: PreparedArm, engine: str = "expected") -> Strata | None:
    """For that engine; None if people are alike and have no rules."""
    if not (rates_differ(prepared.traits) or prepared.arm.rules):
        return None
    arm, setup = prepared.arm, prepared.setup
    if engine == "ode":  # which reads offers as its own kind of time does, whatever the conversion
        arm = replace(arm, setup=replace(setup, conversion="exact" if setup.layout.continuous else "euler"))
    return stratify(arm, prepared.traits)


def chain_for(prepared: PreparedArm) -> Chain:
    """The cohort model with the arm's people and rules. Without either, it has been run already."""
    strata = strata_of(prepared)
    return prepared.chain if strata is None else run_chain(prepared.setup, strata)


def strata_for(arm: Arm, finest: int = FINEST) -> Strata:
    """For an arm that need not have been prepared. People who are alike get one stratum."""
    layout = arm.setup.layout
    cells = [*np.flatnonzero(Reader(Exogenous(arm.setup)).initial()), *layout.entry_cell]
    return stratify(arm, trait_tables(arm.population, layout, sorted(set(layout.cell_state[cells]))), finest)


def runner_of(
    arm: Arm, setup: Setup, parameters: Sequence[str], levers: Sequence[str], engine: str = "expected"
) -> StratifiedRunner:
    """With the arm's people and rules. A lever may be one of the rules' strengths."""

    @lru_cache(maxsize=1)
    def strata(*strengths: tuple[str, float]) -> Strata:
        return strata_for(replace(arm, setup=setup, rules=with_rule_strengths(arm.rules, dict(strengths))))

    return StratifiedRunner(setup, parameters, levers, lambda strengths: strata(*strengths.items()), engine)


def stratify(arm: Arm, traits: TraitTables, finest: int = FINEST) -> Strata:
    """Kinds of person × years of birth × frailty bins × the rules that cover them."""
    setup, rules, layout = arm.setup, arm.all_rules, arm.setup.layout
    tables = rule_tables(rules, setup, arm.population)
    columns = np.column_stack([traits.profile_ratio, tables.profiles.T, traits.profile_ageing])
    kinds, first, kind = np.unique(columns, axis=0, return_index=True, return_inverse=True)
    ratios, fitting = kinds[:, : len(layout.flows)], kinds[:, len(layout.flows) : -1] > 0
    ages_matter = int((traits.age_ratio != 1).any() or any(tuple(rule.age) != ANY for rule in rules))
    years = (setup.steps - 1) // setup.steps_per_year + 1
    # A group is a kind and an age at the start of the run, which is negative for some entrants.
    span = OLDEST + years
    codes = kind.ravel() * span + (traits.profile_age - np.arange(years)[:, None]) * ages_matter + years - 1
    groups, group_of = np.unique(codes, return_inverse=True)
    group_of, start_age = group_of.reshape(codes.shape), groups % span - (years - 1)
    shares = np.diff(traits.cumulative, axis=1, prepend=0.0)
    joining = [sum_by(group_of[year], shares, len(groups)).T for year in range(years)]  # [group, state]

    partly = [r for r, rule in enumerate(rules) if 0 < rule.coverage < 1]
    subcells, links = _subcells(setup, rules, tables, len(groups) * 2 ** len(partly))
    room = _COMFORTABLE // (links * len(groups) * 2 ** len(partly))
    weights, multipliers, lowest_rank = frailty_bins(traits, room, tables.ranks.ravel(), finest)
    sizes = (len(groups), len(weights), 2 ** len(partly))
    _check_size(setup, rules, math.prod(sizes), subcells)
    group, own_bin, coverage = np.indices(sizes).reshape(3, -1)
    covered = np.repeat(tables.coverage[None] > 0, len(group), axis=0)
    covered[:, partly] = coverage[:, None] >> np.arange(len(partly)) & 1 == 1
    weight = weights[own_bin] * np.where(covered, tables.coverage, 1 - tables.coverage).prod(axis=1)
    for_life = covered & fitting[groups // span][group]
    for_life &= _within(lowest_rank[own_bin], [(low, high - 1) for low, high in tables.ranks]).T

    own_kind, ageing = (groups // span)[group], kinds[:, -1].astype(np.int64)

    def age(year: int) -> Ints:
        return np.clip(start_age + year, 0, OLDEST)[group]

    def joined(year: int, cells: Ints) -> Floats:
        return joining[year][:, layout.cell_state[cells]][group] * weight[:, None]

    targeting = Targeting(
        fits=_fits(setup, rules, tables, subcells),
        eligible=lambda year: for_life.T & _within(age(year), [rule.age for rule in rules]),
        spans=tables.spans,
        multiply=tables.multiply,
        offered=tables.offer_link[:, layout.link_cell] == np.arange(len(layout.link_cell)),
        uptake=tables.uptake,
        places=tables.places,
        lasting=np.array([rule.months[1] == math.inf for rule in rules], dtype=bool),
        aimed=np.arange(len(rules)) < len(arm.rules),
        costs=costs_of(rules),
    )
    return Strata(
        subcells,
        initial=joined(0, np.arange(len(layout.cells))),
        entering=lambda year: joined(year, layout.entry_cell),
        frailty=np.column_stack([np.ones(len(weights)), multipliers])[None, own_bin][
            ..., traits.flow_frailty
        ],
        ratios=lambda year: ratios[own_kind] * traits.age_ratio[ageing[own_kind], age(year)],
        rules=targeting,
        profile=first[own_kind],
        profile_kind=kind.ravel(),
        age=age,
        differ_from=first_differing(traits, tables),
    )


def _within(values: Ints | Floats, ranges: Sequence[tuple[float, float]]) -> Flags:
    """[range, value], ends included."""
    low, high = np.array(ranges, dtype=float).reshape(-1, 2, 1).swapaxes(0, 1)
    return (low <= values) & (values <= high)


def _cells_of(tables: RuleTables) -> Flags:
    """[rule, cell]: where each acts at some time in the run."""
    return np.bitwise_or.reduce(tables.open) >> np.arange(len(tables.coverage))[:, None] & 1 == 1


def _depth(low: float, high: float) -> int:
    """The value from which a range no longer tells values apart."""
    return int(low if high == math.inf else high + 1)


def _subcells(setup: Setup, rules: Sequence[Rule], tables: RuleTables, strata: int) -> tuple[Subcells, int]:
    """With the number of links that a stratum has in a step, once people are split by their tickets."""
    layout, counters = setup.layout, counters_of(rules)
    clock, remembered, events = [0] * len(layout.states), [0] * len(layout.states), [0] * len(counters)
    for rule, cells in zip(rules, _cells_of(tables), strict=True):
        for state in set(layout.cell_state[cells]):
            clock[state] = max(
                clock[state], math.ceil(_depth(*rule.months) * setup.steps_per_year / 12 - 1e-9)
            )
            remembered[state] = max(remembered[state], _depth(*rule.remembered))
        for name, counts in rule.past.items():
            events[counters.index(name)] = max(events[counters.index(name)], _depth(*counts))
    depths = Depths(clock, remembered, events, tables.counted)
    if not any([*clock, *remembered, *events]):
        subcells = replace(
            undivided(layout), events=np.zeros((len(layout.cells), len(events)), dtype=np.int64)
        )
    elif (most := most_subcells(setup, depths)) > _MOST // 4:
        per_cell = len(layout.link_cell) / len(layout.cells)
        raise _too_large(rules, strata, most, round(_MOST / per_cell / _holdings(rules)))
    else:
        subcells = divided(setup, depths)
    return subcells, len(subcells.link) * _holdings(rules)


def _holdings(rules: Sequence[Rule]) -> int:
    return 2 ** sum(rule.places is not None for rule in rules)


def _fits(setup: Setup, rules: Sequence[Rule], tables: RuleTables, subcells: Subcells) -> Flags:
    """Read from the rules as written, so that a cross-check also tests the kernel's tables of them."""
    months = np.floor(subcells.clock * 12 / setup.steps_per_year + 1e-9)
    fits = _cells_of(tables)[:, subcells.cell] & _within(months, [rule.months for rule in rules])
    fits &= _within(subcells.remembered, [rule.remembered for rule in rules])
    for name, counts in zip(counters_of(rules), subcells.events.T, strict=True):
        fits &= _within(counts, [rule.past.get(name, ANY) for rule in rules])
    return fits


def _check_size(setup: Setup, rules: Sequence[Rule], strata: int, subcells: Subcells) -> None:
    cells, load = len(subcells.cell), len(subcells.link) / _MOST
    if rules and (setup.conversion == "exact" or setup.layout.continuous):
        load = max(load, 2 * cells * len(arrival_cells(subcells.layout)) ** 2 / _MOST_EXACT)
    if strata * load * _holdings(rules) > 1:
        raise _too_large(rules, strata, cells, int(cells / load / _holdings(rules)))


def _too_large(rules: Sequence[Rule], strata: int, cells: int, room: int) -> TooLargeError:
    fewer = "frailties, attributes or ages" + ", fewer rules, or lower bounds on months and past" * bool(
        rules
    )
    return TooLargeError(
        f"The compartmental model would need {strata * cells:,} compartments ({strata:,} strata of "
        f"{cells:,}) to follow these {'rules' if rules else 'people'}, and can hold about {room:,}. Use "
        f"fewer {fewer}, or run the microsimulation alone."
    )


def frailty_bins(traits: TraitTables, wanted: int, edges: Ints, finest: int) -> tuple[Floats, Floats, Ints]:
    """About `wanted` bins of the frailties' joint distribution, none of which straddles these risk ranks.

    Each has its share, its mean multipliers, and a risk rank that stands for all of its own.
    """
    n = len(traits.multipliers)
    if n == 0:
        return np.ones(1), np.ones((1, 0)), np.zeros(1, dtype=np.int64)
    each = int(np.clip(wanted ** (1 / n), min(max(24 // n, 2), finest), finest))
    ranks, edges = _even_sample(traits), np.unique(edges)
    cuts = [_cut(values, each)[rank] for values, rank in zip(traits.multipliers, ranks, strict=True)]
    codes = np.ravel_multi_index(
        [*cuts, np.searchsorted(edges, ranks[0], "right")], [*[each] * n, len(edges) + 1]
    )
    _, first, bin_of, sizes = np.unique(codes, return_index=True, return_inverse=True, return_counts=True)
    values = np.take_along_axis(traits.multipliers, ranks, axis=1)
    return sizes / sizes.sum(), (sum_by(bin_of, values, len(sizes)) / sizes).T, ranks[0, first]


def _cut(multipliers: Floats, bins: int) -> np.ndarray:
    """The bin of each rank. Equal steps of the cube root of the density lose the least variance."""
    gaps = np.diff(multipliers, prepend=multipliers[0])
    if np.count_nonzero(gaps) < bins:
        return np.cumsum(gaps != 0)
    progress = np.cumsum(np.abs(gaps) ** (2 / 3))
    return np.minimum((progress / progress[-1] * bins).astype(np.int64), bins - 1)


def _even_sample(traits: TraitTables) -> np.ndarray:
    """Ranks by frailty that cover the copula evenly."""
    if len(traits.multipliers) == 1:
        return np.arange(RANKS)[None, :]
    from scipy.special import ndtr
    from scipy.stats import qmc

    ranks = (qmc.Sobol(len(traits.multipliers), seed=0).random_base2(19).T * RANKS).astype(np.int64)
    if len(traits.scores):
        ranks[1:] = np.minimum(ndtr(traits.cholesky[1:] @ traits.scores[ranks]) * RANKS, RANKS - 1)
    return ranks
