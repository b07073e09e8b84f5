"""Every benchmark runs, at a size that measures nothing."""

import re
import runpy
import shlex
import sys

import pytest

from harness import ROOT

BENCHMARKS = ROOT / "benchmarks"
TINY = {
    "limit_coverage": "--studies 1",
    "master_coverage": "runs.jsonl --runs 1",
    "seed_coverage": "seeds.jsonl --seeds 2 --matrix-size 13",
    "loop_coverage": "--cases 2",
    "first_guesses": "YM1h,4,13",
    "gradient": "2 12",
    "h100 --rehearse --size 8 --replicas 2 kernels": "lines",
    "many_systems": "1",
    "speed loops": "--repeats 1 --flags 'YM1e --lambda 4'",
    "speed line": "--repeats 1 --flags '--samples 4'",
    "reading": "30",
    "dry_run": "'YM2h --generators 2 --observables 8'",
    "run": "YM1e/2/8 --repeats 1",
    "t_hooft": "--lambda 4 --matrix-size 13 --samples 4",
    "gpu ceilings": "--tiny",
    "gpu flow": "--tiny",
    "gpu command": "--tiny",
    "gpu mass": "--tiny",
    "gpu kernels": "--tiny",
}
"""By a script's name and its part if it has any, its arguments."""


def test_every_benchmark_is_run_here_or_by_another():
    run = {name.split()[0] for name in TINY}
    sources = " ".join((BENCHMARKS / f"{script}.py").read_text() for script in run)
    for script in {path.stem for path in BENCHMARKS.glob("*.py")} - run:
        assert re.search(rf"(import|from|-m) {script}\b", sources), script


@pytest.mark.slow
@pytest.mark.parametrize("name", TINY)
def test_a_benchmark_runs_and_prints_figures(name, monkeypatch, tmp_path, capfd):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(BENCHMARKS)
    script, *arguments = shlex.split(f"{name} {TINY[name]}")
    monkeypatch.setattr(sys, "argv", [script, *arguments])
    runpy.run_path(str(BENCHMARKS / f"{script}.py"), run_name="__main__")
    printed = capfd.readouterr().out
    assert any(character.isdigit() for character in printed)
    assert "nan" not in printed.split()
