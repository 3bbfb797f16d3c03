"""The kernel against itself: threads, vector widths, frailty and rules, memory, and population size.

python benchmarks/kernel.py
"""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
from workload import in_turns, instruction_sets, machine, ohio, timed

from compartmental.engines.expected import expected
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.draws import RandomStreams
from microsim.kernel import alike
from microsim.people.population import Frailty, Population
from microsim.people.rules import Rule
from microsim.prepared import PreparedArm, prepare_arm
from microsim.records.recorder import Simulated
from microsim.simulate import simulate

OFFER = Rule("offer after relapse", states=["OUDrel"], offer={"initiation": 0.25}, start=2021)
NALOXONE = Rule("naloxone, riskiest tenth", rank=(0.9, 1), multiply={"overdose": 0.5}, start=2021)
SUPPORT = Rule("early support", states=["R"], months=(0, 2), multiply={"dropout": 0.7}, start=2021)
OUTREACH = Rule(
    "outreach", states=["OUD"], past={"relapse": (2, np.inf)}, multiply={"initiation": 2}, start=2021
)


def per_person_month(prepared: PreparedArm, scale: float = 1, repeats: int = 30) -> tuple[float, Simulated]:
    """Nanoseconds on one thread, once compiled."""
    seconds, run = timed(partial(simulate, prepared, RandomStreams(1), scale, threads=1), repeats + 1)
    return seconds / run.person_steps * 1e9, run


def fingerprint(run: Simulated) -> str:
    return hashlib.sha256(run.counts.tobytes() + run.taken.tobytes()).hexdigest()[:12]


def frail(prepared: PreparedArm, *rules: Rule) -> PreparedArm:
    return prepare_arm(
        replace(prepared.arm, population=Population([Frailty(("overdose",), 1.0)]), rules=rules)
    )


def as_compiled_here() -> dict:
    """What this process's instruction set gives. It must have compiled the kernel itself."""
    prepared = ohio().prepared
    cost, run = per_person_month(prepared)
    code = alike.advance.inspect_asm(alike.advance.signatures[0])
    multiplies = re.findall(r"\b(v?pmul(?:lq|udq|ld))\b.*%([xyz]mm)\d+$", code, re.MULTILINE)
    models = [prepare(published_model(name)) for name in ("opym2023", "chen2019", "pitt2018", "source2022")]
    return {
        "ns": cost,
        "multiplies": ", ".join(
            f"{multiplies.count(m)} `{m[0]}` on `{m[1]}`" for m in sorted(set(multiplies))
        ),
        "counts": fingerprint(run)
        + fingerprint(simulate(frail(prepared, OFFER, NALOXONE), RandomStreams(1), 0.1)),
        "values": np.concatenate([expected(setup).stocks.ravel() for setup in models]).tolist(),
    }


def vector_widths() -> None:
    print("| Instructions | ns | Vector multiplies | Counts | Deterministic gap |\n|---|---|---|---|---|")
    first = None
    for name, setting in instruction_sets().items():
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | setting | {"NUMBA_CACHE_DIR": cache}
            found = json.loads(
                subprocess.check_output([sys.executable, __file__, "--child"], env=environment)
            )
        first = first or found
        gap = np.max(
            np.abs(np.subtract(found["values"], first["values"])) / np.maximum(first["values"], 1e-9)
        )
        same = "identical" if found["counts"] == first["counts"] else "DIFFERENT"
        print(f"| {name} | {found['ns']:.2f} | {found['multiplies'] or 'none seen'} | {same} | {gap:.0e} |")


def variants(prepared: PreparedArm) -> None:
    prepared_arms = {"Plain": prepared}
    for rules in ((), (OFFER, NALOXONE), (SUPPORT, OUTREACH)):
        prepared_arms["; ".join(["Frailty", *(rule.name for rule in rules)])] = frail(prepared, *rules)
    jobs = {
        name: partial(simulate, own, RandomStreams(1), 1, threads=1) for name, own in prepared_arms.items()
    }
    costs = {name: s.min() / jobs[name]().person_steps * 1e9 for name, s in in_turns(jobs, 30).items()}
    print("| Ohio | ns a person-month | Against plain |\n|---|---|---|")
    for name, cost in costs.items():
        print(f"| {name} | {cost:.2f} | {cost / costs['Plain']:.2f} |")


def threads(prepared: PreparedArm) -> None:
    """Separate runs share nothing and never wait, so they show what the machine's second core can give."""
    kernel = partial(simulate, prepared, RandomStreams(1), 1)
    run = kernel(threads=1)
    if fingerprint(run) != fingerprint(kernel(threads=2)):
        raise SystemExit("Two threads give other counts than one.")

    def two_runs(threads: int) -> None:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(lambda _: kernel(threads=1), range(2)))

    jobs = {"One run": kernel, "Control: two separate runs": two_runs}
    seconds = in_turns(
        {f"{name}{n}": partial(job, threads=n) for name, job in jobs.items() for n in (1, 2)}, 300
    )
    print("| Ohio | One thread, s | Two, s | Speed-up, best times | Median times |\n|---|---|---|---|---|")
    for name in jobs:
        one, two = seconds[f"{name}1"], seconds[f"{name}2"]
        ratios = f"{one.min() / two.min():.2f} | {np.median(one) / np.median(two):.2f}"
        print(f"| {name} | {one.min():.3f} | {two.min():.3f} | {ratios} |")


def sizes(prepared: PreparedArm) -> None:
    print("| Persons alive at the peak | ns a person-month | Bytes a living person |\n|---|---|---|")
    for persons in (1e6, 1e7, 1e8):
        scale = persons / prepared.expected.stocks.sum(axis=1).max()
        cost, _ = per_person_month(prepared, scale, repeats=max(int(5e7 / persons), 3))
        tracemalloc.start()
        simulate(prepared, RandomStreams(1), scale)
        print(f"| {persons:,.0f} | {cost:.2f} | {tracemalloc.get_traced_memory()[1] / persons:.1f} |")
        tracemalloc.stop()


if __name__ == "__main__":
    if "--child" in sys.argv:
        print(json.dumps(as_compiled_here()))
    else:
        print(machine(), end="\n\n")
        prepared = ohio().prepared
        for table in (
            partial(threads, prepared),
            partial(variants, prepared),
            vector_widths,
            partial(sizes, prepared),
        ):
            table()
            print(flush=True)
