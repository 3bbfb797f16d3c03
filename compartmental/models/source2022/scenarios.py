"""The outlooks for the inputs (Lim et al., 2022), and the policies (Stringfellow et al., 2022)."""

from compartmental import Lever, Scenario, Setting, Timing
from compartmental.language.scenarios import STATUS_QUO
from compartmental.language.vocabulary import Values
from .inputs import PROJECTED, recorded

_OPTIMISTIC = {f"{name}_target": row[3] for name, row in PROJECTED.items()} | {"prov_target_year": 2028}
_PESSIMISTIC = {f"{name}_target": row[4] for name, row in PROJECTED.items()} | {"fent_target_year": 2028}
_CONSTANT: Values = {"projection": 0, "prov": recorded("prov", 2021)}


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
    Scenario("constant", (), "Every input stays at its last recorded value", parameters=_CONSTANT),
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

SCENARIOS = OUTLOOKS + POLICIES
