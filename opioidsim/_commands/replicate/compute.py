"""The papers' results beside ours."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from compartmental.errors import InputError, pick
from compartmental.models import SHIPPED, published_model
from opioidsim._files.parameters import read_parameters
from opioidsim._study.design import Record
from opioidsim._study.options import Parameters
from opioidsim._workers.runtime import Findings, Runtime
from validation.models import CHECKS
from validation.replication.figures import PAPER, Figure, Replication, Status

(_WITH_POSTERIOR,) = (name for name, checks in CHECKS.items() if checks.replicate_with_posterior)
_STATUSES: tuple[Status, ...] = ("within", "outside", "no bar")


class ReplicateRecord(Record):
    command = "replicate"
    models: tuple[str, ...]
    posterior: dict[str, tuple[float, ...]] | None


def resolve(model: str | None, params: Parameters | None) -> ReplicateRecord:
    models = tuple(SHIPPED) if model is None else (model,)
    if params is None:
        return ReplicateRecord(models=models, posterior=None)
    if _WITH_POSTERIOR not in models:
        raise InputError(
            f"Leave out --params: a replication shows each parameter set that bears on the paper. Only "
            f"{_WITH_POSTERIOR} takes one, a file with its authors' posterior sample."
        )
    file = read_parameters(params, published_model(_WITH_POSTERIOR), None)
    if len(file.draws) == 1:
        raise InputError(
            f"{file.label} holds one parameter set. Intervals need a sample, with a row for each draw."
        )
    return ReplicateRecord(models=models, posterior=pd.DataFrame(file.draws).to_dict("list"))


def compute(record: ReplicateRecord, runtime: Runtime) -> Findings:
    report, found = runtime.progress("Replicating"), []
    for name in record.models:
        found.append(_replication(name, record.posterior))
        report(len(found) / len(record.models))
    summary = {
        "verdict": "fail" if any(each.count("outside") for each in found) else "pass",
        "models": {each.model: _described(each) for each in found},
    }
    return Findings(summary, {"figures": pd.DataFrame([row for each in found for row in _rows(each)])})


def _replication(name: str, posterior: Mapping[str, tuple[float, ...]] | None) -> Replication:
    checks = pick("published model", name, CHECKS)
    if posterior is None or checks.replicate_with_posterior is None:
        return checks.replicate()
    return checks.replicate_with_posterior(pd.DataFrame(posterior).to_dict("records"))


def _described(replication: Replication) -> dict[str, Any]:
    model = published_model(replication.model)
    return {
        "title": model.title,
        "citation": model.citation,
        **{status.replace(" ", "_"): replication.count(status) for status in _STATUSES},
        "sections": [
            {key: value for key, value in vars(each).items() if key != "figures"}
            for each in replication.sections
        ],
        "discrepancies": [
            {
                "title": each.title,
                "figure": each.figure.label,
                "published": each.figure.published,
                "ours": each.figure.ours,
                "explanation": each.explanation,
            }
            for each in replication.discrepancies
        ],
        "not_compared": replication.not_compared,
    }


def _rows(replication: Replication) -> Iterator[dict[str, Any]]:
    def row(
        section: str, source: str, fitted: str, figure: Figure, status: str, search: str = ""
    ) -> dict[str, Any]:
        return {
            "model": replication.model,
            "section": section,
            "figure": figure.label,
            "source": source,
            "published": float(figure.published),
            "ours": float(figure.ours),
            "difference": float(figure.difference),
            "tolerance": np.nan if figure.tolerance is None else float(figure.tolerance),
            "status": status,
            "decimals": figure.decimals,
            "fitted": fitted,
            "search": search,
        }

    for section in replication.sections:
        for figure in section.figures:
            yield row(section.title, section.source, section.fitted, figure, figure.status, section.search)
    for each in replication.discrepancies:
        yield row(each.title, PAPER, "No", each.figure, "does not follow")
        for figure in each.evidence:
            yield row(each.title, PAPER, each.fitted, figure, figure.status)
