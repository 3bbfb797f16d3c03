"""Chance in a small community, and what a trial of such communities could detect."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.interpolate import CubicSpline

from compartmental import InputError
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup, check_years
from compartmental.engines.trajectory import Trajectory
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import INSTANT, overlap, span_name, within
from microsim.people.stratify import TooLargeError, chain_for
from microsim.prepared import PreparedArm, prepare_arm
from opioidsim._analysis.power import (
    MOST_COMMUNITIES,
    burdens,
    communities_needed,
    community_deaths,
    poisson_power,
    residents_of,
    simulated_power,
    strongest_year,
)
from opioidsim._files.dates import as_window
from opioidsim._report.labels import lead_for
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyRecord
from opioidsim._study.options import Period, StudyOptions
from opioidsim._study.tables import series_table
from opioidsim._workers.runtime import Findings, Runtime
from validation.audit.catalogue import usual_policies

RESIDENTS, PEOPLE = 100_000, 10_000  # a community's size, by whichever of the two is known
COMMUNITIES = (10, 20, 30, 40, 66, 100)
# Communities simulated for each arm. Feedback makes each far slower.
POOL, POOL_WITH_FEEDBACK, LEAST_POOL = 500, 100, 20
_WHAT_IF_VARIATION = 0.2

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


class PowerRecord(StudyRecord):
    """The study's scale is a community's share of the model, and its first policy the status quo."""

    command = "power"
    region_residents: Positive | None
    communities: tuple[Annotated[int, Field(ge=4, le=MOST_COMMUNITIES, multiple_of=2)], ...]
    window: tuple[float, float]
    variation: float = Field(ge=0, le=2)


@dataclass(frozen=True)
class CommunitySize:
    """As the user gave it: in residents, or in people in the model's states."""

    residents: float | None
    people: float | None
    region_residents: float | None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not 1 <= value < math.inf:
                raise InputError(
                    f"--{name.replace('_', '-')} is {value}. Give a number of people, 1 or more."
                )
        if self.residents and self.people:
            raise InputError("Give the community's size once: as --residents, or as --people in the model.")

    def share(self, all_residents: float | None, all_people: float) -> float:
        if all_residents and not self.people:
            return (self.residents or RESIDENTS) / all_residents
        if self.residents:
            raise InputError(
                "The model does not say how many residents its whole region has. Add --region-residents, or "
                "give the community's size as --people in the model."
            )
        if not all_people:
            raise InputError("The model holds nobody during the window. Choose another with --window.")
        return (self.people or PEOPLE) / all_people


def resolve(
    options: StudyOptions,
    size: CommunitySize,
    communities: int | Sequence[int] | None,
    window: Period | None,
    variation: float,
    pool: int | None,
) -> PowerRecord:
    """`pool` is how many communities to simulate for each arm."""
    study = study_from(
        replace(options, replicates=POOL if pool is None else pool), one_draw=True, one_scenario=True
    )
    if study.replicates < LEAST_POOL:
        raise InputError(f"Trials are drawn from the replicates, so give {LEAST_POOL} or more, not {pool}.")
    model, notes = study.model.model, []
    policy, status_quo = study.policies[0], study.named()
    if options.scenario is None and (usual := usual_policies(study.model.published_name, model)):
        policy = study.named(usual[0])
    policies = (status_quo,) if policy.name == STATUS_QUO else (status_quo, policy)
    study = study.changed(policies=policies)
    setup, prepared_arms = study.setup(), [prepare_arm(study.arm(each)) for each in policies]
    check_years(setup)
    control, treated = (_solved(prepared_arms[arm]) for arm in (0, -1))
    lead = setup.layout.lead
    if not control.total(lead):
        raise InputError(
            f"Model '{model.name}' has no {lead_for(model).noun}, so there is nothing to detect."
        )

    if window is not None:
        span = _window(window, setup)
    else:
        span = strongest_year(setup, control[lead], treated[lead])
        if not np.array_equal(control[lead], treated[lead]):
            notes.append("The window is the twelve months of the largest effect. Set another with --window.")
    whole = size.region_residents or residents_of(setup, study.place)
    scale = size.share(whole, _people(control.stocks, setup, span))
    replicates = POOL_WITH_FEEDBACK if pool is None and prepared_arms[0].feedback else study.replicates
    return PowerRecord(
        study=study.changed(*notes, scale=scale, replicates=replicates),
        region_residents=whole,
        communities=(communities,) if isinstance(communities, int) else tuple(communities or COMMUNITIES),
        window=span,
        variation=variation,
    )


