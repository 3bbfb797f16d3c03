"""The report of `experiment`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import notes, study_page
from opioidsim._report.canvas import Canvas
from opioidsim._report.figures import BLUE, GREY, ORANGE, RED, short
from opioidsim._report.numbers import Style, interval, number
from opioidsim._report.page import Block, Heading, Opening, Page, Plot, Table, Text

_CLAIMS = {
    "rct": "Treatment is randomised, so no estimator is biased.",
    "confounded": "All that decides treatment is observed, so adjustment removes the naive estimate's bias.",
    "cause": "What decides treatment is hidden, so adjustment leaves a bias.",
    "rest": "All is hidden but what decides treatment, so adjustment still removes the bias.",
    "mediation": "Treatment acts through a later state, so adjusting for that too brings in a bias.",
}
_UNITS = {
    "population": "A unit is one rollout of the US epidemic, with its own rates and yearly shocks. "
    "Treatment is a fall of 11.3% a year in new misuse from mid-2015. The outcome is overdose deaths in "
    "2016 to 2025.",
    "individual": "A unit is one person who used opioids at the end of 2015, with a lifelong frailty. The "
    "treatment is illustrative: it halves the rate of moving to heavier use and doubles that of stopping. "
    "The outcome is death from overdose in 2016 to 2025.",
}
_FEW = 30  # effective units in an arm


def page(result: Contents) -> Page:
    summary, estimates, units = result.summary, result.tables["estimates"], result.tables["units"]
    estimates = estimates.sort_values("bias", key=abs, kind="stable")
    design, individuals = summary["design"], summary["design"]["level"] == "individual"
    per, unit = (100_000, "deaths per 100,000 people") if individuals else (1, "deaths")

    def shown(value: float) -> str:
        return number(per * value, sign=True)

    rows = [
        [
            row.estimator.capitalize(),
            row.adjusted_for,
            shown(row.estimate),
            interval(row.low, row.high, shown),
            shown(row.bias),
            "–" if np.isnan(row.estimate) else "yes" if row.low <= row.truth <= row.high else "no",
        ]
        for row in estimates.itertuples()
    ]
    columns = ["Estimator", "Adjusted for", "Estimate", "95% interval", "Off by", "Holds the truth"]
    opening = Opening(
        f"The true effect is {shown(summary['truth'])} {unit}, from "
        f"{number(per * summary['untreated_mean'])} without treatment. {_claim(design)}",
        Table(columns, rows, caption="The nearest to the truth first", bars=list(estimates["bias"].abs())),
        Plot(
            "estimates",
            "Estimates of the average effect, with 95% intervals. An unbiased one misses the truth about one "
            "time in twenty.",
            partial(_draw_estimates, estimates, f"Effect, in {unit}", lambda value: short(per * value)),
            (8.0, 1.2 + 0.45 * len(estimates)),
        ),
    )
    blocks: list[Block] = [
        *_warnings(estimates),
        *notes(summary),
        Heading("The design"),
        Text(_UNITS[design["level"]]),
        Text(_assignment(summary)),
        Plot(
            "assignment",
            f"The share treated in each twentieth of the units, ranked by {summary['severity']}.",
            partial(_draw_assignment, units, summary["severity"]),
            (8.0, 2.8),
        ),
        Table(["Role", "Columns"], _roles(summary, units), caption="units.csv has a row for each unit."),
    ]
    size = f"{design['size']:,} {'people' if individuals else 'rollouts'}, {summary['treated']:,} treated"
    return study_page(result, f"Causal experiment ({design['name']}) in", opening, blocks, size)


def _claim(design: Mapping[str, Any]) -> str:
    if design["propensity"] == 0.5 and design["name"] in ("confounded", "unobserved"):
        return f"At a propensity of 0.5 nothing is confounded. {_CLAIMS['rct']}"
    return _CLAIMS[design["hide"] if design["name"] == "unobserved" else design["name"]]


def _assignment(summary: Mapping[str, Any]) -> str:
    propensity = summary["design"]["propensity"]
    if summary["design"]["name"] == "rct":
        return f"Every unit is treated with probability {propensity:g}."
    return (
        f"The top tenth by {summary['severity']} is treated with probability {propensity:g}, and the rest "
        f"with {1 - propensity:g}."
    )


def _warnings(estimates: pd.DataFrame) -> list[Block]:
    found = []
    if estimates["estimate"].isna().any():
        found.append("A dash means that the arms overlap too little for that estimator to have an answer.")
    for row in estimates[estimates["effective_size"] < _FEW].itertuples():
        found.append(
            f"{row.estimator.capitalize()}, adjusted for {row.adjusted_for}, rests on about "
            f"{row.effective_size:.0f} units in one arm, so its interval is not to be trusted."
        )
    return [Text(each, tone="note", brief=True) for each in found]


def _roles(summary: Mapping[str, Any], units: pd.DataFrame) -> list[list[str]]:
    roles = {
        "Covariates": summary["covariates"],
        "Mediators": summary["mediators"],
        "Observed": ["treatment", "outcome"],
        "Known only to the simulation": ["outcome_untreated", "outcome_treated", "propensity"]
        + [name for name in units.columns if name.startswith("hidden_")],
    }
    return [[role, ", ".join(names)] for role, names in roles.items() if names]


def _draw_estimates(estimates: pd.DataFrame, axis: str, style: Style, canvas: Canvas) -> None:
    axes, places = canvas.plot(xlabel=axis, ylim=(len(estimates) - 0.5, -0.5)), range(len(estimates))
    axes.axvline(0, color=GREY, lw=0.8)
    axes.axvline(estimates["truth"].iloc[0], color=RED, ls="--", lw=1.2, label="Truth")
    axes.hlines(places, estimates["low"], estimates["high"], color=BLUE)
    axes.plot(estimates["estimate"], places, "o", color=BLUE, ms=4.5, label="Estimate")
    names = estimates["estimator"].str.capitalize() + ("\n" + estimates["adjusted_for"]).replace(
        "\nnothing", ""
    )
    axes.set_yticks(places, names)
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: style(value)))
    canvas.legend(ncols=2)


def _draw_assignment(units: pd.DataFrame, severity: str, canvas: Canvas) -> None:
    ranks = units[severity if severity in units else f"hidden_{severity}"].rank(method="first") - 1
    shares = units[["treatment", "propensity"]].groupby(ranks * 20 // len(units)).mean()
    axes = canvas.plot(xlabel=f"Percentile of {severity}", ylabel="Share treated", ylim=(0, 1))
    axes.bar(5 * shares.index + 2.5, shares["treatment"], 4.4, color=BLUE, label="Treated")
    axes.stairs(
        shares["propensity"], np.arange(0, 101, 5), baseline=None, color=ORANGE, lw=2, label="Propensity"
    )
    canvas.legend(ncols=2)
