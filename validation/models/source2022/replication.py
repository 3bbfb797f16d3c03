"""SOURCE against Lim et al. (2022), at the authors' 16 steps a year."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from compartmental.engines.batch import Runner
from compartmental.engines.layout import Floats
from compartmental.engines.setup import parameter_draws, prepare
from compartmental.engines.trajectory import Trajectory
from compartmental.language.vocabulary import Values
from compartmental.models.fitted import POSTERIOR
from compartmental.models.source2022.inputs import FIRST_YEAR
from compartmental.models.source2022.likelihood import STEPS
from compartmental.models.source2022.model import MODEL, instantaneous
from compartmental.models.source2022.observed import OBSERVED
from validation.replication.calibrated import batch_of
from validation.replication.figures import Discrepancy, Figure, Replication, Section, as_rounded
from .estimation import estimate_section, objective_section

ARCHIVE_TOLERANCE = 1e-4  # relative
POSTERIOR_TOLERANCE = 0.006  # relative, for percentiles from 1,000 of the authors' 4,999 draws
_ROUNDS = "Ours must round to the published figure"

# R² and mean absolute error over the mean observation (MAEN), for each series that the authors fitted.
FIT = {
    "M": ("0.896", "0.070"),
    "A_R": ("0.775", "0.099"),
    "A_X": ("0.718", "0.254"),
    "N": ("0.201", "0.266"),
    "A_H": ("0.836", "0.116"),
    "Y_bup": ("0.998", "0.031"),
    "Y_mmt": ("0.953", "0.016"),
    "Y_viv": ("1.000", "0.022"),
    "in_own": ("0.506", "0.098"),
    "in_div": ("0.953", "0.047"),
    "start_her": ("0.513", "0.193"),
    "in_her": ("0.192", "0.223"),
    "flow_MN": ("0.582", "0.205"),
    "flow_RX": ("0.754", "0.189"),
    "D_pill": ("0.894", "0.094"),
    "D_her": ("0.969", "0.193"),
    "D_syn": ("0.900", "0.088"),
    "D": ("0.969", "0.083"),
    "mean of the 18": ("0.756", "0.127"),
}

# Table 1: each input in 2020, and in 2032 in the base, optimistic and pessimistic runs.
TABLE_1 = {
    "fent": ("0.562", "0.807", "0.698", "0.995"),
    "kits": ("2.30e6", "3.60e6", "4.22e6", "2.94e6"),
    "price": ("0.49", "0.49", "0.58", "0.40"),
    "prov": ("94.2e3", "178.3e3", "224.9e3", "134.5e3"),
    "cap_mmt": ("360e3", "646e3", "765e3", "528e3"),
    "cap_viv": ("32.9e3", "45.8e3", "52.7e3", "39.9e3"),
    "patients": ("41.3e6", "28.4e6", "22.3e6", "35.1e6"),
    "scripts": ("3.49", "3.31", "3.01", "3.50"),
    "days": ("24.4", "26.8", "24.0", "28.0"),
    "mme": ("31.3", "23.6", "20.2", "28.0"),
    "adf": ("0.049", "0.031", "0.031", "0.031"),
}

# From the authors' archived base run (github.com/FDA/SOURCE).
ARCHIVED = {
    ("cum_D", 2020): 535_336,
    ("cum_D", 2032): 1_203_760,
    ("cum_saved", 2020): 19_831,
    ("cum_saved", 2032): 160_439,
    ("D", 2032): 44_570.6,
    ("M", 2032): 1_866_330,
    ("A", 2032): 2_312_590,
    ("Rem", 2032): 4_987_170,
    ("Y_bup", 2032): 595_546,
}


def replicate(posterior: Sequence[Values] | None = None) -> Replication:
    """With a `posterior` sample, the paper's intervals are compared too."""
    ours = parameter_draws(MODEL, POSTERIOR, None)
    sections = [_headlines(), _fit(), _inputs(), _archive(), objective_section(), estimate_section(ours)]
    not_compared = [
        "The figures, and the policy results of the companion paper.",
        "The hold-out test, which takes minutes: `opioidsim backtest source2022` runs it.",
    ]
    if posterior is None:
        not_compared.append("The 90% intervals, which need the authors' posterior sample, as --params FILE.")
    else:
        sections.append(_intervals(posterior))
    return Replication(MODEL.name, sections, (_fentanyl(), _projected_range()), tuple(not_compared))


