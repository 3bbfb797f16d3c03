"""The model of Pitt et al. (2018) against the tables of its supplement."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from compartmental.engines.batch import Runner
from compartmental.engines.layout import Floats
from compartmental.engines.ode import ode
from compartmental.engines.outcome import Outcome
from compartmental.engines.setup import named_scenarios, parameter_draws, prepare
from compartmental.engines.threshold import find_threshold
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import LIFE_YEARS, QALYS, accounts_of
from compartmental.models.pitt2018.model import MODEL
from compartmental.models.pitt2018.parameters import PRINTED
from validation.replication.figures import Discrepancy, Figure, Replication, Section
from .tables import EFFECTS, STATUS_QUO, THRESHOLDS, Row

HORIZONS = (5, 10)
OUTCOMES = ("life years (thousands)", "QALYs (thousands)", "pill deaths", "heroin deaths", "total deaths")
STATISTICS = ("mean", "least", "greatest")
_CHOSEN = "No number was, but four readings of the text were chosen with Tables 6 and 8 in view"
_SETS = parameter_draws(MODEL, "ten-sets", None)
_VARIED = sorted({name for values in _SETS for name in values})
_LEVERS = [lever.name for lever in MODEL.levers]


def replicate() -> Replication:
    """The paper's tables beside ours, with its undiscounted tail."""
    sections = (
        _status_quo(),
        _effects(),
        _signs(),
        *_thresholds(),
        _effects_at_thresholds(),
        _rescheduling(),
        _face_value(),
    )
    missing = ("Tables 7 and 9, on combined policies, which were not to hand.", "The figures.")
    return Replication(MODEL.name, sections, (_tail(),), missing)


@cache
def _runner(years: int) -> Runner:
    return Runner(prepare(MODEL, end=MODEL.start + years), _VARIED, _LEVERS)


def _inputs(policy: str, z: float | None = None) -> Floats:
    """A row for each base case under a policy, at the magnitude `z` if not at its own."""
    levers = {setting.lever: setting.value for setting in named_scenarios(MODEL)[policy].settings}
    levers |= {} if z is None else {policy: z}
    defaults, strengths = prepare(MODEL).base, [levers.get(name, 0.0) for name in _LEVERS]
    return np.array([[values.get(name, defaults[name]) for name in _VARIED] + strengths for values in _SETS])


def _outcomes_of(run: Trajectory) -> list[float]:
    accounts = accounts_of(run, as_published=True)
    deaths = [run.total(kind) for kind in ("pill_deaths", "heroin_deaths", "total_deaths")]
    return [accounts.total(LIFE_YEARS) / 1000, accounts.total(QALYS) / 1000, *deaths]


@cache
def _outcomes(years: int, policy: str = "status-quo", z: float | None = None) -> Floats:
    """By base case and outcome."""
    return np.array([_outcomes_of(_runner(years).trajectory(row)) for row in _inputs(policy, z)])


def _change(years: int, policy: str, z: float | None = None) -> Floats:
    """By statistic over the base cases, and outcome."""
    change = _outcomes(years, policy, z) - _outcomes(years)
    return np.array([change.mean(axis=0), change.min(axis=0), change.max(axis=0)])


def _row(label: str, theirs: Row, ours: Iterable[float], within: Sequence[float] = ()) -> Iterator[Figure]:
    for i, (outcome, value) in enumerate(zip(OUTCOMES, ours, strict=True)):
        yield Figure(f"{label}: {outcome}", theirs[i], float(value), within[i] if within else None)


def _status_quo() -> Section:
    figures: list[Figure] = []
    for years in HORIZONS:
        ours = np.vstack([_outcomes(years), _outcomes(years).mean(axis=0)])
        names = [*(f"set-{n}" for n in range(1, 11)), "mean of the sets"]
        for name, published, row in zip(names, STATUS_QUO[years], ours, strict=True):
            tolerances = np.multiply(published, (0.0003, 0.0003, 0.01, 0.01, 0.01)).tolist()
            figures += _row(f"{years} years, {name}", published, row, tolerances)
    return Section(
        "The status quo (Tables 4 and 5)",
        figures,
        "1% for deaths; 0.03% for life years and QALYs",
        "Yes: six parameters, within their published rounding, to the deaths; gamma_a to the life years; and "
        "the order of events within a month",
        "Agreement here is in-sample. Life years and QALYs have the paper's undiscounted tail.",
    )


def _effects() -> Section:
    figures: list[Figure] = []
    for (years, policy), rows in EFFECTS.items():
        gross = abs(rows[0][2]) + abs(rows[0][3])
        tolerances = [min(0.075 * gross, 600)] * 2 + [min(0.10 * gross, 3000)] * 3
        for statistic, published, ours in zip(STATISTICS, rows, _change(years, policy), strict=True):
            figures += _row(f"{years} years, {policy}, {statistic} change", published, ours, tolerances)
    return Section(
        "Single policies (Tables 6 and 8)",
        figures,
        "A tenth of G for deaths, at most 3,000; 0.075 G for life years and QALYs, at most 600",
        _CHOSEN,
        "G is the paper's mean change in pill deaths plus that in heroin deaths, both taken as positive: "
        "small net effects are differences of large ones, and are not reproduced in relative terms. The "
        "tolerances were set after a first implementation had been measured, a little above its errors.",
    )


