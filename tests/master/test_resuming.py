"""Master-field work that is cut short goes on, to the numbers of an unbroken job."""

import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csva
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.generators import basis_of
from csva.studies.deconfinement import search as thermal
from csva.studies.deconfinement.journal import Journal
from csva.theory.theories import theory_named
from csva_kernels.tape.replicas import Replicas
from harness import ROOT, master

slow = pytest.mark.slow


@pytest.fixture
def counted(monkeypatch):
    """Counts the pieces of work on the devices, and may cut one short. A block is one step."""
    monkeypatch.setattr("csva.master.run.blocks.BLOCK_SECONDS", 0)
    monkeypatch.setattr("csva.master.run.blocks._WORK_PER_PAUSE", 0)
    apply = Replicas.apply

    @contextmanager
    def counting(last=None):
        pieces = []

        def watched(*arguments):
            if len(pieces) == last:
                raise KeyboardInterrupt
            pieces.append(None)
            return apply(*arguments)

        with monkeypatch.context() as patch:
            patch.setattr(Replicas, "apply", watched)
            yield pieces

    return counting


def broken_and_resumed(work, counted, tmp_path, before_the_end):
    """(the unbroken result, the resumed one, how many pieces of work were done twice)."""
    with counted() as pieces:
        whole = work(out=tmp_path / "whole.h5", resume=True)
    with pytest.raises(KeyboardInterrupt), counted(len(pieces) - before_the_end):
        work(out=tmp_path / "cut.h5", resume=True)
    with counted() as later:
        resumed = work(out=tmp_path / "cut.h5", resume=True)
    return whole, resumed, len(later) - before_the_end


@slow
@pytest.mark.parametrize(
    ("theory", "asked", "before_the_end", "step"),
    [
        ("YM1h", {"spectrum": "A1+", "project": True}, 3, 2),
        ("YM1h", {"spectrum": "A1+", "project": True}, 19, 2),
        ("QCD1h", {"spectrum": "pi"}, 3, 2),
        ("YM1e", {}, 50, 15),
    ],
    ids=["in the projection", "in the tuning", "among quarks", "in the free energy"],
)
def test_a_scan_loses_only_the_step_under_way(
    theory, asked, before_the_end, step, counted, tmp_path
):
    def scan(**files):
        return master(theory, 13).scan([5, 4], samples=7, replicas=4, **asked, **files)

    whole, resumed, lost = broken_and_resumed(scan, counted, tmp_path, before_the_end)
    assert 0 <= lost < step
    assert (resumed.points, resumed.request) == (whole.points, whole.request)
    assert resumed.evaluations == whole.evaluations


@pytest.mark.parametrize("before_the_end", [2, 9, 17], ids=["drawing", "tuning", "early"])
def test_a_requeued_ensemble_has_the_draws_of_an_unbroken_one(before_the_end, counted, tmp_path):
    def sample(**files):
        return master("YM1h", 13).sample(4, samples=5, replicas=2, **files)

    whole, resumed, lost = broken_and_resumed(sample, counted, tmp_path, before_the_end)
    assert 0 <= lost < 2
    assert_array_equal(resumed.links[1], whole.links[1])
    assert resumed.to_json() | {"file": ""} == whole.to_json() | {"file": ""}
    with counted() as pieces:
        assert sample(out=resumed.path, resume=True).draws.tolist() == [5, 5]
    assert not pieces


def test_only_the_same_job_resumes_an_ensemble(tmp_path):
    system, same = master("YM1e", 13), {"samples": 4, "out": tmp_path / "a.h5", "resume": True}
    system.sample(3, replicas=2, **same)
    before = same["out"].read_bytes()
    with pytest.raises(csva.InputError, match=r"differs in λ, seed, replicas, thinning$"):
        system.sample(4, seed=1, replicas=3, thin=2, **same)
    with pytest.raises(csva.InputError, match=r"differs in theory, matrix size"):
        master("YM2e", 21).sample(3, **same)
    with pytest.raises(csva.InputError, match="nothing to resume"):
        system.sample(3, resume=True)
    assert same["out"].read_bytes() == before
    assert system.sample(3, **same | {"samples": 6}).draws.tolist() == [6, 6]


