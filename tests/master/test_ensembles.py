"""Ensembles: what is measured on them, and what happens to their files."""

import fcntl
import json
import shutil
import signal
import subprocess
import sys
import tracemalloc
from itertools import count

import h5py
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import csva
from csva.files.journal import JournaledFile
from csva.files.locks import sole_writer
from csva.master.ensemble import file as files
from csva.master.hmc.links import Hardware
from csva_kernels.tape.replicas import Replicas
from harness import (
    ROOT,
    assert_within_errors,
    command,
    disk_of,
    document,
    finish,
    master,
    start,
    wait_until,
)

slow = pytest.mark.slow
LINE = "sample YM1e --matrix-size 13 --lambda 3"


def plaquette(field):
    return field.loop("xyXY").real


@pytest.fixture(scope="module")
def plane():
    return master("YM2e", 34).sample(1.5, samples="8+24", seed=1)


@pytest.fixture(scope="module")
def short():
    return master("YM1e", 13).sample(3, samples=4, seed=1)


@pytest.fixture
def path(short, tmp_path):
    shutil.copy(short.path, tmp_path / "a.h5")
    return tmp_path / "a.h5"


class TestMeasuring:
    def test_a_users_function_gives_the_exact_loops(self, plane):
        found = plane.measure(lambda f: {"small": f.loop("xyXY"), "long": [f.loop("2x1").real]})
        exact = csva.exact.value("YM2e", "xyXY", 1.5)
        for number, right in [(found["small"].real, exact), (found["small"].imag, 0)]:
            assert abs(number.value - right) < 4 * number.dvalue < 0.01
        assert set(found["small"].real.tag) == {"tau_int", "effective_samples", "r_hat"}

    def test_a_ratio_keeps_its_correlations(self, plane):
        """In two dimensions W(2, 1) = W(1, 1)², so most of their noise is shared."""
        small, long = plane.measure(plaquette, lambda field: field.loop("2x1").real)
        (ratio := long / small**2).gamma_method()
        apart = np.hypot(long.dvalue / long.value, 2 * small.dvalue / small.value)
        assert abs(ratio.value - 1) < 4 * ratio.dvalue < 0.8 * 4 * apart

    def test_the_links_and_the_twist_give_the_same_plaquettes_in_numpy(self, plane):
        U, V = np.moveaxis(plane.links[:, -3:], 2, 0)
        assert (U.shape, U.dtype) == ((8, 3, 34, 34), np.complex64)
        traces = np.einsum("rdij,rdij->rd", U @ V, (V @ U).conj()) * plane.twist[0, 1] / 34
        assert_allclose(traces.real, plane.history(plaquette)[:, -3:], atol=1e-5)
        assert_array_equal(plane.links[2, -1][1], V[2, -1])

    def test_h5py_alone_reads_the_links_and_all_that_defines_them(self, plane):
        with h5py.File(plane.path) as file:
            about = json.loads(file["description"][()])
            assert_array_equal(file["links"][1, 5], plane.links[1, 5])
            assert_array_equal(file["twist"], plane.twist)
            assert (file.attrs["format"], file.attrs["version"]) == (1, csva.__version__)
        assert about["action"] == [["xyXY", 2]]
        assert {"twist", "smearing", "lambda"} <= set(about)
        assert {replica["seed"] for replica in about["replicas"]} == {1}

    def test_stored_links_are_read_with_their_own_twist(self, plane, monkeypatch):
        expected = plane.history(plaquette, every=12)
        for module in ("ansatz.ansatz", "ansatz.truncation", "lattice.twist"):
            monkeypatch.setattr(f"csva.master.{module}.twist_of", lambda *_: None)
        assert_array_equal(csva.load(plane.path).history(plaquette, every=12), expected)

    def test_the_eigenvalues_of_the_plaquette_are_gross_and_wittens(self, plane):
        found = plane.eigenvalues("1x1,3x3", bins=12)
        fine = found.angles[:, None] + np.pi / 6 * ((np.arange(200) + 0.5) / 200 - 0.5)
        exact = csva.exact.eigenvalue_density(1.5, fine).mean(axis=1)
        assert exact.sum() * np.pi / 6 == pytest.approx(1, abs=1e-3)
        # An edge is smooth over K^(-2/3), which leaks about 1/20 of an eigenvalue past it.
        assert (np.abs(found.density["1x1"] - exact) < 4 * found.errors["1x1"] + 0.1 / 34).all()
        assert found.errors["1x1"].max() < 0.005
        edge = 2 * np.arcsin((1.5 / 2) ** 0.5)
        assert 0 < found.gap["1x1"][0] - 2 * (np.pi - edge) < 6 * 34 ** (-2 / 3)
        assert found.gap["3x3"][0] < 3 * 2 * np.pi / 34
        assert "plaquette, exact" in [line.get_label() for line in found.plot().axes[0].lines]

    def test_a_fields_smearing_is_that_of_the_manual(self, plane):
        U, z = plane.links[0, 0], np.array([plane.twist[0, 1], plane.twist[1, 0]])[:, None, None]
        V = U[::-1]
        staples = z.conj() * V @ U @ V.conj().mT + z * V.conj().mT @ U @ V
        X = U + 0.4 / 4 * (staples - U @ staples.conj().mT @ U)
        smeared = plane.history(lambda field: field.smeared(1).links, every=24)
        assert_allclose(smeared[0, 0], (3 * X - X @ X.conj().mT @ X) / 2, atol=1e-5)

    @pytest.mark.parametrize(
        ("function", "cause"),
        [
            ("xyXY", "function of the field"),
            (lambda field: np.trace(np.array(field.links[0])), "cannot trace"),
            (lambda field: field.loop("xy"), "not closed"),
            (lambda field: field.loop("xzXZ"), "z"),
            (lambda field: jnp.log(-jnp.abs(field.loop("xyXY"))), "not finite"),
            (lambda field: None, "must return numbers"),
        ],
    )
    def test_a_function_that_cannot_be_measured_is_refused(self, plane, function, cause):
        with pytest.raises(csva.InputError, match=cause):
            plane.measure(function)

    def test_memory_does_not_grow_with_the_length(self, plane, monkeypatch):
        monkeypatch.setattr(files, "BLOCK_BYTES", 1)
        plane.history(plaquette, every=24)
        draws = plane._source(1).draws(Hardware(Replicas(1, 1), np.float32))
        tracemalloc.start()
        assert sum(1 for _ in draws) == 24
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < plane.path.stat().st_size / 3

    def test_a_result_has_obs_histories_and_their_mixing(self, plane, tmp_path, capsys):
        words = ",".join(csva.creutz_words(2))
        printed = document(f"measure {plane.path} --word {words} --out {tmp_path}/r.h5", capsys)
        result, exact = csva.load(tmp_path / "r.h5"), csva.exact.value("YM2e", "xyXY", 1.5)
        assert result.to_json() == printed
        assert_within_errors(result, "xyXY", exact, 0.002)
        assert set(printed["points"][0]["sampling"]) == set(result.errors) - {"flow_scale"}
        (number,) = result.obs("yXYx")
        assert (number.value, number.dvalue) == pytest.approx(
            (result["xyXY"][0], result.errors["xyXY"][0])
        )
        assert_allclose(result.history("xyXY"), plane.history(plaquette), atol=1e-5)
        (chi,), (error,) = csva.creutz_ratio(result, 2, errors=True)
        assert abs(chi + np.log(exact)) < 4 * error < 0.1
        lines = command(f"table {tmp_path}/r.h5 --history", capsys)[1].splitlines()
        assert (lines[0].split(",")[:4], len(lines)) == (
            ["lambda", "replica", "draw", "energy"],
            1 + 8 * 24,
        )
        assert command(f"plot {tmp_path}/r.h5 --history", capsys)[0] == 0


