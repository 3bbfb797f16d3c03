"""Curves and fits by group, and a scenario file for each."""

import math
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from compartmental import InputError
from opioidsim._analysis.retention.corrections import (
    MONTH_DAYS,
    by_person,
    by_time,
    published_curves,
    scenario_text,
)
from opioidsim._analysis.retention.forms import Fit, fits_of
from opioidsim._analysis.retention.spells import Spells, kaplan_meier
from opioidsim._files.spell_table import SpellColumns, read_spells
from opioidsim._files.tables.frames import table_source
from opioidsim._study.design import Record
from opioidsim._study.options import Table
from opioidsim._workers.runtime import Findings, Runtime

_SHORTEST_MONTH, _LONGEST_MONTH = 7, 92
_MONTHS_SHOWN = 24  # at least, so that it shows where the forms part
_FEW_EVENTS = 30
_CLOSE = 0.02  # in the share retained


class RetentionRecord(Record):
    """It holds counts by length of spell, and no row of the user's."""

    command = "retention"
    file: str
    month_days: float = Field(ge=_SHORTEST_MONTH, le=_LONGEST_MONTH)
    groups: dict[str, Spells] = Field(min_length=1)
    notes: tuple[str, ...] = ()


def resolve(file: Table, columns: SpellColumns, month_days: float | None) -> RetentionRecord:
    days = MONTH_DAYS if month_days is None else month_days
    if not _SHORTEST_MONTH <= days <= _LONGEST_MONTH:
        raise InputError(
            f"--month-days is {days:g}. Give from {_SHORTEST_MONTH} to {_LONGEST_MONTH}, such as 28."
        )
    source = table_source(file, "spells")
    groups, notes = read_spells(source, columns, days)
    return RetentionRecord(file=source.name, month_days=days, groups=groups, notes=tuple(notes))


def compute(record: RetentionRecord, runtime: Runtime) -> Findings:
    last = max(_MONTHS_SHOWN, *(math.ceil(spells.times[-1]) for spells in record.groups.values()))
    months, notes, report = np.arange(last + 1), list(record.notes), runtime.progress("Fitting")
    curves, fits, estimates, groups = [], [], [], list[dict[str, Any]]()
    for (group, spells), stem in zip(record.groups.items(), _stems(record.groups), strict=True):
        report(len(groups) / len(record.groups))
        curves.append(pd.DataFrame({"group": group, "form": "observed", **kaplan_meier(spells)}))
        for form, fit in fits_of(spells).items():
            labels, name = {"group": group, "form": form}, f"{stem}-{form}"
            curves.append(pd.DataFrame(labels | fit.curve(months.astype(float)) | {"month": months}))
            estimates += [(group, form, parameter, *own) for parameter, own in fit.estimates.items()]
            gap = _write_scenario(record, group, form, fit, runtime.workspace / f"{name}.toml")
            sizes = {"parameters": len(fit.estimates), "log_likelihood": fit.log_likelihood}
            fits.append(
                labels | {"aic": fit.aic, **sizes, "scenario_file": f"{name}.toml", "largest_gap": gap}
            )
            notes += [f"The models can follow {name}.toml only to within {100 * gap:.0f} points."] * (
                gap > _CLOSE
            )
        events = sum(spells.ended)
        groups.append(
            {
                "group": group,
                "spells": events + sum(spells.censored),
                "events": events,
                "follow_up": spells.times[-1],
            }
        )
        notes += [f"Only {events} spells of '{group}' end, so its fits are rough."] * (events < _FEW_EVENTS)
    own = published_curves(months * record.month_days / MONTH_DAYS)
    tables = {
        "curves": pd.concat(curves, ignore_index=True).astype({"at_risk": "Int64"}),
        "fits": pd.DataFrame(fits),
        "estimates": pd.DataFrame(
            estimates, columns=["group", "form", "parameter", "estimate", "low", "high"]
        ),
        "model": pd.concat(
            [pd.DataFrame({"medication": n, "month": months, "retained": own[n]}) for n in own],
            ignore_index=True,
        ),
    }
    return Findings(
        {"file": record.file, "month_days": record.month_days, "groups": groups, "notes": notes}, tables
    )


def _write_scenario(record: RetentionRecord, group: str, form: str, fit: Fit, path: Path) -> float:
    """Return its largest gap from the fitted curve within the follow-up."""
    length = MONTH_DAYS / record.month_days  # of a model's month, in the user's
    correction = (by_person if form == "frailty" else by_time)(lambda months: fit.cumulative(months * length))
    description = f"Retention of group {group} in {record.file}, by the {form} fit"
    path.write_text(scenario_text(correction, path.stem, description), encoding="utf-8")
    months = max(int(record.groups[group].times[-1] / length), 1)
    fitted = np.exp(-fit.cumulative(np.linspace(0, months * length, months + 1)))
    return float(np.abs(correction.retained(months) - fitted).max())


def _stems(groups: Iterable[str]) -> list[str]:
    """File names that are safe, and distinct, on any system."""
    stems: list[str] = []
    for group in groups:
        plain = unicodedata.normalize("NFKD", group).encode("ascii", "ignore").decode().lower()
        stem = "_".join(re.findall(r"[a-z0-9]+", plain))[:40] or "group"
        while stem in stems:
            stem += f"_{len(stems) + 1}"
        stems.append(stem)
    return stems
