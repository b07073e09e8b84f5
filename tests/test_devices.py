"""The kernel in all its forms, on several devices and in several processes."""

import json
import os
import socket

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva_kernels import chunks
from csva_kernels.placement import Placement
from harness import finish, start


@pytest.mark.parametrize("packed", [True, False])
@pytest.mark.parametrize(("devices", "stream"), [(1, False), (1, True), (3, False)])
def test_the_kernel_equals_a_plain_sum(packed, devices, stream, monkeypatch):
    monkeypatch.setattr(chunks, "PAGE", 16)
    random = np.random.default_rng(1)
    columns, classes = (random.integers(0, n, (101, 8), np.uint32) for n in (40, 5))
    rows, monomials = (
        np.sort(random.integers(0, 30, 101, np.int32)),
        random.integers(0, 30, (10, 3), np.int32),
    )
    owners, coefficients = random.integers(0, 2, 5, np.int32), random.normal(size=5)
    coefficients[0] = 0  # The padding's class.
    state, c = random.normal(size=30), random.normal(size=2)
    terms = (c[owners] * coefficients)[classes] * np.append(state, state[monomials].prod(axis=1))[
        columns
    ]
    stored = (columns | classes << 6, None) if packed else (columns, classes.astype(np.uint16))
    with jax.enable_x64(True):
        flow = chunks.sparse_flow(
            *stored, rows, owners, coefficients, monomials, 6, Placement.on(devices), stream
        )
        found = jax.jit(lambda *arguments: flow(*arguments))(state, c)
    assert_allclose(found, np.bincount(rows, terms.sum(axis=1), 30), atol=1e-12)


@pytest.mark.parametrize("options", [{"devices": 3}, {"stream": True}])
def test_sharded_and_streamed_scans_equal_the_plain_one(options):
    system = csva.build("QCD2h", 4, 12, fermion_generators=1, fermion_observables=8)
    plain, other = (system.scan([4, 3], spectrum="A1+", **o).to_pandas() for o in ({}, options))
    assert_allclose(
        other.drop(columns="warnings"), plain.drop(columns="warnings"), rtol=1e-12, atol=1e-12
    )


def test_two_processes_equal_one():
    plain = csva.build("YM2h", 4, 12).scan([4, 3], spectrum="A1+")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    line = "run YM2h --observables 12 --lambda 4,3 --spectrum A1+ --json --distributed"
    direct = {name: value for name, value in os.environ.items() if "proxy" not in name.lower()}
    direct["JAX_NUM_CPU_DEVICES"] = "1"
    processes = [start(f"{line} 127.0.0.1:{port},{rank},2", env=direct) for rank in (0, 1)]
    try:
        first, second = (finish(process)[0] for process in processes)
    finally:
        for process in processes:
            process.kill()
    points = json.loads(first)["points"]
    assert second == ""
    assert_allclose([point["energy"] for point in points], plain.energy, rtol=0, atol=1e-12)
    assert_allclose(
        [point["spectrum"]["A1+"] for point in points], plain.spectrum["A1+"], rtol=1e-12
    )
