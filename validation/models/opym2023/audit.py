"""The assumptions of the Opioid Policy Model about treatment and relapse, each as a variant of it.

Variants reuse the model's own formulas, read for another month or medication, so its levers act as before.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import accumulate
from operator import mul

import numpy as np

from compartmental import OVERDOSE, Flow, InputError, Moment, Parameters, Rate, Remainder, State, Total
from compartmental.engines.forces import exogenous
from compartmental.engines.forces.dynamics import Dynamics
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from compartmental.language.checks import compartment_names
from compartmental.language.formulas import Seen
from compartmental.language.vocabulary import Formula
from compartmental.models.opym2023.model import relapse_after_stopping, relapse_on_treatment, retention
from compartmental.models.opym2023.retention import LEVELS
from microsim.arm import Arm
from validation.audit.carrying import Part
from validation.audit.refinement import People, for_any_draw, starting_people
from validation.audit.relaxation import Reading, Recount, Relaxation, Sweep, Vary, each_arm

IMPROVING_MONTHS = 36
FADING_MONTHS = 24
_ON, _OFF = ([f"{state}{level}" for level in (*"123456", "7p")] for state in ("R", "PR"))


def _with(p: Parameters, **values: float) -> Parameters:
    return exogenous.ParameterValues(vars(p) | values)


def _reread(flow: Flow, reading: Callable[[Formula, Parameters, Moment], float]) -> Flow:
    """The flow with `reading(formula, p, x)` in place of any formula; for a remainder, that of staying."""
    value = flow.chance.stay if isinstance(flow.chance, Remainder) else flow.chance.value
    return replace(flow, chance=type(flow.chance)(partial(reading, value))) if callable(value) else flow


def _variant(
    setup: Setup,
    states: Sequence[State],
    flows: Mapping[str, Sequence[Flow]],
    people: People,
    quantities: Mapping[str, Formula] | None = None,
) -> Setup:
    """The setup with these states replaced or added, and these flows each replaced by one or several."""
    model = setup.model
    parts = {flow.name: flows.get(flow.name, [flow]) for flow in model.flows}
    names = {name: [part.name for part in own] for name, own in parts.items()}
    totals = [
        replace(total, flows=[part for name in total.flows for part in names[name]])
        for total in model.outputs
        if isinstance(total, Total)
    ]
    # A divided flow's name goes on as a group, for the scenarios that use it as a lever.
    totals += [Total(name, own) for name, own in names.items() if len(own) > 1]
    variant = replace(
        model,
        states=list({state.name: state for state in (*model.states, *states)}.values()),
        flows=[part for own in parts.values() for part in own],
        initial=for_any_draw(setup, people),
        quantities={**model.quantities, **(quantities or {})},
        outputs=totals,
    )
    return replace(setup, model=variant)


def _from(setup: Setup, *states: str) -> list[Flow]:
    return [flow for flow in setup.model.flows if flow.source in states]


def _without(people: Mapping[str, float], cells: Sequence[str]) -> dict[str, float]:
    return {cell: size for cell, size in people.items() if cell not in cells}


def _shares(sizes: Sequence[float]) -> list[float]:
    whole = sum(sizes)
    return [size / whole for size in sizes]


def _by_months(setup: Setup, cells: Sequence[str], tunnels: int) -> Floats:
    """Each compartment's people by their months in it, as in the steady state of the first month."""
    layout, dynamics = setup.layout, Dynamics(setup)
    own, people = [layout.cells.index(cell) for cell in cells], dynamics.reader.initial()
    stay = 1 - layout.by_cell(dynamics.reader.forces(dynamics.moment(people)).links)[own, None]
    return -np.diff(stay ** np.arange(tunnels), append=0.0) * people[own, None]


