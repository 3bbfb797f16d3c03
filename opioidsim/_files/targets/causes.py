"""The ICD-10 codes of the deaths that the models count, and how other choices differ from them."""

import re

OPIOIDS = {
    "T40.0": "opium",
    "T40.1": "heroin",
    "T40.2": "natural and semisynthetic opioids",
    "T40.3": "methadone",
    "T40.4": "other synthetic opioids",
    "T40.6": "unspecified narcotics",
}
OVERDOSES = {f"{stem}{digit}" for stem in ("X4", "X6", "Y1") for digit in range(5)} | {"X85"}


def codes_in(text: str) -> set[str]:
    """The ICD-10 codes in `text`, with ranges such as X40-X44 and T40.0-T40.4 written out."""
    text = text.replace("–", "-")
    codes = set(re.findall(r"\b[A-Z]\d\d(?:\.\d)?\b", text))
    for letter, first, last in re.findall(r"\b([A-Z])(\d\d)-\1(\d\d)\b", text):
        codes |= {f"{letter}{number:02}" for number in range(int(first), int(last))}
    for stem, first, last in re.findall(r"\b([A-Z]\d\d\.)(\d) ?- ?\1(\d)\b", text):
        codes |= {f"{stem}{digit}" for digit in range(int(first), int(last))}
    return codes


def drug_warnings(drugs: str, subject: str, remedy: str) -> list[str]:
    """Each way in which the codes in `drugs` are not those of all opioids."""
    codes = codes_in(drugs)
    if not codes:
        return [f"{subject} is not limited to opioids: it names no drug by its ICD-10 code. {remedy}"]
    opioids = sorted(OPIOIDS.keys() if "T40" in codes else codes & OPIOIDS.keys())
    others = sorted(codes - OPIOIDS.keys())
    if not opioids:
        return [f"{subject} counts other drugs or causes ({', '.join(others)}), not opioids. {remedy}"]
    warnings = []
    if len(opioids) < len(OPIOIDS):
        named = "; ".join(f"{code}, {OPIOIDS[code]}" for code in opioids)
        warnings.append(f"{subject} counts only some opioids ({named}). {remedy}")
    if re.search(r"\bAND\b", drugs):
        warnings.append(
            f"{subject} counts only deaths that involve several drugs together ({', '.join(sorted(codes))})."
        )
    elif others:
        warnings.append(f"{subject} also counts other drugs or causes ({', '.join(others)}).")
    return warnings
