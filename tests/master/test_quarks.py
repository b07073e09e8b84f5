"""Quarks on the master field: against free quarks, symmetries and the loop list."""

from itertools import product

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
from csva.master.quarks import sea
from csva.master.quarks.lattice import QuarkLattice
from csva.theory.theories import theory_named
from csva_kernels.fermions import dirac
from csva_kernels.fermions import sea as quarks
from csva_kernels.tape.replicas import Replicas
from harness import assert_within_errors, command, document, master

slow = pytest.mark.slow


@pytest.fixture
def doubles():
    with jax.enable_x64(True):
        yield


def lattice_of(name, size, coupling=4):
    return QuarkLattice(ansatz_at(theory_named(name), MasterTruncation(size), coupling), coupling)


def links_of(lattice, matrices, depth=0):
    return dirac.smeared(lattice.model, (0, 1), packed(matrices), jax.random.key(0))[depth]


def free_momenta(lattice):
    """[mode, axis]: q → U q U† multiplies each of K² matrices by a phase."""
    K, flux = lattice.ansatz.bare.size, np.array(lattice.ansatz.twist.flux)
    return 2 * np.pi / K * np.array(list(product(range(K), repeat=2))) @ (flux - flux.T)[:2]


@pytest.mark.parametrize(("name", "size"), [("YM2h", 8), ("YM3h", 11)])
def test_quarks_on_ordered_links_have_the_free_spectrum(name, size, doubles):
    lattice = lattice_of(name, size)
    links = links_of(lattice, twist_eaters(lattice.ansatz.twist, size))
    basis = np.eye(2 * lattice.spins * size**2).reshape(-1, lattice.spins * size, 2 * size)
    matrix = dirac.dirac(lattice.letters, links.at[1].set(0), jax.numpy.array(basis))
    found = np.linalg.eigvalsh(matrix.reshape(len(basis), -1))
    energies = np.linalg.norm(np.sin(free_momenta(lattice)), axis=1)
    assert_allclose(found, np.sort(np.tile([*energies, *-energies], lattice.spins)), atol=1e-9)


def test_the_free_sea_has_the_exact_energy_and_condensate():
    lattice, mass = lattice_of("YM2h", 21), 0.5
    seas, links = sea.Seas(FreeLattice(lattice), 32), packed(twist_eaters(lattice.ansatz.twist, 21))
    own = ([links] * 64, keys_of(list(map(str, range(64)))))
    shared = (lattice.letters, np.ones(1) / lattice.radius)
    moments = Replicas(1, 1).map(quarks.sea_moments, (lattice.model, (0,), 32), own, shared)
    found = np.array([seas.ground_state(x, mass) for x in moments.reshape(8, 8, 35, 32).mean(1)])
    energies = np.hypot(np.linalg.norm(np.sin(free_momenta(lattice)), axis=1), mass)
    exact = {(mass, 1, 1): -energies.mean() / 2, (1, 0, 0): -np.mean(mass / energies) / 2}
    for parts, right in exact.items():
        values = found @ parts
        assert abs(values.mean() - right) < 4 * values.std(ddof=1) / 8**0.5 < 0.002


class FreeLattice:
    """Without the electric term."""

    kappa = 0

    def __init__(self, lattice):
        self.dimension, self.radius, self.scale = lattice.dimension, lattice.radius, lattice.scale


def test_the_sea_is_a_projector_and_gauge_covariant(doubles):
    lattice = lattice_of("YM2h", 13)
    seas, (*links, g) = sea.Seas(lattice, 64), unitary_group.rvs(13, 3, random_state=0)
    theta = seas.theta(np.array([-1.2, 0.1, 0.3, 0.1, -0.2]))
    coefficients = jax.numpy.array(seas.by_halves(np.sin(theta), np.cos(theta)))
    degree = seas.needed(coefficients)
    assert 20 < degree < 64

    def sign(matrices, q):
        fat = links_of(lattice, np.array(matrices), 1) / lattice.radius
        field = dirac.constant(np.hstack([q.real, q.imag]))
        found = dirac.series(lattice.letters, fat, coefficients[None], degree, field)[0, 0]
        return np.asarray(found[:, :13] + 1j * found[:, 13:])

    q = np.random.default_rng(0).normal(size=(26, 13, 2)) @ [1, 1j]
    once = sign(links, q)
    assert np.linalg.norm(sign(links, once) - q) < sea.TOLERANCE * np.linalg.norm(q)
    assert_allclose(sign([g @ U @ g.conj().T for U in links], q @ g.T), once @ g.T, atol=1e-10)


@pytest.fixture(scope="module")
def plane():
    return master("QCD2h", 21).sample(4, seed=1, samples=6)


