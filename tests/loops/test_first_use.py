"""The second process that compiles the commutators on a new machine."""

import subprocess
import sys

import psutil
import pytest

from csva.loops.equations import first_use

THEN_A_BUILD = """
import csva
from csva.loops.commutators.loops import commute_loops
compiled = set(commute_loops.signatures)
csva.build("YM2h", 2, 8)
assert set(commute_loops.signatures) == compiled
"""


def test_its_program_compiles_the_commutator_that_a_build_calls(own_cache):
    program = first_use._ELSEWHERE + THEN_A_BUILD
    subprocess.run([sys.executable, "-c", program, *sys.path], check=True)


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
