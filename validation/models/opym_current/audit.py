"""The paper's assumptions, and this model's own about recovery without medication."""

from collections.abc import Sequence
from dataclasses import replace

from compartmental.calibration.years import years_of
from compartmental.language.formulas import Computed
from compartmental.language.vocabulary import DEATHS, Values
from compartmental.models.opym_current.overdose import YEARS, rate_name
from microsim.arm import Arm
from microsim.people.stratify import strata_for
from validation.audit.equations import runs_of
from validation.audit.relaxation import Relaxation, Sweep, without_levels
from validation.models.opym2023 import audit as paper

_ROUNDS = 3  # each leaves about a twentieth of the gap


def riskier_off_medication(usual: Arm, draws: Sequence[Values], ratio: float) -> list[Values]:
    """Recovery off medication is `ratio` times as deadly, with L solved again for the same past deaths."""
    arm, last = (
        replace(usual, setup=without_levels(usual.setup)),
        round(years_of(usual.setup).calibration[1]) - 1,
    )
    strata = strata_for(arm)
    refits: list[dict[str, Computed]] = [{**usual.setup.base, **draw} for draw in draws]
    wanted = runs_of(arm, draws, strata)
    for values in refits:
        values |= {name: ratio * values[name] for name in ("m_PR_ratio", "m_NMR_ratio")}
    for _ in range(_ROUNDS):
        for values, goal, run in zip(refits, wanted, runs_of(arm, refits, strata), strict=True):
            if goal and run:
                recorded, deaths = goal.by_year(DEATHS), run.by_year(DEATHS)
                for year in YEARS:
                    values[rate_name(year)] *= recorded[min(year, last)] / deaths[min(year, last)]
    return [*refits]


RELAXATIONS = (
    *paper.RELAXATIONS,
    Relaxation(
        "off-medication",
        "Recovery off medication is as safe as on it",
        "If overdose in recovery off medication is twice that on it (with rates refitted to past deaths)",
        refit=riskier_off_medication,
        sweep=Sweep("ratio of overdose off medication to on it", 2.0, 1.0, (0.5, 1.5, 2.0, 3.0)),
    ),
)
