import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import loop_settings
from csva.loops.scan.fermions import FermionScan
from csva.options.scans import Wanted
from csva.scan.request import request_for
from csva_kernels.devices.placement import Placement
from harness import long, model_of, slow


def gap_equation(coupling, mass, sites=256):
    """(energy, condensate) of one dimension, from Hartree-Fock in momentum space.

    Gauss's law makes a fermion pair at distance r cost (λ/4) |r|. The ground state fills
    the lower band of the mean field (kinetic, staggered), and the correlator is its direction.
    """
    k, r = 2 * np.pi * np.arange(sites) / sites, np.abs(np.fft.fftfreq(sites, 1 / sites))
    hop, stagger = np.zeros(sites), np.ones(sites)
    for _ in range(20000):
        pull = [np.fft.fft(r * np.fft.ifft(part)).real * coupling / 8 for part in (hop, stagger)]
        field = np.sin(k) - pull[0], mass - pull[1]
        along = field[0] * hop + field[1] * stagger
        hop, stagger = (
            x + 0.01 * (f - along * x) for x, f in zip((hop, stagger), field, strict=True)
        )
        hop, stagger = np.array([hop, stagger]) / np.hypot(hop, stagger)
    energy = (
        -np.mean(np.sin(k) * hop + mass * stagger - (pull[0] * hop + pull[1] * stagger) / 2) / 2
    )
    return energy, -stagger.mean() / 2


@pytest.mark.slow
def test_one_dimension_converges_on_the_gap_equation():
    expected, errors = gap_equation(2, 0.5), []
    for order in (1, 3, 7):
        system = csva.build("QCD1h", fermion_generators=order, fermion_observables=48)
        (point,) = system.scan(2, mass=0.5).points
        errors.append(np.abs(np.subtract((point.fermion_energy, point.condensate), expected)))
    assert (np.diff(errors, axis=0) < 0).all()
    assert errors[-1].max() < 1e-5


@pytest.mark.parametrize("dimension", [1, 2, slow(3), long(4)])
def test_euclidean_condensate_converges_at_infinite_coupling(dimension):
    errors = []
    for generators, observables in ((1, 8), (3, 12)):
        system = csva.build(
            f"QCD{dimension}e", 2, 8, fermion_generators=generators, fermion_observables=observables
        )
        found = system.scan("inf", mass=[2, 1]).condensate
        errors.append(abs(found / csva.exact.condensate(dimension, [2, 1]) - 1))
    assert (errors[1] < errors[0]).all()
    assert errors[1][0] < 2e-3


@pytest.mark.parametrize("pi_flux", [False, True])
def test_free_fermions_have_dirac_cones_only_with_the_pi_flux(pi_flux):
    model = model_of(
        csva.build("QCD2h", 2, 12, fermion_generators=1, fermion_observables=12, pi_flux=pi_flux)
    )
    p, q = np.meshgrid(*[np.sin(2 * np.pi * np.arange(64) / 64)] * 2)
    free = {True: p**2 + q**2, False: (p + q) ** 2}
    energies = {flux: -np.mean(np.sqrt(9 + square)) / 2 for flux, square in free.items()}
    with jax.enable_x64(True):
        scan = FermionScan(
            model,
            request_for(model.theory, loop_settings(), Wanted(1)),
            Resident(loop_settings(), Placement(None)),
        )
        (flavor,) = scan.flavors(np.ones(model.fermion.observables.loops), 0, [3])
    error = flavor.weights @ flavor.values[model.fermion.energy_columns] - energies[pi_flux]
    assert abs(error) < abs(energies[True] - energies[False]) / 10


@pytest.fixture(scope="module")
def flavors():
    return [
        csva.build("QCD2h", 4, 12, fermion_generators=1, fermion_observables=8, flavors=n)
        for n in (1, 2)
    ]


def test_two_equal_flavours_double_the_energy_and_keep_the_masses(flavors):
    one, two = (system.scan(4, spectrum="all", mass=[2, 1]) for system in flavors)
    assert_allclose(two.fermion_energy, 2 * one.fermion_energy)
    assert_allclose(two.mesons["E-"], one.mesons["E-"])
    mixed = flavors[1].scan(4, "Ih", "all", mass=2, mass2=2)
    assert_allclose(mixed.mesons_fh["A1"], one.mesons["A1+"][:1])
    assert_allclose(mixed["Ih"], one["Gf"][:1])


def test_a_heavy_meson_weighs_its_two_quarks_and_one_link(flavors):
    result = flavors[1].scan(8, spectrum="A1+", mass=3000, mass2=1000)
    found = [result.mesons["A1+"], result.mesons_hh["A1+"], result.mesons_fh["A1"]]
    assert_allclose(np.ravel(found), np.array([6000, 2000, 4000]) + 8 / 4, atol=5e-3)


def test_fermions_leave_the_gauge_results_alone(flavors):
    qcd, pure = (
        flavors[0].scan([5, 3], spectrum="A1+"),
        csva.build("YM2h", 4, 12).scan([5, 3], spectrum="A1+"),
    )
    assert_allclose(qcd.energy, pure.energy, rtol=1e-14)
    assert_allclose(qcd.spectrum["A1+"], pure.spectrum["A1+"], rtol=1e-14)


@pytest.mark.parametrize("theory", ["QCD1h", "QCD1e"])
def test_the_condensate_is_the_energys_derivative(theory):
    result = csva.build(theory).scan(3, mass=[2.01, 2, 1.99], tolerance=1e-11)
    slope = (result.fermion_energy[0] - result.fermion_energy[2]) / 0.02
    assert slope == pytest.approx(result.condensate[1], abs=2e-5)


@pytest.mark.parametrize(("theory", "axis"), [slow("QCD3h", "z"), ("QCD2e", "y"), ("QCD1h", "x")])
def test_a_compact_axis_leaves_the_condensate_alone(theory, axis):
    orders = {"generators": 2, "observables": 8, "fermion_generators": 1, "fermion_observables": 8}
    spectrum = "all" if theory.endswith("h") else None
    compact, infinite = (
        csva.build(theory, **orders, compact=c).scan(8, spectrum=spectrum, mass=4)
        for c in ({axis: 4}, {})
    )
    assert_allclose(compact.condensate, infinite.condensate, rtol=1e-5)
    assert compact.valid.all()


def test_a_mass_too_light_is_flagged():
    system = csva.build("QCD1h", fermion_generators=3, fermion_observables=6)
    result = system.scan(0.1, mass=[4, 0], spectrum="all")
    assert list(result.valid) == [True, False]
    assert "not real" in result.warnings[1][0]
    assert result.to_json()["points"][1]["mesons"]["A1+"][0] is None
