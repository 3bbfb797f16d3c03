"""How often the cross-check fails a correct simulation, over the models' whole horizons.

python benchmarks/false_alarms.py [--seeds 500]
"""

import argparse

from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.machine.threads import thread_count
from microsim.people.population import Frailty, Population
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from opioidsim._workers.pool import map_tasks
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge

# Model, scale, and the flows with a gamma frailty of variance 1.
CASES = (
    ("opym2023", 0.0001, ()),
    ("opym2023", 0.01, ()),
    ("opym2023", 1, ()),
    ("opym2023", 0.01, ("overdose", "relapse")),
    ("chen2019", 0.01, ()),
    ("pitt2018", 0.001, ()),
    ("source2022", 0.01, ()),
)


def alarms(name: str, scale: float, frail: tuple[str, ...], seeds: int) -> int:
    population = Population([Frailty(frail, 1.0)] if frail else [])
    reference = reference_of(prepare_arm(Arm(prepare(published_model(name)), population)), scale)

    def fails(seed: int) -> bool:
        return (
            judge(reference, [simulate(reference.prepared, RandomStreams(seed), scale, threads=1)]).verdict
            == "fail"
        )

    return sum(map_tasks(fails, range(1, seeds + 1), workers=thread_count(None)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    seeds = parser.parse_args().seeds
    print(f"| Model | Scale | Frailty | Alarms in {seeds} seeds |\n|---|---|---|---|")
    for name, scale, frail in CASES:
        print(
            f"| {name} | {scale:g} | {' and '.join(frail)} | {alarms(name, scale, frail, seeds)} |",
            flush=True,
        )
