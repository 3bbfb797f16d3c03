"""The paper's interventions in 2027 to 2031, and two futures against which to try them."""

from dataclasses import replace

from compartmental import Scenario, Setting, Timing
from compartmental.language.trends import span_name
from compartmental.models.opym2023 import scenarios as paper
from .overdose import FALL_FROM, REACHED_BY, REBOUND_TO

POLICY_YEARS = (2027, 2032)

LEVERS = tuple(replace(lever, timing=Timing(POLICY_YEARS[0], end=POLICY_YEARS[1])) for lever in paper.LEVERS)

POLICIES = tuple(
    Scenario(
        name,
        tuple(Setting(lever, value) for lever, value in levers.items()),
        f"{meaning}, in {span_name(POLICY_YEARS)}",
    )
    for name, (meaning, levers) in {
        **paper.ALONE,
        **{f"package-{times}x": paper.together(times) for times in (2, 5)},
    }.items()
)

FUTURES = (
    Scenario(
        "rebound",
        meaning=f"A future in which the risk of overdose returns to that of {REBOUND_TO} by {REACHED_BY}",
        parameters={"future": 1.0},
    ),
    Scenario(
        "further-fall",
        meaning=f"A future in which the risk of overdose falls to half that of {FALL_FROM} by {REACHED_BY}",
        parameters={"future": -1.0},
    ),
)