def without_memory(setup: Setup, _value: float = 0.0, following: bool = False) -> Setup:
    """One compartment on treatment and one after it, with the levels' rates averaged as in a steady state.

    The mean time on treatment is the paper's at any strength of the retention lever. Relapse after stopping
    keeps the status quo's average, unless it is `following` the longer treatments that the lever brings.
    """

    def on_mix(p: Parameters, x: Moment) -> list[float]:
        stay = [retention(p, Seen(x, months)) for months in range(LEVELS)]
        sizes = list(accumulate([1.0, *stay[:-1]], mul))
        return _shares([*sizes[:-1], sizes[-1] / (1 - stay[-1])])

    def off_mix(p: Parameters, x: Moment) -> list[float]:
        steady = setup.model.initial(_with(p, R_0=1.0, p_OUD_R1=1.0), x)  # type: ignore[operator]
        if not following:
            return _shares([steady[cell] for cell in _OFF])
        resting = Seen(x, lever={**x.lever, "retention": 0.0})
        return _shares(
            [steady[c] * a / b for c, a, b in zip(_OFF, stopping(p, x), stopping(p, resting), strict=True)]
        )

    def stopping(p: Parameters, x: Moment) -> list[float]:
        """Who leaves each level without a relapse, in the steady state."""
        seen = [Seen(x, months) for months in range(LEVELS)]
        others = [f.chance.value for f in _from(setup, "R") if isinstance(f.chance, Rate)]
        lost = [sum(v(p, each) if callable(v) else p[str(v)] for v in others) / 12 for each in seen]
        leaving = [
            1 - retention(p, s) - relapse_on_treatment(p, s) - q for s, q in zip(seen, lost, strict=True)
        ]
        return [size * share for size, share in zip(on_mix(p, x), leaving, strict=True)]

    def averaged(mix: str, formula: Formula, p: Parameters, x: Moment) -> float:
        return sum(share * formula(p, Seen(x, j, j + 1)) for j, share in enumerate(getattr(x, mix)))

    flows = {f.name: [_reread(f, partial(averaged, f"{f.source}_mix"))] for f in _from(setup, "R", "PR")}

    def people(declared: Setup) -> dict[str, float]:
        start = starting_people(declared)
        lumps = {"R": sum(start[cell] for cell in _ON), "PR": sum(start[cell] for cell in _OFF)}
        return _without(start, _ON + _OFF) | lumps

    return _variant(setup, [State("R"), State("PR")], flows, people, {"R_mix": on_mix, "PR_mix": off_mix})


def still_improving(setup: Setup, power: float) -> Setup:
    """From month 7 to 36, leaving treatment and relapse on or after it fall as (month / 7)^−power."""
    fall = [min((month / LEVELS) ** -power, 1.0) for month in range(1, IMPROVING_MONTHS + 1)]

    def leaving(formula: Formula, p: Parameters, x: Moment) -> float:
        return 1 - fall[x.months] * (1 - formula(p, Seen(x, min(x.months, LEVELS - 1))))

    def relapse_on(formula: Formula, p: Parameters, x: Moment) -> float:
        return fall[x.months] * formula(p, Seen(x, min(x.months, LEVELS - 1)))

    def relapse_off(formula: Formula, p: Parameters, x: Moment) -> float:
        return fall[x.remembered - 1] * formula(p, Seen(x, remembered=min(x.remembered, LEVELS)))

    readings = {"stopping": leaving, "relapse_R": relapse_on, "relapse_PR": relapse_off}
    flows = {f.name: [_reread(f, readings[f.name])] for f in setup.model.flows if f.name in readings}
    states = [State("R", tunnels=IMPROVING_MONTHS), State("PR", memory=IMPROVING_MONTHS)]

    def people(declared: Setup) -> dict[str, float]:
        start, (sizes,) = (
            starting_people(declared),
            _by_months(declared, ["R7p"], IMPROVING_MONTHS - LEVELS + 1),
        )
        for state in states:
            lump = start.pop(f"{state.name}7p") * sizes / (sizes.sum() or 1.0)
            start |= zip(compartment_names(state)[LEVELS - 1 :], lump.tolist(), strict=True)
        return start

    return _variant(setup, states, flows, people)


def by_medication(setup: Setup, _value: float = 0.0) -> Setup:
    """Each start is on buprenorphine, with probability `bup_share`, or on methadone, and stays so."""
    homes = {"buprenorphine": {"R": "R", "PR": "PR"}, "methadone": {"R": "Rm", "PR": "PRm"}}

    def share(drug: str, p: Parameters) -> float:
        return p.bup_share if drug == "buprenorphine" else 1 - p.bup_share

    def alone(drug: str) -> Formula:
        return lambda p, x: _with(p, bup_share=float(drug == "buprenorphine"))

    def on(drug: str, flow: Flow) -> Flow:
        if flow.name == "initiation":
            flow = _reread(flow, lambda formula, p, x: share(drug, p) * formula(p, x))
        else:
            flow = _reread(flow, lambda formula, p, x: formula(getattr(x, drug), x))
        target = homes[drug].get(flow.target, flow.target) if isinstance(flow.target, str) else flow.target
        source = homes[drug].get(flow.source, flow.source)
        return replace(flow, name=f"{flow.name}_{drug}", source=source, target=target)

    divided = [flow for flow in setup.model.flows if flow.source in ("R", "PR") or flow.name == "initiation"]
    flows = {flow.name: [on(drug, flow) for drug in homes] for flow in divided}
    states = [Part("Rm", tunnels=LEVELS, of="R"), Part("PRm", memory=LEVELS, of="PR")]

    def people(declared: Setup) -> dict[str, float]:
        start, given = starting_people(declared), declared.values["bup_share"]
        at_first = given if isinstance(given, float) else given.at(setup.model.start)
        for cell, twin in zip(_ON + _OFF, (c for s in states for c in compartment_names(s)), strict=True):
            start[cell], start[twin] = at_first * start[cell], (1 - at_first) * start[cell]
        return start

    return _variant(setup, states, flows, people, {drug: alone(drug) for drug in homes})


