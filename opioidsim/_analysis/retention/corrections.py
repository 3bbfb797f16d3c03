"""A fitted curve as a scenario file for the OPyM models. Here a month is the models' own."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.optimize import nnls

from compartmental.engines.layout import Floats
from compartmental.models.opym2023.retention import LEVELS, MEDICATIONS, RELAPSE, RETENTION, STAYING

MONTH_DAYS = 365.25 / 12
# A month. Death and other exits end spells too, and hazard ratios on dropout leave them alone. They are
# about 0.001 in opym2023 and 0.0035 in opym-current.
OTHER_EXITS = 0.0023
CLASS = "dropout_class"

_BANDS = tuple(pairwise((LEVELS - 1, 9, 13, 18, 25, 36, 60)))  # of months completed; the last has no end
_CLASS_HAZARDS = (0.0, *np.geomspace(0.005, 4, 9))
_CLASS_MONTHS = np.arange(61)
_LEAST_CLASS = 0.003
_STEADY_MONTHS = 360


@dataclass(frozen=True, eq=False)
class Correction:
    """Retention by level, and hazard ratios on dropout: for each of `_BANDS`, or for classes of people."""

    staying: Floats
    by_band: Floats
    shares: Floats
    by_class: Floats

    def retained(self, months: int) -> Floats:
        """What a model makes of it, by month from 0."""
        month = np.arange(months)
        dropout = np.maximum(1 - OTHER_EXITS - self.staying[np.minimum(month, LEVELS - 1)], 0)
        dropout *= np.append(1.0, self.by_band)[
            np.searchsorted([first for first, _ in _BANDS], month, "right")
        ]
        staying = np.maximum(1 - OTHER_EXITS - np.outer(self.by_class, dropout), 0)
        return np.append(1.0, self.shares @ staying.cumprod(axis=1))

    @property
    def start_ratio(self) -> float:
        """`R_0_ratio`: how far the hazard ratios raise those on medication over those who have stopped."""
        bare = Correction(self.staying, np.ones(len(_BANDS)), np.ones(1), np.ones(1))
        levels = np.minimum(np.arange(_STEADY_MONTHS), LEVELS - 1)
        relapse, leaving = np.mean(RELAPSE, axis=0)[levels], 1 - np.mean(RETENTION, axis=0)[levels]
        months_after = (1 - relapse / leaving) / (relapse + OTHER_EXITS)  # for each who leaves

        def balance(curve: Floats) -> float:
            return float(curve.sum() / (-np.diff(curve) @ months_after))

        return balance(self.retained(_STEADY_MONTHS)) / balance(bare.retained(_STEADY_MONTHS))


def published_curves(months: Floats) -> dict[str, Floats]:
    """The models' own, by medication."""
    whole = np.arange(np.ceil(months.max()) + 1)
    levels = np.minimum(whole[:-1], LEVELS - 1).astype(int)
    logs = np.pad(np.log(RETENTION)[:, levels].cumsum(axis=1), ((0, 0), (1, 0)))
    return {
        drug: np.exp(np.interp(months, whole, own))
        for drug, own in zip(MEDICATIONS.values(), logs, strict=True)
    }


def _ratios(leaving: Floats, usual: float) -> Floats:
    return (
        np.maximum(leaving - OTHER_EXITS, 0) / (usual - OTHER_EXITS)
        if usual > OTHER_EXITS
        else np.ones_like(leaving)
    )


def by_time(cumulative: Callable[[Floats], Floats]) -> Correction:
    """For people who are alike. It is exact at each of the first months, and at the end of each band."""
    edges = np.array([*range(LEVELS), *(end for _, end in _BANDS)], dtype=float)
    leaving = -np.expm1(-np.diff(cumulative(edges)) / np.diff(edges))
    early, late = np.split(leaving, [LEVELS - 1])
    return Correction(1 - np.append(early, late.max()), _ratios(late, late.max()), np.ones(1), np.ones(1))


def by_person(cumulative: Callable[[Floats], Floats]) -> Correction:
    """Classes with a constant hazard each, mixed so as to follow the curve.

    A gamma multiplier on a monthly probability would not: for the frailest it passes 1.
    """
    curve = np.exp(-cumulative(_CLASS_MONTHS.astype(float)))
    staying = np.sort(
        [*(1 - OTHER_EXITS) * np.exp(-np.array(_CLASS_HAZARDS)), min(curve[1], 1 - OTHER_EXITS)]
    )[::-1]
    weights = np.append(
        100.0, 1 / np.sqrt(_CLASS_MONTHS[1:])
    )  # shares sum to 1, and early months matter most
    while True:
        shares = nnls(weights[:, None] * staying ** _CLASS_MONTHS[:, None], weights * curve, maxiter=1000)[0]
        if shares.min() >= _LEAST_CLASS:
            break
        staying = np.delete(staying, shares.argmin())
    shares = np.round(shares / shares.sum(), 5)
    shares[shares.argmax()] += 1 - shares.sum()
    usual = float(shares @ (1 - staying))
    return Correction(np.full(LEVELS, 1 - usual), np.ones(len(_BANDS)), shares, _ratios(1 - staying, usual))


def scenario_text(correction: Correction, name: str, description: str) -> str:
    def quoted(text: str) -> str:
        return json.dumps(text, ensure_ascii=False).replace("\x7f", " ")

    def ratio(condition: str, value: float) -> list[str]:
        return ["", "[[hazard_ratio]]", 'flows = "dropout"', condition, f"ratio = {value:.6g}"]

    lines = [
        "# For opym-current or opym2023. Everyone on medication follows this curve, whichever one they take.",
        f"name = {quoted(name)}",
        f"description = {quoted(description)}",
        "correction = true  # its values hold in every arm",
        "",
        "[parameters]",
        *(
            f"{STAYING[j][m]} = {correction.staying[j]:.6f}"
            for m in range(len(MEDICATIONS))
            for j in range(LEVELS)
        ),
        f"R_0_ratio = {correction.start_ratio:.4g}  # keeps the start near a steady state",
    ]
    for (first, end), value in zip(_BANDS, correction.by_band, strict=True):
        months = f"{{ min = {first} }}" if end == _BANDS[-1][1] else f"[{first}, {end - 1}]"
        lines += ratio(f"months = {months}", value) if abs(value - 1) > 1e-6 else []
    if len(correction.shares) > 1:
        shares = ", ".join(f"{k} = {share:.5f}" for k, share in enumerate(correction.shares, 1))
        lines += ["", "[population]", f"attributes.{CLASS} = {{ {shares} }}  # for life"]
        lines.append(f'among.{CLASS} = "initiation"  # these are shares of spells, not of people')
        for k, value in enumerate(correction.by_class, 1):
            lines += ratio(f'attributes = {{ {CLASS} = "{k}" }}', value)
    return "\n".join(lines) + "\n"
