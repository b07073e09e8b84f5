"""Quarks on the master field: against free quarks, symmetries and the loop list."""

from functools import partial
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
from csva.master.observables.quarks import Quarks
from csva.master.quarks import sea
from csva.master.quarks.lattice import QuarkLattice
from csva.theory.theories import theory_named
from csva_kernels.fermions import dirac
from csva_kernels.fermions import sea as quarks
from csva_kernels.tape.replicas import Replicas
from harness import assert_within_errors, command, document, long, master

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


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("YM2h", 8), ("YM3h", 11)])
def test_quarks_on_ordered_links_have_the_free_spectrum(name, size, doubles):
    lattice = lattice_of(name, size)
    links = links_of(lattice, twist_eaters(lattice.ansatz.twist, size))
    basis = np.eye(2 * lattice.spins * size**2).reshape(-1, lattice.spins * size, 2 * size)
    matrix = dirac.dirac(lattice.letters, links.at[1].set(0), jax.numpy.array(basis))
    levels = np.linalg.eigvalsh(matrix.reshape(len(basis), -1))
    energies = np.linalg.norm(np.sin(free_momenta(lattice)), axis=1)
    assert_allclose(levels, np.sort(np.tile([*energies, *-energies], lattice.spins)), atol=1e-9)


def test_the_free_sea_has_the_exact_energy_and_condensate():
    lattice, mass = lattice_of("YM2h", 21), 0.5
    seas, links = sea.Seas(FreeLattice(lattice), 32), packed(twist_eaters(lattice.ansatz.twist, 21))
    per_replica = ([links] * 64, keys_of(list(map(str, range(64)))))
    shared = (lattice.letters, np.ones(1) / lattice.radius)
    moments = Replicas(1, 1).map(quarks.sea_moments, (lattice.model, (0,), 32), per_replica, shared)
    sampled = np.array([seas.ground_state(x, mass) for x in moments.reshape(8, 8, 35, 32).mean(1)])
    energies = np.hypot(np.linalg.norm(np.sin(free_momenta(lattice)), axis=1), mass)
    exact = {(mass, 1, 1): -energies.mean() / 2, (1, 0, 0): -np.mean(mass / energies) / 2}
    for parts, right in exact.items():
        values = sampled @ parts
        assert abs(values.mean() - right) < 4 * values.std(ddof=1) / 8**0.5 < 0.002


class FreeLattice:
    """Without the electric term."""

    kappa, hop = 0, 1

    def __init__(self, lattice):
        self.dimension, self.radius, self.scale = lattice.dimension, lattice.radius, lattice.scale


@pytest.mark.slow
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
        image = dirac.series(lattice.letters, fat, coefficients[None], degree, field)[0, 0]
        return np.asarray(image[:, :13] + 1j * image[:, 13:])

    q = np.random.default_rng(0).normal(size=(26, 13, 2)) @ [1, 1j]
    once = sign(links, q)
    assert np.linalg.norm(sign(links, once) - q) < sea.TOLERANCE * np.linalg.norm(q)
    assert_allclose(sign([g @ U @ g.conj().T for U in links], q @ g.T), once @ g.T, atol=1e-10)


@pytest.mark.parametrize(("links", "share"), [(1, 5 / 6), (2, 11 / 12)])
def test_quarks_feel_the_improved_electric_energy(links, share, doubles):
    """It is 5/6 of E² on each link, and 1/6 of the product for each two links in line."""

    def string(action):
        theory = theory_named("YM2h", action=action)
        model = ansatz_at(theory, MasterTruncation(21), 4).bare
        matrices = packed(unitary_group.rvs(21, 2, random_state=0))
        keys = jax.random.split(jax.random.key(0), 16)
        stacks = jax.lax.map(partial(dirac.smeared, model, (0,), matrices), keys)
        value, rate = np.moveaxis(np.asarray(stacks[:, 0]), 1, 0)
        return np.sum((rate if links == 1 else value @ rate + rate @ value) ** 2, axis=(1, 2, 3))

    ratios = string("symanzik") / string("wilson")
    assert abs(ratios.mean() - share) < 4 * ratios.std(ddof=1) / 4 < 0.02


