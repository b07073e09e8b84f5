"""Every benchmark runs, at a size that measures nothing."""

import runpy
import shlex
import sys

import pytest

from harness import ROOT

BENCHMARKS = ROOT / "benchmarks"
TINY = {
    "many_systems": "1",
}
"""By a script's name, its arguments."""


@pytest.mark.slow
@pytest.mark.parametrize("name", TINY)
def test_a_benchmark_runs_and_prints_figures(name, monkeypatch, tmp_path, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)
    monkeypatch.setattr(sys, "argv", [f"{name}.py", *shlex.split(TINY[name])])
    runpy.run_path(str(BENCHMARKS / f"{name}.py"), run_name="__main__")
    printed = capfd.readouterr().out
    assert any(character.isdigit() for character in printed)
    assert "nan" not in printed.split()
