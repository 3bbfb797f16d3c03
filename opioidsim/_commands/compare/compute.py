"""Scenarios against the status quo, or another baseline."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from compartmental.calibration.years import years_of
from compartmental.engines.economics.terms import Terms, terms_of
from compartmental.engines.valuation import COST, basis_of
from compartmental.errors import listed
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.trends import INSTANT, month_name
from microsim.records.histories import spells_where
from opioidsim._analysis.changed_deaths import KINDS, changed_deaths_table
from opioidsim._analysis.comparison import (
    ENOUGH_REPLICATES,
    GAINS,
    SINCE_START,
    WHOLE_RUN,
    WINDOW,
    effects_of,
    number_needed,
    people_covered,
    stacked,
    steps_in_force,
)
from opioidsim._analysis.economics import shares_best
from opioidsim._files.results.histories import Wanted, spell_table, wanted_histories
from opioidsim._report.labels import endings_of
from opioidsim._study.choices import what_if
from opioidsim._study.design import Policy, StudyDesign, StudyRecord
from opioidsim._study.futures import futures_of, is_under, under_future
from opioidsim._study.individuals import Histories
from opioidsim._study.options import Period, ScenarioChoice, StudyOptions, ValueOptions
from opioidsim._study.outcomes import window_from
from opioidsim._study.recorded import far_from_recorded
from opioidsim._study.runs import DETERMINISTIC, engine_and_study
from opioidsim._study.tables import HEADLINE_ONLY, gave_way_note, kept_measures, series_table
from opioidsim._study.valuing import terms_from, terms_summary
from opioidsim._workers.runtime import Findings, Runtime
from .decision import evaluation_of
from .harm import HARM_COLUMNS, dated_outside, harm_of, rounding_of, same_series, same_values
from .pairs import Runs, solved_arms
from .ranking import OWN_FUTURES, ranking_summary, ranking_table

# With fewer simulated people than this saved or lost, a normal interval is too narrow.
_FEW_CHANGED = 30
REACHED_BY_RULES = "people whom a rule reached at least once"
_DRAWS_FOR_FUTURES = 4  # where each takes a run of individuals
_ENDS = ("low", "high", "mc_low", "mc_high")


class CompareRecord(StudyRecord):
    """The study's first policy is the baseline."""

    command = "compare"
    engine: str
    discount: float
    all_measures: bool
    histories: Wanted
    window: tuple[float, float] | None = None
    discount_costs: float | None = None
    discount_from: float | None = None
    counting: str | None = None
    wtp: float | None = None

    @property
    def terms(self) -> Terms:
        given = (self.discount, self.discount_costs, self.discount_from, self.counting, self.wtp)
        return self.study.arm().terms(terms_of(self.study.model.model, *given))

    @property
    def period(self) -> str:
        """The row of the effects that the headline's deaths come from."""
        return WINDOW if self.window else WHOLE_RUN


def resolve(
    options: StudyOptions,
    baseline: ScenarioChoice,
    engine: str | None,
    values: ValueOptions,
    window: Period | None,
    histories: int | str | None,
    all_measures: bool,
) -> CompareRecord:
    wanted = wanted_histories(histories)
    engine, study = engine_and_study(partial(what_if, baseline=baseline), options, engine, wanted)
    terms = terms_from(study, values)
    return CompareRecord(
        study=study,
        engine=engine,
        discount=terms.discount,
        discount_costs=terms.discount_costs,
        discount_from=terms.discount_from,
        counting=terms.counting,
        wtp=terms.wtp,
        all_measures=all_measures,
        histories=wanted,
        window=window_from(window, study),
    )


def _runs(record: CompareRecord, runtime: Runtime, histories: Histories | None) -> Runs:
    """With no keeper of `histories` only deaths are wanted, and nothing is valued."""
    kept = kept_measures(record.study, record.all_measures)
    choices = (record.study, record.engine, record.terms if histories else None, record.window, kept, runtime)
    if record.engine in DETERMINISTIC:
        return solved_arms(*choices)
    from .simulated import paired_arms

    return paired_arms(*choices, histories)


