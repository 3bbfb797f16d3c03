"""People as units: those using opioids at the end of 2015, each run twice on common random numbers.

The paper's policy keeps people from ever starting, so it cannot be given to a person. The treatment here is
an illustration, and no estimate of any real one.
"""

import numpy as np
import pandas as pd

from compartmental import InputError, Scenario, Setting, Timing
from compartmental.engines.layout import Floats
from compartmental.engines.setup import Setup
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.kernel.constants import SAMPLE
from microsim.people.population import Frailty, Population
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.recorder import Recorder, Simulated, Spells
from microsim.simulate import simulate
from .units import FIRST_YEAR, Units

TREATMENT = Scenario(
    "treated",
    [
        Setting(flows, multiplier, Timing(start=FIRST_YEAR))
        for flows, multiplier in {"N_to_D": 0.5, "escalation": 0.5, "exits": 2.0}.items()
    ],
    "From 2016, half the rate of moving to heavier use and twice the rate of stopping",
)


def follow_persons(
    setup: Setup, size: int, spread: float, mediation_year: int, seed: int, threads: int | None = None
) -> Units:
    """`size` people drawn at random, whose overdose rates have a gamma frailty with SD `spread`."""
    frailty, streams, layout = Frailty(("overdose",), spread**2), RandomStreams(seed), setup.layout
    arms = [prepare_arm(Arm(each, Population([frailty]))) for each in (setup, setup.with_scenario(TREATMENT))]
    begin, middle = (round((t - setup.model.start) / setup.dt) for t in (FIRST_YEAR, mediation_year + 0.5))
    expected = arms[0].chain.trajectory.stocks[begin].sum()
    if not expected > 0:
        raise InputError(f"Nobody is in the model as {FIRST_YEAR} begins. Check the parameters that you set.")
    scale = (size + 8 * size**0.5) / expected  # 8 standard deviations to spare
    runs, spells = zip(*(_spells_after(arm, streams, scale, begin, threads) for arm in arms), strict=True)

    there = _states_at(spells[0], begin)
    if not there.equals(_states_at(spells[1], begin)):
        raise RuntimeError("The two arms differ before treatment. Please report this.")
    persons = np.sort(there.index[np.argsort(streams.uniforms(SAMPLE, there.index.to_numpy()))[:size]])
    state = there[persons].to_numpy()
    overdoses = layout.flows_named("overdose")
    rates = layout.by_cell(arms[0].links[begin - 1] * layout.link_overdose) / setup.dt
    risk = rates[state] * frailty.multipliers()[arms[0].traits_of(streams, persons)[2][:, 0]]

    def dead_by(own: pd.DataFrame, time: int) -> Floats:
        dead = own["person"][own["flow"].isin(overdoses) & (own["end"] <= time)]
        return np.isin(persons, dead).astype(float)

    then = np.array([_states_at(own, middle).reindex(persons, fill_value=-1) for own in spells])
    later = {name: (then == s) * 1.0 for s, name in enumerate(layout.states)}
    later["dead"] = np.array([dead_by(own, middle) for own in spells])
    before = {name: (state == s) * 1.0 for s, name in enumerate(layout.states)} | {"risk": risk}
    return Units(
        {f"{name}_{FIRST_YEAR - 1}": value for name, value in before.items()},
        {f"{name}_{mediation_year}": value for name, value in later.items()},
        np.array([dead_by(own, setup.steps) for own in spells]),
        f"risk_{FIRST_YEAR - 1}",
        (),
        setup.times,
        tuple(run.trajectory.measures for run in runs),
    )


def _spells_after(
    prepared: PreparedArm, streams: RandomStreams, scale: float, begin: int, threads: int | None
) -> tuple[Simulated, pd.DataFrame]:
    """A run, and the spells that had not ended at time `begin`."""
    parts: list[pd.DataFrame] = []

    def keep(spells: Spells) -> None:
        kept = spells.end > begin
        parts.append(pd.DataFrame({name: column[kept] for name, column in vars(spells).items()}))

    run = simulate(prepared, streams, scale, threads=threads, recorder=Recorder(keep))
    return run, pd.concat(parts, ignore_index=True)


def _states_at(spells: pd.DataFrame, time: int) -> pd.Series:
    """The state of everyone who is in the model, by person."""
    current = spells[(spells["start"] <= time) & (time < spells["end"])]
    return current.set_index("person")["state"].sort_index()
