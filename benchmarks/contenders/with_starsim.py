"""Ohio as a Starsim module: states on `People`, a Starsim distribution, and its births and deaths.

One draw a person serves all of their flows, which is quicker than the usual `ss.bernoulli` for each.
"""

import numpy as np
import starsim as ss
from workload import Outcome, Workload


class Opioids(ss.Module):
    def __init__(self, work: Workload, seed: int) -> None:
        super().__init__()
        self.initial, self.probs, self.target = work.initial, work.probs, work.target
        self.next_cell, self.entry_cell, self.cells = work.next_cell, work.entry_cell, work.cells
        self.arrivals = np.random.default_rng(seed).poisson(work.entrants)
        self.streams = ss.random()
        self.define_states(ss.IntArr("cell", default=0), ss.FloatArr("ti_entered", default=0))
        self.counts = [work.initial]

    def init_results(self) -> None:
        super().init_results()
        self.define_results(ss.Result("overdose_deaths", dtype=int, scale=False))

    def init_post(self) -> None:
        super().init_post()
        self.cell[self.sim.people.auids] = np.repeat(np.arange(self.cells), self.initial)

    def step(self) -> None:
        people, edges = self.sim.people, self.probs[self.ti].cumsum(axis=1)
        uids = people.auids
        cell, u = self.cell[uids], self.streams.rvs(uids)
        moving = np.flatnonzero(u < edges[cell, -1])
        movers, origin = uids[moving], cell[moving]
        outcome = self.target[origin, (u[moving, None] >= edges[origin]).sum(axis=1)]
        self.cell[uids] = self.next_cell[cell]
        self.cell[movers], self.ti_entered[movers] = outcome, self.ti + 1
        people.request_death(movers[outcome >= self.cells])
        self.results.overdose_deaths[self.ti] = (outcome == self.cells).sum()

        arriving = np.repeat(self.entry_cell, self.arrivals[self.ti])
        new = people.grow(len(arriving))
        self.cell[new], self.ti_entered[new] = arriving, self.ti + 1

    def update_results(self) -> None:
        super().update_results()
        self.counts.append(np.bincount(self.cell.values, minlength=self.cells)[: self.cells])


def run(work: Workload, seed: int = 1) -> Outcome:
    sim = ss.Sim(
        n_agents=int(work.initial.sum()),
        modules=Opioids(work, seed),
        start="2015-01-01",
        stop="2026-12-01",
        dt=ss.months(1),
        rand_seed=seed,
        use_aging=False,
        verbose=0,
    )
    sim.run()
    (module,) = (each for each in sim.modules if isinstance(each, Opioids))
    return np.array(module.counts), np.array(module.results.overdose_deaths)
