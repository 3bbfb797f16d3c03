"""The words with which people say that a figure is provisional, for part of a year, or for 12 months."""

import re
from collections.abc import Iterator
from typing import NamedTuple

MARKS = "*†‡§¶¹²³⁴⁵"
LONGEST = 1000  # characters of a remark that are read

_MONTHS = (
    "january", "february", "march", "april", "may", "june",
    "july", "august", "september", "october", "november", "december",
)  # fmt: skip
_MONTH = "(?:" + "|".join(f"{name}|{name[:3]}" for name in _MONTHS) + r"|sept)\b\.?"
_YEAR = r"(?:19|20)\d\d\b"
_DAY = r"\d\d?(?:st|nd|rd|th)?\b"
_DATE = (
    rf"(?:{_DAY} )?{_MONTH}(?: {_DAY})?(?:,? (?:of )?{_YEAR})?"
    rf"|{_YEAR}[-/]\d\d?(?:[-/]\d\d?)?\b|\d\d?/\d\d?(?:/(?:{_YEAR}|\d\d\b))?|\d\d?/{_YEAR}"
)
_SPAN = re.compile(
    rf"\b(?P<first>{_DATE})(?: ?- ?| (?:to|through|thru|until) )(?P<last>{_DATE})(?!\d)"
    rf"|\b(?P<word>through|thru|until|till|to|as of|as at|end|ends|ending|ended)(?: date)?:? "
    rf"(?:the end of |end of |mid[- ])?(?P<end>{_DATE})(?!\d)"
    rf"|\b(?:from|since) (?P<start>{_DATE})(?= only\b| onwards?\b|\)|$)"
)
_FEW = r"(?:[1-9]|1[01]|one|two|three|four|five|six|seven|eight|nine|ten|eleven)"
_PLAINLY_PARTIAL = (
    r"partial(?:ly)?|incomplete|unfinished|not (?:yet )?complete|not (?:a |the )?(?:full|whole|complete) year"
    r"|part (?:of (?:the |a )?)?year"
)
_RUNNING = r"ytd|(?<!up )to date|so far|in progress"
_FRACTION = (
    r"half (?:a |of the |the )?year|(?:first|second|1st|2nd) (?:half|quarter)|h[12]|[12]h"
    r"|q[1-4](?:(?: | to )q[1-4])?|(?:two|three|[23]) quarters"
    rf"|(?<![\d.]){_FEW}(?: of (?:the )?12)? ?(?:months?|mos?)(?! (?:lag|delay|after|later|behind|old))"
    r"|(?:[1-4]?\d|5[01]) weeks(?! (?:lag|delay|after|later|behind|old))"
)
_PARTIAL = re.compile(
    rf"\b(?:(?P<plain>{_PLAINLY_PARTIAL})|(?P<running>{_RUNNING})"
    rf"|(?P<fraction>{_FRACTION})(?: (?:of )?(?P<year>{_YEAR}))?)\b"
)
_PROVISIONAL = re.compile(
    r"provisional|preliminary|\bprelim\b|\bnot (?:yet )?final|\bsubject to (change|revis)"
)
_FINAL = re.compile(
    r"\b(final(i[sz]ed)?|complete|(full|whole|calendar) year|annual|actual|observed|reported)\b"
)
_DENIED = re.compile(r"\b(not|non|no|no longer|rather than|lag of|delay of)[- ](a )?$")
_TWELVE = r"(?:12|twelve)[ -]?(?:months?|mos?|m)"
_MOVING = r"(?:rolling|trailing|moving)"
_ROLLING = re.compile(
    rf"\b(?:{_TWELVE}(?: periods?)?[ -](?:end|ending|ended)(?: in)?(?: (?P<month>{_MONTH}))?"
    rf"|{_MOVING}[ -](?:{_TWELVE}|annual|year|yearly|totals?|sums?)"
    rf"|{_TWELVE}[ -](?:{_MOVING}|totals?|sums?|counts?|deaths)"
    rf"|(?:in|over|for) the (?:previous|preceding|prior) {_TWELVE})(?!\w)"
    rf"|^(?:(?:past|last|previous|prior) )?{_TWELVE}$|^{_MOVING}$"
)