@cache
def _run(scenario: str) -> Trajectory:
    return Runner(prepare(MODEL, scenario=scenario, steps_per_year=STEPS), ()).trajectory(np.empty(0))


def _at(scenario: str, symbol: str, year: int) -> float:
    return float(_run(scenario)[instantaneous(symbol)][(year - FIRST_YEAR) * STEPS])


def _projected_deaths(scenario: str) -> float:
    return _run(scenario).total("overdose_deaths", start=2020)


def _hazard_changes(base: Floats | float, no_naloxone: Floats | float, no_fentanyl: Floats | float) -> Floats:
    return np.array([100 * (no_naloxone / base - 1), 100 * (1 - no_fentanyl / base)])


_HIGHER = "Hazard of overdose death with heroin disorder in 2020: % higher without naloxone"
_LOWER = "Hazard of overdose death with heroin disorder in 2020: % lower without fentanyl"
_SAVED = "Deaths averted on the spot by lay naloxone, 1999 to 2020"
_HAZARD_RUNS = ("etc", "no_naloxone", "no_fentanyl")


def _headlines() -> Section:
    higher, lower = _hazard_changes(*(_at(scenario, "d_H", 2020) for scenario in _HAZARD_RUNS))
    net = _at("no_naloxone", "cum_D", 2020) - _at("etc", "cum_D", 2020)
    figures = (
        as_rounded(_SAVED, "19.8e3", _at("etc", "cum_saved", 2020)),
        as_rounded(_HIGHER, "18.0", higher),
        as_rounded(_LOWER, "84.5", lower),
    )
    note = (
        "The naloxone figure is a tally of rescues inside one run. A run without naloxone, with its "
        f"feedbacks, has {net:,.0f} more deaths, which is a different quantity."
    )
    return Section("Headline results", figures, _ROUNDS, note=note)


def _fit() -> Section:
    ours = {}
    for symbol, values in OBSERVED.items():
        observed = np.array(values)
        modelled = _run("etc")[instantaneous(symbol)][::STEPS][: len(observed)]
        error = np.abs(modelled - observed).mean() / observed.mean()
        ours[symbol] = np.corrcoef(modelled, observed)[0, 1] ** 2, error
    ours["mean of the 18"] = np.mean(list(ours.values()), axis=0)
    figures = tuple(
        as_rounded(f"{series}: {statistic}", FIT[series][i], ours[series][i])
        for series in FIT
        for i, statistic in enumerate(("R^2", "MAEN"))
    )
    return Section(
        "Fit to the observed series, 1999 to 2020",
        figures,
        _ROUNDS,
        "The authors fitted 67 parameters to these series; nothing was refitted here",
        "MAEN is the mean absolute error over the mean observation. The close fit of the three treatment "
        "series is largely built in, since capacity is derived from them.",
    )


def _inputs() -> Section:
    columns = [("etc", 2020), *((scenario, 2032) for scenario in ("etc", "optimistic", "pessimistic"))]
    figures = tuple(
        as_rounded(f"{name} in {year}, {scenario}", published, _at(scenario, name, year))
        for name, row in TABLE_1.items()
        for (scenario, year), published in zip(columns, row, strict=True)
    )
    note = "The table lists where each input stands in 2032, a little short of the target that it heads for."
    return Section("Inputs and their projections (Table 1)", figures, _ROUNDS, note=note)


