"""The kernel beside its peers, on one thread and one workload. It needs the `benchmark` extra.

python benchmarks/peers.py [--mesa-scale 0.05]
"""

import argparse
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable
from functools import partial

# One thread for everyone, and an empty cache, so that compiling is seen and timed.
os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = _CACHE.name

import numpy as np
from contenders import with_numpy
from contenders.floor import floor
from workload import Outcome, Workload, machine, ohio, timed, worst_z

from microsim.draws import RandomStreams
from microsim.simulate import simulate

# The largest of 2,737 normal deviates passes this less than once in 500 runs.
AGREEMENT = 5.0
ROUNDS = 5


def kernel(work: Workload) -> Outcome:
    run = simulate(work.prepared, RandomStreams(1), work.scale, threads=1)
    return run.counts, run.trajectory["overdose_deaths"] * work.scale


def measured(name: str, function: Callable[[Workload], Outcome], work: Workload) -> tuple[float, float]:
    """Nanoseconds a living person-month, and the worst gap from the equations."""
    seconds, outcome = timed(partial(function, work))
    if (z := worst_z(work, outcome)) > AGREEMENT:
        raise SystemExit(f"{name} disagrees with the equations (z = {z:.1f}), so its time means nothing.")
    return seconds / outcome[0][:-1].sum() * 1e9, z


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mesa-scale", type=float, default=1.0, help="Mesa takes minutes at full scale")
    full, tiny, for_mesa = ohio(), ohio(0.001), ohio(parser.parse_args().mesa_scale)
    compiling, _ = timed(lambda: kernel(tiny))
    import mesa
    import starsim
    from contenders import with_mesa, with_starsim

    print(f"{machine()}, Starsim {starsim.__version__}, Mesa {mesa.__version__}")
    print(f"The kernel compiles once, in {compiling:.1f} s. No time below includes compiling.\n")
    living = kernel(full)[0][:-1].sum(axis=1)
    floor(living[:1])
    contenders = {  # and how often each runs in a round
        "Kernel": (kernel, 10),
        "NumPy with the kernel's tricks": (with_numpy.tuned, 2),
        "The same without common random numbers": (partial(with_numpy.tuned, own_streams=False), 2),
        "Careful NumPy": (with_numpy.careful, 1),
        "Starsim": (with_starsim.run, 1),
    }
    with_starsim.run(tiny)
    runs, least = defaultdict(list), []
    for _ in range(ROUNDS):  # in turns, so that a slow spell of the machine falls on all alike
        for name, (function, times) in contenders.items():
            runs[name] += [measured(name, function, full) for _ in range(times)]
        least += [(timed(partial(floor, living))[0] / living.sum() * 1e9, 0.0) for _ in range(10)]
    runs["Mesa"] = [measured("Mesa", with_mesa.run, for_mesa)]

    print("| Contender | Best ns | Times the kernel | Median ns | Times the kernel | Worst z |")
    print("|---|---|---|---|---|---|")
    ours = np.array(runs["Kernel"])[:, 0]
    for name, results in {"Floor": least, **runs}.items():
        ns, z = np.transpose(results)
        cells = [f"{of(ns):,.2f} | {of(ns) / of(ours):,.2f}" for of in (np.min, np.median)]
        print(f"| {name} | {' | '.join(cells)} | {f'{z.max():.1f}' if z.any() else ''} |")


if __name__ == "__main__":
    main()
