"""The total that an audit is about, read from a run of any variant, and the words for it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compartmental.engines.layout import Floats
from compartmental.engines.outcome import is_valued
from compartmental.engines.setup import Setup
from compartmental.engines.trajectory import Trajectory
from compartmental.engines.valuation import COST, LIFE_YEARS, NET_BENEFIT, QALYS, accounts_of, basis_of
from compartmental.language.vocabulary import DEATHS
from microsim.arm import Arm
from .carrying import Part
from .relaxation import chain_of


@dataclass(frozen=True)
class Words:
    """As in "projected `level`", and "a policy `verbs[0]` 5% `fewer` `things`", or does the opposite."""

    level: str = "deaths"
    things: str = "deaths"
    verbs: tuple[str, str] = ("averts", "adds")
    fewer: str = "fewer"

    @property
    def quantity(self) -> str:
        return f"{'number' if self.fewer == 'fewer' else 'amount'} of {self.things}"


@dataclass(frozen=True, eq=False)
class Measure:
    """A total of the `declared` arms. It is read so that less is better, and so a gain is made negative."""

    name: str
    declared: Sequence[Arm]

    @property
    def valued(self) -> bool:
        return is_valued(self.declared[0].setup, self.name)

    @property
    def sign(self) -> int:
        return -1 if self.valued and self.name != COST else 1

    @property
    def words(self) -> Words:
        setup = self.declared[0].setup
        if not self.valued:
            deaths = self.name == DEATHS or (self.name == setup.layout.lead and len(setup.layout.fatal))
            return Words() if deaths else Words(*[f"events of {self.name}"] * 2)  # type: ignore[arg-type]
        if self.name == COST:
            return Words("costs", "money", ("saves", "costs"), "less")
        lost = basis_of(setup.model) == "lost"
        if self.name == NET_BENEFIT:
            return Words("net losses" if lost else "net benefits", "net benefit", ("gains", "loses"), "less")
        things = {LIFE_YEARS: "life years", QALYS: "QALYs"}[self.name]
        return Words(things + " lost" * lost, things, ("gains", "loses"))

    def by_step(self, run: Trajectory, arm: int) -> Floats:
        """A variant is valued at the declared model's prices, and on its steps."""
        if not self.valued:
            return _moves(run, self.name)
        declared = self.declared[arm]
        accounts = accounts_of(_as_declared(run, declared.setup), declared.terms())
        finer = run.setup.steps // declared.setup.steps
        return np.repeat(self.sign * accounts.by_step(accounts.weights(self.name)) / finer, finer)


def _moves(run: Trajectory, name: str) -> Floats:
    """A divided flow goes on as a total, unless it has the name that stands for all overdose."""
    if name in run.measures:
        return run[name]
    return np.sum(
        [run[each] for each in run.setup.layout.flows if each.startswith((f"{name} from ", f"{name}, "))],
        axis=0,
    )


def _as_declared(run: Trajectory, declared: Setup) -> Trajectory:
    """A variant's people and moves, in the declared model's compartments, flows and steps."""
    before, after, finer = declared.layout, run.setup.layout, run.setup.steps // declared.steps
    setup = replace(declared, base=run.setup.base)
    if (before.cells, before.flows, finer) == (after.cells, after.flows, 1):
        return replace(run, setup=replace(setup, rescaled=run.setup.rescaled))

    def by_step(values: Floats) -> Floats:
        return values.reshape(declared.steps, finer, *values.shape[1:]).sum(axis=1)

    stocks, usual = (
        np.zeros((declared.steps + 1, len(before.cells))),
        chain_of(declared).trajectory.stocks + 1e-12,
    )
    for cell, people in enumerate(run.stocks[::finer].T):
        homes = _homes(run.setup, cell, declared)
        stocks[:, homes] += people[:, None] * usual[:, homes] / usual[:, homes].sum(axis=1, keepdims=True)
    flows = np.transpose([_moves(run, name) for name in before.flows])
    extras = run.extras[
        :, [[each.name for each in after.totals].index(total.name) for total in before.totals]
    ]
    paid = None if run.rule_costs is None else by_step(run.rule_costs)
    return Trajectory(
        setup, stocks, by_step(flows), by_step(run.entries), by_step(extras), stocks[:, :0], rule_costs=paid
    )


def _homes(variant: Setup, cell: int, declared: Setup) -> list[int]:
    """The declared compartments that a variant's stands for: several, if it has forgotten their clocks."""
    before, after, finer = declared.layout, variant.layout, variant.steps // declared.steps
    state = variant.model.states[after.cell_state[cell]]
    alone, name = (
        len(after.cells_of(state.name)) == 1,
        state.cell if isinstance(state, Part) and state.cell else state.name,
    )
    if alone and name in before.cells:
        return [before.cells.index(name)]
    cells = before.cells_of(state.of if isinstance(state, Part) else state.name)
    if alone:
        return cells.tolist()
    months, remembered = before.cell_months[cells], before.cell_remembered[cells]
    same = months == min(after.cell_months[cell] // finer, months.max())
    same &= remembered == min((after.cell_remembered[cell] - 1) // finer + 1, remembered.max())
    return cells[same].tolist()
