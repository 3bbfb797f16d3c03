"""Faults planted in Ohio's microsimulation, each with the flows that a cross-check may name for it."""

from dataclasses import replace
from types import SimpleNamespace

from compartmental import Probability, Remainder, Scenario, Setting
from compartmental.models.opym2023 import model as opym2023


def _a_month_ahead(formula):
    return lambda p, x: formula(
        p, SimpleNamespace(months=min(x.months + 1, 6), lever=x.lever, other_exits=x.other_exits)
    )


def clock_off_by_a_month(setup):
    wrong = {
        "relapse_R": Probability(_a_month_ahead(opym2023.relapse_on_treatment)),
        "stopping": Remainder(_a_month_ahead(opym2023.retention)),
    }
    flows = [replace(flow, chance=wrong.get(flow.name, flow.chance)) for flow in setup.model.flows]
    return replace(setup, model=replace(setup.model, flows=flows))


def entrants_a_month_late(setup):
    def late(formula):
        return lambda p, x: formula(p, SimpleNamespace(step=x.step - 1, lever=x.lever)) if x.step else 0.0

    entries = [replace(entry, per_year=late(entry.per_year)) for entry in setup.model.entries]
    return replace(setup, model=replace(setup.model, entries=entries))


def scaled(flow, by):
    return lambda setup: setup.with_scenario(Scenario("fault", [Setting(flow, by)]))


FAULTS = {
    "initiation 2% high": (lambda s: s.with_values({"p_OUD_R1": s.base["p_OUD_R1"] * 1.02}), {"initiation"}),
    "initiation 2% low": (lambda s: s.with_values({"p_OUD_R1": s.base["p_OUD_R1"] * 0.98}), {"initiation"}),
    "overdose mortality 5% high": (scaled("overdose", 1.05), {"overdose_OUD_illicit"}),
    "overdose mortality 5% low": (scaled("overdose", 0.95), {"overdose_OUD_illicit"}),
    "treatment clock a month ahead": (clock_off_by_a_month, {"relapse_R", "stopping"}),
    "no extra risk after relapse": (
        lambda s: s.with_values({"relapse_risk_ratio": 1}),
        {"overdose_OUD_illicit"},
    ),
    "entrants a month late": (entrants_a_month_late, {"rx_misuse_incidence"}),
}
