"""What a replication is made of: figures beside ours, in sections, and the discrepancies."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

Status = Literal["within", "outside", "no bar"]

PAPER = "Paper"
INDEPENDENT = "Independent run"  # a separate implementation of the same reading of the paper


@dataclass(frozen=True)
class Figure:
    """One number from outside beside ours.

    `tolerance` is the largest difference allowed, in the figure's own units. Without one, the figure is
    only shown. `decimals` is how many the outside number is given to.
    """

    label: str
    published: float
    ours: float
    tolerance: float | None = None
    decimals: int = 0

    @property
    def difference(self) -> float:
        return self.ours - self.published

    @property
    def status(self) -> Status:
        if self.tolerance is None:
            return "no bar"
        return "within" if abs(self.difference) <= self.tolerance else "outside"


def as_rounded(label: str, published: str, ours: float) -> Figure:
    """A figure that ours must round to. Write 19,800 to three digits as "19.8e3"."""
    exponent = int(Decimal(published).as_tuple().exponent)
    return Figure(label, float(published), float(ours), 0.5 * math.pow(10, exponent), max(-exponent, 0))


@dataclass(frozen=True)
class Section:
    """Figures that share a source, a tolerance and a history."""

    title: str
    figures: Sequence[Figure]
    bar: str = "None set"  # the tolerance, in words
    fitted: str = "No"  # whether anything was fitted to these figures, or chosen by looking at them
    note: str = ""
    source: str = PAPER
    search: str = ""  # how our fits were searched for, if the figures rest on any


@dataclass(frozen=True)
class Discrepancy:
    """A published figure that does not follow from the model as its paper describes it.

    `figure` holds both numbers. `evidence` shows what the published one does follow from.
    """

    title: str
    figure: Figure
    explanation: str
    evidence: Sequence[Figure]
    fitted: str = "No"  # whether anything was fitted to the evidence


@dataclass(frozen=True)
class Replication:
    """One model against its paper. `not_compared` lists what the paper has and this does not."""

    model: str
    sections: Sequence[Section]
    discrepancies: tuple[Discrepancy, ...] = ()
    not_compared: tuple[str, ...] = ()

    @property
    def figures(self) -> list[Figure]:
        """Those of the sections, and the evidence for the discrepancies."""
        listed = [figure for section in self.sections for figure in section.figures]
        return listed + [figure for each in self.discrepancies for figure in each.evidence]

    def count(self, status: Status) -> int:
        return sum(figure.status == status for figure in self.figures)