@pytest.fixture(scope="module")
def plane():
    return master("QCD2h", 21).sample(4, seed=1, samples=6)


@slow
class TestThePlane:
    def test_it_agrees_with_the_loop_list(self, plane, tmp_path, capsys):
        names = "A1+,pi,rho,pi_1link,a1,b1"
        line = f"measure {plane.path} --mass 1 --spectrum {names} --out {tmp_path}/a.h5"
        printed, sampled = document(line, capsys), csva.load(tmp_path / "a.h5")
        assert sampled.to_json() == printed
        loops = csva.build("QCD2h")
        rest = loops.scan(4, spectrum="A1+,pi", mass=1)
        moving = loops.scan(4, spectrum="A1+,B1+,pi", mass=1, momentum="pi,0")
        assert set(printed["points"][0]) >= set(rest.to_json()["points"][0])
        for name in ("fermion_energy", "condensate", "Gf", "Fxf"):
            assert sampled[name] == pytest.approx(rest[name], rel=0.01)
        assert_within_errors(sampled, "aa", rest["aa"], 0.001)
        assert sampled["mesons A1+"] == pytest.approx(rest["mesons A1+"], rel=0.02)
        assert_within_errors(sampled, "pi", rest["pi"], 0.01)
        assert_within_errors(sampled, "rho", moving["pi"], 0.01)
        for name, channel in {"pi_1link": "B1+", "a1": "A1+", "b1": "A1+"}.items():
            assert sampled[name] == pytest.approx(moving[f"mesons {channel}"], rel=0.02)
            assert sampled.errors[name] < 0.005 * sampled[name]

    def test_a_moving_pion_with_another_hop_agrees_with_the_loop_list(self, plane):
        options, loops = {"spectrum": "pi", "mass": 1, "hop": 0.7}, csva.build("QCD2h")
        sampled = [plane.result(**options, momentum=p) for p in (None, "1,0.5")]
        right = [loops.scan(4, **options, momentum=p) for p in (None, "1,0.5")]
        assert sampled[0]["hop"] == right[0]["hop"] == 0.7
        for name in ("pi", "fermion_energy", "condensate"):
            for measured, listed in zip(sampled, right, strict=True):
                assert measured[name] == pytest.approx(listed[name], rel=0.01)
        # Neither the hop nor the momentum could hide within that per cent.
        assert loops.scan(4, spectrum="pi", mass=1)["pi"] > 1.05 * right[0]["pi"]
        kinetic = [moving["pi"] - resting["pi"] for resting, moving in (sampled, right)]
        assert kinetic[0] == pytest.approx(kinetic[1], rel=0.1)

    @pytest.mark.long
    def test_a_moving_channel_agrees_with_the_loop_list(self, plane):
        options = {"spectrum": "A1+,A1-,A2-", "mass": 1, "momentum": "1,0"}
        sampled, right = plane.result(**options), csva.build("QCD2h").scan(4, **options)
        for channel in ("A1+", "A1-", "A2-"):
            name = f"mesons {channel}"
            assert sampled[name] == pytest.approx(right[name], rel=0.01)

    @pytest.mark.parametrize("smearing", [0, long(2)])
    def test_the_pion_is_a_goldstone_boson(self, plane, smearing):
        """As it is sampled, without the identity that makes that plain."""
        light = plane.result(spectrum="pi", mass=[0.02, 0], hop_smearing=smearing)
        squares, errors = light["pi_squared_sampled"], light.errors["pi_squared_sampled"]
        rho = csva.build("QCD2h").scan(4, spectrum="pi", mass=0, momentum="pi,0")["pi"]
        assert abs(squares[1]) < 4 * errors[1] < rho**2 / 4
        # Gell-Mann, Oakes and Renner. The two masses share their noise.
        slope = -2 * light.condensate[1] / light["f_pi"][1] ** 2
        assert (squares[0] - squares[1]) / 0.02 == pytest.approx(slope, rel=0.1)
        assert light.warning_codes[1] == ("pion_exceeds_box",)

    def test_a_sea_that_is_not_resolved_says_so(self, plane, monkeypatch):
        monkeypatch.setattr("csva.master.observables.quarks.degree_for", lambda *_: 6)
        assert "gap_closed" in plane.result(mass=0.1).warning_codes[0]
        monkeypatch.setattr("csva.master.quarks.lattice._MARGIN", 0.3)
        assert "sea_not_converged" in plane.result(mass=3).warning_codes[0]