def compute(record: CompareRecord, runtime: Runtime) -> Findings:
    study = record.study
    with Histories(study, record.histories, runtime) as histories:
        runs = _runs(record, runtime, histories)

    series = [
        (record.engine, policy.name, d, r, arms[a].measures)
        for a, policy in enumerate(study.policies)
        for d, own in enumerate(runs)
        for r, arms in enumerate(own)
    ]
    found, futures = findings_of(record, runs), futures_of(study)
    summary, tables = (
        dict(found.summary),
        {"series": series_table(study.setup().times, series), **found.tables},
    )
    if study.policies[1:] and futures and futures.keys().isdisjoint(policy.name for policy in study.policies):
        tables["futures"], summary["futures"] = _under_futures(record, runtime, runs)
    return histories.added_to(Findings(summary, tables, found.notes))


def findings_of(record: CompareRecord, runs: Runs) -> Findings:
    """All that takes no further run: the effects, who gained and lost, and any economic evaluation."""
    study, setup, solved = record.study, record.study.setup(), record.engine in DETERMINISTIC
    comparisons: list[dict[str, Any]] = []
    notes, pieces = [], dict[str, list[pd.DataFrame]]()
    summary = {
        "engine": record.engine,
        "draws": len(runs),
        "replicates": study.replicates,
        "scale": None if solved else study.scale,
        "intervals": None if solved else "replicates" if study.replicates >= ENOUGH_REPLICATES else "persons",
        "discount": record.discount,
        "terms": terms_summary(study, record.terms, [COST] * study.priced),
        "window": record.window,
        "baseline": study.policies[0].name,
        "life_years_basis": "lifetime" if study.population.lifetimes else basis_of(setup.model),
        "comparisons": comparisons,
        "states": setup.layout.states,
        "endings": endings_of(setup.model),
    }
    for a, policy in enumerate(study.policies[1:], 1):
        own = _tables_of(record, runs, a)
        comparisons.append(_headline(record, runs, a, own["effects"]))
        notes += _cautions(record, runs, a, own)
        for name, table in own.items():
            table.insert(0, "scenario", policy.name)
            pieces.setdefault(name, []).append(table)

    for comparison, first in zip(comparisons, _shares_first(record, runs), strict=False):
        comparison["share_of_draws_first"] = first
    flat = [arm for own in runs for arms in own for arm in arms]
    notes += gave_way_note(
        setup.model, sum(a.gave_way for a in flat), sum(a.outcomes.present.sum() for a in flat)
    )
    if not pieces:
        notes.append(f"Only the {_baseline(study)} was named, so nothing differs. Add another --scenario.")
    if kept_measures(study, record.all_measures):
        notes.append(HEADLINE_ONLY)
    tables = {name: pd.concat(own, ignore_index=True) for name, own in pieces.items()}
    if pieces:
        usual = pieces["effects"][0]["status_quo"]  # the lead's years come first
        notes += far_from_recorded(
            setup.model, study.place, dict(zip(setup.whole_years, usual, strict=False))
        )
    if pieces and study.priced:
        evaluation = evaluation_of(study, record.terms, runs)
        summary |= evaluation.summary
        tables |= evaluation.tables
        notes += evaluation.notes
    return Findings(summary, tables, notes)


