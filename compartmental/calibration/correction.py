"""Searching with people who differ, whose stratified equations are too slow to run at every trial.

A search runs the model of alike people, times a `Correction`: the ratio of the stratified equations to that
model at the latest fit. The two are renewed in turn until the ratio stays as it is.
"""

from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.layout import Floats

ROUNDS, TOLERANCE = 12, 1e-3


@dataclass(frozen=True, eq=False)
class Correction:
    """Its logarithm is linear in the searched parameters."""

    at: Floats  # [searched]
    logs: Floats  # [target]
    slopes: Floats  # [searched, target]

    def logs_at(self, inputs: Floats) -> Floats:
        return self.logs + (inputs[..., : len(self.at)] - self.at) @ self.slopes

    def moved(self, inputs: Floats, logs: Floats) -> tuple["Correction", bool]:
        """With the same slopes, through these `logs`; and whether it was right there already."""
        before = self.logs_at(inputs)
        logs = np.where(np.isfinite(logs), logs, before)
        return replace(self, at=inputs[: len(self.at)], logs=logs), bool(
            np.abs(logs - before).max() < TOLERANCE
        )


def ratios(stratified: Floats, alike: Floats) -> Floats:
    """1 where there is nothing to scale, and NaN where a run was refused."""
    return np.divide(stratified, alike, out=np.ones_like(alike), where=~(stratified * alike <= 0))
