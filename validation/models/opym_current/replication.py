"""`opym-current` has no paper, so its outside checks are a trial, and other models' costs of a QALY."""

from dataclasses import replace

import numpy as np

from compartmental.engines.batch import run_draws
from compartmental.engines.economics.sampling import with_sampled
from compartmental.engines.layout import Floats
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.engines.valuation import COST, QALYS, accounts_of
from compartmental.language.scenarios import STATUS_QUO
from compartmental.models.fitted import SEED
from compartmental.models.opym_current.model import MODEL
from compartmental.models.opym_current.parameters import data_notes
from validation.models.opym2023.trial import beside_the_trial
from validation.replication.figures import Figure, Replication, Section

# Dollars a QALY. The price year of the second is 2021, and the others' is unknown.
PUBLISHED_ICERS = {
    "methadone against no treatment (Fairley et al. 2021)": 16_000,
    "more buprenorphine (Claypool et al. 2023)": 19_381,
    "buprenorphine against counselling (J Subst Use Addict Treat 2024;160:209237)": 32_345,
}
_DRAWS = 32


def _means(scenario: str) -> Floats:
    """The nation's QALYs, its cost, and the cost if treatment and recovery saved no other health care."""
    draws, totals = with_sampled(MODEL, parameter_draws(MODEL, None, "US")[:_DRAWS], SEED), []
    for run in run_draws(prepare(MODEL, region="US", scenario=scenario), draws):
        unsaved = replace(
            run, setup=run.setup.with_values({"c_disorder": 0, "c_saved_treated": 0, "c_saved_recovered": 0})
        )
        totals.append(
            [accounts_of(run).total(QALYS), *(accounts_of(each).total(COST) for each in (run, unsaved))]
        )
    return np.mean(totals, axis=0)


def medication() -> Section:
    qalys, cost, gross = _means("initiation-2x") - _means(STATUS_QUO)
    figures = [
        Figure(f"Without other health care, beside {name}", icer, gross / qalys)
        for name, icer in PUBLISHED_ICERS.items()
    ]
    net = f"costs ${cost / qalys:,.0f} a QALY"
    if cost <= 0:
        net = f"gains {qalys / 1e6:.1f} million QALYs and saves ${-cost / 1e9:.1f} billion, so it has no ICER"
    return Section(
        "Dollars for a QALY from medication",
        figures,
        note="The saving in other health care is left out of this table. It comes from one model's inputs "
        "for men in Massachusetts, which compare people on and off medication, so some of it may not be due "
        "to the medication. Without it we are still lower, as one would expect: our utility of disorder is "
        "low, and our costs leave out survivors' ordinary care and any cost of reaching more patients. The "
        "published figures differ in comparator, horizon and price year, and none is of this policy.",
        source="Other models",
        search=f"Twice the initiation in the US {net}. Leaving out other health care, it costs "
        f"${gross / qalys:,.0f} a QALY. Published ratios run from ${min(PUBLISHED_ICERS.values()):,} to "
        f"${max(PUBLISHED_ICERS.values()):,}. Nothing was fitted to them.",
    )


def replicate() -> Replication:
    section = beside_the_trial(MODEL, {"calibrated": "calibrated"})
    said = " ".join([section.search, *data_notes("OH", MODEL.regions["OH"])])
    unlike = "The model has no paper. `opioidsim backtest` tests its forecasts of deaths."
    return Replication(MODEL.name, [replace(section, search=said), medication()], not_compared=(unlike,))
