"""Ohio in idiomatic Mesa: an agent with a `step`, the model's own generator, and a `DataCollector`."""

from bisect import bisect
from collections import Counter

import mesa
import numpy as np
from workload import Outcome, Workload


class Person(mesa.Agent):
    def __init__(self, model: "Ohio", cell: int) -> None:
        super().__init__(model)
        self.cell, self.months = cell, 0

    def step(self) -> None:
        model, u = self.model, self.random.random()
        edges = model.edges[self.cell]
        if u >= edges[-1]:
            self.cell, self.months = model.next_cell[self.cell], self.months + 1
            return
        self.cell, self.months = model.target[self.cell][bisect(edges, u)], 0
        if self.cell >= model.work.cells:
            model.deaths += self.cell == model.work.cells
            self.remove()


class Ohio(mesa.Model):
    def __init__(self, work: Workload, seed: int) -> None:
        super().__init__(rng=seed)
        self.work, self.month, self.deaths = work, 0, 0
        self.next_cell, self.target = work.next_cell.tolist(), work.target.tolist()
        for cell, size in enumerate(work.initial.tolist()):
            Person.create_agents(self, size, cell)
        self.datacollector = mesa.DataCollector(
            {"counts": lambda model: Counter(person.cell for person in model.agents), "deaths": "deaths"}
        )
        self.datacollector.collect(self)

    def step(self) -> None:
        self.edges, self.deaths = self.work.probs[self.month].cumsum(axis=1).tolist(), 0
        self.agents.do("step")
        for cell, mean in zip(self.work.entry_cell.tolist(), self.work.entrants[self.month], strict=True):
            Person.create_agents(self, int(self.rng.poisson(mean)), cell)
        self.month += 1
        self.datacollector.collect(self)


def run(work: Workload, seed: int = 1) -> Outcome:
    model = Ohio(work, seed)
    for _ in work.probs:
        model.step()
    collected = model.datacollector.model_vars
    counts = [[month[cell] for cell in range(work.cells)] for month in collected["counts"]]
    return np.array(counts), np.array(collected["deaths"][1:])
