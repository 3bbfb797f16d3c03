"""One drug or two for HIV: example 2.5 of Briggs, Claxton and Sculpher (2006)."""

from compartmental import (
    DEATH,
    Economics,
    Flow,
    Lever,
    Model,
    Moment,
    Parameter,
    Parameters,
    Probability,
    Scenario,
    Setting,
    State,
    Timing,
)

# Patients who were seen in each state a year later.
SEEN = {
    "A": {"A": 1251, "B": 350, "C": 116, "dead": 17},
    "B": {"B": 731, "C": 512, "dead": 15},
    "C": {"C": 1312, "dead": 437},
}
CARE = {"A": 2756, "B": 3052, "C": 9007}


def move(source: str, target: str) -> Flow:
    usual = SEEN[source][target] / sum(SEEN[source].values())
    chance = Probability(lambda p, x: usual * (1 + (p.risk_ratio - 1) * x.lever["second_drug"]))
    return Flow(f"{source}_to_{target}", source, DEATH if target == "dead" else target, chance)


def drugs(p: Parameters, x: Moment) -> float:
    return p.c_first + p.c_second * x.lever["second_drug"]


MODEL = Model(
    "briggs-hiv",
    title="One drug or two for HIV",
    citation="Briggs, Claxton and Sculpher, Decision Modelling for Health Economic Evaluation "
    "(2006), example 2.5",
    start=0,
    end=20,
    cycle_months=12,
    states=[State(name, cost={"Care": f"c_{name}", "Drugs": drugs}) for name in SEEN],
    flows=[move(source, target) for source in SEEN for target in SEEN[source] if target != source],
    initial={"A": 1},
    parameters=[
        *(
            Parameter(f"c_{name}", cost, "£ a year", "printed", f"Care in {name}")
            for name, cost in CARE.items()
        ),
        Parameter("c_first", 2278, "£ a year", "printed", "The first drug"),
        Parameter("c_second", 2086.5, "£ a year", "printed", "The second drug"),
        Parameter("risk_ratio", 0.509, "ratio", "printed", "Every move, with the second drug"),
    ],
    levers=[Lever("second_drug", "Share on the second drug", neutral=0, upper=1, timing=Timing(0, end=2))],
    scenarios=[Scenario("two-drugs", [Setting("second_drug", 1)], "A second drug for two years")],
    economics=Economics(currency="£", discount=0, discount_costs=0.06, counting="end"),
    default_scale=100_000,
)
