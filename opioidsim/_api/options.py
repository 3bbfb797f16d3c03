"""Every option, described once for the command line and the docstrings."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Option:
    """`kind` is the type on the command line; a `dict` is typed as repeated NAME=VALUE."""

    kind: Any
    metavar: str | None
    help: str
    positional: bool = False


OPTIONS = {
    "model": Option(str, "MODEL", "opym2023, chen2019, pitt2018, source2022, or your own .py file.", True),
    "region": Option(str, "NAME", "The region, for a model that has them: OH (default), KY, MA or NY."),
    "params": Option(str, "NAME|FILE", "A named parameter set, or a table with a row for each draw."),
    "draws": Option(int, "N", "Use only the first N draws of an ensemble."),
    "set": Option(dict, "NAME=VALUE", "Override a parameter; a series is 2015:0.7,2020:0.8. Repeatable."),
    "scenario": Option(list[str], "NAME|FILE", "A named scenario or a TOML file; a+b combines."),
    "frailty": Option(dict, "FLOW=VARIANCE", "A lifelong gamma multiplier with mean 1. Repeatable."),
    "population": Option(str, "FILE", "A table of persons, with attributes, ages and weights."),
    "engine": Option(str, "NAME", "ode, expected, microsim or mesa."),
    "scale": Option(float, "X", "Simulated persons per real person; each model has a default."),
    "steps_per_year": Option(int, "N", "Steps per year, for models whose rates allow another step."),
    "conversion": Option(str, "NAME", "From rates to a step's probabilities: exact, euler or exponential."),
    "end": Option(float, "YEAR", "When the run ends, in place of the model's own horizon."),
    "seed": Option(int, "N", "The seed of every random number."),
    "replicates": Option(int, "N", "How many times to run the persons, each with other luck."),
    "histories": Option(str, "N|all", "Keep the life histories of about N persons, or of all."),
    "all_measures": Option(bool, None, "Keep every measure, even past 100 draws or replicates."),
    "perturb": Option(dict, "NAME=VALUE", "As --set, for the persons alone: see what the check catches."),
    "margin": Option(float, "SHARE", "How near the equations the headline totals must be shown to be."),
    "scales": Option(list[float], "X", "A scale to try; repeatable. By default four, a decade apart."),
    "targets": Option(
        str, "FILE", "A table of observations or a CDC WONDER export, in place of the paper's."
    ),
    "keep_targets": Option(bool, None, "Also fit those of the paper's targets that yours do not replace."),
    "fit": Option(list[str], "NAME[=LOW:HIGH]", "Fit only this; +NAME adds to the usual ones. Repeatable."),
    "trend_change": Option(float, "YEAR", "Also fit a new trend in overdose mortality from this year."),
    "method": Option(str, "NAME", "randomised (maximum likelihood), or the papers' annealing."),
    "fits": Option(int, "N", "The size of the ensemble: 1,000 for opym2023 and chen2019, 20 by annealing."),
    "calibrate region": Option(
        str, "NAME", "For opym2023: OH (default), KY, MA, NY, or with targets any state."
    ),
    "calibrate residents": Option(float, "N", "The residents of your own state, if the targets do not say."),
    "discount": Option(float, "RATE", "The yearly rate at which life years and QALYs are discounted."),
    "compare scenario": Option(list[str], "NAME|FILE", "A scenario or TOML file; a+b combines. Repeatable."),
    "state": Option(str, "NAME", "The state or compartment that the people are in."),
    "months": Option(int, "N", "Whole months that they have already spent in that state."),
    "remembered": Option(int, "N", "Months that they completed in the state before, where that is kept."),
    "past": Option(dict, "FLOW=COUNT", "How often they have taken a flow that a rule counts. Repeatable."),
    "attribute": Option(dict, "NAME=VALUE", "One of their attributes in the population. Repeatable."),
    "age": Option(int, "YEARS", "Their age, if the population has ages."),
    "rank": Option(str, "X|LOW:HIGH", "Their risk rank from 0 to 1, if there is a frailty."),
    "outlook start": Option(str, "DATE", "When to begin, such as 2021-07; by default as the change does."),
    "outlook years": Option(float, "N", "How many years to follow them."),
    "event": Option(list[str], "FLOW", "A flow or group to watch in place of relapse. Repeatable."),
    "persons": Option(int, "N", "How many such persons to simulate, for each draw."),
    "lever": Option(list[str], "NAME", "The lever to vary; any flow is one, as a multiplier. Repeatable."),
    "goal": Option(float, "SHARE", "The cut to reach: 0.1 is 10% fewer, and -0.1 is 10% more."),
    "measure": Option(str, "NAME", "The flow or total to sum."),
    "window": Option(str, "FROM:TO", "2021:2023 or 2021-01:2022-12. By default from the policy's start."),
    "strengths": Option(str, "LOW:HIGH", "The lever's values to search; by default out to its limit."),
    "baseline": Option(str, "NAME|FILE", "The scenario against which a change is measured."),
    "sensitivity method": Option(str, "NAME", "one-way, or with it a global method: sobol or morris."),
    "sensitivity scenario": Option(str, "NAME|FILE", "Analyse this scenario's effect, not the projection."),
    "vary": Option(list[str], "NAME[=LOW:HIGH]", "Vary only this; +NAME adds to the usual ones. Repeatable."),
    "share": Option(float, "SHARE", "Vary parameters by this share of their values, such as 0.2."),
    "samples": Option(int, "N", "1,024 for sobol and 64 for morris; each is about a run per parameter."),
    "design": Option(str, "DESIGN", "rct, confounded, unobserved or mediation.", True),
    "level": Option(str, "NAME", "What a unit is: a rollout of the whole population, or an individual."),
    "size": Option(int, "N", "The number of units: 2,000 rollouts, or 200,000 persons."),
    "propensity": Option(float, "P", "The chance of treatment: 0.5 in rct; else the top tenth's, 0.8."),
    "hide": Option(str, "NAME", "For unobserved: hide the cause of assignment (default), or the rest."),
    "mediation_year": Option(int, "YEAR", "For mediation: the later year that is observed; 2020 by default."),
    "spread": Option(float, "CV", "How much units' rates differ: 0.1 for rollouts, 1 for persons' frailty."),
    "noise": Option(float, "CV", "The yearly shock to each state of a rollout; 0.05 by default."),
    "relax": Option(list[str], "NAME", "Relax only this, or none; repeatable. By default everything."),
    "audit scenario": Option(list[str], "NAME|FILE", "A policy; repeatable. The first is the main one."),
    "audit frailty": Option(dict, "FLOW=VARIANCE", "The frailty row's own, in place of overdose=1."),
    "audit scale": Option(float, "X", "Simulated persons per real person; by default a few million in all."),
    "residents": Option(float, "N", "The community's residents, at risk or not; 100,000 by default."),
    "people": Option(float, "N", "Its size as people in the model's states, in place of residents."),
    "region_residents": Option(float, "N", "Residents of the whole region, if the model does not know."),
    "communities": Option(list[int], "K", "Communities in the trial, both arms together. Repeatable."),
    "power window": Option(str, "FROM:TO", "When deaths are counted: 2021:2023 or 2021-01:2022-12."),
    "variation": Option(float, "CV", "How much communities' death rates differ beyond chance, such as 0.2."),
    "power scenario": Option(str, "NAME|FILE", "The policy on trial; by default the model's main one."),
    "power replicates": Option(int, "N", "Communities to simulate: 500, or 100 for a model with feedback."),
    "folder": Option(str, "FOLDER", "A result folder, or its run.json.", True),
    "model_file": Option(str, "FILE", "The .py file of the model, if it has moved."),
    "threads": Option(int, "N", "Threads or worker processes; all cores by default. Results ignore it."),
    "scheduler": Option(str, "ADDRESS", "Run on the Dask cluster at this address, not on local workers."),
    "out": Option(str, "DIR", "The result folder to write."),
    "force": Option(bool, None, "Replace the result folder if it exists."),
}


def option_of(command: str, name: str) -> Option:
    """An option that means something else in one command is listed under both their names."""
    return OPTIONS.get(f"{command} {name}") or OPTIONS[name]
