"""Textbook cohort models, as a declaration and as the matrix arithmetic that a course would teach."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

from compartmental import (
    DEATH,
    Economics,
    Flow,
    Lever,
    Model,
    Parameter,
    Probability,
    Scenario,
    Setting,
    State,
)


@dataclass(frozen=True)
class Cohort:
    """`moves[i][j]` is a cycle's chance of going from state i to j, and the last column is death.

    Treatment costs `price` a year in every state, and multiplies every chance of death by `ratio`.
    """

    moves: tuple
    utilities: tuple
    costs: tuple
    event_cost: float = 0.0  # of each move between states
    disutility: float = 0.0
    price: float = 1000.0
    ratio: float = 0.5
    months: int = 12
    years: int = 10
    people: float = 1000.0

    @property
    def names(self):
        return "ABCD"[: len(self.moves)]

    def model(self, **economics):
        flows = [
            Flow(f"{a}_{b}", a, b, Probability(row[j]), cost=self.event_cost, disutility=self.disutility)
            for a, row in zip(self.names, self.moves, strict=True)
            for j, b in enumerate(self.names)
            if a != b
        ]
        flows += [
            Flow(f"{a}_dies", a, DEATH, Probability(lambda p, x, q=row[-1]: q * p.ratio ** x.lever["drug"]))
            for a, row in zip(self.names, self.moves, strict=True)
        ]
        states = [
            State(name, utility=utility, cost={"care": cost, "drug": lambda p, x: p.price * x.lever["drug"]})
            for name, utility, cost in zip(self.names, self.utilities, self.costs, strict=True)
        ]
        return Model(
            "cohort",
            start=2030,
            end=2030 + self.years,
            cycle_months=self.months,
            states=states,
            flows=flows,
            initial={"A": self.people},
            parameters=[Parameter("price", self.price), Parameter("ratio", self.ratio)],
            levers=[Lever("drug", neutral=0, upper=1)],
            scenarios=[Scenario("drug", [Setting("drug", 1)])],
            economics=Economics(**economics),
        )

    def by_hand(self, treated=False, counting="start", discount=0.03, discount_costs=0.03, year=2030):
        """Cost, QALYs, life years and deaths."""
        moves, dt = np.array(self.moves, dtype=float), self.months / 12
        dying, moves = moves[:, -1] * self.ratio**treated, moves[:, :-1] * (1 - np.eye(len(moves)))
        matrix = moves + np.diag(1 - dying - moves.sum(axis=1))
        people, totals = self.people * np.eye(len(moves))[0], np.zeros(3)
        yearly = np.array([np.add(self.costs, self.price * treated), self.utilities, np.ones(len(moves))])
        growth = 1 + np.array([discount_costs, discount, discount])
        ends = {"start": [0], "end": [1], "half-cycle": [0, 1]}[counting]
        for cycle in range(round(self.years / dt)):
            both, events = (people, people @ matrix), (people @ moves).sum()
            for end in ends:
                worth = yearly @ both[end] * dt + events * np.array([self.event_cost, -self.disutility, 0])
                totals += worth / growth ** (2030 - year + (cycle + end) * dt) / len(ends)
            people = both[1]
        return (*totals, self.people - people.sum())


@st.composite
def cohorts(draw):
    count, months = draw(st.integers(1, 4)), draw(st.sampled_from([12, 6, 3, 1]))

    def several(low, high, size=count):
        # Whole thousandths of the range, as no model has a chance of 1e-300.
        thousandths = draw(st.lists(st.integers(0, 1000), min_size=size, max_size=size))
        return tuple(low + (high - low) * each / 1000 for each in thousandths)

    return Cohort(
        moves=tuple((*several(0, 0.2), *several(0.01, 0.3, 1)) for _ in range(count)),
        utilities=several(0.1, 0.95),
        costs=several(10, 20_000),
        event_cost=several(0, 5000, 1)[0],
        disutility=several(0, 0.01, 1)[0],
        price=several(100, 50_000, 1)[0],
        ratio=several(0.3, 0.9, 1)[0],
        months=months,
        years=draw(st.integers(2, max(months, 2))),
    )


ILLNESS = Cohort(((0, 0.15, 0.02), (0.1, 0, 0.2)), (0.9, 0.5), (300, 9000), 2500, 0.04, people=20_000)
