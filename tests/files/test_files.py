"""Stored results: whole, atomic, and able to go on after a kill."""

import errno
import fcntl
import io
import json
import os
import pickle
import shutil
import signal
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva.errors import UnsavedError
from csva.files.documents import FORMAT
from csva.loading import load_result
from harness import ROOT, disk_of, document, finish, reference, start, wait_until

# A shell's background job would otherwise pass on its deafness to Ctrl-C.
STANDING_STILL = """
import signal, time
from csva.scan import recorder
signal.signal(signal.SIGINT, signal.default_int_handler)
recorder._WORK_PER_WRITE, record = 0, recorder.Recorder.record

def record_and_wait(self, result):
    record(self, result)
    time.sleep(300 if len(result) >= 3 else 0)

recorder.Recorder.record = record_and_wait"""
"""Makes a scan wait for its signal once it has stored three points."""


@pytest.fixture(scope="module")
def system():
    return csva.build("YM2h", 4, 12)


@pytest.fixture
def stored(tmp_path):
    return Path(shutil.copy(ROOT / "tests" / "formats" / "1.h5", tmp_path / "a.h5"))


def test_points_that_have_different_keys_are_stored_as_they_are(stored, tmp_path):
    """As in a scan that projects only its weaker couplings."""
    old = csva.load(stored)
    last = old.points[-1].updated(biases={"energy": 0.5})
    replace(old, points=(*old.points[:-1], last)).save(tmp_path / "b.h5")
    new = csva.load(tmp_path / "b.h5")
    assert new.points == (*old.points[:-1], last)
    np.testing.assert_array_equal(new.biases["energy"][-2:], [np.nan, 0.5])


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.slow
def test_a_result_comes_back_whole(tmp_path):
    system = csva.build(
        "QCD2h", 2, 8, flavors=2, compact={"y": 2}, fermion_generators=1, fermion_observables=6
    )
    result = system.scan("inf,5", "IxyXYh", "all", mass=[3, 2], mass2=4, diagnostics=True)
    result.save(tmp_path / "a.h5")
    loaded = csva.load(tmp_path / "a.h5")
    assert loaded.to_json() == result.to_json()
    assert loaded.state["IyXYxh"] == pytest.approx(result["IxyXYh"][-1])
    assert repr(loaded) == repr(result)


@pytest.mark.parametrize("number", range(1, FORMAT + 1))
def test_every_format_so_far_opens(number):
    expected = reference("scans/QCD2h-f1-8.json")["points"][-1]
    result = csva.load(ROOT / "tests" / "formats" / f"{number}.h5")
    assert result.fermion_energy[-1] == pytest.approx(expected["fermion_energy"], abs=1e-7)
    assert result.mesons["E-"][-1] == pytest.approx(expected["mesons"]["E-"], abs=1e-7)
    assert result.state["FYf"] == pytest.approx(expected["values"]["Fxf"], abs=1e-7)


def test_an_unfinished_scan_of_format_1_resumes(tmp_path):
    path = shutil.copy(ROOT / "tests" / "formats" / "1-unfinished.h5", tmp_path)
    assert len(csva.load(path)) == 2
    system = csva.build("YM2h", 2, 8)
    resumed, whole = system.scan([6, 4, 2], out=path, resume=True), system.scan([6, 4, 2])
    assert resumed.stopped is None
    assert_allclose(resumed["xyXY"], whole["xyXY"], rtol=0, atol=1e-12)


def test_a_stored_state_answers_for_any_word_and_starts_a_scan(system, tmp_path):
    system.scan(4, out=tmp_path / "a.h5")
    straight = system.scan([4, 3], "AxyXAY", tolerance=1e-10)
    assert csva.load(tmp_path / "a.h5").state["xyXAYA"] == pytest.approx(
        straight["AxyXAY"][0], abs=1e-7
    )
    assert_allclose(system.scan(3, start=tmp_path / "a.h5").energy, straight.energy[1], atol=1e-7)
    with pytest.raises(csva.InputError, match="strong to weak"):
        system.scan(5, start=tmp_path / "a.h5")
    with pytest.raises(csva.InputError, match="must be the same"):
        csva.build("YM2h", 2, 12).scan(3, start=tmp_path / "a.h5")


