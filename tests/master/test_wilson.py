"""Euclidean Wilson quarks, against a dense inverse and the free theory."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import unitary_group

import csva
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.links import packed
from csva.master.hmc.streams import keys_of
from csva.master.lattice.twist import twist_eaters
from csva.master.observables.wilson import effective_mass
from csva.master.quarks.wilson import GAMMA_5, GAMMAS, WilsonLattice
from csva.theory.theories import theory_named
from csva_kernels.fermions import wilson
from csva_kernels.gauge import group
from csva_kernels.tape.replicas import Replicas
from harness import command, document, master


def lattice_of(name, size):
    return WilsonLattice(ansatz_at(theory_named(name), MasterTruncation(size), 4), 4)


def correlators(lattice, links, masses, names):
    of_replica, shared = ([packed(links)], keys_of("a")), (lattice.hops, np.array(masses), 500)
    fixed = (lattice.model, lattice.shape, 0)
    overlaps, residuals = Replicas(1, 1).map(wilson.propagators, fixed, of_replica, shared)
    assert residuals.max() < 2 * wilson.TOLERANCE
    return [lattice.correlator(name, overlaps[0]) for name in names]


def noise_of(size):
    with jax.enable_x64(True):
        key = jax.random.split(group.key_of(keys_of("a")[0]))[1]
        noise = np.asarray(jax.random.rademacher(key, (size, 2 * size), float)) / size / 2**0.5
    return noise[:, :size] + 1j * noise[:, size:]


@pytest.mark.parametrize(("name", "size"), [("YM3e", 8), ("YM4e", 25)])
def test_correlators_are_those_of_the_hopping_series_on_a_lattice_in_time(name, size):
    lattice, masses = lattice_of(name, size), [1.5, 0.4]
    d, (times, _) = lattice.dimension, lattice.shape
    U, sites = unitary_group.rvs(size, d, random_state=0), twist_eaters(lattice.ansatz.twist, size)

    def hops(G):
        """G[time, source's spin, sink's spin, site, colour]."""
        total = 0
        for mu in range(d):
            up = np.roll(sites[mu].conj() @ G @ U[mu].T, mu == 0, 0)
            down = np.roll(sites[mu].T @ G @ U[mu].conj(), -(mu == 0), 0)
            total = total + up + down + np.einsum("ab,tcbxy->tcaxy", GAMMAS[mu], down - up)
        return total

    source = np.zeros((times, 4, 4, size, size), complex)
    source[0, range(4), range(4)] = noise_of(size)
    spins = {"pi": [GAMMA_5], "rho": GAMMAS[1:d], "a0": [np.eye(4)]}
    measured = correlators(lattice, U, masses, spins)
    for k, mass in enumerate(masses):
        G = source
        for _ in range(40):
            G = (source + hops(G) / 2) / (mass + d)
        for correlator, gammas in zip(measured, spins.values(), strict=True):
            right = sum(
                np.einsum("tcaxy,ab,tebxy,ce->t", G.conj(), A, G, A.conj(), optimize=True).real
                for A in GAMMA_5 @ np.array(gammas)
            )
            right = (right + np.roll(right[::-1], 1))[: times // 2 + 1] / 2
            assert_allclose(correlator[k, :4], right[:4], rtol=2e-3)


@pytest.mark.parametrize("mass", [0.15, 0.6, 3])
def test_the_effective_mass_of_a_cosh_is_its_mass(mass):
    assert effective_mass(-np.cosh(mass * (13 - np.arange(14))), 7, 10) == pytest.approx(mass)


@pytest.mark.slow
def test_mesons_at_infinite_coupling_have_kawamotos_masses(capsys):
    """Nucl. Phys. B190 (1981) 617, in four dimensions, with M = m + 4."""
    line = "run QCD4e --representation master --matrix-size 25 --lambda 1000 --samples 4"
    points = document(f"{line} --replicas 4 --mass -1,-1.5", capsys)["points"]
    for point in points:
        square = (point["mass"] + 4) ** 2
        pion = 1 + (square - 4) * (square - 1) / (2 * square - 3)
        rho = 1 + (square - 3) * (square - 2) / (2 * square - 3)
        for name, cosh in {"pi": pion, "rho": rho}.items():
            (mass,), error = point["mesons"][name], point["errors"][name]
            assert abs(mass - np.arccosh(cosh)) < 4 * error < 0.1


@pytest.fixture(scope="module")
def small_box():
    return master("YM3e", 13).sample(1.7, samples=12, replicas=4)


@pytest.mark.slow
def test_the_error_of_a_meson_holds_what_a_small_box_does_to_it(small_box):
    """The smaller box is 2.5/√σ across, and lowers the pion by a sixth."""
    small = small_box.result(mass=-0.1)
    large = master("QCD3e", 23).scan(1.7, mass=-0.1, samples=4, replicas=4)
    for name in ("pi", "rho", "pi_squared"):
        distance = abs(small.obs(name)[0].value - large.obs(name)[0].value)
        error = np.hypot(small.errors[name][0], large.errors[name][0])
        noise = np.sqrt(error**2 - small.biases[name][0] ** 2 - large.biases[name][0] ** 2)
        assert 2 * noise < distance < 2 * error < 4 * distance


@pytest.mark.slow
def test_a_solver_that_fails_and_a_pion_that_is_too_light_say_so(small_box, monkeypatch):
    (codes,) = small_box.result(mass=-0.22).warning_codes
    assert {"pion_exceeds_box", "box_too_small"} <= set(codes)
    monkeypatch.setattr("csva.master.observables.wilson.MOST_TERMS", 10)
    heavy, light = small_box.result(mass=[10, -0.22]).warning_codes
    assert "solver_not_converged" in set(light) - set(heavy)


def test_what_wilson_quarks_lack_is_refused(capsys):
    line = "run QCD3e --representation master --matrix-size 13 --lambda 2"
    for flags, cause in {
        "--mass -2": "between -1.5 and 10",
        "--word Gf": "Wilson quarks",
        "--spectrum pi_1link": "has no pi_1link",
        "--spectrum A1+": "Euclidean",
    }.items():
        assert cause in command(f"{line} {flags}", capsys)[2]
    with pytest.raises(csva.InputError, match="three dimensions"):
        master("QCD2e", 13)


def test_propagators_that_cannot_fit_are_refused_before_any_work():
    """Each of a thousand masses has 26 times and 16 spins of K² complex numbers."""
    with csva.budget.within(np.inf, 4e9), pytest.raises(csva.TooLargeError, match="lower the"):
        master("QCD4e", 289).scan(2.78, mass=np.linspace(0, 1, 1000))
