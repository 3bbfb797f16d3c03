"""Text for a stream that is not UTF-8, such as any file or pipe on Windows. No sign or digit is lost."""

import re
import unicodedata

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑‒﹣－─━", "-"),
        **dict.fromkeys("‘’′", "'"),
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("\u00a0\u2009\u202f", " "),
        **{
            "×": "x",
            "÷": "/",
            "⁄": "/",
            "±": "+/-",
            "≤": "<=",
            "≥": ">=",
            "≈": "~",
            "√": "sqrt ",
            "∞": "inf",
        },
        **{
            "█": "#",
            "░": "-",
            "…": "...",
            "→": "->",
            "μ": "mu",
            "σ": "sigma",
            "½": " 1/2",
            "¼": " 1/4",
            "¾": " 3/4",
        },
    }
)
_RAISED = re.compile("[⁰¹²³⁴-⁹⁺⁻]+")


def plain(text: str, encoding: str) -> str:
    """`text` with its signs in ASCII, and with only such letters as `encoding` has."""
    if text.isascii():
        return text
    text = _RAISED.sub(lambda power: "^" + unicodedata.normalize("NFKC", power[0]), text)
    text = text.translate(_SIGNS).replace(" · ", " | ")
    return "".join(_letter(each, encoding) for each in unicodedata.normalize("NFC", text))


def _letter(letter: str, encoding: str) -> str:
    unaccented = unicodedata.normalize("NFD", letter)[0]
    for choice in (letter, unaccented if letter.isalpha() and unaccented.isascii() else letter):
        if choice.encode(encoding, "ignore").decode(encoding) == choice:
            return choice
    return letter.encode("ascii", "backslashreplace").decode()