def test_a_file_is_never_replaced_unasked(system, tmp_path):
    path = tmp_path / "a.h5"
    result = system.scan(4, out=path)
    before = path.read_bytes()
    for attempt in (lambda: result.save(path), lambda: system.scan(5, out=path)):
        with pytest.raises(csva.InputError, match="exists"):
            attempt()
    with pytest.raises(csva.InputError, match="differs in lambda"):
        system.scan(5, out=path, resume=True)
    assert path.read_bytes() == before
    assert [file.name for file in tmp_path.iterdir()] == ["a.h5"]


@pytest.mark.parametrize("fault", ["cut", "altered", "future"])
def test_a_damaged_result_is_refused(system, tmp_path, fault):
    path = tmp_path / "a.h5"
    system.scan(4, out=path)
    with h5py.File(path, "r+") as file:
        file["points/energy"][0] += fault == "altered"
        file.attrs["format"] += fault == "future"
    if fault == "cut":
        path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(csva.StorageError, match="upgrade" if fault == "future" else "damaged"):
        csva.load(path)


@pytest.mark.parametrize("rewritten", [False, True])
def test_a_result_loads_with_the_users_own_datasets_and_while_they_are_added(stored, rewritten):
    expected = csva.load(stored)
    if rewritten:
        expected.save(stored, overwrite=True)
    with h5py.File(stored, "r+") as file:
        for name in ["fit", "points/fit", "my/fit"] + ["state/fit"] * rewritten:
            file[name] = [1.0, 2.0]
        file["link"] = h5py.ExternalLink("absent.h5", "/")
        file.flush()
        assert csva.load(stored).to_json() == expected.to_json()


def test_a_file_that_is_half_written_by_another_program_is_in_use(stored):
    os.truncate(stored, 5000)
    with stored.open("rb+") as holder:
        fcntl.flock(holder, fcntl.LOCK_EX)
        with pytest.raises(csva.StorageError, match="in use"):
            csva.load(stored)


@pytest.mark.parametrize("number", [errno.EMFILE, errno.EACCES, errno.EIO, errno.ESTALE])
def test_a_file_that_cannot_be_read_is_not_called_damaged(stored, number, monkeypatch):
    monkeypatch.setattr(Path, "open", failing(number))
    with pytest.raises(csva.StorageError, match=f"cannot read .*: {os.strerror(number)}$"):
        csva.load(stored)


def test_text_is_never_taken_for_a_switch_that_is_on(system, stored):
    before = stored.read_bytes()
    for use in (
        lambda: system.scan(6, out=stored, overwrite="no"),
        lambda: csva.load(stored).to_csv(stored, overwrite="False"),
        lambda: csva.build("QCD2h", pi_flux="false"),
    ):
        with pytest.raises(csva.InputError, match="True or False"):
            use()
    assert stored.read_bytes() == before


@pytest.mark.parametrize("name", ["table.tex", "table.md", "figure.eps"])
def test_a_result_is_not_stored_under_the_name_of_a_table_or_a_figure(system, tmp_path, name):
    with pytest.raises(csva.InputError, match="stored as HDF5"):
        system.scan(6, out=tmp_path / name)


def test_a_damaged_file_is_not_taken_for_the_kind_that_its_text_names(tmp_path):
    (tmp_path / "a.h5").write_bytes(b"\x89HDF, and a remark on a csva ensemble")
    with pytest.raises(csva.StorageError, match="damaged"):
        load_result(tmp_path / "a.h5")


def test_another_kind_of_file_is_not_called_damaged(tmp_path):
    (tmp_path / "text").write_text("lambda,energy")
    h5py.File(tmp_path / "hdf5", "w").close()
    for name in ("text", "hdf5"):
        with pytest.raises(csva.StorageError, match="not a csva result") as caught:
            csva.load(tmp_path / name)
        assert "is damaged" not in str(caught.value)


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_link(stored, mode):
    link = stored.with_name("link.h5")
    link.symlink_to(stored)
    stored.chmod(mode)
    os.utime(stored, (0, 0))
    csva.load(stored).save(link, overwrite=True)
    assert (stored.stat().st_mode & 0o777, link.is_symlink()) == (mode, True)
    assert stored.stat().st_mtime > 0


def test_a_write_protected_file_stays(stored, monkeypatch):
    monkeypatch.setattr(os, "access", lambda *_: False)  # No mode would stop root.
    with pytest.raises(csva.InputError, match="write-protected"):
        csva.load(stored).save(stored, overwrite=True)


