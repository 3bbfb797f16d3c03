"""The textbook models' published costs, QALYs and ratios beside ours."""

from collections.abc import Sequence

import numpy as np

from compartmental import Model
from compartmental.engines.economics.frontier import standings
from compartmental.engines.expected import expected
from compartmental.engines.layout import Floats
from compartmental.engines.setup import prepare
from compartmental.engines.valuation import COST, accounts_of, health_of
from compartmental.language.scenarios import STATUS_QUO
from compartmental.models import published_model
from compartmental.models.textbook.sick_sicker import with_authors_weights
from validation.replication.figures import Figure, Replication, Section, as_rounded

# By strategy: cost, QALYs and ICER. Drug A alone is dominated in both.
SICK_SICKER = {
    "sick-sicker": {
        STATUS_QUO: ("151580", "20.711", None),
        "B": ("259100", "22.184", "72988"),
        "AB": ("378875", "23.137", "125764"),
        "A": ("284805", "21.499", None),
    },
    "sick-sicker-by-age": {
        STATUS_QUO: ("116374", "18.879", None),
        "B": ("202536", "20.199", "65288"),
        "AB": ("296300", "21.097", "104461"),
        "A": ("218789", "19.636", None),
    },
}
_EVERY_DIGIT = "Ours must round to every published digit"


def _totals(model: Model, scenarios: Sequence[str]) -> Floats:
    """Cost and health, each by scenario."""
    accounts = [accounts_of(expected(prepare(model, scenario=name))) for name in scenarios]
    return np.array([[each.total(measure) for each in accounts] for measure in (COST, health_of(model))])


def briggs_hiv() -> Replication:
    model = published_model("briggs-hiv")
    cost, years = _totals(model, [STATUS_QUO, "two-drugs"])
    figures = [
        as_rounded("One drug: cost", "44663.4535637", cost[0]),
        as_rounded("One drug: life years", "7.9912066", years[0]),
        as_rounded("Two drugs: cost", "50601.6513312", cost[1]),
        as_rounded("Two drugs: life years", "8.9373889", years[1]),
        as_rounded("Pounds a life year", "6275.95560", standings(cost, years)[1].icer),
    ]
    note = (
        "These are the results of the book's spreadsheet, as the tests of the R package heemod quote them. "
        "Each year is counted at its end. Costs are discounted at 6%, and life years not at all."
    )
    return Replication(
        model.name, [Section("Costs, life years and their ratio", figures, _EVERY_DIGIT, note=note)]
    )


def sick_sicker(name: str) -> Replication:
    published, figures = SICK_SICKER[name], []
    cost, qalys = _totals(with_authors_weights(published_model(name)), list(published))
    for i, (standing, (strategy, theirs)) in enumerate(
        zip(standings(cost, qalys), published.items(), strict=True)
    ):
        label = "Usual care" if strategy == STATUS_QUO else strategy
        figures += [
            as_rounded(f"{label}: cost", theirs[0], cost[i]),
            as_rounded(f"{label}: QALYs", theirs[1], qalys[i]),
        ]
        if theirs[2]:
            figures.append(as_rounded(f"{label}: ICER", theirs[2], standing.icer))
        elif i:
            figures.append(
                Figure(f"{label}: dominated (1 is yes)", 1, standing.dominance == "dominated", 0.5)
            )
    note = (
        "The authors weight odd years by 2/3 and even years by 4/3, which is Simpson's rule the other way "
        "round. Those weights are used here. Other commands give this model the usual half-cycle correction. "
        "Drug B costs 13,000, as in the authors' code; their table of inputs has 12,000."
    )
    missing = ("The probabilistic analysis, whose results the papers give from their own random draws.",)
    return Replication(
        name, [Section("Costs, QALYs and ICERs", figures, _EVERY_DIGIT, note=note)], not_compared=missing
    )
