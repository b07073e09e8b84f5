"""What is compiled is compiled once, and would compile for a GPU."""

import gc
import json
import os
import re
import runpy
import subprocess
import sys
from functools import lru_cache

import jax
import jax.monitoring
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva_kernels.devices import jitting
from csva_kernels.devices.jitting import jit
from csva_kernels.devices.placement import Placement
from csva_kernels.flow.solving import solve
from csva_kernels.gauge import hmc
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.sparse.polynomials import PaddedPolynomials
from csva_kernels.tape import launches, replicas
from harness import ROOT
from shapes import shape_of


@pytest.fixture
def compilations():
    names = []

    def listen(event, duration_secs, fun_name="", **_):
        if event.startswith("/jax/core/compile/"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


@pytest.fixture
def folder(tmp_path):
    """Where programs are stored. JAX's own cache, once open, stays where it was."""
    jax.jit(lambda x: x + 1)(1)
    callers = jax.config.values["jax_compilation_cache_dir"]
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path / "csva"
    jax.config.update("jax_compilation_cache_dir", callers)


def applied(function, state):
    return function(state)


def total(vector):
    return jax.numpy.sum(vector)


def squares(shape=(2,)):
    """(a, b) -> (a², 3 b²)."""
    arrays = np.int32([0, 1]), np.float32([1, 3]), np.int32([[0, 0], [1, 1]])
    return PaddedPolynomials.of(*arrays, shape, Placement(None))


STATE = np.array([2, 5], np.float32)


@pytest.mark.parametrize("method", ["continuation", "newton"])
def test_a_second_scan_compiles_nothing(method, compilations):
    csva.build("YM2h", 2, 8).scan([8, 6], spectrum="A1+", method=method)
    jax.jit(lambda x: x + 1)(1)
    assert compilations
    compilations.clear()
    other = csva.build("YM2h", 2, 8).scan(
        [9, 7, 5], words=["xxyXXY"], spectrum="all", method=method
    )
    assert (len(other), compilations) == (3, [])


def test_a_stored_program_is_not_traced_again(folder, compilations):
    for traced in (True, False):
        compilations.clear()
        assert_allclose(jit(applied)(squares(), STATE), [4, 75])
        assert any("applied" in name for name in compilations) == traced


def test_the_master_fields_programs_are_stored_by_their_model(folder, compilations):
    links = np.tile(np.float32([[1, 0, 0, 1], [0, 0, 0, 0]]), (1, 2, 1, 1))
    plaquette = (((bytes([0, 2, 1, 3]), 1.0),),)
    for flux, traced in ((0, True), (1, True), (0, False), (1, False)):
        launches.compiled.cache_clear()
        compilations.clear()
        fixed = (TwistedModel(2, ((0, flux), (0, 0)), ()), plaquette)
        found = replicas.Replicas(1, 1).map(hmc.loops, fixed, (links,))
        assert_allclose(found, [[[(-1) ** flux, 0]]], atol=1e-6)
        assert any("loops" in name for name in compilations) == traced


@pytest.mark.parametrize("size", [1, 7, 100, 101])
def test_a_steps_linear_solve_pivots_and_agrees_with_numpy(size, folder):
    random = np.random.default_rng(size)
    matrix, vector = random.normal(size=(size, size)), random.normal(size=size)
    matrix[0, 0] *= size == 1
    with jax.enable_x64(True):
        for _ in range(2):  # The second is the stored program.
            found = jit(solve)(jax.numpy.array(matrix), vector)
            assert_allclose(found, np.linalg.solve(matrix, vector), rtol=1e-8)


def test_what_shapes_a_program_has_its_own_file(folder):
    assert jit(applied)(squares(), STATE).shape == (2,)
    assert jit(applied)(squares((2, 1)), STATE).shape == (2, 1)
    assert_allclose(jit(applied)(squares(), STATE.astype(np.int32)), [4, 75])
    assert_allclose(jit(applied)(lambda x: 2 * x, jax.numpy.array(STATE)), [4, 10])
    assert len(list(folder.iterdir())) == 3


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-9], lambda b: b[:99] + b[100:]])
def test_a_damaged_program_is_replaced(folder, damage, compilations):
    jit(applied)(squares(), STATE)
    (file,) = folder.iterdir()
    file.write_bytes(damage(file.read_bytes()))
    for traced in (True, False):
        compilations.clear()
        assert_allclose(jit(applied)(squares(), STATE), [4, 75])
        assert any("applied" in name for name in compilations) == traced


