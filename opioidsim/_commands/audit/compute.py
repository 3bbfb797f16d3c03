"""Each assumption relaxed in turn."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from pydantic import Field

from compartmental.engines.outcome import outcome_of
from compartmental.engines.stratified.batch import read_ahead
from compartmental.errors import InputError, pick
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import span_name
from microsim.people.population import Population
from microsim.people.rules import ANY
from opioidsim._study.choices import study_from
from opioidsim._study.design import StudyDesign, StudyRecord
from opioidsim._study.options import Names, StudyOptions, ValueOptions, as_list
from opioidsim._study.runs import places_note
from opioidsim._study.tables import series_table
from opioidsim._study.usage import usual_scale
from opioidsim._study.valuing import terms_for_measure, terms_summary
from opioidsim._workers.runtime import Findings, Runtime
from validation.audit.catalogue import relaxations, usual_policies
from validation.audit.ensemble import Shares, single_policies
from validation.audit.findings import Audit, Change, Row, audit
from validation.audit.general import NONE
from validation.audit.relaxation import Relaxation
from validation.audit.runs import default_scale
from validation.audit.sentences import headlines, sentence, tipping_point

_DRAWS, _SLOW_DRAWS = 32, 8  # where they can be stepped together, and where not


class AuditRecord(StudyRecord):
    """The study's first policy is the status quo, and its population is that of the frailty row alone,
    unless a rule singles people out by it.

    The next `followed` policies are asked about; any more are there only for the ranking.
    """

    command = "audit"
    followed: int = Field(ge=0)
    relax: tuple[str, ...]
    measure: str | None = None


def _needs_population(study: StudyDesign) -> bool:
    rules = [rule for policy in study.policies for rule in policy.rules]
    if study.population and study.people_from != "user":
        return True
    return any(rule.attributes or tuple(rule.age) != ANY or tuple(rule.rank) != (0, 1) for rule in rules)


def _offered(study: StudyDesign) -> dict[str, Relaxation]:
    own = Population() if _needs_population(study) else study.population
    ruled = any(policy.rules for policy in study.policies)
    return relaxations(study.model.published_name, study.setup(), study.scale, own, ruled)


def _study(options: StudyOptions) -> StudyDesign:
    study = study_from(options, usual_draws=_DRAWS)
    usual = _DRAWS if read_ahead(study.setup()) else _SLOW_DRAWS
    if options.draws is None and len(study.draws) > usual:
        study = study_from(replace(options, draws=usual))
    if not study.draws:
        return study
    return study.changed(
        "Each row's changes are those of the first draw, and the table of parameters gives the means."
    )


def resolve(options: StudyOptions, relax: Names | None, measure: str | None) -> AuditRecord:
    study = _study(options)
    model, notes = study.model.model, places_note(study.policies)
    if _needs_population(study):
        notes.append(
            "A rule, a correction or the fit rests on how people differ, so they differ in every row."
        )
    policies = [policy for policy in study.policies if policy.name != STATUS_QUO]
    chosen = [policy.name for policy in policies]
    if len(chosen) < 2:
        added = [name for name in usual_policies(study.model.published_name, model) if name not in chosen]
        policies += [study.named(name) for name in added]
        if added:
            notes.append(
                f"The ranking {'also ' * len(chosen)}takes in {', '.join(added)}. "
                "Give --scenario twice or more to rank only your own."
            )
    study = study.changed(*notes, policies=(study.named(), *policies))
    if options.scale is None:
        study = study.changed(scale=default_scale(study.setup(), usual_scale(study.setup(), pooled=True)))
    if measure is not None:
        outcome_of(study.setup(), measure, model.start, study.end, study.arm().terms())
        terms_for_measure(study, measure, ValueOptions())

    offered = _offered(study)
    texts = as_list(relax) or [n for n in offered if n != NONE.name]
    names = [pick("relaxation", n.strip(), offered, "--relax").name for t in texts for n in t.split(",")]
    names += [name for name, each in offered.items() if each.family in names]
    if options.frailty and "frailty" not in names:
        raise InputError("--frailty is for the frailty row alone. Add --relax frailty, or leave it out.")
    return AuditRecord(
        study=study, followed=len(chosen or policies), relax=tuple(dict.fromkeys(names)), measure=measure
    )


def compute(record: AuditRecord, runtime: Runtime) -> Findings:
    study, offered = record.study, _offered(record.study)
    arms = [study.arm(policy) for policy in study.policies]
    if not _needs_population(study):
        arms = [replace(arm, population=Population()) for arm in arms]
    found = audit(
        arms,
        [pick("relaxation", name, offered) for name in record.relax],
        study.scale,
        [study.streams(0, replicate) for replicate in range(study.replicates)],
        record.followed,
        partial(runtime.map, "Relaxing assumptions", here=len(record.relax) < 3),
        study.all_draws,
        record.measure,
    )
    skipped = [
        f"Relaxation '{name}' cannot be run on this model: {why}" for name, why in found.skipped.items()
    ]
    if not found.rows:
        raise InputError(" ".join(skipped))
    rows = [_row(rank, row, found) for rank, row in enumerate(found.rows, 1)]
    singles, measure = single_policies(arms[1:]), found.measure
    summary = {
        "scale": study.scale,
        "replicates": study.replicates,
        "projection": span_name(found.years.projection),
        "calibration": span_name(found.years.calibration),
        "calibrated": found.years.calibrated,
        "measure": measure.name,
        "words": asdict(measure.words),
        "projected_deaths": measure.sign * found.deaths,
        "averted": dict(zip(found.policies, found.averted, strict=True)),
        "followed": list(found.policies[: found.followed]),
        "rows": rows,
        "headlines": headlines(found),
        "draws": len(study.all_draws),
        "packages": [name for i, name in enumerate(found.policies) if i not in singles],
        "of_parameters": _shares(found.parameters) if found.parameters else None,
    }
    if measure.valued:
        summary["terms"] = terms_summary(study, study.arm().terms(), [measure.name])
    tables = {"audit": pd.DataFrame(rows), "effects": _effects(found), "sweeps": _sweeps(found)}
    if found.by_draw is not None:
        tables["draws"] = _by_draw(found)
    return Findings(summary, tables | {"series": _series(study, found)}, skipped)


def _columns(prefix: str, change: Change | None) -> dict[str, float]:
    values = asdict(change) if change else dict.fromkeys(("mean", "low", "high", "equations"), float("nan"))
    return {f"{prefix}_{'change' if name == 'mean' else name}": value for name, value in values.items()}


def _row(rank: int, row: Row, found: Audit) -> dict[str, Any]:
    most = row.most_moved(found.followed)
    return {
        "rank": rank,
        "relaxation": row.relaxation.name,
        "assumption": row.relaxation.assumption,
        **_columns("deaths", row.deaths),
        **_columns("effect", next(iter(row.effects), None)),
        "most_moved": "" if most is None else found.policies[most],
        **_columns("most_moved", None if most is None else row.effects[most]),
        "ranking": row.ranking.verdict,
        "calibration_change": row.fit,
        **_columns("output", row.recount),
        "sentence": sentence(row, found),
        "tipping_point": tipping_point(row, found),
        "family": row.relaxation.group,
        "simulated": row.relaxation.simulated,
        **(_shares(row.shares) if found.parameters else {}),
    }


def _shares(shares: Shares | None) -> dict[str, float]:
    own = shares or Shares()
    return {
        "draws": own.draws,
        "share_best_changes": own.best_changes,
        "share_best_single_changes": own.best_single_changes,
        "share_ranking_changes": own.ranking_changes,
        "draws_effect_low": own.low,
        "draws_effect_high": own.high,
    }


def _by_draw(found: Audit) -> pd.DataFrame:
    versions = {NONE.name: found.by_draw} | {row.relaxation.name: row.by_draw for row in found.rows}
    rows = [
        (name, draw + 1, found.policies[policy], value)
        for name, averted in versions.items()
        if averted is not None
        for (draw, policy), value in np.ndenumerate(averted.T)
    ]
    return pd.DataFrame(rows, columns=["relaxation", "draw", "scenario", "averted"])


def _effects(found: Audit) -> pd.DataFrame:
    rows = [
        (row.relaxation.name, policy, averted, *vars(change).values())
        for row in found.rows
        for policy, averted, change in zip(found.policies, row.averted, row.effects, strict=True)
    ]
    return pd.DataFrame(
        rows, columns=["relaxation", "scenario", "averted", "change", "low", "high", "equations"]
    )


def _sweeps(found: Audit) -> pd.DataFrame:
    """The status quo's change is in projected deaths, and a policy's in its effect."""
    rows, names = [], (STATUS_QUO, *found.policies)
    for row in found.rows:
        if row.swept and (sweep := row.relaxation.sweep):
            points = [
                ("stated" if value == sweep.stated else "swept", value, arm, change)
                for value, changes in row.swept.points.items()
                for arm, change in enumerate(changes)
            ]
            points += [("threshold", *each) for each in row.swept.thresholds]
            rows += [
                (row.relaxation.name, sweep.quantity, kind, v, names[arm], c) for kind, v, arm, c in points
            ]
    return pd.DataFrame(rows, columns=["relaxation", "quantity", "kind", "value", "scenario", "change"])


def _series(study: StudyDesign, found: Audit) -> pd.DataFrame:
    """A variant's arms are named such as "naloxone [frailty]". Its steps may be its own."""
    versions = {"": found.declared} | {f" [{row.relaxation.name}]": row.runs for row in found.rows}
    tables, name, sign = [], found.measure.name, found.measure.sign
    for label, version in versions.items():
        runs = []
        for policy, solved, simulated in zip(study.policies, version.solved, version.simulated, strict=True):
            runs.append(("expected", policy.name + label, 0, 0, {name: sign * solved}))
            runs += [
                ("microsim", policy.name + label, 0, r, {name: sign * each})
                for r, each in enumerate(simulated)
            ]
        tables.append(series_table(version.times, runs))
    return pd.concat(tables, ignore_index=True)
