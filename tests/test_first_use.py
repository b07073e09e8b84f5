"""The second process that compiles the commutators on a new machine."""

import subprocess
import sys

import psutil
import pytest

import csva
from csva.loops.commutators.loops import commute_loops
from csva.loops.equations import first_use


def test_it_compiles_the_commutator_that_a_build_calls(own_cache):
    csva.build("YM2h", 2, 8)
    needed = set(commute_loops.signatures)
    first_use.commute_nothing()
    assert set(commute_loops.signatures) == needed


def test_its_program_runs_with_the_callers_path():
    first_use.commute_nothing()
    subprocess.run([sys.executable, "-c", first_use._ELSEWHERE, *sys.path], check=True)


def test_a_python_that_cannot_be_started_is_done_without(monkeypatch, tmp_path):
    monkeypatch.setenv("CSVA_THREADS", "2")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "absent"))
    before = set(psutil.Process().children())
    with first_use._commutators_elsewhere():
        assert set(psutil.Process().children()) <= before


def test_an_interruption_leaves_no_process_behind(monkeypatch):
    monkeypatch.setenv("CSVA_THREADS", "2")
    monkeypatch.setattr(first_use, "_ELSEWHERE", "import time; time.sleep(600)")
    before, started = set(psutil.Process().children()), []

    def interrupted():
        with first_use._commutators_elsewhere():
            started.extend(set(psutil.Process().children()) - before)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [process.is_running() for process in started] == [False]
