"""Words that the pages of `threshold` and `sensitivity` share."""

from collections.abc import Mapping
from typing import Any

from compartmental.trends import month_name
from opioidsim._report.page import number


def outcome_text(summary: Mapping[str, Any]) -> str:
    """Such as "overdose deaths from January 2016 to December 2025"."""
    outcome = summary["outcome"]
    first, last = month_name(outcome["start"]), month_name(outcome["end"] - 1e-3)
    return f"{outcome['measure'].replace('_', ' ')} from {first} to {last}"


def figure_text(value: float) -> str:
    """Four significant digits, or the whole number."""
    return f"{value:z.4g}".replace("-", "−") if abs(value) < 1000 else number(value)