def fading_relapse(setup: Setup, fall: float) -> Setup:
    """Relapse after stopping falls by the share `fall` over two years, at a steady monthly ratio."""
    left = [(1 - fall) ** (month / FADING_MONTHS) for month in range(FADING_MONTHS + 1)]
    (relapse,) = (flow for flow in setup.model.flows if flow.name == "relapse_PR")

    def by_level(p: Parameters, x: Moment) -> list[float]:
        return [relapse_after_stopping(p, Seen(x, remembered=level + 1)) for level in range(LEVELS)]

    faded = _reread(relapse, lambda _, p, x: left[x.months] * x.relapse_at_first[x.remembered - 1])
    state = State("PR", tunnels=len(left), memory=LEVELS)

    def people(declared: Setup) -> dict[str, float]:
        sizes = _by_months(declared, _OFF, len(left)).ravel().tolist()
        return _without(starting_people(declared), _OFF) | dict(
            zip(compartment_names(state), sizes, strict=True)
        )

    return _variant(setup, [state], {relapse.name: [faded]}, people, {"relapse_at_first": by_level})


def raised_for(setup: Setup, months: float) -> Setup:
    """Overdose stays raised for `months` after a relapse; a part of a month counts in proportion."""

    def overdose(formula: Formula, p: Parameters, x: Moment) -> float:
        raised = min(max(months - x.months, 0.0), 1.0)
        return raised * formula(p, Seen(x, 0)) + (1 - raised) * formula(p, Seen(x, 1))

    labels = ("OUDrel", *(f"OUDrel{month}" for month in range(2, int(np.ceil(months)) + 1)), "OUD")
    flows = {f.name: [_reread(f, overdose)] for f in _from(setup, "OUD") if f.target is OVERDOSE}
    return _variant(setup, [State("OUD", tunnels=len(labels), labels=labels)], flows, starting_people)


def _from_the_tables(variant: Callable[[Setup, float], Setup]) -> Vary:
    """For a variant that works out how long treatment lasts from the model's own monthly tables."""

    def vary(arms: Sequence[Arm], value: float) -> list[Setup]:
        layout, people = arms[0].setup.layout, arms[0].population
        names = [*(each.flows for each in people.ratios), *(each.flows for each in people.frailties)]
        changed = {flow for own in names for name in own for flow in layout.flows_named(name)}
        if changed.intersection(layout.flows_named("dropout")):
            raise InputError("it rests on the model's own retention, which these people do not have.")
        return each_arm(variant)(arms, value)

    return vary


RELAXATIONS = (
    Relaxation(
        "no-memory",
        "Treatment needs 14 compartments of memory",
        "With no memory of time on treatment (one compartment of the same mean duration, and relapse after "
        "stopping at the status quo's average)",
        _from_the_tables(without_memory),
    ),
    Relaxation(
        "no-memory-following",
        "Treatment needs 14 compartments of memory",
        "With no memory of time on treatment, but relapse after stopping that follows the retention lever",
        _from_the_tables(partial(without_memory, following=True)),
        family="no-memory",
        reading=Reading(
            "the link from longer treatment to less relapse after it", "counting each person's months"
        ),
    ),
    Relaxation(
        "long-treatment",
        "Nothing improves after month 7 of treatment",
        "If dropout and relapse keep falling in months 7 to 36 of treatment (as the month to the power -0.5)",
        _from_the_tables(still_improving),
        sweep=Sweep("power of the fall after month 7", 0.5, 0.0, (0.25, 0.5, 1.0, 1.5)),
    ),
    Relaxation(
        "medications",
        "Everyone takes one averaged medication",
        "With each patient on buprenorphine or on methadone in place of their average",
        each_arm(by_medication),
    ),
    Relaxation(
        "fading-relapse",
        "Relapse after stopping never fades",
        "If the risk of relapse halves over the two years after stopping treatment",
        each_arm(fading_relapse),
        sweep=Sweep("fall in relapse over two years", 0.5, 0.0, (0.25, 0.5, 0.75, 0.9)),
    ),
    Relaxation(
        "raised-risk",
        "Overdose is raised for one month after relapse",
        "If overdose stays raised for three months after a relapse in place of one",
        each_arm(raised_for),
        sweep=Sweep("number of months of raised risk", 3.0, 1.0, (2.0, 3.0, 6.0, 12.0)),
    ),
    Relaxation(
        "past-year",
        "A formula gives past-year disorder",
        "Counted exactly from life histories",
        recount=Recount("past_year_oud", "OUD", "the number with disorder in the past year"),
    ),
)
