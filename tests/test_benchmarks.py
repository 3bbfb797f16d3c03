"""Benchmarks use private names, and nothing else notices when one of those moves."""

import runpy
from dataclasses import replace
from pathlib import Path

import pytest

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.mark.parametrize("script", sorted(BENCHMARKS.glob("*.py")), ids=lambda path: path.stem)
def test_a_benchmark_finds_what_it_imports(script, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    assert runpy.run_path(str(script))["__doc__"]


def test_the_waits_that_the_fastest_peers_share_agree_with_the_equations_unless_they_are_wrong(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    from contenders import whole_lives
    from workload import ohio, worst_z

    work = ohio(0.5)
    assert worst_z(work, whole_lives.run(work)) < 5
    assert worst_z(work, whole_lives.run(replace(work, probs=work.probs * 0.97))) > 5