def _under_futures(
    record: CompareRecord, runtime: Runtime, made: Runs
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Every arm under each future: in the compartmental model, unless it needs individuals."""
    study, engine, named = record.study, record.engine, futures_of(record.study)
    if not study.has_individuals and engine not in DETERMINISTIC:
        study, engine = study.changed(replicates=1), "ode"
    elif study.population or engine not in DETERMINISTIC:
        study = study.changed(draws=study.draws[:_DRAWS_FOR_FUTURES])
    contrasts = {}
    for name, value in {OWN_FUTURES: 0.0, **named}.items():
        other = under_future(study, value).changed(headline_only=True)
        again = record.model_copy(update={"study": other, "engine": engine, "all_measures": False})
        runs = made if engine == record.engine and is_under(study, value) else _runs(again, runtime, None)
        contrasts[name] = {
            policy.name: _each(runs, a, "contrast") for a, policy in enumerate(study.policies) if a
        }
    table = ranking_table(contrasts, WINDOW if record.window else SINCE_START)
    meanings = {name: study.named(name).scenario.meaning for name in named}
    return table, {"engine": engine, "meanings": meanings, "ranking": ranking_summary(table)}


def _each(runs: Runs, a: int, field: str) -> list[list[Any]]:
    return [[getattr(arms[a], field) for arms in own] for own in runs]


def _tables_of(record: CompareRecord, runs: Runs, a: int) -> dict[str, pd.DataFrame]:
    study, first, setup = record.study, runs[0][0], record.study.setup()
    contrasts = _each(runs, a, "contrast")
    tables = {"effects": effects_of(contrasts).join(harm_of(contrasts, setup, record.engine))}
    if first[a].changed and len(setup.layout.fatal):
        tables["winners"] = changed_deaths_table(_each(runs, a, "changed")).reset_index(drop=True)
    if first[a].reached is not None:
        people, steps = np.mean(_each(runs, a, "reached"), axis=(0, 1)).T
        names = [rule.name for rule in study.policies[a].rules]
        months = steps * 12 / setup.steps_per_year
        tables["reached"] = pd.DataFrame({"rule": names, "people": people[:-1], "person_months": months[:-1]})
    lives = [
        spell_table(setup, spells_where(spells, spells.person == person))
        .add_column(0, "arm", [[study.policies[arm].name] * count])
        .add_column(0, "fate", [[kind] * count])
        .to_pandas()
        for kind, person in (first[a].examples or {}).items()
        for arm in (0, a)
        if (spells := first[arm].lives) and (count := int((spells.person == person).sum()))
    ]
    return tables | ({"two_lives": pd.concat(lives, ignore_index=True)} if lives else {})


def _headline(record: CompareRecord, runs: Runs, a: int, effects: pd.DataFrame) -> dict[str, Any]:
    """A scenario's entry in the summary."""
    study, lead = record.study, record.study.setup().layout.lead
    arm, rows = study.arm(study.policies[a]), effects.set_index(["measure", "period"])

    def estimate(measure: str, period: str = WHOLE_RUN, share: bool = False) -> dict[str, float] | None:
        if (measure, period) not in rows.index:
            return None
        row = rows.iloc[rows.index.tolist().index((measure, period))]
        return {"mean": row["share" if share else "effect"]} | {
            end: row["share_" * share + end] for end in _ENDS
        }

    steps, times, scenario = steps_in_force(arm, study.arm()), arm.setup.times, arm.setup.scenario
    usual = study.policies[0]
    unpriced = Policy(replace(scenario, costs=usual.scenario.costs))  # paying for something treats nobody
    if arm.rules and not usual.rules and unpriced.changes == usual.changes:
        people = np.array(_each(runs, a, "ever_reached"))
        who = REACHED_BY_RULES
    else:
        people = np.array([[people_covered(run, steps) for run in own] for own in _each(runs, 0, "outcomes")])
        months = list(dict.fromkeys(month_name(times[step]) for step in (*steps[:1], *steps[-1:])))
        span = f"{'from' if months[1:] else 'in'} {' to '.join(months)}"
        who = f"everyone in the model at some time {span}" if steps else "nobody"
    contrasts = _each(runs, a, "contrast")
    row = contrasts[0][0].rows.index((lead, WHOLE_RUN))
    averted = np.array([[c.status_quo[row] - c.scenario[row] for c in own] for own in contrasts])
    variance = np.array([[c.variance[row] for c in own] for own in contrasts])
    main = effects["measure"].isin([lead, *arm.setup.layout.headline, *GAINS])
    judged = effects[main & (effects["period"] == WHOLE_RUN)].dropna(subset=HARM_COLUMNS["mean"])
    return {
        "scenario": scenario.name,
        "meaning": scenario.meaning,
        "begins": times[steps.start] if steps else None,
        "status_quo_deaths": effects["status_quo"].iloc[contrasts[0][0].rows.index((lead, record.period))],
        "deaths_averted": estimate(lead, record.period),
        "share_averted": estimate(lead, record.period, share=True),
        "share_averted_since_start": estimate(lead, SINCE_START, share=True),
        "life_years_gained": estimate("life_years"),
        "qalys_gained": estimate("qalys"),
        "harm_share": {
            each["measure"]: {key: each[column] for key, column in HARM_COLUMNS.items()}
            for each in judged.to_dict("records")
        },
        "people_reached": people.mean(),
        "people_reached_are": who,
        "number_needed_to_treat": number_needed(people, averted, variance),
    }


def _shares_first(record: CompareRecord, runs: Runs) -> list[float]:
    """For each of several policies, the share of several draws in which it averts the most deaths."""
    policies = range(1, len(record.study.policies))
    if len(runs) < 2 or len(policies) < 2:
        return []
    row = _each(runs, 1, "contrast")[0][0].rows.index((record.study.setup().layout.lead, record.period))
    averted = [stacked(_each(runs, a, "contrast"), "effect")[0][..., row].mean(axis=1) for a in policies]
    return list(shares_best(np.transpose(averted)))


def _baseline(study: StudyDesign) -> str:
    return "status quo" if study.policies[0].name == STATUS_QUO else "baseline"


def _cautions(record: CompareRecord, runs: Runs, a: int, tables: Mapping[str, pd.DataFrame]) -> list[str]:
    study, setup, policy, notes = record.study, record.study.setup(), record.study.policies[a], []
    pairs = [(arms[0], arms[a], rounding_of(setup, record.engine)) for own in runs for arms in own]
    moves = not all(same_series(*pair) for pair in pairs)
    if not moves and all(same_values(*pair) for pair in pairs):
        if dated_outside(policy, setup):
            return [f"Scenario '{policy.name}' changes no flow during the run. Check its dates."]
        notes.append(f"Scenario '{policy.name}' changes none of these results from the {_baseline(study)}'s.")
    own, usual = policy.scenario.parameters, study.policies[0].scenario.parameters
    names = sorted(name for name in {*own, *usual} if own.get(name) != usual.get(name))
    if names and (policy.scenario.settings or policy.rules):
        notes.append(
            f"'{policy.name}' also differs from the {_baseline(study)} in {listed(names, 3)}, and its "
            "effects include that. For the policy's effect alone, give both arms the same values: with "
            "--set, or with --baseline FILE and --scenario FILE+POLICY."
        )
    steps = steps_in_force(study.arm(policy), study.arm())
    if setup.model.usage and steps and policy.name not in futures_of(study):
        begins, recorded = setup.times[steps.start], years_of(setup).calibration[1]
        notes += [
            f"'{policy.name}' acts from {month_name(begins)}, so it also changes years whose deaths are "
            "recorded. For a policy that is still to come, give it a later start."
        ] * bool(begins < recorded - INSTANT)
    whole = tables["effects"].query(f"period == '{WHOLE_RUN}'")
    # An interval is about four standard deviations wide; with one draw it is NaN, and this is false.
    if (whole["high"] - whole["low"] < 4 * whole["noise"] / np.sqrt(study.replicates)).any():
        notes.append(
            f"Under '{policy.name}' Monte Carlo error moves some results more than the parameters do, so "
            "their uncertainty intervals are rough. Raise --scale or --replicates."
        )
    if "reached" in tables:
        for rule, people in zip(policy.rules, tables["reached"]["people"], strict=True):
            dates = " and dates" if np.isfinite([rule.start, rule.end]).any() else ""
            notes += [f"Rule '{rule.name}' reached nobody. Check its conditions{dates}."] * (people == 0)
    elif policy.rules and runs[0][0][a].ever_reached == 0:
        notes.append(f"The rules of '{policy.name}' reached nobody. Check their conditions and dates.")
    # More people cannot help a policy that moves nobody, such as one on quality of life alone.
    if "winners" in tables and (moves or ((policy.scenario.settings or steps) and not study.priced)):
        simulated = study.scale * len(study.all_draws) * study.replicates
        changed = round(tables["winners"].iloc[0][[KINDS[0], KINDS[-1]]].sum() * simulated)
        if changed < _FEW_CHANGED:
            notes.append(
                f"Under '{policy.name}' the simulated people saved or lost number {changed}, too few for "
                "its intervals to be trusted. If it should change something, raise --scale or --replicates."
            )
    return notes
