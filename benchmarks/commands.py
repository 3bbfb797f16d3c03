"""Whole commands, report included, with a warm cache: wall time, and the peak memory of all their processes.

python benchmarks/commands.py [--rounds 3]    everyday commands, beside the first release in git
python benchmarks/commands.py --large         one simulated person for each real one
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from workload import instruction_sets, machine

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "d8c6c33"


def options(flag: str, names: str) -> str:
    return " ".join(f"--{flag} {name}" for name in names.split())


FIVE = options("scenario", "naloxone retention prevention initiation-2x hcs-2x-2y")
AUDIT = "audit --region KY"
EVERYDAY = (
    "crosscheck",
    f"compare --region KY --replicates 10 {FIVE}",
    "compare --params calibrated --draws 50 --scenario naloxone",
    "crosscheck source2022",
    AUDIT,
)
OHIO = "compare opym-current --region OH " + options(
    "scenario", "naloxone retention prevention initiation-2x package-2x"
)
LARGE = (
    "crosscheck opym-current --region US --scale 0.5",
    "crosscheck opym-current --region US --scale 1",
    f"{OHIO} --engine microsim --scale 1 --draws 100",
    f"{OHIO} --engine microsim --scale 1 --draws 200",
    "crosscheck chen2019 --scale 1",
    "crosscheck source2022 --scale 1",
    "crosscheck pitt2018 --scale 1",
    "run opym2023 --histories all",
)


def held_by(process: psutil.Process) -> int:
    with suppress(psutil.Error):
        return sum(each.memory_info().rss for each in (process, *process.children(recursive=True)))
    return 0


def measure(command: str, folder: Path, code: Path = ROOT, out: str = "now") -> tuple[float, float, dict]:
    """Seconds, peak gigabytes and the summary."""
    line = [sys.executable, "-m", "opioidsim", *command.split(), "--out", out, "--force"]
    environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
    with tempfile.TemporaryFile("w+") as said:
        start, peak = time.perf_counter(), 0
        process = psutil.Popen(line, cwd=folder, env=environment, stdout=said, stderr=said)
        while process.poll() is None:
            peak = max(peak, held_by(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds = time.perf_counter() - start
        if process.returncode:
            said.seek(0)
            raise SystemExit(f"{command} ended with status {process.returncode}:\n{said.read()}")
    return seconds, peak / 1e9, json.loads((folder / out / "summary.json").read_text("utf-8"))


def beside_the_release(folder: Path, rounds: int) -> None:
    """In turns, so that a slow spell of the machine falls on both. The first turn warms the caches."""
    with tarfile.open(
        fileobj=io.BytesIO(subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT))
    ) as tar:
        tar.extractall(release := folder / "release", filter="data")
    print("| Command | Release, s | Now, s | Share | Of best times | Peak GB |\n|---|---|---|---|---|---|")
    for command in EVERYDAY:
        # Today's audit has more relaxations. Repeating the release's runs only those that it had.
        same_job = "repeat then" if command == AUDIT else command
        turns = [
            (measure(command, folder, release, "then")[0], *measure(same_job, folder)[:2])
            for _ in range(rounds + 1)
        ]
        then, now, peak = np.median(turns[1:], axis=0)
        best_then, best_now, _ = np.min(turns[1:], axis=0)
        shares = f"{now / then:.2f} | {best_now / best_then:.2f}"
        print(f"| `{command}` | {then:.1f} | {now:.1f} | {shares} | {peak:.2f} |", flush=True)


def at_full_size(folder: Path) -> None:
    for warming in ("crosscheck opym-current", f"{OHIO} --engine microsim --draws 2 --scale 0.01"):
        measure(warming, folder)
    print("| Command | Billion person-months | Seconds | Peak GB | Verdict |\n|---|---|---|---|---|")
    for command in LARGE:
        seconds, peak, summary = measure(command, folder)
        size = f"{summary['person_months'] / 1e9:.2f}" if "person_months" in summary else ""
        print(
            f"| `{command}` | {size} | {seconds:.1f} | {peak:.2f} | {summary.get('verdict', '')} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--narrow", action="store_true", help="without AVX-512, as on most laptops")
    chosen = parser.parse_args()
    if chosen.narrow:
        os.environ |= [*instruction_sets().values()][-1]
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as scratch:
        at_full_size(Path(scratch)) if chosen.large else beside_the_release(Path(scratch), chosen.rounds)