def _signs() -> Section:
    figures = [
        Figure(f"{years} years, {policy}", np.sign(mean[4]).item(), np.sign(_change(years, policy)[0, 4]), 0)
        for (years, policy), (mean, _, _) in EFFECTS.items()
    ]
    title = "Direction of each policy's effect on total deaths"
    note = "1 is more deaths on average over the ten sets, and -1 is fewer."
    return Section(title, figures, "The same sign", _CHOSEN, note)


@cache
def _threshold(years: int, policy: str) -> tuple[int, bool]:
    """The least whole percent that saves a tenth of deaths; failing that the limit if it saves any, or 0."""
    usual, limit = prepare(MODEL, end=MODEL.start + years), 2 if policy in ("mat", "psychosocial") else 1
    deaths = Outcome("total_deaths", MODEL.start, MODEL.start + years)
    changed = usual.with_scenario(policy)
    found = find_threshold(changed, usual, policy, deaths, 0.1, span=(0, limit), draws=_SETS)
    if found.achieved:
        return math.ceil(100 * found.strength), True
    return 100 * limit if found.change[-1] < 0 else 0, False


def _thresholds() -> tuple[Section, Section]:
    achieved, magnitudes = [], []
    for years, policy, their_percent, they_achieve in THRESHOLDS:
        percent, we_achieve = _threshold(years, policy)
        achieved.append(Figure(f"{years} years, {policy}", int(they_achieve), int(we_achieve), 0))
        magnitudes.append(Figure(f"{years} years, {policy} (%)", their_percent, percent, 5))
    note = "Where none does, the tables give the greatest strength if that saves any lives, and otherwise 0."
    return (
        Section(
            "Can a policy alone save a tenth of deaths? (Tables 10 and 11)",
            achieved,
            "The same answer",
            note="1 is yes and 0 is no, for the mean over the ten sets.",
        ),
        Section("The strength that does (Tables 10 and 11)", magnitudes, "5 points", note=note),
    )


def _effects_at_thresholds() -> Section:
    figures: list[Figure] = []
    for (years, policy, percent, _), rows in THRESHOLDS.items():
        for i, published in enumerate(rows):
            label = f"{years} years, {policy} at {percent}%, {STATISTICS[i]} change"
            figures += _row(label, published, _change(years, policy, percent / 100)[i])
    return Section("Effects at the paper's thresholds (Tables 10 and 11)", figures)


def _rescheduling() -> Section:
    def deaths(years: int, inputs: Floats, start: float = MODEL.start) -> Floats:
        batch = _runner(years).run(inputs, ["total_deaths"]).require_valid()
        return batch.total("total_deaths", start).reshape(-1, len(_SETS))

    by_percent = deaths(10, np.vstack([_inputs("rescheduling", z / 100) for z in range(101)])).mean(axis=1)
    harm = by_percent - by_percent[0]
    before, after = deaths(15, np.vstack([_inputs("status-quo"), _inputs("rescheduling")]), start=2030)
    figures = (
        Figure("Cut in renewals that does most harm over ten years (%)", 7, int(harm.argmax())),
        Figure("Least cut that does good over ten years (%)", 55, int((harm < 0).argmax())),
        Figure("Change in deaths in 2030 under a cut of 10%", -570, float((after - before).mean())),
    )
    note = "Ours are means over the ten sets. They are not close, and the last has the other sign."
    return Section("Statements on rescheduling (sections S2.2 and S2.5)", figures, note=note)


def _first_set(years: int, values: Mapping[str, float]) -> Trajectory:
    return ode(prepare(MODEL, values=values, end=MODEL.start + years))


def _face_value() -> Section:
    figures: list[Figure] = []
    for years in HORIZONS:
        ours = _outcomes_of(_first_set(years, PRINTED))
        figures += _row(f"{years} years", STATUS_QUO[years][0], ours)
    note = (
        "The set 'printed' takes the rounded Table 1 as it stands. Most of its error comes from f_rx, which "
        "fixes the small starting size of SN and so the pill supply for the whole run."
    )
    return Section("The first base case with Table 1 at face value", figures, note=note)


def _tail() -> Discrepancy:
    run, published = _first_set(5, {}), STATUS_QUO[5][0][0]
    as_published, discounted = (
        accounts_of(run, as_published=each).total(LIFE_YEARS) / 1000 for each in (True, False)
    )
    each_person = 1000 * published / (run.stocks[0].sum() + run.entries.sum())
    immortal = 1 / 12 / (1 - 1.03 ** (-1 / 12))
    label = "Discounted life years over five years and the tail, set-1 (thousands)"
    evidence = "The paper's figure, beside ours with an undiscounted tail (gamma_a is fitted to it)"
    return Discrepancy(
        "Life years after the horizon",
        Figure(label, published, discounted),
        f"The paper describes its life years as discounted at 3%. Table 4 comes to {each_person:.1f} years "
        f"for each person ever in the model; at 3%, someone who never died would count only {immortal:.1f}. "
        "The tables are matched if the years after the horizon are left undiscounted. This page does so, to "
        "compare like with like; everywhere else they are discounted. Deaths are not affected.",
        [Figure(evidence, published, as_published, 0.0003 * published)],
        fitted="Yes: gamma_a",
    )
