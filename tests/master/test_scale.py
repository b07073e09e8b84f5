"""The gradient flow against free fields, and the scale that a run takes from it."""

import shutil

import jax
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import brentq

import csva
from csva.master import constants
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.metadata import Metadata
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.links import packed
from csva.master.lattice import scales
from csva.master.lattice.twist import twist_eaters
from csva.theory.theories import theory_named
from csva_kernels.gauge.gradient_flow import flowed
from harness import ROOT, assert_within_errors, master


@pytest.mark.parametrize(("name", "size"), [("YM2h", 13), ("YM3h", 23)])
def test_a_weak_wave_fades_as_under_the_heat_equation(name, size):
    """A product Γ of twist eaters is a plane wave. It is put on the links along x."""
    ansatz = ansatz_at(theory_named(name), MasterTruncation(size), 4)
    eaters, amplitude, step = twist_eaters(ansatz.twist, size), 1e-4, 0.05
    wave = eaters[0] @ eaters[1] @ eaters[1]
    k = np.angle([np.trace(U @ wave @ U.conj().T @ wave.conj().T) for U in eaters])
    links = eaters.copy()
    links[0] = expm(1j * amplitude * (wave + wave.conj().T)) @ links[0]
    # The clover of the plane xn holds sin k_n cos(k_x/2) of the wave.
    planes = len(k) * (len(k) - 1) / 2
    first = 2 * amplitude**2 * np.sum(np.sin(k[1:]) ** 2) * np.cos(k[0] / 2) ** 2 / planes
    with jax.enable_x64(True):
        energy = jax.jit(lambda U: flowed(ansatz.bare, step, U)[1])(packed(links))
    rate = step * np.sum(4 * np.sin(k / 2) ** 2)
    assert rate > 0.1
    # A rule of third order misses exp(-rate) by under rate⁴/24.
    assert np.log(energy / first) / 2 == pytest.approx(-rate, abs=np.exp(rate) * rate**4 / 24)


@pytest.mark.slow
def test_the_reported_scale_is_that_of_free_gluons_at_weak_coupling(monkeypatch):
    """In the Euclidean plane each plaquette's angle is independent, with the variance λ/2.

    The reference is lowered with the coupling, and t₀ is guessed anew, so that it fits the box.
    """
    coupling, size, reference = 0.02, 34, 1.5e-4
    k = 2 * np.pi * np.arange(size) / size

    def energy(t):
        along_an_axis = np.sum(np.cos(k / 2) ** 2 * np.exp(-8 * t * np.sin(k / 2) ** 2))
        return coupling / 2 * (along_an_axis**2 - 1) / size**2

    monkeypatch.setattr(constants, "FLOW_REFERENCE", reference)
    monkeypatch.setattr(scales, "_guessed_tension", lambda *_: 0.4)
    result = master("YM2e", size).sample(coupling, seed=1, samples="8+28", thin=1).result()
    exact = brentq(lambda t: t**2 * energy(t) - reference, 0.2, 3)
    assert_within_errors(result, "flow_scale", exact, 0.08 * exact)


@pytest.mark.parametrize(
    ("name", "coupling", "size", "depths", "time", "interval"),
    [
        ("YM1h", 2, 55, 5, np.inf, 4),
        ("YM2h", 4, 55, 4, 0.75, 4),
        ("YM2h", 1.7, 55, 7, 1.8, 6),
        ("YM2h", 1.1, 70, 9, 3.75, 8),
        ("YM2h", 0.55, 144, 14, 15.75, 16),
        ("YM3h", 2.85, 71, 7, 1.375, 8),
        ("YM3h", 2.75, 103, 9, 2.375, 12),
    ],
)
def test_the_guessed_scale_gives_the_choices_of_the_stored_studies(
    name, coupling, size, depths, time, interval
):
    """From commit 66fe0ad. Other ones would not merge with the ensembles that it has made."""
    ansatz = ansatz_at(theory_named(name), MasterTruncation(size), coupling)
    assert (ansatz.smearing.depths[-1], ansatz.scale.langevin_steps) == (depths, interval)
    assert ansatz.smearing.time == pytest.approx(time)


@pytest.mark.slow
def test_a_guess_that_the_flow_excludes_is_replaced_and_a_sound_one_is_kept(monkeypatch, tmp_path):
    """In the Euclidean plane σ = -ln(1 - λ/4), and ensembles have σ t₀ near 1/3."""
    system, tension = master("YM2e", 34), -np.log(1 - 1.5 / 4)
    sound = system.sample(1.5, seed=1, samples=4, replicas=4)
    assert sound.to_json()["scale"]["flow_time"] == pytest.approx(0.33 / tension)
    monkeypatch.setattr(scales, "_guessed_tension", lambda *_: tension / 6)
    mended = system.sample(1.5, seed=2, samples=4, replicas=4)
    assert 0.5 < mended.to_json()["scale"]["flow_time"] * tension / 0.33 < 2
    assert csva.load(sound.path).to_json()["scale"] == sound.to_json()["scale"]
    assert mended.like(seed=3).to_json()["scale"] == mended.to_json()["scale"]
    assert len(csva.merge([sound, mended], tmp_path / "both.h5").draws) == 8


@pytest.mark.slow
def test_a_hamiltonian_run_begins_again_with_the_smearing_of_its_measured_scale(monkeypatch):
    """At λ = 2, t₀ is near 0.73, and the guess is made ten times as large."""
    monkeypatch.setattr(scales, "_guessed_tension", lambda d, _, coupling: coupling**2 / 150)
    guessed = ansatz_at(theory_named("YM2h"), MasterTruncation(34), 2)
    about = master("YM2h", 34).sample(2, seed=1, samples=4, replicas=4).to_json()
    assert about["scale"]["flow_time"] in (0.5, 1)
    assert about["smearing"]["time"] < guessed.smearing.time / 2


def test_an_older_file_keeps_the_scale_that_its_shift_gave_it(tmp_path):
    path = shutil.copy(ROOT / "tests" / "formats" / "ensemble-1.h5", tmp_path)
    packed_metadata = csva.load(path)._stored.metadata.pack()
    del packed_metadata.header["scale"]
    packed_metadata.header["scale_shift"] = 0.5
    scale = Metadata.unpack(packed_metadata).scale
    assert (scale.coupling, scale.light, scale.glueball_area) == pytest.approx((2, 2, 6 / 2**2))