@slow
def test_a_run_is_an_ensemble_and_its_measurement():
    system, asked = master("YM2h", 21), {"spectrum": "A2-", "potential": True}
    stored = system.sample(4, samples=5, seed=2).result("2x1", **asked).to_json()
    run = system.scan(4, "2x1", samples=5, seed=2, **asked).to_json()
    assert stored["points"] == run["points"]
    assert set(stored) == set(run)


def test_extending_gives_the_draws_of_one_longer_job(path):
    longer = master("YM1e", 13).sample(3, samples="8+7", seed=1)
    assert_array_equal(csva.load(path).extend(samples=3).links, longer.links)


@pytest.mark.parametrize("theory", ["YM1e", pytest.param("YM1h", marks=slow)])
def test_a_replica_depends_on_no_other(theory):
    two, five = (master(theory, 13).sample(1.5, samples=4, replicas=n) for n in (2, 5))
    assert_array_equal(two.links, five.links[:2])
    assert len(np.unique(five.links[:, 0, 0, 0, 0])) == 5


@pytest.mark.slow
def test_merged_jobs_keep_their_chains_and_have_the_error_of_their_sum(path, capsys):
    b, whole = path.with_name("b.h5"), path.with_name("all.h5")
    document(f"sample --extend {path} --samples 20", capsys)
    document(f"sample --like {path} --seed 2 --out {b}", capsys)
    assert document(f"merge {path} {b} --out {whole}", capsys)["draws"] == [24] * 16
    parts = [csva.load(own) for own in (path, b, whole)]
    assert_array_equal(parts[2].links, np.concatenate([parts[0].links, parts[1].links]))
    first, second, both = (own.measure(lambda field: field.loop("x").real) for own in parts)
    assert both.value == pytest.approx((first.value + second.value) / 2)
    assert both.dvalue == pytest.approx(np.hypot(first.dvalue, second.dvalue) / 2, rel=0.25)
    assert abs(both.value - 1 / 3) < 4 * both.dvalue


