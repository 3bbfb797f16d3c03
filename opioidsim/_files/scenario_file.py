"""A scenario file, or its dictionary: levers, parameter values, differences between people, and rules."""

import math
import re
from bisect import bisect_left
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from compartmental import Cost, Scenario, Setting, Timing
from compartmental.engines.setup import Setup, checked_scenario, levers_of, periods_of
from compartmental.errors import InputError, check_name, pick, unknown
from compartmental.language.scenarios import dated
from compartmental.language.vocabulary import Values
from microsim.people.population import Frailty, HazardRatio, Population, Profile
from microsim.people.rules import Rule, clock_rules, rule_tables
from microsim.people.traits import trait_tables
from .parameters import as_values
from .population_table import crossed_profiles, read_profiles
from .scenario_dictionary import as_document
from .scenario_schema import (
    SECTIONS,
    CostSection,
    FrailtySection,
    LeverSection,
    RuleSection,
    ScenarioDocument,
)
from .sources import InMemory, Source
from .text import TOML_LIMIT, read_text, read_toml

_CENTURY = 100
# Far more than any study needs. Each entry is checked against the others, which takes minutes for thousands.
MOST_ENTRIES, MOST_VALUES = 1_000, 20_000
_COMMENT = re.compile(r"""("[^"]*"|'[^']*')|#.*""")  # a # within quotes is kept


@dataclass(frozen=True)
class ScenarioFile:
    """Its parts are made one by one, so that an error can name the line on which the part begins."""

    path: Source
    document: ScenarioDocument
    table: Source | None  # of people

    @property
    def stem(self) -> str:
        """What it and its rules are called, unless they have names."""
        return self.path.stem if isinstance(self.path, Path) else str(self.document.name)

    @contextmanager
    def within(self, section: str, index: int | None = None) -> Iterator[None]:
        """Put the file and line in front of any error: the line of the name or key that it speaks of."""
        try:
            yield
        except InputError as error:
            location = [section, index, _key_at_fault(str(error), section) or None]
            raise InputError(f"{_place(self.path, location)}: {error}") from None

    def _check_together(self, section: str, count: int, check: Callable[[int], object]) -> None:
        """`check(n)` checks a section's first n entries. A fault is traced to its entry by halving."""

        def fails(n: int) -> bool:
            try:
                check(n)
            except InputError:
                return True
            return False

        if count and fails(count):
            index = bisect_left(range(1, count), True, key=fails)
            with self.within(section, index):
                check(index + 1)

    def scenario(self, setup: Setup) -> Scenario:
        document, model = self.document, setup.model
        with self.within("based_on"):
            base = checked_scenario(model, document.based_on or "status-quo")
        own = []
        for index, lever in enumerate(document.lever):
            with self.within("lever", index):
                _check_dates(lever, setup)
                own.append(_setting(lever, setup))
                checked_scenario(model, Scenario("", own[-1:]), "Lever")
        self._check_together(
            "lever", len(own), lambda n: checked_scenario(model, Scenario("", own[:n]), "Lever")
        )
        values = {} if document.correction else self._values(setup)
        # What the file sets replaces the same lever of the scenario that it is based on.
        kept = [s for s in base.settings if s.lever not in {setting.lever for setting in own}]
        name = document.name or self.stem
        scenario = Scenario(
            name, (*kept, *own), document.description, parameters={**base.parameters, **values}
        )
        costs = self._costs(scenario, setup)
        inherited = [cost for cost in base.costs if cost.name not in {each.name for each in costs}]
        return replace(scenario, costs=(*inherited, *costs))

    def _costs(self, scenario: Scenario, setup: Setup) -> list[Cost]:
        """Those without dates are paid while the file's levers and rules act."""
        periods = periods_of(setup.model, scenario) + [(rule.start, rule.end) for rule in self.document.rule]
        costs: list[Cost] = []
        for index, section in enumerate(self.document.cost):
            with self.within("cost", index):
                _check_dates(section, setup)
                if not section.model_fields_set & {"per_year", "per_person_year", "per_event"}:
                    raise InputError(
                        "A cost needs an amount. Give it per_year, per_person_year or per_event."
                    )
                cost = Cost(section.name or scenario.name, **section.model_dump(exclude={"name"}))
                costs += checked_scenario(
                    setup.model, Scenario("", costs=dated([cost], periods)), "Scenario"
                ).costs
        return costs

    def _values(self, setup: Setup) -> Values:
        with self.within("parameters"):
            return as_values(setup.model, self.document.parameters, "Parameters")

    def corrections(self, setup: Setup) -> Values:
        """The values that hold in every arm, and so are no part of the file's own scenario."""
        return self._values(setup) if self.document.correction else {}

    @property
    def among(self) -> dict[str, str]:
        return self.document.population.among

    def population(self, states: Sequence[str], profiles: Sequence[Profile] = ()) -> Population:
        """The differences between people that the file describes, not yet checked against the flows.

        Its attributes and ages divide those of its table, or else these `profiles`.
        """
        document, section = self.document, self.document.population
        frailties, ratios = [], []
        for index, frailty in enumerate(document.frailty):
            with self.within("frailty", index):
                frailties.append(_frailty(frailty))
        for index, ratio in enumerate(document.hazard_ratio):
            with self.within("hazard_ratio", index):
                ratios.append(
                    HazardRatio(
                        tuple(ratio.flows),
                        ratio.ratio,
                        attributes=ratio.attributes,
                        ages=ratio.age,
                        months=ratio.months,
                    )
                )
        for index, correlation in enumerate(document.correlation):
            with self.within("correlation", index):
                if len(correlation.between) != 2:
                    raise InputError("A correlation is between exactly two frailties. Name two.")
                if set(correlation.between) in [set(each.between) for each in document.correlation[:index]]:
                    raise InputError("You already have a correlation between these two frailties. Keep one.")
        profiles = read_profiles(self.table, states) if self.table else profiles
        with self.within("population"):
            profiles = crossed_profiles(profiles, section.attributes, section.ages)
            for name in section.among:
                check_name("attribute", name, section.attributes, "Among")
        correlations = [(c.between[0], c.between[1], c.value) for c in document.correlation]
        return Population(tuple(frailties), tuple(correlations), profiles, tuple(ratios))

    def check_population(self, setup: Setup, everyone: Population) -> None:
        """Check the file's own parts against the model, and against the population of the whole run."""
        own, bare = self.population(setup.layout.states), Population(profiles=everyone.profiles)

        def check(population: Population) -> None:
            trait_tables(population, setup.layout, ())
            rule_tables(clock_rules(population), setup, population)

        frailties, ratios, correlations = own.frailties, own.ratios, own.correlations
        self._check_together(
            "frailty", len(frailties), lambda n: check(replace(bare, frailties=frailties[:n]))
        )
        self._check_together("hazard_ratio", len(ratios), lambda n: check(replace(bare, ratios=ratios[:n])))
        with self.within("population"):
            for flow in self.among.values():
                setup.layout.flows_named(flow, "Among")
        for index, correlation in enumerate(correlations):
            with self.within("correlation", index):
                check(Population(everyone.frailties, (correlation,)))

    def rules(self, setup: Setup, everyone: Population) -> tuple[Rule, ...]:
        rules: list[Rule] = []
        for index, section in enumerate(self.document.rule):
            with self.within("rule", index):
                _check_dates(section, setup)
                fields = section.model_dump(exclude={"name"})
                fields["rank"] = (section.rank[0], 1 if section.rank[1] == math.inf else section.rank[1])
                rules.append(Rule(section.name or f"{self.stem} {index + 1}", **fields))
                rule_tables(rules, setup, everyone)
        return tuple(rules)


