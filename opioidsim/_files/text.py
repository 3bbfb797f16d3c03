"""Users' text files, however their editor saved them, and TOML with its usual slips explained."""

import codecs
import re
import tomllib
from pathlib import Path

from compartmental.errors import InputError, log

MEGABYTE = 1_000_000
TOML_LIMIT = MEGABYTE
KEY_PARTS = 10

# UTF-32's mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SIGNATURES = {
    b"PK\x03\x04": "a zip archive, workbook or Word document",
    b"\xd0\xcf\x11\xe0": "an old-style (.xls) or password-protected Office file",
    b"\x1f\x8b": "compressed with gzip",
    b"%PDF-": "a PDF",
    b"{\\rtf": "rich text",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
_BEYOND_ASCII = re.compile(r"[^\x00-\x7f]+")
# What another code page looks like when read as Windows-1252.
_GARBLED = re.compile(r"[^\x00-\x7f\xa0–—…]{4,}")
_QUOTED = re.compile(
    r'"""(?:[^"\\]+|\\.|"(?!""))*"{0,5}|"(?:[^"\\\n]+|\\.)*"?'
    r"|'''(?:[^']+|'(?!''))*'{0,5}|'[^'\n]*'?|#[^\n]*",
    re.DOTALL,
)
_TOML_EXCESSES = (
    (rf"\.(?:[\w \t-]+\.){{{KEY_PARTS - 1}}}", f"a name has more than {KEY_PARTS} parts joined by dots"),
    (r"(?<![\w.])[\w-]{200}", "a name or number has 200 characters or more"),
)
_TOML_SLIPS = (
    (r"^\s*```", "It is the fence of a block of code, from pasting: delete it, and the one at the end."),
    (r"[“”„‘’]", 'It has curly quotes, as a word processor makes them: type straight ones (").'),
    (
        r"[\u00a0\u2007\u2009\u200b\u202f\u3000\ufeff]",
        "It has a non-breaking or invisible space, often from pasting: retype the spaces.",
    ),
    (r"[−–—]\s*\d", "It has a typographic dash: type a plain minus (-)."),
    (
        r"=\s*[+-]?[\d.]+,\d",
        "A number has a comma: write decimals with a point (0.5) and leave out thousands separators.",
    ),
    (r"=\s*[+-]?[\d.]+\s*%", "Write a percentage as a fraction: 0.25 for 25%."),
    (r"=\s*[+-]?(\.\d|\d+\.(?!\d))", "A decimal point needs a digit on each side, as in 0.5."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r'=\s*"[^"]*\\', "Put a path with backslashes in single quotes, or use forward slashes."),
    (r"=\s*(?!true\b|false\b)[A-Za-z]", 'Text needs straight quotes around it, as in name = "text".'),
    (r"^\s*[\w.-]+\s*:", "Write name = value, with an equals sign."),
    (r"", "Each line should read name = value or [section], with quotes and brackets closed."),
)


def read_bytes(path: str | Path, limit_bytes: int) -> bytes:
    file = Path(path)
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder. Name a file inside it.")
        size = file.stat().st_size
        if size <= limit_bytes:
            with file.open("rb") as stream:
                content = stream.read(limit_bytes + 1)  # A pipe reports no size.
            size = len(content)
    except FileNotFoundError:
        raise InputError(f"{path}: no such file. Check its name and folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check its name and permissions, "
            "and close any program that has it open."
        ) from None
    if size > limit_bytes:
        raise InputError(
            f"{path} is too large: the limit for this kind of file is {limit_bytes / MEGABYTE:g} MB. "
            "Check that it is the right file, or keep only the part that you need."
        )
    return content


def decode(content: bytes, path: str | Path) -> str:
    """`content` as text with plain newlines; `path` is for messages."""
    for signature, kind in _SIGNATURES.items():
        if content.startswith(signature):
            raise InputError(f"{path} is not text: it is {kind}. Save it as plain text (a table as CSV).")
    for encoding in _encodings(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\x00" in text or _CONTROL.search(text, 0, 4096):
            break
        # Old Windows tools end a file with Ctrl-Z.
        text = text.lstrip("\ufeff").rstrip("\x1a")
        if not text or text.isspace():
            raise InputError(f"{path} is empty. Check that it was saved.")
        if encoding == "cp1252":
            _check_windows_text(content, text, path)
        return _plain_newlines(text)
    raise InputError(
        f"{path} is not text in UTF-8, UTF-16 or Windows-1252: it is binary or damaged. "
        "Save it again as UTF-8 text."
    )


def read_text(path: str | Path, limit_bytes: int) -> str:
    return decode(read_bytes(path, limit_bytes), path)


def read_toml(path: str | Path) -> dict[str, object]:
    """An error quotes the line and, where it can, says what is wrong with it."""
    text = read_text(path, TOML_LIMIT)
    # The parser takes minutes over a very long dotted name, so look first, outside text and comments.
    bare = _QUOTED.sub(lambda match: "x" + "\n" * match[0].count("\n"), text)
    for pattern, problem in _TOML_EXCESSES:
        if found := re.search(pattern, bare):
            line = bare.count("\n", 0, found.start()) + 1
            raise InputError(f"{path}, line {line}: {problem}. Shorten it.")
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _explain(str(error), text, path) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} nests too deeply or has too long a number. Simplify it.") from None


def _encodings(content: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return (encoding,)
    # Without a mark, UTF-16 shows as a zero in every other byte.
    head = content[:400]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset::2].count(0) > 0.4 * len(head):
            return (encoding,)
    return ("utf-8", "cp1252")


def _plain_newlines(text: str) -> str:
    # CR CR LF is what a CSV writer leaves when Windows translates its newlines again.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _check_windows_text(content: bytes, text: str, path: str | Path) -> None:
    """Nearly any bytes can be read as Windows-1252, so refuse those that are plainly something else."""

    def line(position: int) -> str:
        above = _plain_newlines(text[:position]).count("\n")
        return f"{path}, line {above + 1}"

    if not content.decode("utf-8", "ignore").isascii():
        lenient = content.decode("utf-8", "surrogateescape")
        stray = len(re.split("[\udc80-\udcff]", lenient, maxsplit=1)[0].encode())
        raise InputError(
            f"{line(stray)}: byte {content[stray]:#x} is not UTF-8, though other characters in the file are. "
            "Retype that line, or save the file again as UTF-8."
        )
    if garbled := _GARBLED.search(text):
        raise InputError(
            f"{line(garbled.start())}: '{garbled[0][:40]}' is in an unknown encoding. Save it as UTF-8."
        )
    if first := _BEYOND_ASCII.search(text):
        log.warning(
            "%s is not UTF-8, and was read as Windows-1252, giving %r. If that is wrong, save it as UTF-8.",
            line(first.start()),
            first[0],
        )


def _explain(message: str, text: str, path: str | Path) -> InputError:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"\(at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1]
    cause = message.rpartition(" (at ")[0] or message
    if "overwrite" in cause or "twice" in cause:
        remedy = "The name is given twice: keep one."
    else:
        remedy = next(advice for pattern, advice in _TOML_SLIPS if re.search(pattern, line[:500]))
    return InputError(f"{path}, line {number}: not valid TOML ({cause}): {line.strip()[:80]}\n{remedy}")