def test_jobs_of_unequal_lengths_merge_and_go_on(short, tmp_path):
    other = short.like(seed=5, samples=9, replicas=3)
    both = csva.merge([short, other], tmp_path / "all.h5").extend(samples=2)
    assert both.draws.tolist() == [6] * 8 + [11] * 3
    assert np.isnan(both.history(lambda field: field.loop("x").real)).sum() == 8 * 5
    assert_within_errors(both.result(), "x", 1 / 3, 0.02)
    assert_array_equal(both.links[8:], other.extend(samples=2).links)


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ("--seed 1", "8 chains of seed 1 would be there twice"),
        ("--seed 2 --lambda 4", "differ in lambda"),
        ("--seed 2 --term xx=0.1", "differ in terms"),
        ("--seed 2 --thin 2", "differ in thinning"),
    ],
)
def test_unlike_ensembles_and_doubled_chains_are_not_merged(path, other, cause, capsys):
    b, whole = path.with_name("b.h5"), path.with_name("all.h5")
    document(f"{LINE} --samples 4 {other} --out {b}", capsys)
    status, _, err = command(f"merge {path} {b} --out {whole}", capsys)
    assert (status, whole.exists()) == (2, False)
    assert cause in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"{LINE} --out {{a}}", "exists"),
        (LINE, "--out"),
        (f"{LINE},2 --out {{b}}", "one coupling"),
        (f"{LINE} --budget 1e30 --out {{b}}", "budget"),
        (f"{LINE} --budget 9 --samples 9 --out {{b}}", "one of them"),
        (f"{LINE} --samples 10000000 --replicas 10000 --out {{b}}", "GB"),
        ("sample --extend {a} --lambda 2", "takes no --lambda"),
        ("sample --extend {b}", "no"),
        ("sample --like {a} --out {b}", "--seed"),
        ("sample --like {a} --seed 1 --out {b}", "already has"),
        ("sample --like {a} --seed 2 --out {a} --overwrite", "would replace"),
        ("measure {a} --out {a} --overwrite", "would replace"),
        ("measure {a} --every 0", "--every"),
        ("measure {a} --spectrum A1+", "Euclidean"),
        ("measure {a} --smear 2", "only --eigenvalues"),
        ("measure {result}", "holds a result"),
        ("merge {a} {result} --out {b}", "all ensembles"),
        ("run YM1e --representation master --start {a}", "ensemble"),
        ("plot {a}", "ensemble"),
    ],
)
def test_what_cannot_be_done_to_an_ensemble_is_refused(path, line, cause, capsys):
    before, names = path.read_bytes(), {"a": path, "b": path.with_name("b.h5")}
    status, out, err = command(line.format(**names, result=ROOT / "tests/formats/2.h5"), capsys)
    assert (status, out, list(path.parent.iterdir())) == (2, "", [path])
    assert cause in err
    assert path.read_bytes() == before


