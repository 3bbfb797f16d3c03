"""The kernel beside its peers, on one thread and one workload. It needs the `benchmark` extra.

python benchmarks/peers.py [--mesa-scale 0.01]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
from workload import Outcome, Workload, instruction_sets, machine, ohio, timed, worst_z

from microsim.draws import RandomStreams
from microsim.simulate import simulate

# The largest of 2,737 normal deviates passes this less than once in 500 runs.
AGREEMENT = 5.0
ROUNDS = 6
KERNEL = "opioidsim"

Contender = Callable[[Workload], Outcome]


def kernel(work: Workload) -> Outcome:
    run = simulate(work.prepared, RandomStreams(1), work.scale, threads=1)
    return run.counts, run.trajectory["overdose_deaths"] * work.scale


def contenders() -> dict[str, tuple[Contender, int]]:
    """With the number of times that each runs. The slow ones run less often."""
    from contenders import whole_lives, with_laser, with_mesa, with_numpy, with_starsim

    return {
        KERNEL: (kernel, 30),
        "One whole life at a time, in Numba": (whole_lives.run, 30),
        "LASER with timers": (with_laser.timers, 30),
        "NumPy without common random numbers": (partial(with_numpy.tuned, own_streams=False), 3),
        "NumPy with our techniques and hash": (with_numpy.tuned, 3),
        "LASER with one draw a month": (with_laser.monthly_draws, 3),
        "Careful NumPy": (with_numpy.careful, 2),
        "Starsim": (with_starsim.run, 2),
        "Mesa": (with_mesa.run, 1),
    }


def measured(name: str, function: Contender, work: Workload) -> tuple[float, float]:
    """Nanoseconds a living person-month, and the worst gap from the equations."""
    seconds, outcome = timed(partial(function, work))
    if (z := worst_z(work, outcome)) > AGREEMENT:
        raise SystemExit(f"{name} disagrees with the equations (z = {z:.1f}), so its time means nothing.")
    return seconds / outcome[0][:-1].sum() * 1e9, z


def race(mesa_scale: float) -> dict[str, list[tuple[float, float]]]:
    """In turns, so that a slow spell of the machine falls on all alike."""
    say = partial(print, file=sys.stderr, flush=True)
    full, tiny, for_mesa, field = ohio(), ohio(0.001), ohio(mesa_scale), contenders()
    say("  compiling, which is not timed")
    for function, _ in field.values():
        function(tiny)
    runs = defaultdict(list)
    for turn in range(ROUNDS):
        say(f"  round {turn + 1} of {ROUNDS}")
        for name, (function, times) in field.items():
            for _ in range(turn, times, ROUNDS):
                runs[name].append(measured(name, function, for_mesa if name == "Mesa" else full))
    return runs


def show(runs: dict[str, list[tuple[float, float]]]) -> None:
    print(
        "| Contender | Best ns | Times ours | Median ns | Times ours | Worst z |\n|---|---|---|---|---|---|"
    )
    ours = np.array(runs[KERNEL])[:, 0]
    for name, results in runs.items():
        ns, z = np.transpose(results)
        cells = [f"{of(ns):,.2f} | {of(ns) / of(ours):,.2f}" for of in (np.min, np.median)]
        print(f"| {name} | {' | '.join(cells)} | {z.max():.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesa-scale", type=float, default=0.01, help="Mesa takes minutes at full scale")
    parser.add_argument("--child", metavar="FILE", help=argparse.SUPPRESS)
    chosen = parser.parse_args()
    if chosen.child:
        Path(chosen.child).write_text(json.dumps(race(chosen.mesa_scale)))
        return
    print(machine(), *(f"{name} {version(name)}" for name in ("laser-core", "starsim", "mesa")), sep=", ")
    for name, setting in instruction_sets().items():
        print(f"\n{name}\n", flush=True)
        with tempfile.TemporaryDirectory() as folder:  # Numba fixes its instructions when it is imported
            alone = {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMBA_CACHE_DIR": folder}
            line = [sys.executable, *sys.argv, "--child", found := f"{folder}/times.json"]
            if status := subprocess.call(line, env=os.environ | setting | alone):
                sys.exit(status)
            show(json.loads(Path(found).read_text()))


if __name__ == "__main__":
    main()
