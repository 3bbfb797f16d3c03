"""What a design starts from: units whose outcome is known both with treatment and without."""

from collections.abc import Mapping
from dataclasses import dataclass

from compartmental.engines.layout import Floats

FIRST_YEAR, LAST_YEAR = 2016, 2025  # of the outcome


@dataclass(frozen=True, eq=False)
class Units:
    """Every array has the units along its last axis. An *arm* is 0 without treatment and 1 with it."""

    before: Mapping[str, Floats]  # the state before treatment, by variable
    later: Mapping[str, Floats]  # the state in the mediation year, by variable and then arm
    outcomes: Floats  # by arm
    severity: str  # the variable of `before` on which assignment depends
    proxies: tuple[str, ...]  # the variables that would give `severity` away if it alone were hidden
    times: Floats
    series: tuple[Mapping[str, Floats], ...]  # by arm: the whole population's measures, or the rollouts' mean