@slow
class TestThePlane:
    def test_it_agrees_with_the_loop_list(self, plane, tmp_path, capsys):
        names = "A1+,pi,rho,pi_1link,a1,b1"
        line = f"measure {plane.path} --mass 1 --spectrum {names} --out {tmp_path}/a.h5"
        printed, found = document(line, capsys), csva.load(tmp_path / "a.h5")
        assert found.to_json() == printed
        loops = csva.build("QCD2h")
        rest = loops.scan(4, spectrum="A1+,pi", mass=1)
        moving = loops.scan(4, spectrum="A1+,B1+", mass=1, momentum="pi,0")
        assert set(printed["points"][0]) >= set(rest.to_json()["points"][0])
        for name in ("fermion_energy", "condensate", "Gf", "Fxf"):
            assert found[name] == pytest.approx(rest[name], rel=0.01)
        assert_within_errors(found, "aa", rest["aa"], 0.001)
        assert found["mesons A1+"] == pytest.approx(rest["mesons A1+"], rel=0.02)
        assert_within_errors(found, "pi", rest["pi"], 0.01)
        opposite = csva.build("QCD2h", flavors=2).scan(
            4, None, "A1+", mass=1, mass2=-1, momentum="pi,0"
        )
        assert_within_errors(found, "rho", opposite.mesons_fh["A1"][:, 0], 0.01)
        for name, channel in {"pi_1link": "B1+", "a1": "A1+", "b1": "A1+"}.items():
            assert found[name] == pytest.approx(moving[f"mesons {channel}"], rel=0.02)
            assert found.errors[name] < 0.005 * found[name]

    def test_the_pion_is_a_goldstone_boson(self, plane, monkeypatch):
        """As it is sampled, without the identity that makes that plain."""
        monkeypatch.setattr(
            "csva.master.observables.quarks.with_ward_identity", lambda forms, *_: forms
        )
        found = plane.result(spectrum="pi,rho", mass=[0.02, 0])
        squares, errors = found["pi_squared"], found.errors["pi_squared"]
        assert abs(squares[1]) < 4 * errors[1] < found["rho"][1] ** 2 / 4
        # Gell-Mann, Oakes and Renner. The two masses share their noise.
        slope = -2 * found.condensate[1] / found["f_pi"][1] ** 2
        assert (squares[0] - squares[1]) / 0.02 == pytest.approx(slope, rel=0.1)
        assert found.warning_codes[1] == ("pion_exceeds_box",)

    def test_a_sea_that_is_not_resolved_says_so(self, plane, monkeypatch):
        monkeypatch.setattr("csva.master.observables.quarks.degree_for", lambda *_: 6)
        assert "gap_closed" in plane.result(mass=0.1).warning_codes[0]
        monkeypatch.setattr("csva.master.quarks.lattice._MARGIN", 0.3)
        assert "sea_not_converged" in plane.result(mass=3).warning_codes[0]


@slow
def test_mesons_on_a_line_are_those_of_the_loop_list_and_resume(tmp_path):
    system, files = master("QCD1h", 34), {"out": tmp_path / "a.h5", "resume": True}
    asked = {"spectrum": "A1+,A2-", "mass": [1.2, 1], "seed": 1}
    system.scan(2, samples="12+4", **files, **asked)
    found = system.scan(2, samples="12+14", **files, **asked)
    assert found.points == system.scan(2, samples="12+14", **asked).points
    loops = csva.build("QCD1h", fermion_generators=9, fermion_observables=40)
    right = loops.scan(2, spectrum="all", mass=[1.2, 1])
    assert (np.abs(found["aa"] - right["aa"]) < 3 * found.errors["aa"]).all()
    for name in ("fermion_energy", "condensate", "mesons A1+", "mesons A2-", "mesons A2-[1]"):
        assert_within_errors(found, name, right[name], 0.02 * abs(right[name]))


@slow
def test_the_loop_list_has_the_goldstone_pion_too():
    system = csva.build("QCD1h", flavors=2, fermion_generators=9, fermion_observables=40)
    found = system.scan(2, spectrum="pi", mass=[1e-3, 0])
    assert (found["pi"][1], found.warnings) == (0, [(), ()])
    assert abs(found["pi_squared"][1]) < 1e-7 < 1e-3 < found["pi_squared"][0]
    opposite = system.scan(2, "Ih", "A1+", mass=1e-3, mass2=-1e-3)
    assert opposite.mesons_fh["A1"][0, 0] == pytest.approx(found["pi"][0], rel=1e-4)
    assert opposite["Ih"] == pytest.approx(-opposite["Gf"])


def test_the_loop_list_and_pure_glue_refuse_what_needs_these_quarks(capsys):
    assert "--representation master" in command("run QCD2h --spectrum rho", capsys)[2]
    with pytest.raises(csva.InputError, match="Euclidean"):
        master("YM2e", 13).sample(3, samples=4).result(mass=1)