def _solved(prepared: PreparedArm) -> Trajectory:
    """The cohort model, without the rules if it cannot hold them."""
    try:
        return chain_for(prepared).trajectory
    except TooLargeError:
        return chain_for(prepare_arm(replace(prepared.arm, rules=()))).trajectory


def _people(stocks: Floats, setup: Setup, window: tuple[float, float]) -> float:
    """Their average over the window. A discrete model holds each count through its step."""
    if not setup.layout.continuous:
        return float(stocks[within(setup.times, window)].sum(axis=1).mean())
    start, end = window
    return float(CubicSpline(setup.times, stocks.sum(axis=1)).integrate(start, end)) / (end - start)


def _window(given: Period, setup: Setup) -> tuple[float, float]:
    """From the first step that begins in the window to the end of the last."""
    start, end = setup.times[[0, -1]].tolist()
    years = as_window(given)
    steps = np.flatnonzero(within(setup.times[:-1], years))
    if not (len(steps) and start - INSTANT <= years[0] and years[1] <= end + INSTANT):
        raise InputError(
            f"--window is '{given}'. Give a span of one step or more within {start:g} to {end:g}."
        )
    return float(setup.times[steps[0]]), float(setup.times[steps[-1] + 1])


def compute(record: PowerRecord, runtime: Runtime) -> Findings:
    study, setup = record.study, record.study.setup()
    arms, times, lead = [study.arm(policy) for policy in study.policies], setup.times[:-1], setup.layout.lead
    scales = study.scale * burdens(record.variation, study.replicates, study.seed)
    deaths = community_deaths(arms, scales, study.seed, partial(runtime.map, "Simulating communities"))
    solutions, steps = [_solved(prepare_arm(arm)) for arm in arms], within(times, record.window)
    observed = deaths[..., steps].sum(axis=2)
    means = [float(run[lead][steps].sum() * study.scale) for run in solutions]
    if arms[-1].rules:  # the equations may not hold them, and overstate limited places in a small community
        means = observed.mean(axis=1).tolist()

    spans = {str(year): (year, year + 1) for year in setup.whole_years} | {"window": record.window}
    shares = {name: overlap(times, setup.times[1:], *span) for name, span in spans.items()}
    chance = [_spread(name, (deaths[0] * own).sum(axis=1)) for name, own in shares.items()]
    summary: dict[str, Any] = {
        "scale": study.scale,
        "replicates": study.replicates,
        "residents": record.region_residents and record.region_residents * study.scale,
        "people": _people(solutions[0].stocks, setup, record.window) * study.scale,
        "window": span_name(record.window),
        "variation": record.variation,
        "chance": chance[-1],
        "expected_deaths": dict(zip((policy.name for policy in study.policies), means, strict=True)),
        "power": [],
    }
    tables = {"chance": pd.DataFrame(chance)}
    if len(arms) > 1:
        summary |= _trials(record, observed, means[0], means[1])
        tables["power"] = pd.DataFrame(summary["power"])
    runs = [
        ("microsim", policy.name, 0, community, {lead: own})
        for policy, arm in zip(study.policies, deaths, strict=True)
        for community, own in enumerate(arm)
    ]
    return Findings(summary, tables | {"series": series_table(times, runs)})


def _spread(name: str, deaths: Floats) -> dict[str, Any]:
    low, high = np.quantile(deaths, [0.025, 0.975], method="inverted_cdf")
    return {"period": name, "mean": deaths.mean(), "sd": deaths.std(ddof=1), "low": low, "high": high}


def _trials(record: PowerRecord, observed: Floats, control: float, treated: float) -> dict[str, Any]:
    rows = [
        asdict(simulated_power(observed[0], observed[1], size, record.study.seed))
        | {"closed_form": float(poisson_power(control, treated, size, record.variation))}
        for size in sorted(set(record.communities))
    ]
    needed = [
        {"variation": each, "communities": communities_needed(control, treated, each)}
        for each in ([record.variation] if record.variation else [0.0, _WHAT_IF_VARIATION])
    ]
    return {"power": rows, "needed": needed, "most_communities": MOST_COMMUNITIES}