def _key_at_fault(message: str, section: str) -> str | None:
    if named := re.search(
        r"(?:unknown [^']*'|parameter '|entry '|Parameters )([^':]*)[':]", message, re.IGNORECASE
    ):
        return named[1]
    fields = SECTIONS[section].model_fields if section in SECTIONS else {}
    keys = {key: key for key in fields if key != "name"}
    keys |= {"lever": "value", "ramp": "ramp_months"} if section == "lever" else {}
    # Names in quotes are the user's own, and what follows a semicolon or full stop is the remedy.
    complaint = re.split(r";|\. ", re.sub(r"'[^']*'", "", message))[0]
    return next((keys[word] for word in re.findall(r"\w+", complaint) if word in keys), None)


def _check_dates(section: LeverSection | RuleSection | CostSection, setup: Setup) -> None:
    """A year such as 21 or 202107 is a slip, and would silently mean always or never."""
    model = setup.model
    for key in ("start", "end"):
        year = getattr(section, key)
        if key in section.model_fields_set and not model.start - _CENTURY <= year <= model.end + _CENTURY:
            raise InputError(
                f"The {key} is the year {year:g}, and the model runs from {model.start:g} to {model.end:g}. "
                'Give a month such as "2021-07", or a year such as 2021.5.'
            )


def read_scenario(path: Path) -> ScenarioFile:
    document = _document(read_toml(path), path)
    return ScenarioFile(path, document, path.parent / table if (table := document.population.table) else None)


def scenario_from(given: Mapping[str, object], unnamed: str) -> ScenarioFile:
    content, table = as_document(given)
    content["name"] = content.get("name") or unnamed
    source = InMemory(f"the dictionary of '{content['name']!s:.60}'", content)
    return ScenarioFile(source, _document(content, source), table)


