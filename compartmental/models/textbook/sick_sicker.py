"""The Sick-Sicker model of Alarid-Escudero et al. (2023), with constant rates and by age.

`MODEL` and `BY_AGE` have the usual half-cycle correction. `with_authors_weights` gives the published figures.
"""

from dataclasses import replace

import numpy as np

from compartmental import (
    DEATH,
    Beta,
    Economics,
    Flow,
    Gamma,
    Lever,
    LogNormal,
    Model,
    Moment,
    Parameter,
    Parameters,
    Probability,
    Scenario,
    Setting,
    State,
)
from compartmental.language.distributions import Distribution
from compartmental.language.economics import Costs, by_category
from compartmental.language.formulas import Computed, Formula, Seen, Value

YEARS = 75
# US deaths per million person-years in 2015, at ages 25 to 99, from the authors' life table.
# fmt: off
DEATH_RATES = np.array([
    1014, 999, 1070, 1087, 1162, 1167, 1213, 1289, 1331, 1375, 1420, 1490, 1550,
    1616, 1657, 1747, 1902, 2052, 2173, 2395, 2559, 2807, 3023, 3349, 3712, 4085,
    4490, 4905, 5364, 5806, 6253, 6775, 7395, 7895, 8418, 8974, 9666, 10456, 11384,
    11838, 12667, 13593, 14700, 15732, 17340, 18758, 20967, 22917, 24913, 26767, 29707, 32412,
    35982, 39238, 43595, 48727, 53735, 59911, 66618, 74051, 82190, 90754, 103968, 115093, 124341,
    137872, 154177, 172393, 194100, 212654, 243752, 259087, 287781, 316429, 339149,
]) / 1e6
# fmt: on


def _given(name: str, value: float, unit: str, meaning: str, distribution: Distribution) -> Parameter:
    upper = 1 if unit == "utility" else np.inf
    return Parameter(name, value, unit, "printed", meaning, upper=upper, distribution=distribution)


PARAMETERS = (
    _given("r_death", 0.002, "a year", "Death when healthy", Gamma(20, 1 / 10_000)),
    _given("r_onset", 0.15, "a year", "Falling sick", Gamma(30, 1 / 200)),
    _given("r_recovery", 0.5, "a year", "Recovering", Gamma(60, 1 / 120)),
    _given("r_worsening", 0.105, "a year", "Becoming sicker", Gamma(84, 1 / 800)),
    _given("hr_sick", 3, "ratio", "Death when sick", LogNormal(3, 0.01)),
    _given("hr_sicker", 10, "ratio", "Death when sicker", LogNormal(10, 0.02)),
    _given("hr_B", 0.6, "ratio", "Becoming sicker on B", LogNormal(0.6, 0.02)),
    _given("c_healthy", 2000, "$ a year", "Care when healthy", Gamma(100, 20)),
    _given("c_sick", 4000, "$ a year", "Care when sick", Gamma(177.8, 22.5)),
    _given("c_sicker", 15_000, "$ a year", "Care when sicker", Gamma(225, 66.7)),
    _given("c_A", 12_000, "$ a year", "Drug A", Gamma(73.5, 163.3)),
    # The paper's table of inputs has 12,000. Its code and its results have this.
    _given("c_B", 13_000, "$ a year", "Drug B", Gamma(86.2, 150.8)),
    _given("u_healthy", 1, "utility", "Utility when healthy", Beta(200, 3)),
    _given("u_sick", 0.75, "utility", "Utility when sick", Beta(130, 45)),
    _given("u_sicker", 0.5, "utility", "Utility when sicker", Beta(230, 230)),
    _given("u_A", 0.95, "utility", "Utility when sick, on A", Beta(300, 15)),
)


def drugs(p: Parameters, x: Moment) -> float:
    return p.c_A * x.lever["A"] + p.c_B * x.lever["B"]


def utility_when_sick(p: Parameters, x: Moment) -> float:
    return p.u_sick + (p.u_A - p.u_sick) * x.lever["A"]


def _flows(source: str, ratio: Formula, **rates: tuple[str, Formula]) -> list[Flow]:
    """Each rate becomes a probability on its own. Death comes first, and the others apply to survivors."""

    def surviving(p: Parameters, x: Moment) -> float:
        return np.exp(-x.death_rate * ratio(p, x))

    def chance(rate: Formula) -> Probability:
        return Probability(lambda p, x: surviving(p, x) * -np.expm1(-rate(p, x)))

    return [
        *(Flow(name, source, target, chance(rate)) for name, (target, rate) in rates.items()),
        Flow(f"death_{source}", source, DEATH, Probability(lambda p, x: 1 - surviving(p, x))),
    ]


