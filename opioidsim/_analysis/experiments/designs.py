"""Who is treated, and what the analyst gets to see."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from compartmental.engines.setup import Setup
from compartmental.errors import InputError, check_name, pick
from . import estimators
from .units import FIRST_YEAR, LAST_YEAR, Units

DESIGNS = ("rct", "confounded", "unobserved", "mediation")
HIDINGS = ("cause", "rest")
TOP_TENTH = "top_tenth"
_FEWEST_UNITS = 20


@dataclass(frozen=True)
class _Level:
    """A level's default size, spread and noise, and its limits."""

    size: int
    max_size: int
    spread: float
    max_spread: float
    noise: float


LEVELS = {
    "population": _Level(size=2000, max_size=500_000, spread=0.1, max_spread=1.0, noise=0.05),
    "individual": _Level(size=200_000, max_size=5_000_000, spread=1.0, max_spread=5.0, noise=0.0),
}


@dataclass(frozen=True)
class Design:
    """An experiment with every choice made. Make one with `design_of`."""

    name: str
    level: str  # whether a unit is a whole "population" or an "individual"
    size: int
    propensity: float  # of treatment: everyone's in a trial, else the top tenth's; the rest have 1 minus it
    hide: str  # in the unobserved design: the "cause" of assignment with its proxies, or all the "rest"
    mediation_year: int
    spread: float  # the coefficient of variation of the units' own rates
    noise: float  # and that of the yearly shock to each state

    def __post_init__(self) -> None:
        check_name("design", self.name, DESIGNS)
        check_name("thing to hide", self.hide, HIDINGS)
        level = pick("level", self.level, LEVELS)
        for option, value, low, high, kind in (
            ("size", self.size, _FEWEST_UNITS, level.max_size, int),
            ("mediation-year", self.mediation_year, FIRST_YEAR, LAST_YEAR, int),
            ("spread", self.spread, 0, level.max_spread, int | float),
            ("noise", self.noise, 0, 1, int | float),
        ):
            if not (isinstance(value, kind) and low <= value <= high):
                wanted = "a whole number" if kind is int else "a number"
                raise InputError(f"--{option} is {value}. Give {wanted} from {low:.0f} to {high:.0f}.")
        if not 0 < self.propensity < 1:
            raise InputError(f"--propensity is {self.propensity}. Give a probability above 0 and below 1.")
        if self.noise and self.level == "individual":
            raise InputError("--noise is for --level population: individuals vary by chance. Leave it out.")
        if not (self.spread or self.noise):
            raise InputError("With no spread and no noise, all units are the same. Give --spread above 0.")


def design_of(
    name: str,
    level: str = "population",
    *,
    size: int | None = None,
    propensity: float | None = None,
    hide: str | None = None,
    mediation_year: int | None = None,
    spread: float | None = None,
    noise: float | None = None,
) -> Design:
    """Fill in the defaults, and refuse a choice that the design would ignore."""
    usual = pick("level", level, LEVELS)
    design = Design(
        name,
        level,
        usual.size if size is None else size,
        (0.5 if name == "rct" else 0.8) if propensity is None else propensity,
        "cause" if hide is None else hide,
        2020 if mediation_year is None else mediation_year,
        usual.spread if spread is None else spread,
        usual.noise if noise is None else noise,
    )
    for option, own, owner in (("hide", hide, "unobserved"), ("mediation-year", mediation_year, "mediation")):
        if own is not None and name != owner:
            raise InputError(f"--{option} is for the {owner} design, not {name}. Leave it out.")
    return design


def units_of(design: Design, setup: Setup, seed: int, threads: int | None = None) -> Units:
    """The design's units. Designs with the same level, size, spread, noise and seed have the same ones."""
    if design.level == "individual":
        from .persons import follow_persons

        return follow_persons(setup, design.size, design.spread, design.mediation_year, seed, threads)
    from .rollouts import draw_units, roll_out

    drawn = draw_units(setup, design.size, design.spread, design.noise, np.random.default_rng([0, seed]))
    return roll_out(setup, drawn, design.mediation_year)


@dataclass(frozen=True, eq=False)
class Experiment:
    """A row for each unit. `covariates` and `mediators` name the columns that the analyst may adjust for."""

    table: pd.DataFrame
    covariates: tuple[str, ...]
    mediators: tuple[str, ...]

    @property
    def truth(self) -> float:
        """The mean effect over these very units."""
        return float((self.table["outcome_treated"] - self.table["outcome_untreated"]).mean())


def assign(design: Design, units: Units, seed: int) -> Experiment:
    """Treat some units, and reveal what the design lets the analyst see."""
    severity = units.before[units.severity]
    top, size = severity > np.quantile(severity, 0.9), len(severity)
    if not top.any() and design.name != "rct":
        raise InputError(f"All units have the same {units.severity}, so none is in a top tenth. Check --set.")
    propensity = np.where(top | (design.name == "rct"), design.propensity, 1 - design.propensity)
    treated = np.random.default_rng([1, seed]).random(size) < propensity
    if min(treated.sum(), (~treated).sum()) < 2:
        raise InputError(
            f"{treated.sum()} of {size} units were treated, which leaves nothing to compare. Raise --size, "
            "or move --propensity toward 0.5."
        )
    before = {**units.before, TOP_TENTH: top.astype(int)}
    cause, hidden = {units.severity, TOP_TENTH}, set()
    if design.name == "unobserved":
        hidden = cause | set(units.proxies) if design.hide == "cause" else set(before) - cause
    seen = {name: value for name, value in before.items() if name not in hidden}
    later = units.later if design.name == "mediation" else {}
    columns = {
        "unit": np.arange(1, size + 1),
        **seen,
        **{name: np.where(treated, arms[1], arms[0]) for name, arms in later.items()},
        "treatment": treated.astype(int),
        "outcome": np.where(treated, units.outcomes[1], units.outcomes[0]),
        "outcome_untreated": units.outcomes[0],
        "outcome_treated": units.outcomes[1],
        "propensity": propensity,
        **{f"hidden_{name}": value for name, value in before.items() if name in hidden},
    }
    return Experiment(pd.DataFrame(columns), tuple(seen), tuple(later))


def estimates_of(experiment: Experiment) -> pd.DataFrame:
    """A row for each estimator, beside the truth."""
    table, truth = experiment.table, experiment.truth
    treated, outcome = table["treatment"].to_numpy(bool), table["outcome"].to_numpy(float)
    adjustments = {"covariates": experiment.covariates}
    if experiment.mediators:
        adjustments["covariates and mediators"] = experiment.covariates + experiment.mediators
    found = {("naive", "nothing"): estimators.naive(treated, outcome)}
    for label, names in adjustments.items():
        covariates = table[list(names)].to_numpy(float)
        found["regression", label] = estimators.regression(covariates, treated, outcome)
        found["inverse probability", label] = estimators.inverse_probability(covariates, treated, outcome)
    known = estimators.known_probability(table["propensity"].to_numpy(), treated, outcome)
    found["inverse probability", "true propensity"] = known
    columns = ["estimator", "adjusted_for", "estimate", "error", "low", "high", "effective_size"]
    rows = [(*labels, e.value, e.error, *e.interval, e.effective_size) for labels, e in found.items()]
    return pd.DataFrame(rows, columns=columns).assign(truth=truth, bias=lambda own: own["estimate"] - truth)