@pytest.mark.parametrize(
    ("call", "number"),
    [
        ("fsync", errno.EINVAL),
        ("chmod", errno.EPERM),
        ("chown", errno.EPERM),
        ("replace", errno.EBUSY),
    ],
)
def test_a_file_system_may_lack_what_is_not_essential(stored, call, number, monkeypatch):
    result = csva.load(stored)
    stored.write_text("old")
    monkeypatch.setattr(os, call, failing(number))
    result.save(stored, overwrite=True)
    assert csva.load(stored).to_json() == result.to_json()
    assert list(stored.parent.iterdir()) == [stored]


def test_each_format_goes_where_it_belongs(stored):
    result, table, stream = csva.load(stored), stored.with_suffix(".csv"), io.StringIO()
    for wrong, cause in ((table, "HDF5"), (stream, "not the name"), (None, "not the name")):
        with pytest.raises(csva.InputError, match=cause):
            result.save(wrong)
    result.to_csv(table), result.to_csv(stream)
    assert stream.getvalue() == table.read_text()


def test_an_unsaved_result_comes_back_from_a_worker(stored):
    error = pickle.loads(pickle.dumps(UnsavedError("full", csva.load(stored))))
    assert (str(error), error.result.to_json()) == ("full", csva.load(stored).to_json())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("stop", "method", "status"),
    [
        (signal.SIGKILL, "continuation", -9),
        (signal.SIGTERM, "newton", 143),
        (signal.SIGINT, "continuation", 130),
    ],
)
def test_a_killed_scan_resumes_to_the_same_numbers(system, stop, method, status, tmp_path, capsys):
    path, grid = tmp_path / "a.h5", "10:2.5:0.5"
    whole = system.scan(grid, method=method)
    line = f"run YM2h --observables 12 --lambda {grid} --method {method} --out {path} --resume"
    process = start(line, STANDING_STILL)
    wait_until(lambda: path.exists() and len(csva.load(path)) >= 3, process)
    process.send_signal(stop)
    finish(process, status)
    assert len(csva.load(path)) < len(whole)
    assert "interruption" in csva.load(path).stopped
    resumed = document(line, capsys)
    assert resumed["stopped"] is None
    assert resumed["evaluations"] < whole.evaluations + 20
    numbers = np.array([[p["energy"], p["values"]["xyXY"]] for p in resumed["points"]])
    assert_allclose(numbers.T, [whole.energy, whole["xyXY"]], rtol=0, atol=1e-12)


@pytest.mark.slow
def test_points_are_printed_even_if_the_disk_is_full(system, tmp_path):
    system.scan(4)
    line = f"run YM2h --observables 12 --lambda 5,4 --json --out {tmp_path}/a.h5"
    full = start(line, disk_of(2000))
    out, err = finish(full, 2)
    assert "cannot write" in err
    assert len(json.loads(out)["points"]) == 2
    assert not list(tmp_path.iterdir())


def test_a_master_field_of_format_2_opens_with_its_matrices():
    result = csva.load(ROOT / "tests" / "formats" / "2-master.h5")
    assert abs(result["x"][0] - csva.exact.value("YM1h", "x", 4)) < 4 * result.errors["x"][0]
    real, imaginary = result.state.links[0, 0].reshape(2, 13, 13)
    link = real + 1j * imaginary
    assert_allclose(link @ link.conj().T, np.eye(13), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["continuation", "newton"])
def test_an_interruption_keeps_the_masses_that_are_done_at_a_coupling(
    method, tmp_path, monkeypatch
):
    from csva.loops.scan.fermions import FermionScan

    system = csva.build("QCD2h", 2, 8, fermion_generators=1, fermion_observables=6)
    options, measure = {"mass": [4, 3, 2], "method": method}, FermionScan.measure
    whole, path = system.scan([8, 6], **options), tmp_path / "a.h5"

    def interrupted(self, point, *rest):
        for k, measured in enumerate(measure(self, point, *rest)):
            if (point.coupling, k) == (6, 2):
                raise KeyboardInterrupt
            yield measured

    with monkeypatch.context() as patch:
        patch.setattr(FermionScan, "measure", interrupted)
        with pytest.raises(KeyboardInterrupt):
            system.scan([8, 6], **options, out=path)
    assert len(csva.load(path)) == 5
    resumed = system.scan([8, 6], **options, out=path, resume=True)
    assert resumed.masses.tolist() == whole.masses.tolist()
    assert_allclose(resumed.condensate, whole.condensate, atol=1e-12)
