"""How often the cross-check fails a correct simulation.

python benchmarks/false_alarms.py [--seeds 500] [--only TEXT]
"""

import argparse
from dataclasses import replace
from pathlib import Path

from microsim.draws import RandomStreams
from microsim.machine.threads import thread_count
from microsim.prepared import prepare_arm
from microsim.simulate import simulate
from opioidsim._study.choices import study_from
from opioidsim._study.options import StudyOptions
from opioidsim._workers.pool import map_tasks
from validation.crosscheck.effects import Pairs, keeper_of, paired_with
from validation.crosscheck.reference import reference_of
from validation.crosscheck.verdict import judge

EXAMPLES = Path(__file__).parents[1] / "examples"
OHIO = StudyOptions("opym2023", scale=0.01)
CASES = {
    "opym2023, few": replace(OHIO, scale=0.0001),
    "opym2023": OHIO,
    "opym2023, frailty": replace(OHIO, frailty={"overdose+relapse": 1.0}),
    "opym2023, naloxone": replace(OHIO, scenario="naloxone", scale=1),
    "opym2023, package": replace(OHIO, scenario="hcs-2x-2y"),
    "opym2023, rule": replace(OHIO, scenario=EXAMPLES / "outreach_second_relapse.toml"),
    "chen2019": StudyOptions("chen2019", scenario="no-new-misuse", scale=0.01),
    "pitt2018": StudyOptions("pitt2018", scenario="mat", scale=0.001),
    "source2022": StudyOptions("source2022", scale=0.01, end=2004),
    "opym-current, paid rule": StudyOptions(
        "opym-current", scenario=EXAMPLES / "paid_outreach.toml", scale=0.01
    ),
    "sick-sicker, few": StudyOptions("sick-sicker-by-age", scenario="AB", scale=200),
    "sick-sicker": StudyOptions("sick-sicker-by-age", scenario="AB", scale=10_000),
}


def alarms(options: StudyOptions, seeds: int) -> int:
    study = study_from(options, one_draw=True)
    reference, status_quo = (
        reference_of(prepare_arm(study.arm(policy)), study.scale, study.priced)
        for policy in (None, study.named())
    )

    def fails(seed: int) -> bool:
        streams, keeper, pairs = RandomStreams(seed), keeper_of(reference, reference.prepared), None
        run = simulate(reference.prepared, streams, study.scale, threads=1, recorder=keeper.recorder)
        if options.scenario:
            pair = paired_with(
                keeper.outcomes(run.cohorts), status_quo, status_quo.prepared, streams, threads=1
            )
            pairs = Pairs(status_quo, [pair])
        return judge(reference, [run], pairs=pairs).verdict == "fail"

    first = fails(1)  # which leaves the reference worked out for the workers
    return first + sum(map_tasks(fails, range(2, seeds + 1), workers=thread_count(None)))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=500)
    parser.add_argument("--only", default="", help="Run only the cases with this in their name.")
    given = parser.parse_args()
    print(f"| Case | Scale | Alarms in {given.seeds} seeds |\n|---|---|---|")
    for name, options in CASES.items():
        if given.only in name:
            print(f"| {name} | {options.scale:g} | {alarms(options, given.seeds)} |", flush=True)