class TestTheFile:
    @pytest.mark.parametrize(
        ("fault", "cause"),
        [("cut", "cut short"), ("bit", "damaged"), ("twist", "damaged"), ("future", "upgrade")],
    )
    def test_a_damaged_one_is_refused_and_left_alone(self, path, fault, cause):
        with h5py.File(path, "r+") as file:
            file["twist"][0, 0] += fault == "twist"
            file.attrs["format"] += fault == "future"
            place = file["links"].id.get_chunk_info_by_coord((0, 3, 0, 0, 0)).byte_offset
        content = bytearray(path.read_bytes())
        content[place] ^= fault == "bit"
        path.write_bytes(content := content[: -3000 if fault == "cut" else None])
        for use in (lambda own: own.result(), lambda own: own.extend(samples=1)):
            with pytest.raises(csva.StorageError, match=cause):
                use(csva.load(path))
        assert path.read_bytes() == content

    def test_a_second_writer_is_refused_and_readers_are_not(self, path):
        with sole_writer(path):
            with pytest.raises(csva.StorageError, match="another csva is writing"):
                csva.load(path).extend(samples=1)
            assert csva.load(path).links[0, -1].shape == (1, 13, 13)
        with path.open("rb+") as holder:
            fcntl.flock(holder, fcntl.LOCK_EX)
            with pytest.raises(csva.StorageError, match="another program"):
                csva.load(path).extend(samples=1)
        assert csva.load(path).extend(samples=1).draws.tolist() == [5] * 8

    def test_an_append_that_is_cut_at_any_write_leaves_all_of_it_or_none(self, path, monkeypatch):
        old, content, put = np.array(csva.load(path).links), path.read_bytes(), JournaledFile._put
        block, outcomes = (-old[:, :2], np.ones((8, 2))), set()

        def cut(self, writes):
            for offset, data in writes:
                if data and next(written) == last:
                    put(self, [(offset, data[: len(data) // 2])])
                    raise SystemExit
                put(self, [(offset, data)])

        for last in count():  # noqa: B007
            path.write_bytes(content)
            written = count()
            with monkeypatch.context() as patch:
                patch.setattr(JournaledFile, "_put", cut)
                try:
                    files.append(path, 0, *block)
                    break
                except SystemExit:
                    outcomes.add(length := csva.load(path).links.shape[1])
            files.append(path, 0, *block)
            with h5py.File(path) as file:
                assert_array_equal(file["links"], np.hstack([old, *[block[0]] * (length // 2 - 1)]))
        assert outcomes == {4, 6}

    @slow
    def test_a_killed_job_keeps_its_draws_and_goes_on_to_the_same_ones(self, tmp_path):
        path = tmp_path / "a.h5"
        process = start(f"{LINE} --samples 8+100000 --out {path}")
        wait_until(lambda: path.exists() and csva.load(path).draws.min(), process)
        process.send_signal(signal.SIGKILL)
        finish(process, -9)
        resumed = csva.load(path).extend(samples=4)
        whole = master("YM1e", 13).sample(3, samples=f"8+{resumed.draws[0]}")
        assert_array_equal(resumed.links, whole.links)

    @slow
    def test_a_full_disk_keeps_the_earlier_draws(self, path):
        old = np.array(csva.load(path).links)
        full = start(f"sample --extend {path} --samples 40", disk_of(path.stat().st_size + 60_000))
        assert "earlier draws are safe" in finish(full, 2)[1]
        with h5py.File(path) as file:
            assert_array_equal(file["links"][:, :4], old)
        assert 4 < csva.load(path).extend(samples=1).draws[0] < 44

    @pytest.mark.parametrize("number", range(1, files.FORMAT + 1))
    def test_every_format_so_far_opens_and_goes_on(self, number, tmp_path):
        path = shutil.copy(ROOT / "tests" / "formats" / f"ensemble-{number}.h5", tmp_path)
        found = csva.load(path).measure(plaquette)
        # The leading order of the strong-coupling series is good to 1 % at λ = 4.
        assert abs(found.value - 2 / 4**2) < 4 * found.dvalue < 0.1
        assert csva.load(path).extend(samples=1).draws.tolist() == [5] * 6


@slow
def test_pyerrors_is_not_loaded_by_a_run(tmp_path):
    code = (
        "import sys, csva; csva.build('YM1e', representation='master', matrix_size=13).scan(3);"
        " print('pyerrors' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
