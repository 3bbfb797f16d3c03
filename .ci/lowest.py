"""Run the main job, a sensitivity analysis and a posterior on the lowest versions that are allowed."""

import os
import re
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
COMMANDS = (
    "crosscheck",
    "sensitivity chen2019 --method sobol --samples 64",
    "sensitivity chen2019 --method morris --samples 16",
    "calibrate --fit m_ID,p_OUD_R1 --method mcmc --fits 10",
    "run --engine mesa --scale 0.0005 --end 2016 --histories all",
)


def lowest_versions() -> list[str]:
    """Each dependency, pinned to its lower bound. One for certain platforms only need have none."""
    pins = []
    for requirement in tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]:
        versions, semicolon, marker = requirement.partition(";")
        if bound := re.match(r"([\w.-]+).*>=\s*([\w.]+)", versions):
            pins.append(f"{bound[1]}=={bound[2]}{semicolon}{marker}")
        elif not marker:
            raise SystemExit(f"pyproject.toml gives no lower bound in '{requirement}'. Add one with >=.")
    return pins


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(Path(scratch, "venv"), with_pip=True)
        programs = Path(scratch, "venv", "Scripts" if os.name == "nt" else "bin")
        own = {**os.environ, "NUMBA_CACHE_DIR": scratch, "PYTHONPATH": ""}
        install = ["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-compile"]
        subprocess.run([programs / "python", *install, ROOT, *lowest_versions()], env=own, check=True)
        for command in COMMANDS:
            print(f"On the lowest versions: opioidsim {command}", flush=True)
            subprocess.run([programs / "opioidsim", *command.split()], cwd=scratch, env=own, check=True)


if __name__ == "__main__":
    main()
