"""However a run ends, and whichever output fails, its points are kept."""

import errno
import io
import json
import os
import signal
import sys
import tempfile
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas
import pytest

import csva
from csva.loops.representation import LoopList
from csva.results.result import Result
from harness import command, finish, start

RUN = "run YM2e --generators 2 --observables 8 --lambda 10,5,3"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def after_the_first_point(monkeypatch, mishap, when=lambda loops: True):
    steps = LoopList.steps

    def cut_short(self, *arguments):
        for step in steps(self, *arguments):
            yield step
            if step.points and when(self):
                mishap()

    monkeypatch.setattr(LoopList, "steps", cut_short)


def break_stdout(monkeypatch, number):
    class Broken(io.StringIO):
        write = raising(OSError(number, os.strerror(number)))

    monkeypatch.setattr(sys, "stdout", Broken())


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit, MemoryError, ZeroDivisionError])
def test_any_exception_carries_the_points_so_far(kind, monkeypatch):
    after_the_first_point(monkeypatch, raising(kind()))
    with pytest.raises(kind) as caught:
        csva.build("YM2e", 2, 8).scan([10, 5, 3], out="a.h5")
    assert list(caught.value.result.couplings) == list(csva.load("a.h5").couplings) == [10]


@pytest.mark.parametrize(
    ("mishap", "status", "cause"),
    [
        (raising(KeyboardInterrupt()), 130, "interrupted"),
        (lambda: jnp.zeros((1 << 28, 1 << 28)).block_until_ready(), 2, "out of memory"),
    ],
)
def test_a_run_that_is_cut_short_prints_its_points(mishap, status, cause, monkeypatch, capsys):
    after_the_first_point(monkeypatch, mishap)
    code, out, err = command(f"{RUN} --json --csv a.csv", capsys)
    assert (code, len(json.loads(out)["points"]), len(pandas.read_csv("a.csv"))) == (status, 1, 1)
    assert cause in err
    assert "--resume" not in json.loads(out)["stopped"]


def test_an_interrupted_comparison_prints_its_scan(monkeypatch, capsys):
    after_the_first_point(monkeypatch, raising(KeyboardInterrupt()))
    code, out, _ = command(f"{RUN.replace('run', 'compare')} --json", capsys)
    assert (code, len(json.loads(out)["points"])) == (130, 1)


@pytest.mark.slow
def test_an_interrupted_ladder_keeps_its_rungs(monkeypatch, capsys):
    after_the_first_point(
        monkeypatch, raising(KeyboardInterrupt()), lambda loops: loops.truncation.generators > 2
    )
    assert command("converge YM1e --lambda 5,4 --budget 300 --out a.h5", capsys)[0] == 130
    result = csva.load("a.h5")
    one_generator = (np.sqrt(result.couplings**2 + 4) - result.couplings) / 2
    assert len(result) == 2
    assert result["x"] == pytest.approx(one_generator, abs=1e-6)
    assert result.stopped
    assert "x" in result.errors


@pytest.mark.parametrize(
    ("number", "status"), [(errno.EPIPE, 0), (errno.ENOSPC, 2), (errno.EIO, 2)]
)
def test_the_files_are_written_whatever_befalls_stdout(number, status, monkeypatch, capsys):
    break_stdout(monkeypatch, number)
    code, _, err = command(f"{RUN} --out a.h5 --csv a.csv", capsys)
    assert (code, "cannot write to stdout" in err) == (status, bool(status))
    assert len(csva.load("a.h5")) == len(pandas.read_csv("a.csv")) == 3
    assert not list(Path().glob("csva-*"))


def test_the_table_is_written_though_the_result_cannot_be(monkeypatch, capsys):
    monkeypatch.setattr(Result, "save", raising(csva.StorageError("no room")))
    code, out, err = command(f"{RUN} --json --out a.h5 --csv a.csv", capsys)
    assert (code, len(json.loads(out)["points"]), len(pandas.read_csv("a.csv"))) == (2, 3, 3)
    assert "no room" in err


def test_with_nowhere_else_to_go_the_result_is_kept_in_a_temporary_file(monkeypatch, capsys):
    break_stdout(monkeypatch, errno.ENOSPC)
    code, _, err = command(RUN, capsys)
    assert (code, len(csva.load(err.split()[-1]))) == (2, 3)


def test_resuming_replaces_only_the_runs_own_table(monkeypatch, capsys):
    job = f"{RUN} --out a.h5 --resume --csv"
    with monkeypatch.context() as patch:
        after_the_first_point(patch, raising(KeyboardInterrupt()))
        assert command(f"{job} a.csv", capsys)[0] == 130
    assert [command(f"{job} a.csv", capsys)[0] for _ in range(2)] == [0, 0]
    own = pandas.read_csv("a.csv")
    assert len(own) == 3
    for other in (own.assign(remark="mine"), own.assign(energy=0), own[["warnings"]]):
        Path("b.csv").write_text(text := other.to_csv(index=False))
        assert "not the table of a.h5" in command(f"{job} b.csv", capsys)[2]
        assert Path("b.csv").read_text() == text


def in_place_of_the_command(code):
    return f"import ctypes, os, signal, csva.cli.main as m; m.run = lambda _: ({code})[-1]"


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGUSR1", "SIGUSR2", "SIGXCPU"])
def test_a_signal_ends_a_process_that_is_stuck_outside_python(name):
    number = getattr(signal, name)
    # Python's own handler never runs: the signal is sent from within a call that does not return.
    shell = f"b'kill -{number:d} %d; exec cat >/dev/null 2>&1' % os.getpid()"
    stuck = f"ctypes.CDLL(None).system({shell}), 0"
    reader, writer = os.pipe()
    with open(reader), open(writer, "w"):
        heeded = f"import signal; signal.signal({number:d}, signal.SIG_DFL)"
        process = start("", f"{heeded}; {in_place_of_the_command(stuck)}", stdin=reader)
        assert "interrupted" in finish(process, 128 + number)[1]


def test_a_signal_that_was_ignored_stays_so():
    deaf = "import signal, time; signal.signal(signal.SIGHUP, signal.SIG_IGN)"
    hang_up = in_place_of_the_command("os.kill(os.getpid(), signal.SIGHUP), time.sleep(0.2), 7")
    finish(start("", f"{deaf}; {hang_up}"), 7)


@pytest.mark.parametrize(
    "first",
    [
        "os.close(1); os.close(2); sys.stdout = sys.stderr = None",
        "r, w = os.pipe(); os.close(r); os.dup2(w, 1); os.dup2(w, 2)",
    ],
)
def test_closed_streams_leave_the_status_alone(first):
    finish(start("--help", f"import os, sys; {first}"), 0)
    finish(start("fly", f"import os, sys; {first}"), 2)


@pytest.mark.slow
def test_sigterm_stores_and_prints_the_points_that_were_not_yet_written():
    first = (
        "import os, time; from csva.scan.recorder import Recorder;"
        " Recorder.record = lambda self, result: (setattr(self, 'latest', result),"
        " len(result) and (os.kill(os.getpid(), 15), time.sleep(300)))"
    )
    out, _ = finish(start(f"{RUN} --json --out a.h5 --csv a.csv", first), 143)
    assert json.loads(out) == csva.load("a.h5").to_json()
    assert len(csva.load("a.h5")) == len(pandas.read_csv("a.csv")) == 1
    assert sorted(os.listdir()) == ["a.csv", "a.h5"]
