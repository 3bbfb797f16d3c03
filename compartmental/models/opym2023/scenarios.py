"""The paper's four interventions, alone and together."""

import math

from compartmental import Lever, Scenario, Setting, Timing


def sustained(years: float = math.inf) -> Timing:
    """Nothing on 1 August 2020, in full from January 2021, until 30 June `years` after 2020."""
    return Timing(start=2020 + 7 / 12, full=2021.0, end=2020.5 + years, shape="smooth")


LEVERS = (
    Lever("initiation", "Multiplies the rate of starting medication", timing=sustained()),
    Lever("retention", "Share of the way to trial-level retention", neutral=0, upper=1, timing=sustained()),
    Lever("naloxone", "Multiplies every overdose rate", timing=sustained()),
    Lever("prevention", "Multiplies new misuse of prescription opioids", timing=sustained()),
)


# Each policy's meaning, and its levers' values.
ALONE: dict[str, tuple[str, dict[str, float]]] = {
    "initiation-2x": ("Twice the rate of starting medication", {"initiation": 2}),
    "initiation-5x": ("Five times the rate of starting medication", {"initiation": 5}),
    "retention": ("Retention as in the trials", {"retention": 1}),
    "naloxone": ("Overdose death 10% lower", {"naloxone": 0.9}),
    "prevention": ("Half the new prescription misuse", {"prevention": 0.5}),
}


def together(times: int) -> tuple[str, dict[str, float]]:
    levers = {"initiation": times, "retention": 1, "naloxone": 0.9, "prevention": 0.5}
    return f"All four levers, with {times} times the initiation", levers


def _scenario(name: str, years: int, meaning: str, levers: dict[str, float]) -> Scenario:
    settings = tuple(Setting(lever, value, sustained(years)) for lever, value in levers.items())
    return Scenario(name, settings, f"{meaning}, for {years} years")


SCENARIOS = (
    *(_scenario(name, 2, *policy) for name, policy in ALONE.items()),
    *(
        _scenario(f"hcs-{times}x-{years}y", years, *together(times))
        for times in (2, 5)
        for years in (2, 3, 4, 5)
    ),
)
