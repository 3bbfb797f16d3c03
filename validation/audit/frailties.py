"""The relaxations in which people differ for life: in overdose, in each main flow, and adversely in two."""

import numpy as np

from compartmental.engines.layout import GONE, sum_by
from compartmental.engines.setup import Setup
from microsim.people.population import Frailty, Population
from microsim.records.treatment import treatment_states
from validation.crosscheck.detectable import MAIN_SHARE
from .relaxation import Relaxation, Sweep, chain_of, risk_of

ADVERSE = -0.5  # the correlation of risk with uptake
_ASSUMPTION, _SAME = "People in a compartment are identical", "with rates rescaled to match past deaths"


def frailty(setup: Setup, own: Population) -> Relaxation:
    """A gamma frailty on overdose or death, or the user's `own` population if there is one."""
    risk, word = risk_of(setup)
    if own:
        instead = f"If people differ as specified for this run ({_SAME})"
        return Relaxation("frailty", _ASSUMPTION, instead, differences=lambda _: own)
    return Relaxation(
        "frailty",
        _ASSUMPTION,
        f"If people differ for life in their risk of {word} (a gamma frailty of variance 1, {_SAME})",
        differences=lambda variance: Population([Frailty((risk,), variance)]),
        sweep=Sweep("variance of the frailty", 1.0, 0.0, (0.5, 1.0, 2.0, 4.0)),
    )


def other_frailties(setup: Setup) -> list[Relaxation]:
    """There are many, so they run as equations alone."""

    def relaxation(name: str, flow: str, instead: str, population: Population) -> Relaxation:
        return Relaxation(
            f"frailty-{name}",
            _ASSUMPTION,
            f"{instead}, {_SAME} and that flow)",
            differences=lambda _: population,
            restore=flow,
            simulated=False,
            family="frailty",
        )

    found = [
        relaxation(
            flow,
            flow,
            f"If people differ for life in their rate of {flow} (a gamma frailty of variance 1",
            Population([Frailty((flow,), 1.0)]),
        )
        for flow in _main_flows(setup)
    ]
    if uptake := uptake_flow(setup):
        risk, word = risk_of(setup)
        frailties = [Frailty((risk,), 1.0), Frailty((uptake,), 1.0)]
        instead = (
            f"If those most at risk of {word} have the lowest rate of {uptake} (gamma frailties of variance "
            f"1 and correlation {ADVERSE:g}"
        )
        found.append(relaxation("adverse", uptake, instead, Population(frailties, [(risk, uptake, ADVERSE)])))
    return found


def _main_flows(setup: Setup) -> list[str]:
    """Each flow, and each total of several, that has its share of all moves and is not the main risk."""
    run, groups = chain_of(setup).trajectory, setup.layout.groups
    moves = {
        name: run.total(name) for name in setup.layout.flows if name not in groups.get(risk_of(setup)[0], ())
    }
    return [
        name
        for name, flows in groups.items()
        if set(flows) <= set(moves)
        and (name in moves or len(flows) > 1)
        and 0 < sum(moves[flow] for flow in flows) >= MAIN_SHARE * run.flows.sum()
    ]


def uptake_flow(setup: Setup) -> str | None:
    """The flow that does most to take people to a safer state: into treatment, if the model names that."""
    layout, run = setup.layout, chain_of(setup).trajectory
    states, source, target = len(layout.states), *np.zeros((2, len(layout.flows)), dtype=np.int64)
    source[layout.link_flow] = layout.cell_state[layout.link_cell]
    target[layout.link_flow] = np.where(
        layout.link_target == GONE, GONE, layout.cell_state[layout.link_target]
    )
    moves, fatal = run.flows.sum(axis=0), np.isin(np.arange(len(layout.flows)), layout.fatal)
    risk = sum_by(source, moves * fatal, states) / (
        sum_by(layout.cell_state, run.stocks.sum(axis=0), states) + 1e-300
    )
    gain = moves * (risk[source] - risk[target]) * (target != GONE)
    if (treated := gain * np.isin(target, treatment_states(layout))).max() > 0:
        gain = treated
    return layout.flows[gain.argmax()] if gain.max() > 0 else None
