"""The kernel beside its peers, on one thread and one workload. It needs the `benchmark` extra.

python benchmarks/peers.py [--mesa-scale 0.05]
"""

import argparse
import os
import tempfile

# One thread for everyone, and an empty cache, so that compiling is seen and timed.
os.environ |= {"NUMBA_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_CACHE = tempfile.TemporaryDirectory()
os.environ["NUMBA_CACHE_DIR"] = _CACHE.name

from contenders import with_numpy
from contenders.floor import floor
from workload import Outcome, Workload, machine, ohio, timed, worst_z

from microsim.draws import Luck
from microsim.simulate import simulate

# The largest of 2,737 normal deviates passes this less than once in 500 runs.
AGREEMENT = 5.0


def kernel(work: Workload) -> Outcome:
    run = simulate(work.plan, Luck(1), work.scale, threads=1)
    return run.counts, run.trajectory["overdose_deaths"] * work.scale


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
    print("| Contender | Seconds | ns a person-month | Times the kernel | Worst z |\n|---|---|---|---|---|")
    ours = 0.0
    for name, function, work, repeats in (
        ("Kernel", kernel, full, 15),
        ("NumPy with the kernel's tricks", with_numpy.tuned, full, 5),
        ("The same without common random numbers", lambda w: with_numpy.tuned(w, own_luck=False), full, 5),
        ("Careful NumPy", with_numpy.careful, full, 3),
        ("Starsim", with_starsim.run, full, 2),
        ("Mesa", with_mesa.run, for_mesa, 1),
    ):
        function(tiny)
        seconds, outcome = timed(lambda function=function, work=work: function(work), repeats)
        living, z = outcome[0][:-1].sum(axis=1), worst_z(work, outcome)
        if z > AGREEMENT:
            raise SystemExit(f"{name} disagrees with the equations (z = {z:.1f}), so its time means nothing.")
        each = seconds / living.sum() * 1e9
        if not ours:
            ours = each
            floor(living[:1])
            least, _ = timed(lambda living=living: floor(living), 15)
            lowest = least / living.sum() * 1e9
            print(f"| Floor | {least:.3f} | {lowest:.2f} | {lowest / ours:.2f} | |")
        print(f"| {name} | {seconds:.3f} | {each:.2f} | {each / ours:.1f} | {z:.1f} |", flush=True)


if __name__ == "__main__":
    main()
