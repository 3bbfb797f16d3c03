"""The options that several commands take, each with its type and its help."""

from collections.abc import Mapping
from typing import Annotated

from opioidsim._study.options import (
    File,
    ModelChoice,
    Overrides,
    Parameters,
    Period,
    ScenarioChoice,
    Scenarios,
    Table,
)
from .arguments import Option

Model = Annotated[
    ModelChoice, Option("MODEL", "opym-current, opym2023, chen2019, pitt2018, source2022, or your .py file.")
]
Region = Annotated[
    str | None, Option("NAME", "OH (default), KY, MA or NY; for opym-current any state, DC or US.")
]
Params = Annotated[
    Parameters | None, Option("NAME|FILE", "A named parameter set, or a table with a row a draw.")
]
Draws = Annotated[
    int | None, Option("N", "The first N draws of an ensemble, or N from declared distributions.")
]
Set = Annotated[
    Overrides | None, Option("NAME=VALUE", "Override a parameter; a series is 2015:0.7,2020:0.8.")
]
Scenario = Annotated[Scenarios, Option("NAME|FILE", "A named scenario or a TOML file; a+b combines.")]
# Typer would keep the last of two without a word, so both are taken and then refused.
OneScenario = Annotated[Scenarios, Option("NAME|FILE", "A scenario or a TOML file; a+b combines.", False)]
Baseline = Annotated[ScenarioChoice, Option("NAME|FILE", "The scenario against which a change is measured.")]
Frailty = Annotated[
    Mapping[str, float] | None, Option("FLOW=VARIANCE", "A lifelong gamma multiplier with mean 1.")
]
Population = Annotated[Table | None, Option("FILE|us", "A table of people, with ages and attributes; or us.")]
Engine = Annotated[str | None, Option("NAME", "ode, expected, microsim (the usual default) or mesa.")]
Scale = Annotated[float | None, Option("X", "Simulated people per real person; each model has a default.")]
StepsPerYear = Annotated[int | None, Option("N", "In place of the model's own, if its rates allow another.")]
Conversion = Annotated[
    str | None, Option("NAME", "From rates to probabilities: exact, euler or exponential.")
]
End = Annotated[float | None, Option("YEAR", "When the run ends, in place of the model's own horizon.")]
Measure = Annotated[
    str | None, Option("NAME", "A flow, a total, life_years, qalys, cost or net_benefit; by default deaths.")
]
Discount = Annotated[float | None, Option("RATE", "The yearly discount rate for health; by default 0.03.")]
DiscountCosts = Annotated[float | None, Option("RATE", "That for costs; by default the same.")]
DiscountFrom = Annotated[float | None, Option("YEAR", "The year to discount to; by default the model's own.")]
Counting = Annotated[
    str | None, Option("NAME", "Value a step by its people at the start, end or half-cycle.")
]
Wtp = Annotated[float | None, Option("AMOUNT", "The willingness to pay for a QALY; by default 100000.")]
Window = Annotated[
    Period | None, Option("FROM:TO", "2021:2023 or 2021-01:2022-12. By default from the policy's start.")
]
TotalsWindow = Annotated[
    Period | None, Option("FROM:TO", "Total over 2027:2032 or 2027-01:2031-12, not the whole run.")
]
Histories = Annotated[int | str | None, Option("N|all", "Keep the life histories of about N people, or all.")]
AllMeasures = Annotated[bool, Option(None, "Keep every measure, even past 100 draws or replicates.")]
Seed = Annotated[int, Option("N", "The seed of every random number.")]
Replicates = Annotated[int, Option("N", "Runs of the microsimulation, each with other random numbers.")]
Threads = Annotated[int | None, Option("N", "Threads or workers; all cores by default. Results ignore it.")]
Scheduler = Annotated[str | None, Option("ADDRESS", "Run on this Dask cluster, not on local workers.")]
Out = Annotated[File | None, Option("DIR", "The result folder to write.")]
Force = Annotated[bool, Option(None, "Replace the result folder if it exists.")]
Iterations = Annotated[
    int | None, Option("N", "The most for each Markov chain, if they do not converge sooner.")
]
