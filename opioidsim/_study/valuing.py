"""From the options on discounting and value to a study's terms, and what a summary keeps of them."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from compartmental import InputError
from compartmental.engines.economics.prices import has_qalys
from compartmental.engines.economics.terms import Terms, terms_of
from compartmental.engines.outcome import is_valued
from compartmental.engines.valuation import COST, NET_BENEFIT, QALYS, basis_of, dead_states, health_of
from compartmental.language.checks import has_costs
from compartmental.language.vocabulary import Model
from .design import StudyDesign
from .options import ValueOptions

_ADD_COSTS = "Give its states or flows a cost=, or give a scenario file a [[cost]]."


def terms_from(study: StudyDesign, options: ValueOptions) -> Terms:
    model = study.model.model
    terms = terms_of(model, **asdict(options))
    of_costs = [each for each in options.given if each in ("--discount-costs", "--wtp")]
    if of_costs and not study.priced:
        raise InputError(f"{of_costs[0]} needs costs, and model '{model.name}' has none. {_ADD_COSTS}")
    return study.arm().terms(terms)


def terms_for_measure(study: StudyDesign, measure: str, options: ValueOptions) -> Terms:
    """Refuses a measure that the model cannot give, and options that the measure would ignore."""
    model, terms, valued = study.model.model, terms_from(study, options), is_valued(study.setup(), measure)
    if options.given and not valued:
        raise InputError(
            f"{options.given[0]} is for --measure life_years, qalys, cost or net_benefit, and {measure} is a "
            "plain count. Leave it out, or name one of those."
        )
    if valued and measure in (COST, NET_BENEFIT) and not study.priced:
        raise InputError(f"--measure {measure} needs costs, and model '{model.name}' has none. {_ADD_COSTS}")
    if valued and measure == QALYS and not has_qalys(model):
        raise InputError(f"--measure {measure}: model '{model.name}' has none. {why_no_qalys(model)}")
    return terms


def why_no_qalys(model: Model) -> str:
    if lacking := [state.name for state in model.states if state.utility is None]:
        return f"For QALYs, give a utility to {'every state' if len(lacking) > 3 else ', '.join(lacking)}."
    return "People leave it alive, so for QALYs give it Economics(outside_utility=...)."


def terms_summary(study: StudyDesign, terms: Terms, measures: Sequence[str]) -> dict[str, Any]:
    """What a report says of how these `measures` were valued."""
    model, economics = study.model.model, study.model.model.economics
    priced, notes = bool({COST, NET_BENEFIT} & set(measures)), list(economics.notes)
    free = [state.name for state in model.states if state.cost is None]
    if priced and not has_costs(model):
        notes.append(
            "The model has no costs, so only the policies' own count, and not the care that they change."
        )
    elif priced and 0 < len(free) < len(model.states):
        notes.append(f"These states have no cost: {', '.join(free)}.")
    notes += [
        f"The rules of '{policy.name}' have no cost of their own. A scenario file can give them one."
        for policy in study.policies
        if priced and policy.rules and not (policy.scenario.costs or any(any(r.costs) for r in policy.rules))
    ]
    return asdict(terms) | {
        "priced": priced,
        "perspective": economics.perspective,
        "currency": economics.currency,
        "price_year": economics.price_year,
        "health": health_of(model),
        "basis": basis_of(model),
        "tail": bool(model.tail),
        "dead_states": dead_states(model),
        "notes": notes,
    }
