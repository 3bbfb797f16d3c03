"""Whether the ranking of policies holds under each of a model's futures."""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import pandas as pd

from compartmental.engines.layout import Floats
from compartmental.language.vocabulary import DEATHS
from microsim.records.intervals import Z95
from opioidsim._analysis.comparison import Contrast, effects_of, stacked

OWN_FUTURES = "projected"  # in which each draw has its own
# One policy ranks above another if it averts more in this share of the draws, and by this share in all.
SURE, LEAST_GAP = 0.95, 0.02
_FROM_EFFECTS = ["status_quo", "averted", "low", "high", "mc_low", "mc_high", "share"]

Contrasts = Sequence[Sequence[Contrast]]  # by draw and replicate


def ranks_of(averted: Floats, variance: Floats) -> list[int]:
    """From deaths averted and their Monte Carlo variances by [policy, draw, replicate]. Ties share a rank."""
    by_draw, means = averted.mean(axis=2), averted.mean(axis=(1, 2))
    error = variance.mean(axis=(1, 2)) / averted[0].size
    ranks = [1] * len(means)
    for a, b in permutations(range(len(means)), 2):
        needed = max(LEAST_GAP * max(abs(means[a]), abs(means[b])), Z95 * np.sqrt(error[a] + error[b]))
        ranks[b] += bool(means[a] - means[b] > needed and np.mean(by_draw[a] > by_draw[b]) >= SURE)
    return ranks


def ranking_table(runs: Mapping[str, Mapping[str, Contrasts]], period: str) -> pd.DataFrame:
    """`futures.csv`, from each future's contrasts by policy."""
    rows = []
    for future, policies in runs.items():
        effects, averted, variance = [], [], []
        for contrasts in policies.values():
            row = contrasts[0][0].rows.index((DEATHS, period))
            effects.append(effects_of(contrasts).iloc[row].rename({"effect": "averted"}))
            own, noise = stacked(contrasts, "effect", "variance")
            averted.append(own[..., row])
            variance.append(noise[..., row])
        ranks = ranks_of(np.array(averted), np.array(variance))
        for name, rank, effect in zip(policies, ranks, effects, strict=True):
            labels = {"future": future, "scenario": name, "draws": len(averted[0]), "rank": rank}
            rows.append(labels | effect[_FROM_EFFECTS].to_dict())
    return pd.DataFrame(rows)


def ranking_summary(table: pd.DataFrame) -> dict[str, Any]:
    """For each named future: "same", "ties differ" if no two policies swap places, or else "changes"."""
    ranks = {future: own["rank"].to_numpy() for future, own in table.groupby("future", sort=False)}
    usual, verdicts = ranks.pop(OWN_FUTURES), {}
    for future, own in ranks.items():
        swapped = ((usual[:, None] - usual) * (own[:, None] - own) < 0).any()
        verdicts[future] = "changes" if swapped else "same" if (own == usual).all() else "ties differ"
    return verdicts
