"""A scan inside someone else's program, job or style."""

import io
import os
import pickle
import sys
from contextlib import ExitStack

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import psutil
import pytest

import csva
from csva import budget
from csva.scan import environment
from csva_kernels.devices.settings import thread_pool
from harness import command


@pytest.fixture(scope="module")
def system():
    return csva.build("YM2h", 2, 8)


@pytest.fixture(scope="module")
def plain(system):
    return system.scan(4, spectrum="all")


def test_strict_settings_change_nothing_and_are_left_as_they_were(system, plain):
    strict = [
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
        jax.transfer_guard("disallow_explicit"),
        jax.default_matmul_precision("bfloat16"),
        jax.debug_nans(True),
        jax.debug_infs(True),
        jax.disable_jit(True),
        np.errstate(all="raise"),
    ]
    with ExitStack() as stack:
        for setting in strict:
            stack.enter_context(setting)
        assert system.scan(4, spectrum="all").to_json() == plain.to_json()
        assert (jax.numpy_rank_promotion.value, np.geterr()["under"]) == ("raise", "raise")


def test_a_scan_is_a_constant_under_a_transformation_or_a_mesh(system, plain):
    def scaled(x):
        return x * float(system.scan(4).energy[0])

    assert jax.jit(jax.vmap(jax.grad(scaled)))(jnp.ones(1)) == pytest.approx(plain.energy)
    with jax.set_mesh(jax.make_mesh((3,), ("theirs",))):
        assert scaled(1) == plain.energy[0]
    with pytest.raises(csva.InputError, match="must be a number"):
        jax.jit(system.scan)(4.0)


def test_a_scans_threads_have_its_settings():
    def work():
        return (jnp.ones((2, 2)) + jnp.ones(2)).dtype

    theirs = jax.numpy_rank_promotion.value
    jax.config.update("jax_numpy_rank_promotion", "raise")
    try:
        with environment.scanning(x64=True), thread_pool(2) as pool:
            assert pool.submit(work).result() == np.float64
    finally:
        jax.config.update("jax_numpy_rank_promotion", theirs)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_is_told_to_spawn(system, plain):
    if not (child := os.fork()):
        try:
            system.scan(4)
        except csva.InputError as error:
            os._exit(7 if "spawn" in str(error) else 1)
        finally:
            os._exit(1)
    try:
        assert psutil.Process(child).wait(30) == 7
    except psutil.TimeoutExpired:
        psutil.Process(child).kill()
        raise


@pytest.mark.parametrize("error", [AssertionError(), RuntimeError("Unable to initialize backend")])
def test_a_missing_device_is_named(error, monkeypatch, capsys):
    def devices():
        raise error

    monkeypatch.setattr(jax, "devices", devices)
    status, _, err = command("run YM1e", capsys)
    assert (status, "JAX_PLATFORMS=cpu" in err) == (2, True)


def test_without_a_launcher_jax_is_not_left_to_look_for_one(monkeypatch, capsys):
    monkeypatch.setattr(jax.distributed, "initialize", lambda **_: pytest.fail("it was asked"))
    for name in ("SLURM_LOCALID", "OMPI_MCA_orte_hnp_uri"):
        monkeypatch.delenv(name, raising=False)
    assert "HOST:PORT" in command("run YM1e --distributed", capsys)[2]


def test_a_scan_needs_no_stderr(system, plain, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert system.scan(4).energy == plain.energy


V1, V2 = "cgroup cgroup rw,cpu,memory", "cgroup2 cgroup2 rw"
NO_LIMIT = 9223372036854771712


@pytest.mark.parametrize(
    ("groups", "root", "kind", "limits", "expected"),
    [
        ("0::/job/step/task", "/", V2, {"job": 5, "job/step": 7, "job/step/task": "max"}, 5),
        ("0::/job", "/", V2, {"job": "max", "neighbour": 5}, None),
        ("0::/", "/", V2, {".": 5}, 5),
        ("4:cpu,memory:/job/step\n0::/", "/", V1, {".": NO_LIMIT, "job": 5, "job/step": 9}, 5),
        ("4:cpu,memory:/box/job", "/box", V1, {".": 9, "job": 5}, 5),
        ("nonsense", "/", V2, {".": 5}, None),
    ],
)
def test_the_memory_limit_is_the_least_above_the_process(
    groups, root, kind, limits, expected, tmp_path, monkeypatch
):
    (tmp_path / "cgroup").write_text(groups)
    mounts = f"1 0 8:1 / / rw - ext4 disk rw\n2 1 0:2 {root} {tmp_path}/tree rw shared:9 - {kind}"
    (tmp_path / "mountinfo").write_text(mounts)
    for group, limit in limits.items():
        (folder := tmp_path / "tree" / group).mkdir(parents=True, exist_ok=True)
        (folder / ("memory.max" if kind == V2 else "memory.limit_in_bytes")).write_text(
            f"{limit}\n"
        )
    monkeypatch.setattr(budget, "_PROCESS", tmp_path)
    assert budget.memory_limit() == (expected or psutil.virtual_memory().total)


def test_a_system_that_was_just_compiled_can_be_sent_to_a_worker(own_cache, plain):
    sent = pickle.dumps(csva.build("YM2h", 2, 8))
    assert b"numpy" not in sent
    assert pickle.loads(sent).scan(4).energy == plain.energy


def test_in_tells_whether_a_word_was_reported(plain):
    assert [w in plain for w in ("xyXY", "yXYx", "xxyXXY", "xy?", 0)] == [True, True] + [False] * 3


def test_mass_ratios_are_to_the_scalar_or_to_the_channel_named(system, plain):
    expected = plain.spectrum["A2-"][:, 0] / plain.spectrum["A1+"][:, 0]
    assert expected != 1
    assert csva.mass_ratios(system.scan(4, spectrum="A2-,A1+"))["A2-"] == pytest.approx(expected)
    alone = system.scan(4, spectrum="A2-")
    assert csva.mass_ratios(alone, to="a2m")["A2-"] == 1
    with pytest.raises(csva.InputError, match="lacks the scalar A1"):
        csva.mass_ratios(alone)


def test_a_drawing_is_legible_in_a_dark_style_with_latex():
    with plt.style.context(["dark_background", {"text.usetex": True}]):
        figure = csva.draw("xyXY")
        figure.savefig(io.BytesIO())
    plt.close(figure)
    assert {line.get_color() for line in figure.axes[0].lines} == {"white"}


@pytest.mark.filterwarnings("error:Glyph")
def test_a_plot_is_legible_in_a_dark_style_with_latex_and_a_poor_font():
    result = csva.build("YM1e", 2, 8).scan([4, 3])
    with plt.style.context(["dark_background", {"text.usetex": True, "font.family": "cmss10"}]):
        figure = result.plot()
        figure.savefig(io.BytesIO())
    plt.close(figure)
    assert {line.get_label(): line.get_color() for line in figure.axes[0].lines}["exact"] == "white"
