"""Whole commands, report included, with a warm cache: wall time and peak memory. POSIX only.

python benchmarks/commands.py
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

COMMANDS = (
    "crosscheck",
    "run opym-current --region US",
    "compare opym-current --region WY --scenario package-2x",
    "crosscheck chen2019 --scale 1",
    "crosscheck source2022 --scale 1",
    "crosscheck pitt2018 --scale 1",
    "run opym2023 --histories all",
)


def measure(command: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        line, start = (
            [sys.executable, "-m", "opioidsim", *command.split(), "--out", f"{folder}/r"],
            time.perf_counter(),
        )
        process = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        seconds, summary = time.perf_counter() - start, json.loads(Path(folder, "r/summary.json").read_text())
    size = f"{summary['person_months'] / 1e9:.2f}" if "person_months" in summary else ""
    return f"| `{command}` | {size} | {seconds:.1f} | {peak / 1e9:.2f} | {summary.get('verdict', '')} |"


if __name__ == "__main__":
    measure("crosscheck --scale 0.01")
    print("| Command | Billion person-months | Seconds | Peak GB | Verdict |\n|---|---|---|---|---|")
    for each in COMMANDS:
        print(measure(each), flush=True)
