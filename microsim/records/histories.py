"""Whole lives from a stream of spells, in little memory however many there are."""

import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import NDArray

from microsim.draws import RandomStreams
from microsim.kernel.constants import SAMPLE
from microsim.prepared import PreparedArm
from .recorder import STILL_THERE, Recorder, Spells

_SPELL = np.dtype(
    [("person", np.int64)]
    + [(name, np.int16) for name in ("state", "start", "end", "flow")]
    + [(name, np.uint16) for name in ("start_early", "end_early")]
)
_AT_ONCE = 2**19
_STRIDE = 1024  # of each pile on disk, the person of every so many spells stays in memory


def sample_share(prepared: PreparedArm, scale: float, persons: float) -> float:
    """The `Recorder.share` that keeps about so many people. One share is one sample, in any scenario."""
    run, followed = prepared.expected, prepared.arm.followed
    ever = scale * (followed.people if followed else run.stocks[0].sum() + run.entries.sum())
    return 1.0 if persons >= ever else float(persons / ever)


def spells_where(spells: Spells, kept: NDArray) -> Spells:
    return Spells(*(column[kept] for column in vars(spells).values()))


def joined(parts: Sequence[Spells] = ()) -> Spells:
    """All these spells, in order; with no parts, none."""
    if not parts:
        return Spells(*np.zeros((5, 0), dtype=np.int64))
    return Spells(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))


def all_of(streams: RandomStreams, *recorders: Recorder | None) -> Recorder | None:
    """One recorder that hands each of these the spells that it asks for."""
    given = [recorder for recorder in recorders if recorder]
    if len(given) < 2:
        return next(iter(given), None)
    share, asked = max(each.share for each in given), [each.flows for each in given]
    flows: Sequence[int] | None = None
    if all(each is not None for each in asked):
        flows = sorted({flow for each in asked for flow in each or ()})

    def sink(spells: Spells) -> None:
        still_there = spells.flow == STILL_THERE
        for each in given:
            if each.flows is None and each.unfinished and each.share == share:
                each.sink(spells)
                continue
            ended = True if each.flows is None else np.isin(spells.flow, each.flows)
            kept = np.where(still_there, each.unfinished, ended)
            if each.share < share:
                kept &= streams.uniforms(SAMPLE, spells.person) < each.share
            each.sink(spells_where(spells, kept))

    unfinished, timed = any(each.unfinished for each in given), any(each.timed for each in given)
    return Recorder(sink, share, flows, unfinished, timed)


class Lives:
    """A `Recorder`'s sink. Iterate over it after the run for batches of whole lives, by person and time.

    A spell under way at the start of the run is taken to start there. Spells wait in sorted piles in a
    nameless file in `folder`, until the `with` block ends.
    """

    def __init__(self, folder: Path | None = None, at_once: int = _AT_ONCE) -> None:
        self.at_once = at_once
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed by __exit__)
        self.waiting = np.empty(at_once, _SPELL)
        self.used = 0
        self.piles: list[tuple[int, int, NDArray[np.int64]]] = []  # first byte, length, sampled people

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.file.close()

    def __call__(self, spells: Spells) -> None:
        done = 0
        while done < len(spells.person):
            # Piles are cut at fixed counts, so they ignore how the threads cut the stream.
            room = self.waiting[self.used : self.used + len(spells.person) - done]
            for name, values in vars(spells).items():
                room[name] = values[done : done + len(room)]
            done, self.used = done + len(room), self.used + len(room)
            if self.used == self.at_once:
                self._pile_up()

    def _pile_up(self) -> None:
        pile = _by_person(self.waiting[: self.used])
        self.piles.append((self.file.seek(0, 2), len(pile), pile["person"][::_STRIDE].copy()))
        self.file.write(pile.tobytes())
        self.used = 0

    def __iter__(self) -> Iterator[Spells]:
        if self.used:
            self._pile_up()
        if not self.piles:
            return
        marks = np.sort(np.concatenate([sampled for _, _, sampled in self.piles]))
        edges = [*np.unique(marks[:: max(self.at_once // _STRIDE, 1)]), np.iinfo(np.int64).max]
        for i in range(len(edges) - 1):
            batch = _by_person(np.concatenate([self._read(pile, *edges[i : i + 2]) for pile in self.piles]))
            columns = {name: batch[name].astype(np.int64) for name in _SPELL.names or ()}
            yield Spells(**columns | {"start": np.maximum(columns["start"], 0)})

    def _read(self, pile: tuple[int, int, NDArray[np.int64]], low: int, high: int) -> NDArray[np.void]:
        """A pile's spells of the people from `low` up to but not including `high`."""
        byte, length, sampled = pile
        begin = max(int(np.searchsorted(sampled, low)) - 1, 0) * _STRIDE
        end = min(int(np.searchsorted(sampled, high)) * _STRIDE, length)
        self.file.seek(byte + begin * _SPELL.itemsize)
        spells = np.frombuffer(self.file.read((end - begin) * _SPELL.itemsize), _SPELL)
        return spells[slice(*np.searchsorted(spells["person"], [low, high]))]


def _by_person(spells: NDArray[np.void]) -> NDArray[np.void]:
    # Each person's spells arrive in order of time, which a stable sort keeps.
    return spells.take(np.argsort(spells["person"], kind="stable"))
