"""The manual is true: its links lead somewhere, its examples run, and it gives each command's real options.

Each page is followed from top to bottom in a scratch folder, so a new example is tested without being listed.
A block is saved as a file if the paragraph before it names one of its kind, such as `plan.toml`.
"""

import inspect
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pytest
import typer

import opioidsim
from opioidsim._cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
REFERENCE = ROOT / "docs/reference/commands.md"
COMMANDS = typer.main.get_command(app).commands

SUFFIXES = {"toml": "toml", "csv": "csv", "python": "py"}
# The most that an example gets of each option, where its command has that option.
SMALL = {
    "scale": 0.01,
    "replicates": 2,
    "draws": 2,
    "fits": 2,
    "samples": 16,
    "size": 200,
    "persons": 500,
    "threads": 1,
}
FEWEST_COMMUNITIES = 20
# These are parsed, but not run.
EXCUSED = {
    "opioidsim explore": "It runs until it is stopped, and tests/browser has its tests.",
    "opioidsim backtest": "It refits every state, which takes most of a minute.",
    "opioidsim calibrate source2022 --method likelihood": "It takes 20 seconds.",
    "opioidsim calibrate source2022 --method mcmc": "It takes minutes.",
    "opioidsim backtest source2022": "It takes minutes.",
    "opioidsim run opym2023 --params calibrated --replicates 10 --scheduler tcp://HOST:8786": (
        "It needs a Dask cluster."
    ),
}

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())


@dataclass(frozen=True)
class Example:
    """A fenced block, or one `opioidsim` command, whose language is "sh"."""

    language: str
    text: str
    file: str | None = None


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.DOTALL)


def code_spans(prose):
    return [" ".join(span.split()) for span in re.findall(r"`([^`]+)`", prose)]


def examples_of(page):
    """In the order of the page, with the commands that stand within a sentence."""
    parts = re.split(r"```(.*?)```", page.read_text(encoding="utf-8") + "``````", flags=re.DOTALL)
    for prose, block in zip(parts[::2], parts[1::2], strict=False):
        yield from (Example("sh", span) for span in code_spans(prose) if span.startswith("opioidsim "))
        language, _, text = block.partition("\n")
        if language in SUFFIXES:
            names = re.findall(rf"`(\w+\.{SUFFIXES[language]})`", prose.strip().split("\n\n")[-1])
            yield Example(language, text, names[-1] if names else None)
        else:
            lines = re.findall(r"^[ $]*(opioidsim .*)", text.replace("\\\n", " "), re.MULTILINE)
            yield from (Example("sh", line) for line in lines)


def parsed(name, arguments):
    """The options' values as the real command line reads them. An unknown option raises."""
    return COMMANDS[name].make_context(name, list(arguments)).params


def shrunk(name, values):
    """The options to replace, given the values of all that the command has."""
    limits = SMALL | ({"replicates": FEWEST_COMMUNITIES} if name == "power" else {})
    if not (values.get("params") or values.get("draws")):
        del limits["draws"]
    if values.get("method") == "one-way":
        del limits["samples"]
    if values.get("model") == "opym-current":
        limits["draws"] = 1
    if values.get("engine") in ("ode", "expected", "mesa") or values.get("scales"):
        del limits["scale"]
    small = {key: min(most, values[key] or most) for key, most in limits.items() if key in values}
    small |= {"detect": 0.2} if values.get("detect") else {}
    return small | ({"relax": "size"} if name == "audit" and not values["relax"] else {})


def at_a_small_size(name):
    function = getattr(opioidsim, name)

    def call(*args, **kwargs):
        bound = inspect.signature(function).bind(*args, **kwargs)
        bound.apply_defaults()
        return function(*args, **kwargs | shrunk(name, bound.arguments))

    return call


def run_command(cli, line):
    """A line that is meant to fail says so in a comment, as `# exit status 1`."""
    _, name, *arguments = shlex.split(line, comments=True)
    if "--help" not in arguments:
        values = parsed(name, arguments)
        arguments += [f"--{key}={value}" for key, value in shrunk(name, values).items()]
    if line in EXCUSED:
        return
    stated = re.search(r"#.*exit status (\d+)", line)
    # A small cross-check can have too few people to be conclusive.
    allowed = {int(stated[1])} if stated else {0, 3}
    done = cli(name, *arguments)
    assert done.status in allowed, f"{line}\n{done.out}\n{done.err}"