@slow
@pytest.mark.parametrize(("name", "size", "dirac_quarks"), [("QCD2h", 21, 1), long("QCD3h", 13, 2)])
def test_at_strong_coupling_the_pion_is_a_spin_wave(name, size, dirac_quarks):
    """The next order is smaller by 16d/λ², and the size leaves 1/K²: together under 1 %."""
    d, coupling, mass = int(name[3]), 100, 0.01
    options = {"spectrum": "pi", "mass": mass, "speed_of_light": True, "seed": 1}
    result = master(name, size).scan(coupling, samples=4, **options)
    f_pi = (dirac_quarks * (4 * mass + 16 * d / coupling)) ** -0.5
    assert_within_errors(result, "f_pi", f_pi, 0.02 * f_pi)
    speed = 4 * d**0.5 / coupling
    assert_within_errors(result, "quark_speed_of_light", speed, 0.03 * speed)


@pytest.fixture(scope="module")
def line():
    return master("QCD1h", 13).sample(2, seed=1, samples=12)


def line_loops(**options):
    return csva.build("QCD1h", fermion_generators=9, fermion_observables=40, **options)


def decay_constant(result):
    """F_π of light quarks on the loop list, by the relation of Gell-Mann, Oakes and Renner."""
    return (-2 * result.masses * result.condensate / result["pi_squared"]) ** 0.5


