"""A file has one writer, who notices what others do to it, and leaves nothing behind."""

import errno
import fcntl
import os
import shutil
import subprocess
import sys
import threading
from contextlib import contextmanager

import numpy as np
import pytest

import csva
from csva.files import locks
from csva.files.locks import sole_writer
from csva.files.writing import replacing
from csva.master.ensemble import file as files
from csva.options.scans import FileOptions
from csva.scan.recorder import Recorder
from csva.studies.continuum import study
from csva.studies.continuum.result import Continuum
from harness import ROOT

FORMATS = ROOT / "tests" / "formats"
HOLDER = """
import sys, pathlib
from csva.files import locks
locks.LEASE_SECONDS, locks.HEARTBEAT_SECONDS = 2.0, 0.1
with locks.sole_writer(pathlib.Path(sys.argv[1])) as claim:
    claim.temporary.write_text("half")
    print(flush=True)
    input()
"""


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE_SECONDS", 2.0)
    monkeypatch.setattr(locks, "HEARTBEAT_SECONDS", 0.1)
    return tmp_path / "a.h5"


@pytest.fixture(scope="module")
def result():
    return csva.load(FORMATS / "1.h5")


@pytest.fixture
def block(path):
    """One more draw for the ensemble at `path`."""
    shutil.copy(FORMATS / "ensemble-1.h5", path)
    links = csva.load(path).links[:, :1]
    return links, np.ones(links.shape[:2])


@contextmanager
def another_job(path):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, path], **pipes) as job:
        try:
            assert job.stdout.readline()
            yield job
        finally:
            job.kill()


def test_no_kind_of_file_is_written_while_another_job_holds_it(path, result, block):
    ensemble, before = csva.load(path), path.read_bytes()
    writes = [
        lambda: result.save(path, overwrite=True),
        lambda: result.to_csv(path, overwrite=True),
        lambda: ensemble.extend(samples=1),
        lambda: csva.merge([FORMATS / "ensemble-1.h5"], path, overwrite=True),
        lambda: csva.continuum("YM2h", 1, out=path, overwrite=True),
        lambda: csva.deconfinement("YM2h", 1, out=path, overwrite=True),
    ]
    with another_job(path):
        for write in writes:
            with pytest.raises(csva.StorageError, match="another csva is writing"):
                write()
        assert csva.load(path).draws.tolist() == ensemble.draws.tolist()
    assert path.read_bytes() == before


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_killed_job_loses_its_lock_and_its_hidden_copy(path, result, elsewhere):
    with another_job(path):
        pass
    assert len(os.listdir(path.parent)) == 2
    if elsewhere:
        lock, host = path.with_name(".a.h5.lock"), os.uname().nodename
        assert host in lock.read_text()
        lock.write_text(lock.read_text().replace(f"={host}\n", "=elsewhere\n"))
        assert "elsewhere" in lock.read_text()
    result.save(path)
    assert os.listdir(path.parent) == ["a.h5"]


def test_a_job_that_has_lost_its_lock_writes_no_more(path, result):
    with sole_writer(path):
        path.with_name(".a.h5.lock").unlink()
        with another_job(path) as job:
            with pytest.raises(csva.StorageError, match="lost its lock"):
                result.save(path)
            assert sorted(os.listdir(path.parent)) == [".a.h5.lock", ".a.h5.part.h5"]
            job.communicate(b"\n")
    assert not os.listdir(path.parent)


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_needs_no_locks_of_its_own(path, block, number, monkeypatch):
    def flock(*_):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    files.append(path, 0, *block)
    assert set(csva.load(path).draws) == {5}


@pytest.mark.parametrize("mishap", ["replaced", "rolled back", "same length"])
def test_no_draw_goes_into_a_file_that_another_program_has_changed(path, block, mishap):
    backup = path.read_bytes()
    with sole_writer(path):
        files.append(path, 0, *block)
        if mishap == "replaced":
            os.replace(shutil.copy(FORMATS / "1.h5", path.with_name("b.h5")), path)
        elif mishap == "rolled back":
            path.write_bytes(backup)
        else:
            checksum = files.EnsembleFile.open(path).checksum.encode()
            path.write_bytes(path.read_bytes().replace(checksum, checksum[::-1]))
        theirs = path.read_bytes()
        with pytest.raises(csva.StorageError, match="replaced or changed"):
            files.append(path, 0, *block)
    assert path.read_bytes() == theirs


def test_a_file_that_was_only_touched_is_written(path, block):
    """Users touch their files so that a scratch disk keeps them."""
    with sole_writer(path):
        os.utime(path, (0, 0))
        files.append(path, 0, *block)
    assert set(csva.load(path).draws) == {5}


def test_a_scan_leaves_a_strange_file_alone_and_restores_a_removed_one(path, result):
    recorder = Recorder(FileOptions(out=path))
    with sole_writer(path):
        recorder.record(csva.load(FORMATS / "2.h5"))
        path.write_text("mine")
        recorder.latest = result
        with pytest.raises(csva.StorageError, match="replaced or changed"):
            recorder.flush()
        assert path.read_text() == "mine"
        path.unlink()
        recorder.flush()
    assert csva.load(path) == result


def test_a_study_leaves_a_strange_file_alone_and_hands_over_its_runs(path, monkeypatch):
    def grown(*_):
        yield Continuum("YM2h", 0)
        path.write_text("mine")
        yield Continuum("YM2h", 1)

    monkeypatch.setattr(study, "grown", grown)
    with pytest.raises(csva.StorageError, match="replaced or changed") as caught:
        csva.continuum("YM2h", out=path)
    assert (caught.value.result.seed, path.read_text()) == (1, "mine")


def test_a_sudden_exit_can_first_remove_every_hidden_file(path):
    def write():
        with replacing(path, False) as temporary:
            temporary.write_text("half")
            rescue = threading.Thread(target=locks.release_all)
            rescue.start()
            rescue.join()
            raise SystemExit(os.listdir(path.parent))

    with pytest.raises(SystemExit) as caught:
        write()
    assert caught.value.code == []


def test_the_longest_name_has_room_for_its_hidden_files(path, result):
    result.save(path := path.with_name("λ" * 126 + ".h5"))
    assert os.listdir(path.parent) == [path.name]


def test_a_growing_ensemble_is_read_whole_at_any_moment(path, block):
    def write():
        for _ in range(40):
            files.append(path, 0, *block)

    writer = threading.Thread(target=write)
    writer.start()
    while writer.is_alive():
        stored = files.EnsembleFile.open(path)
        if stored.draws[0] > 4:
            np.testing.assert_array_equal(stored.last(), block[0][:, 0])
    assert set(csva.load(path).draws) == {44}
