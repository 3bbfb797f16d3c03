"""The inputs and their projections (Lim et al., 2022), and the policies (Stringfellow et al., 2022)."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from compartmental.language.scenarios import STATUS_QUO, Lever, Scenario, Setting
from compartmental.language.trends import Series, Timing, between
from compartmental.language.vocabulary import Formula, Parameter
from compartmental.models.source2022.figures import FIRST_YEAR, INPUTS

# Unit, meaning, and the target in the base run, in the optimistic and in the pessimistic one.
_PROJECTED = {
    "fent": ("share", "Fentanyl in the heroin supply", 0.81, 0.7, 0.995),
    "kits": ("kits a year", "Naloxone handed to lay people", 3_615_712, 4_250_000, 2_950_000),
    "price": ("ratio", "Price of heroin, against 1999", 0.49, 0.58, 0.4),
    "prov": ("people", "Prescribers of buprenorphine", 179_399, 225_000, 135_000),
    "cap_mmt": ("places", "Methadone capacity", 649_718, 770_000, 530_000),
    "cap_viv": ("places", "Naltrexone capacity", 46_025, 53_000, 40_000),
    "patients": ("people", "Prescribed an opioid in the year", 28_251_279, 22_000_000, 35_000_000),
    "scripts": ("a year", "Prescriptions for each such patient", 3.31, 3, 3.5),
    "days": ("days", "Length of a prescription", 26.79, 24, 28),
    "mme": ("MME a day", "Strength of a prescription", 23.53, 20, 28),
    "adf": ("share", "Prescribed opioids that deter abuse", 0.0311, 0.0311, 0.0311),
}


def hand_over(name: str) -> int:
    """The year in which an input leaves its data for its projection."""
    return 2019 if name == "price" else 2020


def _data(name: str, last_year: int) -> Series:
    values = INPUTS[name][: last_year - FIRST_YEAR + 1]
    return Series(tuple(range(FIRST_YEAR, FIRST_YEAR + len(values))), values)


def _input_parameters() -> Iterator[Parameter]:
    yield Parameter("pop", _data("pop", 2032), "people", "printed", "Aged 12 and over", lower=1)
    for name, (unit, meaning, target, _, _) in _PROJECTED.items():
        last, upper = hand_over(name), 1.0 if unit == "share" else np.inf
        yield Parameter(name, _data(name, last), unit, "printed", f"{meaning}, to {last}", upper=upper)
        yield Parameter(f"{name}_target", target, unit, "printed", f"Where {name} then heads", upper=upper)
        arrival = f"When {name} is 98.7% of the way there"
        yield Parameter(f"{name}_target_year", 2032, "year", "printed", arrival, lower=last + 0.1)
    yield Parameter(
        "projection", 1, "share", "printed", "1: inputs head for their targets; 0: they keep to data", upper=1
    )


INPUT_PARAMETERS = tuple(_input_parameters())


def projected(name: str) -> Formula:
    """An input: its data, then a curve toward its target, and any policy of its name on top."""
    last, target, target_year = hand_over(name), f"{name}_target", f"{name}_target_year"

    def value(p: Any, x: Any) -> Any:
        way = p.projection * np.tanh(2.5 * between(x.t - last, 0.0, np.inf) / (p[target_year] - last))
        policy = 1 + x.lever[name] if name in ("patients", "kits", "prov") else 1.0
        return (p[name] + (p[target] - p[name]) * way) * policy

    return value


INPUT_FORMULAS = {name: projected(name) for name in _PROJECTED}

_OPTIMISTIC = {f"{name}_target": row[3] for name, row in _PROJECTED.items()} | {"prov_target_year": 2028}
_PESSIMISTIC = {f"{name}_target": row[4] for name, row in _PROJECTED.items()} | {"fent_target_year": 2028}


def _outlook(name: str, meaning: str, targets: dict[str, float]) -> Scenario:
    # Setting `projection` too makes these clash with `constant`, which would otherwise silently win.
    return Scenario(name, (), meaning, parameters={**targets, "projection": 1})


OUTLOOKS = (
    Scenario(STATUS_QUO, (), "Exogenous trends continue: the paper's base run"),
    Scenario("etc", (), "The paper's name for the status quo"),
    _outlook("optimistic", "Less fentanyl and prescribing; more naloxone and treatment", _OPTIMISTIC),
    _outlook("pessimistic", "More fentanyl and prescribing; less naloxone and treatment", _PESSIMISTIC),
    _outlook("fent_high", "Heroin is all fentanyl by 2028", {"fent_target": 0.995, "fent_target_year": 2028}),
    _outlook("fent_low", "Fentanyl stays at about its 2020 share", {"fent_target": 0.57}),
    Scenario(
        "constant",
        (),
        "Every input stays at its last recorded value",
        parameters={"projection": 0, "prov": _data("prov", 2021)},
    ),
    Scenario("no_fentanyl", (), "No illicit fentanyl, ever", parameters={"fent": 0, "fent_target": 0}),
    Scenario("no_naloxone", (), "No lay naloxone, ever", parameters={"kits": 0, "kits_target": 0}),
)

PHASE_IN = Timing(start=2022, full=2025)

# What each lever changes, and the direction in which the policies move it.
_ACTS_ON = {
    "patients": ("patients prescribed opioids", -1),
    "kits": ("naloxone kits", +1),
    "prov": ("prescribers of buprenorphine", +1),
    "bup_decay": ("the fall-off in patients per prescriber", -1),
    "fent_od": ("fentanyl's multiplier on overdoses", -1),
    "div": ("new misuse of diverted pills", -1),
    "own": ("new misuse of one's own prescription", -1),
    "heroin": ("starting heroin without a disorder", -1),
    "develop": ("developing a disorder", -1),
    "relapse": ("relapse from early remission", -1),
    "seek": ("seeking medication", +1),
    "nx_eff": ("the reach of naloxone kits", +1),
}

LEVERS = (
    *(
        Lever(name, f"Relative change in {what}; -0.2 is a fifth less", neutral=0, timing=PHASE_IN, lower=-1)
        for name, (what, _) in _ACTS_ON.items()
    ),
    Lever("peer", "Elasticity by which relapse falls as remission spreads", neutral=0, timing=PHASE_IN),
)

_PEER = {10: 0.149, 20: 0.312, 50: 0.936}  # the elasticity for each nominal size
_SINGLE = tuple(name for name in _ACTS_ON if name not in ("seek", "nx_eff"))
_PACKAGE = ("patients", "heroin", "kits", "fent_od", "peer", "relapse", "develop")


def _policy(name: str, percent: int, *levers: str) -> Scenario:
    strengths = {
        lever: _PEER[percent] if lever == "peer" else _ACTS_ON[lever][1] * percent / 100 for lever in levers
    }
    changes = [
        f"peer support of nominal size {percent}%" if lever == "peer" else f"{x:+.0%} in {_ACTS_ON[lever][0]}"
        for lever, x in strengths.items()
    ]
    settings = tuple(Setting(lever, x) for lever, x in strengths.items())
    return Scenario(f"{name}_{percent}", settings, f"By 2025, {', '.join(changes)}")


POLICIES = (
    *(_policy(lever, percent, lever) for lever in (*_SINGLE, "peer") for percent in _PEER),
    *(_policy("package", percent, *_PACKAGE) for percent in _PEER),
    *(_policy("package_no_fent", percent, *(x for x in _PACKAGE if x != "fent_od")) for percent in _PEER),
    _policy("div", 65, "div"),
    _policy("kits_peer", 20, "kits", "peer"),
    _policy("package_alt", 20, "fent_od", "kits", "prov", "bup_decay", "peer", "develop", "patients"),
    Scenario(
        "as_published",
        (Setting("seek", 0.493158), Setting("nx_eff", 0.00034343)),
        "The two strengths in the release behind the paper's projected range; for replication only",
    ),
)