@slow
class TestTheLine:
    def test_its_mesons_are_those_of_the_loop_list_and_resume(self, tmp_path):
        system, files = master("QCD1h", 13), {"out": tmp_path / "a.h5", "resume": True}
        options = {"spectrum": "A1+,A2-", "mass": [1, 0.6], "seed": 1}
        system.scan(2, samples="12+4", **files, **options)
        sampled = system.scan(2, samples="12+14", **files, **options)
        assert sampled.points == system.scan(2, samples="12+14", **options).points
        assert "sea_not_converged" not in sum(sampled.warning_codes, ())
        right = line_loops().scan(2, spectrum="all", mass=[1, 0.6])
        assert (np.abs(sampled["aa"] - right["aa"]) < 3 * sampled.errors["aa"]).all()
        for name in ("fermion_energy", "condensate", "mesons A1+", "mesons A2-", "mesons A2-[1]"):
            assert_within_errors(sampled, name, right[name], 0.02 * abs(right[name]))

    def test_both_representations_tune_the_hop_to_the_speed_1(self, line):
        options = {"spectrum": "pi", "mass": 1}
        right = line_loops().scan(2, **options, hop="tuned")
        moving = line_loops().scan(2, **options, hop=right["hop"][0], momentum=0.02)
        assert moving["pi"] ** 2 - right["pi_squared"] == pytest.approx(0.02**2, rel=1e-3)
        sampled = line.result(**options, hop="tuned")
        assert sampled["quark_speed_of_light"] == 1
        assert right["hop"] > 1.3
        for name in ("hop", "pi", "condensate"):
            assert_within_errors(sampled, name, right[name], 0.02 * abs(right[name]))

    def test_newtons_step_finds_what_a_wrong_sea_lacks(self, line, monkeypatch):
        lowest, right = sea.Seas.lowest, line_loops().scan(2, mass=0.6).condensate
        monkeypatch.setattr(sea.Seas, "lowest", lambda *args: lowest(*args) + 0.15 * np.eye(5)[0])
        monkeypatch.setattr(Quarks, "_checks_sea", True)
        wrong = line.result(mass=0.6)
        lack = wrong.condensate - right
        assert abs(lack) > 0.03 * abs(right)
        assert wrong.basis_shifts["condensate"] == pytest.approx(lack, rel=0.25)
        assert wrong.errors["condensate"] == pytest.approx(abs(lack), rel=0.25)

    def test_it_tends_to_t_hoofts_decay_constant_and_speed(self):
        """A parabola in λ leaves corrections of order λ³, from a lattice whose own are 10 %."""
        couplings, options = np.array([2, 1.4, 1]), {"spectrum": "pi", "mass": 1e-3}
        resting = line_loops().scan(couplings, **options)
        moving = line_loops().scan(couplings, **options, momentum=0.02)
        speeds = (moving["pi"] ** 2 - resting["pi_squared"]) ** 0.5 / 0.02
        assert np.polyfit(couplings, decay_constant(resting), 2)[-1] == pytest.approx(
            (2 * np.pi) ** -0.5, rel=0.03
        )
        assert np.polyfit(couplings, speeds, 2)[-1] == pytest.approx(1, rel=0.03)

    def test_at_weak_coupling_it_has_t_hoofts_decay_constant_and_speed(self):
        """A lighter pion would not fit the box, and would be noisier."""
        ensemble = master("QCD1h", 21).sample(0.5, samples=8, seed=1)
        result = ensemble.result(spectrum="pi", mass=0.1, speed_of_light=True)
        assert_within_errors(result, "f_pi", (2 * np.pi) ** -0.5, 0.03)
        assert_within_errors(result, "quark_speed_of_light", 1, 0.2)

    def test_the_quarks_may_take_only_the_first_draws(self, line):
        options = {"spectrum": "pi", "mass": 1}
        early, full = line.result(**options, quark_draws=5), line.result(**options)
        assert_allclose(early.history("condensate")[:, :4], full.history("condensate")[:, :4])
        assert np.isnan(early.history("condensate")[:, 4:]).all()
        assert_within_errors(early, "pi", full["pi"], 0.02 * full["pi"])

    def test_the_master_field_has_the_loop_lists_decay_constant(self, line):
        right = decay_constant(line_loops().scan(2, spectrum="pi", mass=1e-3))
        assert_within_errors(line.result(spectrum="pi", mass=1e-3), "f_pi", right, 0.06 * right)

    def test_the_loop_list_has_the_goldstone_pion_too(self):
        system = line_loops(flavors=2)
        light = system.scan(2, spectrum="pi", mass=[1e-3, 0])
        assert (light["pi"][1], light.warnings) == (0, [(), ()])
        assert abs(light["pi_squared"][1]) < 1e-7 < 1e-3 < light["pi_squared"][0]
        opposite = system.scan(2, "Ih", "A1+", mass=1e-3, mass2=-1e-3)
        assert opposite.mesons_fh["A1"][0, 0] == pytest.approx(light["pi"][0], rel=1e-4)
        assert opposite["Ih"] == pytest.approx(-opposite["Gf"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("QCD2h --spectrum rho", "--representation master"),
        ("YM2h --hop 0.8", "has none"),
        ("QCD2e --hop 0.8", "has none"),
        ("QCD2h --hop fast", "`tuned`, or a number"),
        ("QCD2h --hop 0", "`tuned`, or a number"),
        ("QCD2h --hop nan", "`tuned`, or a number"),
        ("QCD2h --hop tuned --lambda inf,4", "finite λ"),
        ("QCD2h --hop tuned --term 1x2=0.1", "--representation master"),
        ("YM2h --representation master --quark-draws 4", "has none"),
        ("QCD2h --representation master --quark-draws 3", "at least 4"),
        ("QCD2h --hop-smearing 1", "--representation master"),
        ("QCD1h --representation master --hop-smearing 1", "QCD2h and QCD3h"),
        ("QCD2h --representation master --spectrum a1 --momentum 1,0", "pi, rho, a0"),
        ("QCD2h --representation master --spectrum A1+ --momentum pi,0", "by name"),
    ],
)
def test_what_these_quarks_lack_is_refused(flags, cause, capsys):
    status, _, message = command(f"run {flags}", capsys)
    assert (status, cause in message) == (2, True), message


def test_euclidean_glue_in_the_plane_takes_no_quarks():
    with pytest.raises(csva.InputError, match="Euclidean"):
        master("YM2e", 13).sample(3, samples=4).result(mass=1)


@slow
def test_a_pion_in_space_lies_within_its_error_of_the_loop_lists():
    """That has 2.5301 at the fermion orders 3/12, which take minutes to build."""
    result = master("QCD3h", 23).scan(6, mass=1, spectrum="pi", seed=1, samples=4)
    assert abs(result["pi"][0] - 2.5301) < 3 * result.errors["pi"][0] < 0.01