FLOWS = (
    *_flows("healthy", lambda p, x: 1.0, onset=("sick", lambda p, x: p.r_onset)),
    *_flows(
        "sick",
        lambda p, x: p.hr_sick,
        recovery=("healthy", lambda p, x: p.r_recovery),
        worsening=("sicker", lambda p, x: p.r_worsening * (1 + (p.hr_B - 1) * x.lever["B"])),
    ),
    *_flows("sicker", lambda p, x: p.hr_sicker),
)

MODEL = Model(
    "sick-sicker",
    title="Sick-Sicker, with constant rates",
    citation="Alarid-Escudero et al., Medical Decision Making 2023;43(1):3-20",
    start=0,
    end=YEARS,
    cycle_months=12,
    states=[
        State("healthy", utility="u_healthy", cost={"Care": "c_healthy"}),
        State("sick", utility=utility_when_sick, cost={"Care": "c_sick", "Drugs": drugs}),
        State("sicker", utility="u_sicker", cost={"Care": "c_sicker", "Drugs": drugs}),
    ],
    flows=FLOWS,
    initial={"healthy": 1},
    parameters=PARAMETERS,
    quantities={"death_rate": lambda p, x: p.r_death},
    levers=[Lever(drug, f"Share of the sick and sicker on drug {drug}", neutral=0, upper=1) for drug in "AB"],
    scenarios=[
        Scenario("A", [Setting("A", 1)], "Drug A, which makes being sick more bearable"),
        Scenario("B", [Setting("B", 1)], "Drug B, which slows becoming sicker"),
        Scenario("AB", [Setting("A", 1), Setting("B", 1)], "Both drugs"),
    ],
    economics=Economics(currency="$", counting="half-cycle"),
    default_scale=100_000,
)


def _with_event_values(flow: Flow) -> Flow:
    if flow.name == "onset":
        return replace(flow, cost={"Events": "c_onset"}, disutility="qalys_onset")
    return replace(flow, cost={"Events": "c_death"}) if flow.target is DEATH else flow


BY_AGE = replace(
    MODEL,
    name="sick-sicker-by-age",
    title="Sick-Sicker, with death by age",
    citation="Alarid-Escudero et al., Medical Decision Making 2023;43(1):21-41",
    flows=tuple(map(_with_event_values, FLOWS)),
    parameters=(
        *PARAMETERS[1:],
        Parameter("c_onset", 1000, "$", "printed", "Falling sick"),
        Parameter("qalys_onset", 0.01, "QALYs", "printed", "Lost on falling sick"),
        Parameter("c_death", 2000, "$", "printed", "Dying"),
    ),
    quantities={"death_rate": lambda p, x: np.interp(x.step, np.arange(YEARS), DEATH_RATES)},
)


def with_authors_weights(model: Model) -> Model:
    """They weight times 0 and 75 by 1/3, odd times by 2/3 and even ones by 4/3, unlike Simpson's rule.

    Here the run opens with a year in which nobody moves, and each year is counted at its end. Year k then
    ends at their time k, and its events take that time's weight and discount, as theirs do.
    """

    def weight(x: Moment) -> Computed:
        return np.where((x.step == 0) | (x.step == YEARS), 1, np.where(x.step % 2, 2, 4)) / 3

    def weighted(value: Value | None) -> Value | None:
        if value is None:
            return None
        return lambda p, x: weight(x) * (value(p, x) if callable(value) else p[str(value)])

    def each(costs: Costs | None) -> Costs | None:
        return {name: weighted(value) or 0.0 for name, value in by_category(costs, "").items()} or None

    def delayed(flow: Flow) -> Flow:
        assert isinstance(flow.chance, Probability) and callable(flow.chance.value)
        chance = flow.chance.value
        later = Probability(lambda p, x: chance(p, x) * (x.step > 0))
        return replace(flow, chance=later, cost=each(flow.cost), disutility=weighted(flow.disutility))

    return replace(
        model,
        start=-1,
        states=[replace(s, utility=weighted(s.utility), cost=each(s.cost)) for s in model.states],
        flows=[delayed(flow) for flow in model.flows],
        quantities={"death_rate": lambda p, x: model.quantities["death_rate"](p, Seen(x, step=x.step - 1))},
        economics=replace(model.economics, counting="end", discount_from=0),
    )
