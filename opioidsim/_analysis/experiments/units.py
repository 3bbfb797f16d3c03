"""What a design starts from: units whose outcome is known both with treatment and without."""

from collections.abc import Mapping
from dataclasses import dataclass

from compartmental.engines.layout import Floats

FIRST_YEAR, LAST_YEAR = 2016, 2025  # of the outcome


@dataclass(frozen=True, eq=False)
class Units:
    """Every array has the units along its last axis. An *arm* is 0 without treatment and 1 with it.

    Attributes
    ----------
    before
        The state before treatment, by variable.
    later
        The state in the mediation year, by variable and then arm.
    outcomes
        By arm.
    severity
        The variable of `before` on which assignment depends.
    proxies
        Those that would give `severity` away if it alone were hidden.
    series
        For each arm, measures over `times`: of the whole population, or the mean of the rollouts.
    """

    before: Mapping[str, Floats]
    later: Mapping[str, Floats]
    outcomes: Floats
    severity: str
    proxies: tuple[str, ...]
    times: Floats
    series: tuple[Mapping[str, Floats], ...]
