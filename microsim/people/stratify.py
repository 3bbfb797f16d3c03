"""A population as strata, so that the compartmental model can follow people who differ."""

import numpy as np

from compartmental import InputError
from compartmental.engines.layout import Floats, sum_by
from compartmental.engines.strata import Strata
from microsim.kernel.constants import OLDEST, RANKS
from microsim.prepared import PreparedArm
from .traits import TraitTables, rates_differ

# Strata times links: the first figure is aimed at, the second is never passed.
_COMFORTABLE, _MOST = 100_000, 600_000
_FINEST = 64


def strata_of(prepared: PreparedArm) -> Strata | None:
    """Strata for the arm's population: frailty bins × kinds of hazard ratio × years of birth."""
    setup, traits, layout = prepared.setup, prepared.traits, prepared.layout
    if not rates_differ(traits):
        return None
    ratios, kind = np.unique(traits.profile_ratio, axis=0, return_inverse=True)
    ages_matter = int((traits.age_ratio != 1).any())
    years = (setup.steps - 1) // setup.steps_per_year + 1
    # A group is a kind and an age at the start of the run, which is negative for some entrants.
    span = OLDEST + years
    codes = kind.ravel() * span + (traits.profile_age - np.arange(years)[:, None]) * ages_matter + years - 1
    groups, group = np.unique(codes, return_inverse=True)
    group, start_age = group.reshape(codes.shape), groups % span - (years - 1)
    shares = np.diff(traits.cumulative, axis=1, prepend=0.0)
    joining = [sum_by(group[year], shares, len(groups)).T for year in range(years)]  # [group, state]

    links = len(layout.link_cell)
    weights, multipliers = frailty_bins(traits, _COMFORTABLE // (links * len(groups)))
    if len(weights) * len(groups) * links > _MOST:
        raise InputError(
            f"The compartmental model would need {len(weights) * len(groups):,} strata to follow this "
            f"population, and can hold {_MOST // links:,}. Use fewer frailties, attributes or ages, or run "
            "the microsimulation alone."
        )

    def crossed(by_group: Floats, by_bin: Floats) -> Floats:
        return (by_group[:, None, :] * by_bin[None, :, None]).reshape(len(groups) * len(weights), -1)

    def ratios_at(step: int) -> Floats:
        age = np.clip(start_age + step // setup.steps_per_year, 0, OLDEST)
        return crossed(ratios[groups // span] * traits.age_ratio[age], np.ones(len(weights)))

    entry_state = layout.cell_state[layout.entry_cell]
    by_flow = np.column_stack([np.ones(len(weights)), multipliers])[:, traits.flow_frailty]
    return Strata(
        initial=crossed(joining[0][:, layout.cell_state], weights),
        entering=lambda step: crossed(joining[step // setup.steps_per_year][:, entry_state], weights),
        frailty=np.tile(by_flow, (len(groups), 1)),
        ratios=ratios_at,
    )


def frailty_bins(traits: TraitTables, wanted: int) -> tuple[Floats, Floats]:
    """About `wanted` bins of the frailties' joint distribution: their shares, and mean multipliers."""
    n = len(traits.multipliers)
    if n == 0:
        return np.ones(1), np.ones((1, 0))
    each = int(np.clip(wanted ** (1 / n), max(24 // n, 2), _FINEST))
    ranks = _even_sample(traits)
    cuts = [_cut(values, each)[rank] for values, rank in zip(traits.multipliers, ranks, strict=True)]
    codes = np.ravel_multi_index(cuts, (each,) * n)
    _, bin_of, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    values = np.take_along_axis(traits.multipliers, ranks, axis=1)
    return sizes / sizes.sum(), (sum_by(bin_of, values, len(sizes)) / sizes).T


def _cut(multipliers: Floats, bins: int) -> np.ndarray:
    """The bin of each rank. Equal steps of the cube root of the density lose the least variance."""
    gaps = np.diff(multipliers, prepend=multipliers[0])
    if np.count_nonzero(gaps) < bins:
        return np.cumsum(gaps != 0)
    progress = np.cumsum(np.abs(gaps) ** (2 / 3))
    return np.minimum((progress / progress[-1] * bins).astype(np.int64), bins - 1)


def _even_sample(traits: TraitTables) -> np.ndarray:
    """Ranks by frailty that cover the copula evenly."""
    from scipy.special import ndtr
    from scipy.stats import qmc

    if len(traits.multipliers) == 1:
        return np.arange(RANKS)[None, :]
    ranks = (qmc.Sobol(len(traits.multipliers), seed=0).random_base2(19).T * RANKS).astype(np.int64)
    if len(traits.scores):
        ranks[1:] = np.minimum(ndtr(traits.cholesky[1:] @ traits.scores[ranks]) * RANKS, RANKS - 1)
    return ranks
