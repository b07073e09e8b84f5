"""Both representations on a card, against references and against the CPU: `pytest -m gpu`."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva_kernels.devices import settings
from harness import document, master, reference

pytestmark = pytest.mark.gpu


@pytest.fixture(autouse=True)
def card(monkeypatch):
    """Within csva's work, whatever leaves the card but by `transfers.download` is an error."""
    if jax.default_backend() == "cpu":
        pytest.skip("`pytest -m gpu` runs these on a card")
    guard = (jax.transfer_guard_device_to_host, "disallow")
    monkeypatch.setattr(settings, "_SETTINGS", (*settings._SETTINGS, guard))
    return jax.devices()[0]


def test_the_doctor_passes_the_card(card, capsys):
    checkup = document("doctor", capsys)
    assert (checkup["device"], checkup["passed"]) == (card.device_kind, True)


@pytest.mark.parametrize("name", ["YM2e-4-20", "YM2h-4-16", "YM3h-4-12", "QCD2h-f1-8"])
def test_newton_reproduces_the_reference_scans(name):
    table = reference(f"scans/{name}.json")
    points = table["points"]
    orders = {f"{key[:-6]}s": order for key, order in table.items() if key.endswith("_order")}
    result = csva.build(table["theory"], **orders, pi_flux=False).scan(
        table.get("couplings") or [point["lambda"] for point in points],
        words=list(points[0]["values"]),
        mass=[point["mass"] for point in points] if "mass" in points[0] else None,
        method="newton",
    )
    for word in points[0]["values"]:
        expected = [point["values"][word] for point in points]
        assert_allclose(result[word][-len(points) :], expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_loop_list_repeats_exactly_and_streams_to_the_same_numbers(precision):
    first, second, streamed = (
        csva.build("YM2h", 4, 16).scan("10:4:2", precision=precision, stream=stream)["plaquette"]
        for stream in (False, False, True)
    )
    assert first.tolist() == second.tolist()
    assert_allclose(streamed, first, rtol=100 * np.finfo(precision).eps)


@pytest.mark.parametrize(
    ("theory", "name", "asked"),
    [
        ("YM2h", "A1+", {"spectrum": "A1+", "project": True}),
        ("YM2e", "2x1", {"words": "2x1"}),
        ("QCD1h", "pi", {"spectrum": "pi", "mass": 1}),
    ],
)
def test_a_master_field_run_has_the_numbers_of_the_cpus(theory, name, asked):
    """A chain magnifies rounding, so the two agree only within their errors."""
    system = master(theory, 21)
    on_the_card = system.scan(4, **asked, replicas=16, executor="direct")
    with jax.default_device(jax.devices("cpu")[0]):
        on_the_cpu = system.scan(4, **asked, replicas=16, executor="serial")
    for quantity in ("energy", name):
        error = np.hypot(on_the_card.errors[quantity], on_the_cpu.errors[quantity])
        assert abs(on_the_card[quantity] - on_the_cpu[quantity]) < 4 * error
        assert error < 0.1 * on_the_cpu[quantity]
