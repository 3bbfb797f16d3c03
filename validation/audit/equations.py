"""A relaxation in the cohort model, for one parameter set or a whole ensemble."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmental import InputError, Remainder
from compartmental.calibration.years import years_of
from compartmental.engines.layout import Floats
from compartmental.engines.stratified.batch import run_together
from compartmental.engines.stratified.strata import Strata
from compartmental.engines.trajectory import Trajectory
from compartmental.language.vocabulary import Values
from microsim.arm import Arm
from microsim.people.stratify import FINEST, strata_for
from .measure import Measure
from .relaxation import Relaxation, risk_of, without_levels

ONE_SET: Sequence[Values] = ({},)
# Bins of each frailty where there are many runs to make. They keep about 99% of its variance.
COARSE = 14
_ROUNDS, _RESTORED = 30, 1e-6
# A flow that nearly everyone takes cannot be restored, so its multiplier stops near here.
_FURTHEST = np.log(4)


@dataclass(frozen=True, eq=False)
class Version:
    """The arms under one relaxation. `factors` by [draw, flow] restore past totals where people differ."""

    arms: list[Arm]
    draws: Sequence[Values]
    factors: Floats | None = None
    at_random_times: bool = False
    finest: int = FINEST

    def first_draw(self, arm: int) -> Arm:
        own = self.arms[arm]
        setup = own.setup.with_values(self.draws[0])
        if self.factors is not None:
            factors = zip(setup.layout.flows, self.factors[0].tolist(), strict=True)
            setup = replace(setup, rescaled={flow: factor for flow, factor in factors if factor != 1})
        return replace(own, setup=setup)

    def totals(self, measure: Measure, arm: int) -> Floats:
        """By [draw, step]. They are NaN in a draw that cannot be run, unless that is the first."""
        own = self.arms[arm]
        strata = replace(strata_for(own, self.finest), at_random_times=self.at_random_times)
        runs = runs_of(own, self.draws, strata, self.factors)
        return np.array(
            [np.full(own.setup.steps, np.nan) if run is None else measure.by_step(run, arm) for run in runs]
        )


def runs_of(
    arm: Arm, draws: Sequence[Values], strata: Strata, factors: Floats | None = None
) -> list[Trajectory | None]:
    usable = np.ones(len(draws), dtype=bool) if factors is None else ~np.isnan(factors.sum(axis=1))
    if factors is not None:
        strata = replace(
            strata, frailty=strata.frailty * np.nan_to_num(factors, nan=1.0)[:, None], differ_from=0
        )
    runs = list(run_together([arm.setup.with_values(draw) for draw in draws], strata))
    if isinstance(runs[0], InputError):
        raise runs[0]
    return [
        run if isinstance(run, Trajectory) and fit else None for run, fit in zip(runs, usable, strict=True)
    ]


def version_of(
    relaxation: Relaxation,
    declared: Sequence[Arm],
    draws: Sequence[Values] = ONE_SET,
    value: float | None = None,
    simulated: bool = False,
) -> Version:
    """At the relaxation's stated value, unless another is given. `simulated` asks for arms of persons."""
    value = (relaxation.sweep.stated if relaxation.sweep else 0.0) if value is None else value
    if relaxation.at_random_times and not simulated:
        arms = [
            replace(arm, setup=replace(without_levels(arm.setup), conversion="euler")) for arm in declared
        ]
        return Version(arms, draws, at_random_times=True)
    arms = relaxation.arms(declared, value)
    if relaxation.refit:
        return Version(arms, relaxation.refit(declared[0], draws, value))
    if not relaxation.differences:
        return Version(arms, draws)
    finest = FINEST if relaxation.simulated and len(draws) == 1 else COARSE
    return Version(
        arms, draws, _restoring(declared[0], arms[0], draws, relaxation.restore, finest), finest=finest
    )


def _restoring(declared: Arm, relaxed: Arm, draws: Sequence[Values], flow: str | None, finest: int) -> Floats:
    """Multipliers that give the relaxed people the declared deaths, and `flow`, over the calibration years.

    This is Broyden's method on logarithms, in which each total is nearly a line of slope 1 in its own.
    """
    setup, years = declared.setup, years_of(declared.setup).calibration
    names = [setup.layout.lead, *filter(None, [flow])]
    risks = setup.layout.flows_named(risk_of(setup)[0])
    fatal = [
        f in risks and not isinstance(each.chance, Remainder) for f, each in enumerate(setup.model.flows)
    ]
    scaled = np.array(
        [fatal, *(np.isin(setup.layout.flows, setup.layout.groups[name]) for name in names[1:])]
    )
    steps = int(np.ceil((years[1] - setup.model.start) * setup.steps_per_year - 1e-6))
    before, after = (
        replace(a, setup=replace(without_levels(a.setup), steps=steps)) for a in (declared, relaxed)
    )

    def logs(arm: Arm, strata: Strata, factors: Floats | None) -> Floats:
        runs = runs_of(arm, draws, strata, factors)
        return np.log([[run.total(name, *years) if run else np.nan for name in names] for run in runs])

    strata, unknown = strata_for(after, finest), np.zeros((len(draws), len(names)))
    slopes, step, last = np.tile(np.eye(len(names)), (len(draws), 1, 1)), 0 * unknown, 0 * unknown
    with np.errstate(divide="ignore", invalid="ignore"):
        wanted = logs(before, strata_for(before), None)
        for _ in range(_ROUNDS):
            gaps = logs(after, strata, np.exp(unknown @ scaled)) - wanted
            gaps[:, 1:] = (
                np.nan_to_num(gaps[:, 1:]) + (unknown - np.clip(unknown, -_FURTHEST, _FURTHEST))[:, 1:]
            )
            settled = abs(gaps).max(axis=1) < _RESTORED * (100 if flow else 1)
            moving = ~settled & np.isfinite(gaps.sum(axis=1))
            if not moving.any():
                break
            gaps = np.where(moving[:, None], gaps, 0.0)
            surprise = (gaps - last - np.einsum("dij,dj->di", slopes, step)) * moving[:, None]
            slopes += surprise[:, :, None] * (step / ((step**2).sum(axis=1, keepdims=True) + 1e-300))[:, None]
            step, last = np.clip(-np.einsum("dij,dj->di", np.linalg.pinv(slopes), gaps), -0.7, 0.7), gaps
            unknown += step
    if not settled[0]:
        raise InputError(
            f"no multiplier on {risk_of(setup)[1]} restores its total in {years[0]:g} to {years[1]:g}."
        )
    return np.where(settled[:, None], np.exp(unknown @ scaled), np.nan)