def test_extending_a_job_that_was_killed_early_first_ends_the_least_tuning(counted, tmp_path):
    system = master("YM1h", 13)
    with counted() as pieces:
        whole = system.sample(4, samples=4, replicas=2)
    with pytest.raises(KeyboardInterrupt), counted(len(pieces) - 15):
        system.sample(4, samples=4, replicas=2, out=tmp_path / "a.h5")
    assert_array_equal(csva.load(tmp_path / "a.h5").extend(samples=4).links[0], whole.links[0])


@slow
def test_a_slabs_search_is_replayed_from_its_journal(counted):
    theory, stored = theory_named("YM3e"), []

    def search(journal):
        return thermal.transition(theory, 2, 8, Replicas(1, 2), 1, 0, journal)._replace(seconds=0)

    with counted() as pieces:
        whole = search(Journal(stored.append))
    journal = stored[-9]
    with counted() as later:
        assert search(Journal.unpack(journal, None)) == whole
    assert 0 < len(later) <= 8 * 5 < len(pieces)


@slow
def test_a_released_ensemble_outlives_a_change_of_the_basis(monkeypatch, tmp_path):
    def measured(name):
        path = shutil.copy(ROOT / "tests" / "formats" / "ensemble-1.h5", tmp_path / name)
        longer = csva.load(path).extend(samples=1)
        merged = csva.merge([longer, csva.load(other.path)], tmp_path / f"merged-{name}")
        return merged, merged.result(spectrum="A1+", project=False)

    other = csva.load(ROOT / "tests" / "formats" / "ensemble-1.h5").like(seed=77, samples=4)
    right = measured("a.h5")[1]
    usual = Ansatz._state_basis.func

    def reordered(ansatz):
        return basis_of(ansatz.theory, ansatz.smearing.state, False, usual(ansatz).loops[::-1])

    monkeypatch.setattr(Ansatz, "_state_basis", property(reordered))
    merged, result = measured("b.h5")
    assert merged._stored.metadata.ansatz.stored_loops
    assert_array_equal(result.history("energy"), right.history("energy"))
    assert_allclose(result["A1+"], right["A1+"], rtol=1e-4)
    with pytest.raises(csva.InputError, match="basis of another version"):
        merged.like(seed=78)


def test_samples_that_would_take_years_are_said_to_at_once(monkeypatch, caplog):
    def begun(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr("csva.master.tuning.phases.Tuning.begun", begun)
    with pytest.raises(KeyboardInterrupt):
        master("YM1e", 13).scan(3, samples=10**7, replicas=10**4)
    assert "years" in caplog.text
    assert np.isfinite(float(caplog.text.split("about ")[1].split()[0]))


@slow
def test_a_scan_that_is_resumed_with_fewer_samples_still_takes_those_that_give_errors(
    counted, tmp_path
):
    system, asked = master("YM1h", 13), {"spectrum": "A1+", "replicas": 4, "resume": True}
    with counted() as pieces:
        system.scan(4, samples="8+9", out=tmp_path / "whole.h5", **asked)
    with pytest.raises(KeyboardInterrupt), counted(len(pieces) - 2 * 7):
        system.scan(4, samples="8+9", out=tmp_path / "a.h5", **asked)
    resumed = system.scan(4, samples=4, out=tmp_path / "a.h5", **asked)
    assert resumed.points == system.scan(4, samples="8+8", **asked | {"resume": False}).points


@slow
def test_a_measurement_goes_on_among_chains_of_unequal_lengths(counted, tmp_path):
    short = master("YM1h", 13).sample(4, samples=4, replicas=2)
    both = csva.merge([short, short.like(seed=1, samples=7)], tmp_path / "both.h5")

    def measured(**files):
        return both.result(spectrum="A1+", project=True, **files)

    whole, resumed, lost = broken_and_resumed(measured, counted, tmp_path, 2)
    assert (resumed, lost) == (whole, 0)
    assert csva.load(tmp_path / "cut.h5") == whole == measured()
    with pytest.raises(csva.InputError, match="would replace the ensemble"):
        measured(out=both.path, overwrite=True)
    both.extend(samples=1)
    with pytest.raises(csva.InputError, match="differs in samples"):
        measured(out=tmp_path / "cut.h5", resume=True)
