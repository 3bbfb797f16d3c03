"""A row in words. A difference is claimed only where its interval leaves out zero."""

import math
import re

import numpy as np

from compartmental.language.trends import span_name
from .findings import Audit, Change, Ranking, Row
from .general import roughly
from .runs import MATTERS

_WORTH_A_SENTENCE = 0.01


def _digits(change: Change) -> int:
    """Enough decimals to tell the bounds apart, and to keep a change that is shown from reading as zero."""
    narrow = change.high - change.low < 0.002
    return max(1 + narrow, -math.floor(math.log10(abs(100 * change.bound) or 1)))


def _clause(subject: str, verb: str, change: Change, more: str, less: str) -> str:
    near, far = sorted(abs(bound) for bound in (change.low, change.high))
    if change.shown and near == far:  # it was only solved
        digits = max(1, -math.floor(math.log10(100 * far)))
        return f"{subject} {verb} {far:.{digits}%} {more if change.mean > 0 else less}"
    if change.shown:
        mean, low, high = (f"{each:.{_digits(change)}%}" for each in (abs(change.mean), near, far))
        return f"{subject} {verb} {mean} {more if change.mean > 0 else less} (95% interval {low} to {high})"
    if far < 1e-9:
        return f"{subject} {verb} unchanged"
    bounds = " to ".join(f"{bound:+.{_digits(change)}%}" for bound in (change.low, change.high))
    if change.bound:
        bounds += ", which the cohort model does not confirm"
    return f"{subject} {verb} not detectably different (95% interval {bounds})"


def _effect(row: Row, audit: Audit, policy: int) -> str:
    words, change = audit.measure.words, row.effects[policy]
    subject = (
        f"the {words.quantity} that {audit.policies[policy]} {words.verbs[not audit.averted[policy] > 0]}"
    )
    reversal = ", which reverses the effect" if change.shown < -1 else ""
    return _clause(subject, "is", change, "larger", "smaller") + reversal


def _ranking(ranking: Ranking) -> str:
    if ranking.verdict == "changes":
        return " and ".join(f"{ahead} overtakes {behind}" for ahead, behind in ranking.swaps)
    if ranking.verdict == "unclear":
        first, second = ranking.unsure[0]
        others = ", among others" if len(ranking.unsure) > 1 else ""
        return f"there are too few replicates to tell whether {first} and {second} keep their order{others}"
    return "the ranking of policies holds" if ranking.verdict == "holds" else ""


def sentence(row: Row, audit: Audit) -> str:
    relaxation, years, level = row.relaxation, span_name(audit.years.projection), audit.measure.words.level
    if row.recount and relaxation.recount:
        words = ("higher than by the formula", "lower than by the formula")
        count = _clause(f"{relaxation.recount.what} in {years}", "is", row.recount, *words)
        return f"{relaxation.instead}, {count}; {level} do not depend on it unless the model is refitted."
    mean = "mean " if relaxation.scale is not None else ""
    clauses = [_clause(f"{mean}projected {level} in {years}", "are", row.deaths, "higher", "lower")]
    if row.effects and math.isfinite(row.effects[0].mean):
        clauses.append(_effect(row, audit, 0))
    # A package can hide large changes in its parts, so another policy that moves much is named too.
    if (most := row.most_moved(audit.followed)) and abs(row.effects[most].mean) >= MATTERS:
        clauses.append(_effect(row, audit, most))
    *first, last = filter(None, [*clauses, _ranking(row.ranking)])
    said = ", ".join([*first, f"and {last}" if first else last])
    return f"{relaxation.instead}, {said}.{_feature(row, audit)}"


def _feature(row: Row, audit: Audit) -> str:
    if not (found := _readings(row, audit)):
        return ""
    policy, lost, kept, cause = found
    return (
        f" The effect of {audit.policies[policy]} changes by {kept:+.1%} here and by {lost:+.1%} in "
        f"{row.relaxation.family}, so what matters most for it is {cause}."
    )


