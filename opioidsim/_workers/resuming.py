"""What a cluster has finished, kept so that the same command can go on if the cluster fails."""

import hashlib
import json
import pickle
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from compartmental.engines.cache_folder import cache_folder
from compartmental.engines.expected import expected
from compartmental.errors import InputError, log
from opioidsim._files.results.checkpoint import Checkpoint
from opioidsim._study.design import StudyDesign
from .cluster import ClusterFailed
from .packing import Result, Task, pack
from .pool import map_tasks


@dataclass(frozen=True)
class Ledger:
    """A job's outcomes, by the round of tasks that they belong to. `rounds` are the labels so far."""

    checkpoint: Checkpoint
    rounds: list[str] = field(default_factory=list)

    def map(
        self,
        label: str,
        function: Callable[[Task], Result],
        tasks: Sequence[Task],
        scheduler: str,
        done: Callable[[int, Result], None],
    ) -> list[Result]:
        self.rounds.append(label)
        place = json.dumps([len(self.rounds), label]).encode()
        names = [f"{i}-{hashlib.sha256(place + pack(task)).hexdigest()[:32]}" for i, task in enumerate(tasks)]
        outcomes = {}
        for index, name in enumerate(names):
            if (packed := self.checkpoint.read(name)) is not None:
                outcomes[index] = pickle.loads(packed)
                done(index, outcomes[index])
        if outcomes:
            log.warning("Resuming: %d of %d tasks were already done.", len(outcomes), len(tasks))
        left = [index for index in range(len(tasks)) if index not in outcomes]

        def keep(position: int, outcome: Result) -> None:
            self.checkpoint.write(names[left[position]], pack(outcome))
            outcomes[left[position]] = outcome
            done(left[position], outcome)

        if left:
            map_tasks(function, [tasks[i] for i in left], workers=1, scheduler=scheduler, done=keep)
        return [outcomes[index] for index in range(len(tasks))]


@contextmanager
def ledger_of(run: Mapping[str, object], study: StudyDesign) -> Iterator[Ledger | None]:
    """The ledger of the job that `run` describes, which outlasts only a failed cluster or an interrupt."""
    # Unpickling can run code, so it is kept in the user's own cache and never beside a shared result.
    parent, behaviour = cache_folder("unfinished"), _behaviour(study)
    if parent is None or behaviour is None:
        yield None
        return
    checkpoint = Checkpoint(parent, json.dumps(run).encode() + behaviour)
    try:
        yield Ledger(checkpoint)
    except (ClusterFailed, KeyboardInterrupt):
        if checkpoint.folder.exists():
            log.warning("The finished work is kept in %s. Run the same command to go on.", checkpoint.folder)
        raise
    except BaseException:
        checkpoint.remove()
        raise
    checkpoint.remove()


def _behaviour(study: StudyDesign) -> bytes | None:
    """What a user's model computes, since it may read files or have no source to compare."""
    if study.model.published:
        return b""
    try:
        runs = [expected(study.setup(policy)) for policy in study.policies]
    except InputError:
        return None
    return b"".join(values.tobytes() for run in runs for values in run.measures.values())