def _archived(label: str, value: float, ours: float) -> Figure:
    return Figure(label, value, ours, ARCHIVE_TOLERANCE * value)


def _archive() -> Section:
    figures = tuple(
        _archived(f"{symbol} at t = {year}", value, _at("etc", symbol, year))
        for (symbol, year), value in ARCHIVED.items()
    )
    return Section("The authors' archived base run", figures, "1 part in 10,000", source="Authors' run")


def _intervals(posterior: Sequence[Values]) -> Section:
    setups = [prepare(MODEL, scenario=scenario, steps_per_year=STEPS, end=2020) for scenario in _HAZARD_RUNS]
    runs = [batch_of(setup, posterior, ("cum_saved", "d_H")) for setup in setups]
    higher, lower = _hazard_changes(*(run["d_H"][:, -1] for run in runs))
    figures = []
    for label, draws, interval in (
        (_SAVED, runs[0]["cum_saved"][:, -1], (19_000, 20_900)),
        (_HIGHER, higher, (11.8, 23.1)),
        (_LOWER, lower, (83.7, 85.5)),
    ):
        for percentile, published in zip((5, 95), interval, strict=True):
            within, decimals = (POSTERIOR_TOLERANCE * published, 0) if label == _SAVED else (None, 1)
            ours = float(np.percentile(draws, percentile))
            figures.append(Figure(f"{label}; {percentile}th percentile", published, ours, within, decimals))
    low, high = np.percentile(runs[1]["d_H"][:, -1], (5, 95)) / _at("etc", "d_H", 2020) - 1
    return Section(
        f"90% intervals, from {len(runs[0]):,} posterior draws",
        figures,
        "0.6% for the total; none for the hazards",
        note="Ours compare the two hazards within each draw. The paper's interval without naloxone is "
        "wider, and is near what results from dividing each draw's hazard by the point estimate with "
        f"naloxone: {low:.1%} to {high:.1%}.",
    )


def _fentanyl() -> Discrepancy:
    deaths, without = _at("etc", "cum_D", 2020), _at("no_fentanyl", "cum_D", 2020)
    early = _at("optimistic", "cum_D", 2019)
    return Discrepancy(
        "Deaths due to illicit fentanyl",
        Figure("Fewer overdose deaths without illicit fentanyl, 1999 to 2020", 59_000, deaths - without),
        f"The model gives {deaths:,.0f} deaths with fentanyl and {without:,.0f} without, and the "
        "authors' archived runs agree. The summary script of their release takes its total without fentanyl "
        "from the optimistic run at t = 2019, which has fentanyl in it and stops a year early. That "
        "subtraction gives the published figure, which thus appears to be one year of deaths rather than "
        "an effect of fentanyl. Use the like-for-like difference.",
        (
            _archived(
                "The script's total without fentanyl, beside our optimistic run to 2019", 476_507, early
            ),
            as_rounded("The paper's figure, beside our deaths from t = 2019 to 2020", "59e3", deaths - early),
        ),
    )


def _projected_range() -> Discrepancy:
    low, high = _projected_deaths("optimistic"), _projected_deaths("pessimistic")
    return Discrepancy(
        "The projected range",
        Figure("Overdose deaths from 2020 to 2032, optimistic", 543_000, low),
        f"The paper projects 543,000 to 842,000 deaths, and its scenarios as described give {low:,.0f} to "
        f"{high:,.0f}. In the authors' release of 4 February 2022, two policy strengths were not zero, so "
        "that treatment seeking rose by 49% from 2022 to 2025 in every scenario. That of 17 February "
        "set both to zero. The policy as_published restores the old values and gives the published range. "
        "Nothing up to 2022 is affected.",
        tuple(
            as_rounded(f"The paper's figure, beside our {run}", theirs, _projected_deaths(run))
            for run, theirs in (("optimistic+as_published", "543e3"), ("pessimistic+as_published", "842e3"))
        ),
    )