def _document(content: dict[str, object], path: Source) -> ScenarioDocument:
    _check_size(content, path)
    try:
        return ScenarioDocument.model_validate(content)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the more useful to report.
        first = min(error.errors(), key=lambda each: each["type"] != "extra_forbidden")
        raise _in_words(path, first) from None


def _check_size(content: dict[str, object], path: Source) -> None:
    for name, part in content.items():
        if name in SECTIONS and isinstance(part, list) and len(part) > MOST_ENTRIES:
            raise InputError(
                f"{path} has {len(part):,} of [[{name}]], and the limit is {MOST_ENTRIES:,}. Keep fewer."
            )
    # Parameters do not count, since a series may have a point for every day.
    waiting, total = [part for name, part in content.items() if name != "parameters"], 0
    while waiting:
        part = waiting.pop()
        total += 1
        waiting += part.values() if isinstance(part, dict) else part if isinstance(part, list) else ()
        if total > MOST_VALUES:
            raise InputError(f"{path} has more than {MOST_VALUES:,} values, which is the limit. Keep fewer.")


def _in_words(path: Source, error: ErrorDetails) -> InputError:
    location = error["loc"]
    names = [part for part in location if isinstance(part, str)]
    where = _place(path, location)
    if error["type"] == "extra_forbidden":
        section = SECTIONS[names[-2]] if len(names) > 1 else ScenarioDocument
        return unknown("key", names[-1], section.model_fields, where)
    if error["type"] == "missing":
        return InputError(f"{where}: '{names[-1]}' is missing from this [[{names[0]}]]. Add it.")
    if error["type"] == "list_type" and len(location) == 1:
        return InputError(f"{where}: write each as its own [[{names[0]}]], with double brackets.")
    complaint = error["msg"].removeprefix("Value error, ").replace("Input should be", "It should be")
    given = repr(error["input"])
    given = given if len(given) <= 200 else f"{given[:200]}..."
    return InputError(f"{where}: {'.'.join(names)} is {given}. {complaint}.")


def _place(path: Source, location: Sequence[str | int | None]) -> str:
    """The file and line of a section, its nth table, and the keys below that, as near as can be told."""
    if isinstance(path, InMemory):
        within = [
            f"[{part}]" if isinstance(part, int) else f" {part}" for part in location[:2] if part is not None
        ]
        return f"{path},{''.join(within)}" if within and location[0] in path.content else str(path)
    section, *keys = (re.escape(part[:200]) for part in location if isinstance(part, str))
    lines = [_COMMENT.sub(r"\1", line) for line in read_text(path, TOML_LIMIT).split("\n")]
    opening = re.compile(rf"\s*(\[\[?\s*{section}\s*\]|\[{section}\.|\"?{section}\"?\s*=)")
    starts = [n for n, line in enumerate(lines) if opening.match(line)]
    tables = [n for n in starts if re.match(r"\s*\[\[[^.]*\]\]", lines[n])]
    if not starts:
        return str(path)
    index = location[1] if len(location) > 1 and isinstance(location[1], int) else None
    at = tables[index] if index is not None and index < len(tables) else starts[0]
    others = (n for n, line in enumerate(lines) if re.match(r"\s*\[\[?[\w-]+\]", line))
    end = next((n for n in others if n > at), len(lines))
    for key in keys:
        word = rf"(?<![\w-]){key}(?![\w-])"
        # As a key if it is one, else as a whole value; a rule's name may hold the same word.
        patterns = (rf"{word}[\"']?\s*[=.]", rf"[\"']{word}[\"']", word)
        found = (n for pattern in patterns for n in range(at, end) if re.search(pattern, lines[n]))
        at = next((n for n in found if not lines[n].lstrip().startswith("[[") or "." in lines[n]), at)
    return f"{path}, line {at + 1}"


def _setting(section: LeverSection, setup: Setup) -> Setting:
    """Whatever the file leaves out of the timing is the lever's own; a moved start takes its ramp along."""
    usual = pick("lever", section.name, levers_of(setup.model)).timing
    start = usual.start if section.start is None else section.start
    ramp = 0.0 if usual.full is None else usual.full - usual.start
    if section.ramp_months is not None:
        ramp, start = section.ramp_months / 12, setup.model.start if start == -math.inf else start
    end = usual.end if section.end is None else section.end
    timing = Timing(start, start + ramp if ramp else None, end, section.shape or usual.shape)
    return Setting(section.name, section.value, timing)


def _frailty(section: FrailtySection) -> Frailty:
    if section.variance is None and not section.classes:
        raise InputError("A frailty needs a variance, or classes.")
    return Frailty(
        tuple(section.flows),
        section.variance or 0.0,
        distribution=section.distribution or ("classes" if section.classes else "gamma"),
        classes=tuple((each.share, each.multiplier) for each in section.classes),
        name=section.name,
    )
