"""Pitt's model with people who remember their pain, in place of its mixing share."""

from collections.abc import Iterator
from dataclasses import replace

from compartmental import Flow, Moment, Parameters, Rate, State
from compartmental.engines.setup import Setup
from compartmental.language.vocabulary import Formula
from compartmental.models.pitt2018.model import CHRONIC_PAIN_IF_ADDICTED, PAIN_UNRECORDED
from validation.audit.refinement import refined, starting_people
from validation.audit.relaxation import Relaxation, each_arm

IN_PAIN = {state: f"{state}_pain" for state in PAIN_UNRECORDED}
# Where a move that the paper divides by its mixing share leads, with chronic pain and without.
_WITH_AND_WITHOUT = {state: (twin, state) for state, twin in IN_PAIN.items()}
_WITH_AND_WITHOUT |= {state: pair for pair in (("CS", "PS"), ("CN", "PF")) for state in pair}


def remembering_pain(setup: Setup, _value: float = 0.0) -> Setup:
    """SN, SM, HN and HM each with and without chronic pain, which people bring in and take out again.

    As in CS, pain neither begins nor resolves while the disorder lasts.
    """
    layout = setup.layout

    def parts(link: int, flow: Flow, source: str) -> Iterator[Flow]:
        def rate(share: Formula) -> Rate:
            return Rate(lambda p, x: share(x.original.moment.p, x) * x.original.rates[link])

        def in_pain(p: Parameters, x: Moment) -> float:
            return p.k_R if source == "AR" else float(source in ("CS", *IN_PAIN.values()))

        name = f"{flow.name} from {source}"
        divided = flow.source in IN_PAIN or flow.target in IN_PAIN or "_forced_" in flow.name
        if not (divided and isinstance(flow.target, str)):
            yield replace(flow, name=name, source=source, chance=rate(lambda p, x: 1.0))
            return
        hurting, free = _WITH_AND_WITHOUT[flow.target]
        if source in ("AR", "CS", *IN_PAIN.values()):
            yield Flow(f"{name}, in pain", source, hurting, rate(in_pain))
        if source not in ("CS", *IN_PAIN.values(), free):
            yield Flow(f"{name}, free of pain", source, free, rate(lambda p, x: 1 - in_pain(p, x)))

    flows: list[tuple[str | None, Flow]] = []
    for link, f in enumerate(layout.link_flow):
        flow = setup.model.flows[f]
        for source in filter(None, (flow.source, IN_PAIN.get(flow.source))):
            flows += [(flow.name, part) for part in parts(link, flow, source)]
    states = [(name, State(name)) for name in layout.states]
    states += [(name, State(twin)) for name, twin in IN_PAIN.items()]

    def people(declared: Setup) -> dict[str, float]:
        start = starting_people(declared)
        for name, twin in IN_PAIN.items():
            start[twin] = CHRONIC_PAIN_IF_ADDICTED * start[name]
            start[name] -= start[twin]
        return start

    return refined(setup, states, flows, people)


RELAXATIONS = (
    Relaxation(
        "pain-memory",
        "A mixing share stands for pain status",
        "If people remember their pain status in place of the mixing share",
        each_arm(remembering_pain),
    ),
)
