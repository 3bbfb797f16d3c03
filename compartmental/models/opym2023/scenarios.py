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


def _scenario(name: str, meaning: str, years: int, **levers: float) -> Scenario:
    settings = tuple(Setting(lever, value, sustained(years)) for lever, value in levers.items())
    return Scenario(name, settings, f"{meaning}, for {years} years")


SCENARIOS = (
    _scenario("initiation-2x", "Twice the rate of starting medication", 2, initiation=2),
    _scenario("initiation-5x", "Five times the rate of starting medication", 2, initiation=5),
    _scenario("retention", "Retention as in the trials", 2, retention=1),
    _scenario("naloxone", "Overdose death 10% lower", 2, naloxone=0.9),
    _scenario("prevention", "Half the new prescription misuse", 2, prevention=0.5),
    *(
        _scenario(
            f"hcs-{times}x-{years}y",
            f"All four levers, with {times} times the initiation",
            years,
            initiation=times,
            retention=1,
            naloxone=0.9,
            prevention=0.5,
        )
        for times in (2, 5)
        for years in (2, 3, 4, 5)
    ),
)
