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
from workload import machine

ROOT = Path(__file__).resolve().parents[1]
RELEASE = "d8c6c33"


def options(flag: str, names: str) -> str:
    return " ".join(f"--{flag} {name}" for name in names.split())


FIVE = options("scenario", "naloxone retention prevention initiation-2x hcs-2x-2y")
ITS_RELAXATIONS = (
    "no-memory,long-treatment,medications,fading-relapse,raised-risk,past-year,frailty,time-step,stays,size"
)
# With what today's command needs in order to do the release's job.
EVERYDAY = {
    "crosscheck": "",
    f"compare --region KY --replicates 10 {FIVE}": "",
    "compare --params calibrated --draws 50 --scenario naloxone": "",
    "crosscheck source2022": "",
    "audit --region KY": f"--relax {ITS_RELAXATIONS}",
}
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


def measure(command: str, code: Path = ROOT) -> tuple[float, float, dict]:
    """Seconds, peak gigabytes and the summary."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as said:
        line, start, peak = [sys.executable, "-m", "opioidsim", *command.split()], time.perf_counter(), 0
        environment = os.environ | {"PYTHONPATH": str(code), "PYTHONDONTWRITEBYTECODE": ""}
        process = psutil.Popen([*line, "--out", "r"], cwd=folder, env=environment, stdout=said, stderr=said)
        while process.poll() is None:
            peak = max(peak, held_by(process))
            with suppress(psutil.TimeoutExpired):
                process.wait(0.1)
        seconds, summary = time.perf_counter() - start, Path(folder, "r/summary.json")
        if not summary.exists():
            said.seek(0)
            raise SystemExit(f"{command} failed:\n{said.read()}")
        return seconds, peak / 1e9, json.loads(summary.read_text("utf-8"))


def beside_the_release(rounds: int) -> None:
    """In turns, so that a slow spell of the machine falls on both. The first turn warms the caches."""
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    print("| Command | Release, s | Now, s | Share | Peak GB |\n|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for command, today in EVERYDAY.items():
            turns = [
                (measure(command, Path(folder))[0], *measure(f"{command} {today}")[:2])
                for _ in range(rounds + 1)
            ]
            then, now, peak = np.median(turns[1:], axis=0)
            print(f"| `{command}` | {then:.1f} | {now:.1f} | {now / then:.2f} | {peak:.2f} |", flush=True)


def at_full_size() -> None:
    for warming in ("crosscheck opym-current", f"{OHIO} --engine microsim --draws 2 --scale 0.01"):
        measure(warming)
    print("| Command | Billion person-months | Seconds | Peak GB | Verdict |\n|---|---|---|---|---|")
    for command in LARGE:
        seconds, peak, summary = measure(command)
        size = f"{summary['person_months'] / 1e9:.2f}" if "person_months" in summary else ""
        print(
            f"| `{command}` | {size} | {seconds:.1f} | {peak:.2f} | {summary.get('verdict', '')} |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--large", action="store_true")
    parser.add_argument("--rounds", type=int, default=3)
    chosen = parser.parse_args()
    print(machine(), end="\n\n")
    at_full_size() if chosen.large else beside_the_release(chosen.rounds)