@pytest.mark.manual
@each_page
def test_examples_run(page, cli, monkeypatch, undrawn):
    shutil.copytree(ROOT / "examples", "examples")
    examples = list(examples_of(page))
    for example in examples:
        if example.file:
            Path(example.file).write_text(example.text, encoding="utf-8")
    namespace = {"__name__": "__main__"}
    for example in examples:
        if example.language == "sh":
            run_command(cli, example.text)
        elif example.language == "python":
            with monkeypatch.context() as patch:
                for name in COMMANDS:
                    patch.setattr(opioidsim, name, at_a_small_size(name))
                exec(compile(example.text, f"<a block of {page.name}>", "exec"), namespace)


@each_page
def test_every_data_file_shown_is_read_by_an_example(page):
    examples = list(examples_of(page))
    code = " ".join(each.text for each in examples if each.language in ("sh", "python"))
    shown = [each for each in examples if each.language in ("toml", "csv")]
    assert not [each.text for each in shown if not (each.file and each.file in code)]


def test_every_excuse_is_still_needed():
    assert set(EXCUSED) <= {example.text for page in PAGES for example in examples_of(page)}


def real_options():
    """Every pair of a command and an option that it takes."""
    return {
        (name, flag)
        for name, command in COMMANDS.items()
        for parameter in command.params
        for flag in parameter.opts
        if flag.startswith("--")
    }


def flags_in(text):
    return re.findall(r"(?<![\w-])--[a-z][a-z-]*", text)


def documented_options():
    """The same from the reference: its table of shared options, and its lists under commands' names."""
    pairs = set()
    for options, takers in re.findall(r"^\| (`--.*?) \| .* \| (.*) \|$", prose_of(REFERENCE), re.MULTILINE):
        named = set(code_spans(takers))
        assert named <= set(COMMANDS)
        names = set(COMMANDS) - named - {"explore"} if takers.startswith("All") else named
        pairs |= {(name, flag) for name in names for flag in flags_in(options)}
    for heading, section in re.findall(r"^### (.*)\n((?:(?!#).*\n)*)", prose_of(REFERENCE), re.MULTILINE):
        options = " ".join(re.findall(r"^- ((?:`--[^`]*`(?:, )?)+)", section, re.MULTILINE))
        pairs |= {(name, flag) for name in code_spans(heading) for flag in flags_in(options)}
    return pairs


def test_the_reference_gives_every_option_of_every_command():
    assert not sorted(real_options() - documented_options())


def test_the_reference_gives_no_command_an_option_that_it_lacks():
    assert not sorted(documented_options() - real_options())


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_a_function_with_the_same_arguments(cli, name):
    done = cli(f"{name} --help")
    assert done.status == 0 and ("--out" in done.out or name == "explore")
    arguments = inspect.signature(getattr(opioidsim, name)).parameters
    assert set(arguments) == {parameter.name for parameter in COMMANDS[name].params}


def test_help_lists_the_commands_in_the_order_of_the_reference(cli):
    listed = re.findall(r"^  (\w+) ", cli("--help").out.split("Commands:")[1], re.MULTILINE)
    assert listed == re.findall(r"^\| \[`(\w+)`\]", prose_of(REFERENCE), re.MULTILINE)
    assert listed[0] == "crosscheck"


@each_page
def test_options_named_in_sentences_exist(page):
    real = real_options()
    for span in code_spans(prose_of(page)):
        first = span.split(" ")[0]
        if first in COMMANDS:
            assert {(first, flag) for flag in flags_in(span)} <= real, span
        elif first.startswith("--"):
            assert first in {"--help", *(flag for _, flag in real)}, span


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def leads_somewhere(page, link):
    name, _, anchor = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not anchor or anchor in anchors_of(target))


@each_page
def test_links_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose_of(page))
    assert not [link for link in links if not leads_somewhere(page, link)]