def test_the_least_recently_used_programs_make_room(folder, monkeypatch):
    jit(applied)(squares(), STATE)
    (used,) = folder.iterdir()
    jit(applied)(squares((2, 1)), STATE)
    (unused,) = set(folder.iterdir()) - {used}
    os.utime(used, (0, 0)), os.utime(unused, (1, 1))
    jit(applied)(squares(), STATE)
    monkeypatch.setattr("csva_kernels.devices.programs.MOST_BYTES", 2.5 * used.stat().st_size)
    jit(applied)(squares((1, 2)), STATE)
    assert (used.exists(), unused.exists(), len(list(folder.iterdir()))) == (True, False, 2)


@pytest.mark.long
@pytest.mark.parametrize("nameless", [False, True])
def test_only_the_programs_used_last_stay_loaded(nameless, folder, monkeypatch):
    monkeypatch.setattr(jitting, "_slot", lru_cache(2)(jitting._slot.__wrapped__))
    kernel = jit((lambda f, x: f(x)) if nameless else applied)

    def loaded_after(ones):
        assert_allclose(np.ravel(np.array(kernel(squares((2,) + (1,) * ones), STATE))), [4, 75])
        gc.collect()
        return len(jax.devices()[0].client.live_executables())

    counts = [loaded_after(ones) for ones in range(6)]
    assert counts[0] < counts[1] == counts[-1]


@pytest.mark.long
def test_jax_forgets_the_traces_of_programs_that_are_long_gone(folder, monkeypatch):
    def traces_after(size):
        assert jit(total)(jax.device_put(np.ones(size, np.float32))) == size
        gc.collect()
        return sum(type(item).__name__ == "Jaxpr" for item in gc.get_objects())

    monkeypatch.setattr(jitting, "_slot", lru_cache(2)(jitting._slot.__wrapped__))
    monkeypatch.setattr(jitting, "MOST_TRACED", 2)
    counts = [traces_after(size) for size in range(7, 13)]
    assert counts[2] > counts[1] == counts[3] == counts[5]


def test_programs_need_nowhere_to_be_stored(folder):
    folder.write_text("not a folder")
    assert_allclose(jit(applied)(squares(), STATE), [4, 75])


@pytest.mark.slow
def test_a_later_process_traces_no_integrator_and_leaves_jaxs_settings_alone(tmp_path):
    code = (
        "modules = ('diffrax', 'equinox');"
        "import csva, jax, json, sys; before = dict(jax.config.values);"
        " energy = csva.build('YM2h', 2, 8).scan(6).energy[0]; assert before == jax.config.values;"
        " print(json.dumps([energy, [m in sys.modules for m in modules]]))"
    )
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}

    def run():
        return json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))

    energy, (traced, *_) = run()
    assert traced
    for file in (tmp_path / "csva").iterdir():  # JAX's own cache still has them.
        file.unlink()
    assert run()[0] == energy
    assert run() == [energy, [False, False]]


@pytest.mark.slow
def test_the_loop_lists_kernels_lower_for_cuda_and_only_a_stream_calls_the_host():
    calls = runpy.run_path(str(ROOT / "benchmarks" / "loop_kernels.py"))["calls"]
    with jax.enable_x64(True):
        for name, (kernel, arguments) in calls("YM2h", 2, 8).items():
            if name.startswith("streamed"):  # jax.export could not serialise a callback.
                module = jax.jit(kernel).lower(*arguments).as_text()
            else:
                exported = jax.export.export(jax.jit(kernel), platforms=["cuda"])
                module = exported(*arguments).mlir_module()
            assert ("callback" in module) == name.startswith("streamed"), name
            assert "cusolver" not in module, name
            # diffrax and the solve write single lines, by a scatter whose indices are unique.
            assert not re.search(r"stablehlo.scatter.*unique_indices = false", module), name
            assert not shape_of(kernel, arguments).shortened, name


def test_the_compilers_options_for_a_cpu_are_not_given_to_a_gpu(monkeypatch):
    assert jitting._options(small=True)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    assert jitting._options(small=True) == {}