class Phrase(NamedTuple):
    """Where a remark says so, the year if the words themselves hold one, and the kind of words."""

    start: int
    stop: int
    year: int | None = None
    kind: str = "plain"


def tidy(text: str) -> str:
    """Lower case, with plain dashes and single spaces: the form that the other functions read."""
    return " ".join(re.sub(r"[–—−]", "-", text[:LONGEST]).replace("_", " ").lower().split())


def month_number(name: str) -> int:
    """From a name or its beginning; 0 if it is neither."""
    return next((n for n, full in enumerate(_MONTHS, start=1) if full.startswith(name.rstrip("."))), 0)


def partial_phrases(text: str) -> Iterator[Phrase]:
    """Each place where `text` says that a year is not whole."""
    for match in _PARTIAL.finditer(text.replace("-", " ")):
        if not _denied(text, match) and not re.match(r"q1( | to )q4", match[0]):
            kind = next(name for name in ("plain", "running", "fraction") if match[name])
            yield Phrase(*match.span(), int(match["year"]) if match["year"] else None, kind)
    for match in _SPAN.finditer(text):
        first_year, begins, _ = _date(match["first"] or match["start"] or "jan")
        last_year, _, ends = _date(match["last"] or match["end"] or "dec")
        if not begins:
            yield Phrase(*match.span(), first_year or last_year, "fraction")
        # "As of March" may well be March of the year after.
        if not ends and (last_year or not (match["word"] or "").startswith("as")):
            yield Phrase(*match.span(), last_year, "running")


def provisional_phrases(text: str) -> Iterator[Phrase]:
    return (Phrase(*match.span()) for match in _PROVISIONAL.finditer(text) if not _denied(text, match))


def twelve_months(text: str) -> int | None:
    """None unless `text` speaks of totals over 12 months; then the month that they end in, or 0."""
    match = _ROLLING.search(text)
    if match is None or _denied(text, match):
        return None
    return month_number(match["month"]) if match["month"] else 0


def is_understood(remark: str) -> bool:
    """Whether a remark is empty, a footnote's mark, or says how complete a figure is."""
    text = tidy(remark).strip(f"{MARKS} ")
    return not text or any(
        pattern.search(each)
        for pattern in (_PARTIAL, _SPAN, _PROVISIONAL, _FINAL, _ROLLING)
        for each in (text, text.replace("-", " "))
    )


def years_meant(text: str, phrase: Phrase) -> list[range]:
    """The years, or runs of years, that a phrase in a note is about: the list of them nearest to it."""
    if phrase.year:
        return [range(phrase.year, phrase.year + 1)]
    run = rf"({_YEAR})(?:(?: ?- ?| to | through )({_YEAR}))?"

    def distance(match: re.Match[str]) -> int:
        between = text[match.end() : phrase.start] + text[phrase.stop : match.start()]
        return len(between) + 30 * len(re.findall(r"[;.,]", between))

    lists = re.finditer(rf"(?<!\d){run}(?:(?:, {run}){{0,8}},? (?:and|&) {run})?", text)
    nearest = min(lists, key=distance, default=None)
    found = re.findall(run, nearest[0]) if nearest else []
    return [range(int(first), int(last or first) + 1) for first, last in found]


def _denied(text: str, match: re.Match[str]) -> bool:
    return bool(_DENIED.search(text[max(match.start() - 20, 0) : match.start()]))


def _date(text: str) -> tuple[int | None, bool, bool]:
    """A date's year, and whether it can be that year's beginning, and its end."""
    year, name = re.search(_YEAR, text), re.search(_MONTH, text)
    numbers = [int(each) for each in re.findall(r"\d+", re.sub(_YEAR, "", text))]
    parts = [month_number(name[0]), *numbers] if name else numbers
    full_year = int(year[0]) if year else 2000 + parts.pop() if len(parts) == 3 else None
    return full_year, parts in ([1], [1, 1]), parts in ([12], [12, 31], [31, 12])