def _readings(row: Row, audit: Audit) -> tuple[int, float, float, str] | None:
    """For a second reading: the policy that the first moves most, its change in each, and the main cause."""
    first = next((each for each in audit.rows if each.relaxation.name == row.relaxation.family), None)
    if not (first and (reading := row.relaxation.reading)):
        return None
    sizes = np.abs(_sizes(first, audit)[1:])
    if sizes.max(initial=0) < _WORTH_A_SENTENCE:
        return None
    policy = int(sizes.argmax())
    lost, kept = first.effects[policy].equations, row.effects[policy].equations
    return policy, lost, kept, reading.feature if abs(lost - kept) > abs(kept) else reading.rest


def headlines(audit: Audit) -> list[str]:
    """A short sentence on each of the two assumptions that matter most, and on a third that moves 10%."""
    found: dict[str, str] = {}
    for row in sorted(audit.rows, key=lambda row: -np.abs(_sizes(row, audit)).max()):
        least = (_WORTH_A_SENTENCE, _WORTH_A_SENTENCE, MATTERS, math.inf)[len(found)]
        if np.abs(_sizes(row, audit)).max() >= least and row.relaxation.group not in found:
            found[row.relaxation.group] = _headline(row, audit)
    nothing = f"No assumption that was tried moves a result by as much as {_WORTH_A_SENTENCE:.0%}."
    return list(found.values()) or [nothing]


def _sizes(row: Row, audit: Audit) -> list[float]:
    """The change in deaths and in each effect: the cohort model's, which has no noise, where there is one."""
    changes = (row.deaths, *row.effects[: audit.followed])
    return [change.equations if math.isfinite(change.equations) else change.shown for change in changes]


def _headline(row: Row, audit: Audit) -> str:
    opening, sizes = re.sub(r" \(.*\)$", "", row.relaxation.instead), _sizes(row, audit)
    size, policy = max(sizes, key=abs), int(np.abs(sizes).argmax()) - 1
    words = audit.measure.words
    change = f"projected {words.level} are {abs(size):.0%} {'higher' if size > 0 else 'lower'}"
    if policy >= 0:
        name, verbs = audit.policies[policy], words.verbs[:: 1 if audit.averted[policy] > 0 else -1]
        change = f"{name} {verbs[0]} {abs(size):.0%} {'more' if size > 0 else words.fewer} {words.things}"
        change = change if size >= -1 else f"{name} {verbs[1]} {words.things}, which reverses its effect"
    swap = next((f", and {ahead} overtakes {behind}" for ahead, behind in row.ranking.swaps), "")
    seconds = (_readings(each, audit) for each in audit.rows if each.relaxation.family == row.relaxation.name)
    because = "".join(f" What matters is {found[3]}." for found in seconds if found and found[0] == policy)
    return f"{opening}, {change}{swap}.{because}"


def tipping_point(row: Row, audit: Audit) -> str:
    """Where the sweep moves a conclusion by 10%, or that it nowhere does; empty for a row without one."""
    relaxation, sweep, level = row.relaxation, row.relaxation.sweep, audit.measure.words.level
    if relaxation.scale is not None and not audit.measure.valued and audit.people > 1:
        # A Poisson count of n deaths lies within 1.96/√n of its mean 19 times in 20.
        people = audit.people * (1.96 / MATTERS) ** 2 / audit.deaths
        return (
            f"Below about {roughly(people)} people in the model, chance alone moves projected {level} by "
            f"{MATTERS:.0%} in more than one run in 20, if {level} are a Poisson count."
        )
    if sweep is None or row.swept is None:
        return ""
    subjects = [f"projected {level}", *(f"the effect of {name}" for name in audit.policies[: audit.followed])]
    found = [
        f"{subjects[arm]} {'up' if change > 0 else 'down'} by {MATTERS:.0%} at a value of {value:.2g}"
        for value, arm, change in row.swept.thresholds
    ]
    low, high = min(row.swept.points), max(row.swept.points)
    opening = f"Over the range {low:g} to {high:g}, the {sweep.quantity}"
    if not found:
        effects = subjects[1:] if len(subjects) < 3 else ["any policy's effect"]
        return f"{opening} never moves {' or '.join([subjects[0], *effects])} by {MATTERS:.0%}."
    steady = len({arm for _, arm, _ in row.swept.thresholds}) < len(subjects)
    return f"{opening} moves {', '.join(found)}.{' Nothing else moves by as much.' * steady}"
