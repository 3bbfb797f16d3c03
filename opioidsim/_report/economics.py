"""Money and the terms of an evaluation, as every report that has them writes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from compartmental.language.trends import INSTANT, month_name, span_name
from .numbers import amount, number
from .page import Block, Text

NOUNS = {"life_years": "life years", "qalys": "QALYs", "cost": "costs", "net_benefit": "net benefits"}
_COUNTING = {
    "start": "Each step counts the people at its start, with no half-cycle correction.",
    "end": "Each step counts the people at its end, with no half-cycle correction.",
    "half-cycle": "Each step counts the mean of the people at its start and end: a half-cycle correction.",
}


@dataclass(frozen=True)
class Money:
    """Amounts in a currency. In a table they may be in `millions`, which its headings then say."""

    currency: str
    millions: bool = False

    @classmethod
    def for_table(cls, currency: str, amounts: Iterable[float | None]) -> "Money":
        return cls(currency, bool(np.nanmax(np.abs(np.array([0, *amounts], dtype=float))) >= 1e8))

    def heading(self, name: str) -> str:
        unit = " ".join(filter(None, [self.currency, "million" * self.millions]))
        return f"{name}, {unit}" if unit else name

    def cell(self, value: float | None, sign: bool = False) -> str:
        if value is None or not self.millions:
            return amount(value, 3, sign)
        return number(value / 1e6, 1, sign)

    def in_words(self, value: float) -> str:
        """Such as "$1.25 billion" or "−£6,276"."""
        size, word = next(
            each
            for each in ((1e9, " billion"), (1e6, " million"), (1, ""))
            if abs(value) >= each[0] or each[0] == 1
        )
        space = " " * self.currency[-1:].isalpha()
        return f"{'−' if value < 0 else ''}{self.currency}{space}{amount(abs(value) / size, 3)}{word}"


def unit_of(terms: Mapping[str, Any]) -> str:
    return "QALY" if terms["health"] == "qalys" else "life year"


def _percent(rate: float) -> str:
    return f"{100 * rate:g}%"


def discounting(terms: Mapping[str, Any]) -> str:
    year = terms["discount_from"]
    to = (
        f"the start of {span_name((year, year + 1))}"
        if abs(year - round(year)) < INSTANT
        else month_name(year)
    )
    rates = f"Health is discounted at {_percent(terms['discount'])} a year"
    if terms["priced"]:
        rates += f" and costs at {_percent(terms['discount_costs'])}"
    said = f"{rates}, to {to}. {_COUNTING[terms['counting']]}"
    if dead := terms.get("dead_states"):
        said += (
            f" People in {', '.join(dead)} are taken to be dead, and have no life years. To count their "
            "deaths too, send those flows to DEATH in place of a state."
        )
    return said


def terms_blocks(summary: Mapping[str, Any], span: tuple[float, float] | None = None) -> list[Block]:
    """The perspective, prices, discounting and horizon or `span`, if anything was valued."""
    if not (terms := summary.get("terms")):
        return []
    parts = [discounting(terms), f"Totals cover {span_name(span or (summary['start'], summary['end']))}"]
    lived = terms["basis"] == "lived"
    parts[-1] += ", and life after the run." if terms["tail"] and lived and not span else "."
    if not lived:
        parts.append(
            "People also leave this model alive, so health is counted as a loss against life outside it. Its "
            "totals are negative, and their differences are gains."
        )
    if terms["priced"]:
        parts[:0] = [
            f"Perspective: {terms['perspective'] or 'not stated'}.",
            f"Price year: {terms['price_year'] or 'not stated'}.",
        ]
    return [
        Text(" ".join(parts), brief=True),
        *(Text(note, brief=True) for note in terms["notes"] * terms["priced"]),
    ]
