"""How often the cross-check catches the error that it says it would, planted in each main flow in turn.

python benchmarks/detectable.py [--region KY] [--scale 1] [--seeds 100]
"""

import argparse

from compartmental import Scenario, Setting, Timing
from compartmental.engines.setup import prepare
from compartmental.models import published_model
from microsim.arm import Arm
from microsim.draws import RandomStreams
from microsim.machine.threads import thread_count
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from opioidsim._workers.pool import map_tasks
from validation.crosscheck.detectable import Power, main_flows
from validation.crosscheck.reference import Reference, reference_of
from validation.crosscheck.verdict import judge, limits_of


def caught(reference: Reference, flow: str, error: float, seeds: int) -> float:
    faulty = prepare_arm(
        Arm(reference.setup.with_scenario(Scenario("fault", [Setting(flow, 1 + error, Timing())])))
    )
    runs = (simulate(faulty, RandomStreams(seed), reference.scale, threads=1) for seed in range(1, seeds + 1))
    return sum(judge(reference, [run]).verdict == "fail" for run in runs) / seeds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--region", default="KY")
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--seeds", type=int, default=100)
    given = parser.parse_args()
    setup = prepare(published_model("opym2023"), region=given.region)
    reference = reference_of(prepare_arm(Arm(setup)), given.scale)
    found = Power(reference.moments, limits_of(reference, paired=False)).detectable(1)
    errors, flows = (
        dict(zip(reference.moves.names, found, strict=True)),
        main_flows(reference.chain.trajectory),
    )
    shares = map_tasks(
        lambda flow: caught(reference, flow, errors[flow], given.seeds), flows, workers=thread_count(None)
    )
    print(f"| Flow | Error | Caught, of {given.seeds} seeds |\n|---|---|---|")
    for flow, share in zip(flows, shares, strict=True):
        print(f"| {flow} | {errors[flow]:.2%} | {share:.0%} |")
