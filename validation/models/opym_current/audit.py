"""The paper's assumptions, and this model's own about recovery without medication."""

from collections.abc import Mapping, Sequence

from compartmental.calibration.years import years_of
from compartmental.engines.expected import expected
from compartmental.engines.setup import Setup
from compartmental.language.formulas import Computed
from compartmental.language.vocabulary import DEATHS
from compartmental.models.opym_current.overdose import YEARS, rate_name
from microsim.arm import Arm
from validation.audit.relaxation import Relaxation, Sweep, chain_of, without_levels
from validation.models.opym2023 import audit as paper

_ROUNDS = 3  # each leaves about a twentieth of the gap


def riskier_off_medication(arms: Sequence[Setup], ratio: float) -> list[Arm]:
    """Recovery off medication is `ratio` times as deadly, with L solved again for the same past deaths."""
    usual = arms[0]
    base: Mapping[str, Computed] = usual.base
    values = {name: ratio * base[name] for name in ("m_PR_ratio", "m_NMR_ratio")}
    values |= {rate_name(year): base[rate_name(year)] for year in YEARS}
    wanted, last = chain_of(usual).trajectory.by_year(DEATHS), round(years_of(usual).calibration[1]) - 1
    for _ in range(_ROUNDS):
        deaths = expected(without_levels(usual).with_values(values)).by_year(DEATHS)
        for year in YEARS:
            values[rate_name(year)] *= wanted[min(year, last)] / deaths[min(year, last)]
    return [Arm(setup.with_values(values)) for setup in arms]


RELAXATIONS = (
    *paper.RELAXATIONS,
    Relaxation(
        "off-medication",
        "Recovery off medication is as safe as on it",
        "If overdose in recovery off medication is twice that on it (with rates refitted to past deaths)",
        riskier_off_medication,
        sweep=Sweep("ratio of overdose off medication to on it", 2.0, 1.0, (0.5, 1.5, 2.0, 3.0)),
    ),
)
