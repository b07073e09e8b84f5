"""Normal modes as results."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from bethe_salpeter import Ring
from csva.errors import InputError
from harness import command


@pytest.mark.parametrize("momentum", [None, "0.8,0"])
def test_at_strong_coupling_each_state_is_one_shape(momentum):
    result = csva.build("YM2h", 4, 12).scan([300, 4], spectrum="all", modes=True, momentum=momentum)
    plaquette, rectangle = result.mode("A1+", 300), result.mode("A1+[1]", 300)
    assert plaquette.shares["xyXY"] == pytest.approx(1, abs=1e-4)
    assert rectangle.shares["xxyXXY"] == pytest.approx(1, abs=1e-4)
    # δ† L M⁻¹ L† δ = 1, with L = 4 for its links and M = (λ/2) L, shared by the two senses.
    assert plaquette.amplitudes["xyXY"] == pytest.approx((300 / 16) ** 0.5, rel=1e-4)
    odd = result.mode("A2-").amplitudes
    assert odd["xyXY"] == pytest.approx(-odd["xYXy"])
    assert result.mode("A1+").energy == result["A1+"][1]
    assert sum(result.mode("A1+").shares.values()) == pytest.approx(1)


@pytest.mark.slow
def test_the_one_plaquette_modes_are_those_of_free_fermions():
    """A mode's velocity potential is cos kτ, where τ is the time of flight at the Fermi level."""
    coupling, angle = 6, np.linspace(0, 2 * np.pi, 512, endpoint=False)
    result = csva.build("YM1h", 18, 96).scan(coupling, spectrum="A1+", modes=True)
    n = np.arange(1, 11)
    density = 1 + 2 * np.cos(np.outer(angle, n)) @ [
        csva.exact.value("YM1h", "x" * k, coupling) for k in n
    ]
    slowness = np.fft.rfft(1 / density).real
    flight = angle + 2 * np.sin(np.outer(angle, n)) @ (slowness[n] / slowness[0] / n)
    for k in (1, 2):
        expected = np.fft.rfft(np.cos(k * flight)).real[1:6]
        amplitudes = result.mode(f"A1+[{k - 1}]").amplitudes
        found = np.array([amplitudes["x" * j] for j in range(1, 6)])
        assert_allclose(found / found[k - 1], expected / expected[k - 1], atol=1e-6)


def test_a_heavy_meson_is_its_wave_function():
    """With no pairs in the vacuum, a path's share is the chance to find the quarks so far apart."""
    system = csva.build("QCD1h", fermion_generators=7)
    mode = system.scan(0.05, spectrum="A2-", mass=40, modes=True).mode("mesons A2-")
    change = Ring(0.05, 40).mesons(0)[1][0]
    chances = sum(
        abs(change[x, (x + s * np.arange(1, 8, 2))]) ** 2 for x in (8, 9) for s in (1, -1)
    )
    found = [mode.shares[f"F{'x' * n}f"] for n in (1, 3, 5, 7)]
    assert found[1] > 0.01
    assert_allclose(found, chances / chances.sum(), atol=1e-3)


def test_modes_are_stored_printed_and_drawn(tmp_path, capsys):
    stored, orders = tmp_path / "modes.h5", "--generators 2 --observables 8 --fermion-generators 1"
    line = f"run QCD2h {orders} --lambda inf,9 --flavors 2 --mass2 1 --spectrum all --modes"
    assert "100.0% Fxf" in command(f"{line} --out {stored}", capsys)[1]
    result = csva.load(stored)
    assert result.mode("mesons_fh E").shares == pytest.approx({"Fxf": 1})
    assert [axes.get_title() for axes in result.mode("0++").plot().axes] == ["xyXY: 100.0%"]
    assert command(f"plot {stored} --mode a1p", capsys)[0] == 0
    assert stored.with_suffix(".png").exists()
    for level, coupling in [("A1+", "inf"), ("A1+[1]", 9), ("B1+", 9), ("energy", 9)]:
        with pytest.raises(InputError):
            result.mode(level, coupling)


def test_modes_must_be_asked_for_with_a_spectrum(capsys):
    system = csva.build("YM2h", 2, 8)
    with pytest.raises(InputError, match="scan with --modes"):
        system.scan(9, spectrum="all").mode("A1+")
    with pytest.raises(InputError, match="belong to the spectrum"):
        system.scan(9, modes=True)
    assert command("run YM2h --representation master --spectrum all --modes", capsys)[0] == 2
