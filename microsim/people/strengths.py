"""A rule's numbers as levers, which `threshold` varies and a cross-check can set wrong on purpose.

They are `coverage`, `offer`, `places`, and `multiply.FLOW` (just `multiply` if the rule has one multiplier).
Such a name sets every rule that has it, and with `RULE.` in front it sets that rule alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from compartmental import Lever
from compartmental.errors import pick
from .rules import Rule


def _levers(rule: Rule) -> Iterator[tuple[Lever, float]]:
    yield Lever("coverage", "The share of people whom the rule can reach", neutral=0, upper=1), rule.coverage
    for flow, share in rule.offer.items():
        yield Lever("offer", f"The share a month who take the offer of {flow}", neutral=0, upper=1), share
    if rule.places is not None:
        yield Lever("places", "The most people who have the rule's effect at once", neutral=0), rule.places
    for flow, value in rule.multiply.items():
        for name in [f"multiply.{flow}", *["multiply"] * (len(rule.multiply) == 1)]:
            yield Lever(name, f"Multiplies {flow} for those whom the rule reaches"), value


def rule_levers(rules: Sequence[Rule]) -> dict[str, tuple[Lever, float]]:
    """Each lever by name, with its value as the rules stand: for a shared name, in the first that has it."""
    return {
        prefix + lever.name: (replace(lever, name=prefix + lever.name), value)
        for rule in reversed(rules)
        for prefix in ("", f"{rule.name}.")
        for lever, value in _levers(rule)
    }


def with_rule_strengths(rules: Sequence[Rule], strengths: Mapping[str, float]) -> tuple[Rule, ...]:
    for name, value in strengths.items():
        pick("lever", name, rule_levers(rules))
        rules = [_set(rule, name, value) for rule in rules]
    return tuple(rules)


def _set(rule: Rule, name: str, value: float) -> Rule:
    own = [lever.name for lever, _ in _levers(rule) if name in (lever.name, f"{rule.name}.{lever.name}")]
    field, _, flow = next(iter(own), "").partition(".")
    match field:
        case "coverage":
            return replace(rule, coverage=value)
        case "places":
            return replace(rule, places=value)
        case "offer":
            return replace(rule, offer=dict.fromkeys(rule.offer, value))
        case "multiply":
            return replace(rule, multiply={**rule.multiply, flow or next(iter(rule.multiply)): value})
    return rule
