"""How the report of `calibrate` opens: how near the fit comes, and what it projects."""

import numpy as np
import pandas as pd

from opioidsim._files.results.folder import Contents
from opioidsim._report.blocks import UNCERTAINTY
from opioidsim._report.labels import label, lead_of, meanings
from opioidsim._report.numbers import counted, counts_up_to, interval, number, share
from opioidsim._report.page import Opening, Plot, Table
from opioidsim._report.projection import key_years, projected, quoted_year
from opioidsim._report.recorded import Recorded, recorded


def opening(result: Contents, picture: Plot) -> Opening:
    summary, yearly, fit = result.summary, result.tables["yearly"], result.tables["fit"]
    by_year, noun = {row["year"]: row for row in yearly.to_dict("records")}, lead_of(summary).noun
    if summary["method"] == "solved":
        last, unknown = summary["last_year"], Recorded({}, {}, "")
        year = quoted_year(by_year, last)
        answer = (
            f"The fits follow each year's count, and give {number(by_year[last]['median'])} {noun} in "
            f"{last}. They project {projected(year, by_year[year], noun, unknown)}."
        )
        return Opening(answer, _years(result, last), picture)
    gaps = _gaps(fit[fit["kind"] != "borrowed"] if (fit["kind"] != "borrowed").any() else fit)
    answer = (
        f"The best fit is typically {share(gaps['gap'].median())} off its {counted(len(gaps), 'target')}."
    )
    if yearly["high"].any():
        known, people = recorded(summary), counts_up_to(yearly["mean"].max())
        year = quoted_year(by_year, max([*known.final, *known.provisional], default=None))
        subject = "The fits project" if summary["fits"] > 1 else "It projects"
        answer += f" {subject} {projected(year, by_year[year], noun, known, people)}."
    return Opening(answer, _by_measure(gaps, result), picture)


def _gaps(fit: pd.DataFrame) -> pd.DataFrame:
    """With each target's relative `gap`. Passing a lower bound is none, and a target of 0 has none."""
    gap = (fit["best"] - fit["target"]) / fit["target"].replace(0, np.nan)
    return fit.assign(gap=gap.mask(fit["lower_bound"].astype(bool) & (gap > 0), 0.0).abs())


def _by_measure(gaps: pd.DataFrame, result: Contents) -> Table:
    rows = gaps.groupby("measure", sort=False)["gap"].agg(["size", "median", "max"])
    rows, named = rows.sort_values("median", ascending=False, kind="stable"), meanings(result, "measures")
    columns = {
        "Measure": [label(name, named) for name in rows.index],
        "Targets": rows["size"].map(number),
        "Typical gap": rows["median"].map(share),
        "Largest gap": rows["max"].map(share),
    }
    caption = "The best fit against the targets, the worst measure first. The typical gap is the median."
    return Table.from_columns(columns, caption=caption, bars=rows["median"])


def _years(result: Contents, last: int) -> Table:
    yearly, title = result.tables["yearly"], lead_of(result.summary).title
    rows = yearly[yearly["year"].isin(key_years(yearly["year"], last))]
    columns = {"Year": rows["year"].map(str), "Median": rows["median"].map(number)}
    if result.summary["fits"] > 1:
        columns[UNCERTAINTY] = map(interval, rows["low"], rows["high"])
    columns["Fitted"] = rows["fitted"].map({True: "yes", False: "no"})
    return Table.from_columns(columns, caption=title, bars=rows["median"])
