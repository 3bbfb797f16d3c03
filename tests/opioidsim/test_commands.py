"""A command is one folder, and every argument in its signature reaches its computation."""

import ast
import inspect
import pydoc
import shutil
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest

import opioidsim
from opioidsim._calls.command import commands
from opioidsim._study.options import StudyOptions


@pytest.mark.parametrize("name", commands())
def test_every_argument_is_handed_on_under_its_own_name(name):
    (function,) = ast.parse(inspect.getsource(getattr(opioidsim, name))).body
    nodes = [node for statement in function.body for node in ast.walk(statement)]
    assert set(commands()[name].arguments) <= {node.id for node in nodes if isinstance(node, ast.Name)}
    shared = {field.name for field in fields(StudyOptions)}
    assert all(node.value.id == node.arg for node in nodes if getattr(node, "arg", None) in shared)


@pytest.mark.parametrize("name", commands())
def test_help_shows_the_whole_signature(name):
    text = pydoc.render_doc(getattr(opioidsim, name), renderer=pydoc.plaintext)
    signature, about = text.split("Parameters\n")
    assert "Annotated" not in signature and "**" not in signature
    for argument, each in commands()[name].arguments.items():
        assert f"{argument}: " in signature and each.option.help in about


def test_a_new_folder_is_a_new_command(tmp_path):
    shutil.copytree(Path(opioidsim.__file__).parent, tmp_path / "opioidsim")
    folder = tmp_path / "opioidsim" / "_commands"
    for path in shutil.copytree(folder / "models", folder / "catalogue").glob("*.py"):
        text = path.read_text(encoding="utf-8")
        for before in ("def ", 'command = "'):
            text = text.replace(f"{before}models", f"{before}catalogue")
        path.write_text(text, encoding="utf-8")
    for line in ("catalogue --out first", "repeat first --out again"):
        command = [sys.executable, "-m", "opioidsim", *line.split()]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0 and "source2022" in done.stdout, done.stderr
    assert opioidsim.load(tmp_path / "again").run["command"] == "catalogue"
