"""The loop list's spectrum at any momentum, and the staggered tastes."""

from math import cos, pi, sqrt

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from bethe_salpeter import Ring
from csva.errors import InputError
from csva.theory.channels import pion_of
from harness import command, document, slow


def scan(system, couplings, spectrum="all", mass=None, mass2=None, momentum=None):
    return system.scan(couplings, None, spectrum, mass=mass, mass2=mass2, momentum=momentum)


def levels(spectrum):
    """Every state of the first point, with each multiplet written out."""
    sizes = {name: {"E": 2, "T": 3}.get(name[0], 1) for name in spectrum}
    channels = spectrum.keys() - {"pi"}
    return np.sort(np.concatenate([np.repeat(spectrum[name][0], sizes[name]) for name in channels]))


@pytest.fixture(scope="module")
def plane():
    return csva.build("QCD2h", 4, 12, fermion_generators=3, fermion_observables=10, flavors=2)


@pytest.fixture(scope="module")
def line():
    return csva.build("QCD1h", fermion_generators=25, fermion_observables=104)


def assert_same_levels(one, other, tolerance=1e-9):
    for family in ("spectrum", "mesons", "mesons_fh"):
        assert_allclose(*(levels(getattr(r, family)) for r in (one, other)), rtol=tolerance)


@pytest.mark.parametrize(
    "momenta",
    [
        (None, "1e-7,2e-7"),
        ("0.4,1.1", "-0.4,-1.1", "1.1,-0.4"),
        ("0.7,0", "0,-0.7", "0.7,1e-7"),
        ("pi,0", "0,pi", "3.1415926,1e-7"),
        ("pi,pi", "3.1415926,-3.1415925"),
        ("pi,0.5", "-0.5,pi", "3.1415926,0.5"),
    ],
)
def test_levels_agree_at_equivalent_momenta_and_join_up_at_special_ones(plane, momenta):
    first, *others = (scan(plane, 4, mass=1, mass2=2, momentum=p) for p in momenta)
    for other in others:
        assert_same_levels(first, other)
        if other.mesons.keys() == first.mesons.keys():
            for name, modes in first.mesons.items():
                assert_allclose(other.mesons[name], modes, rtol=1e-9)


def test_a_compact_axis_has_the_levels_of_the_infinite_one():
    systems = (csva.build("YM2h", 2, 8, compact=c) for c in ({}, {"y": 6}))
    infinite, compact = (levels(scan(s, 5, momentum="0.3,pi/3").spectrum) for s in systems)
    assert_allclose(compact, infinite, rtol=1e-9)


def hopping(colors, same_sense):
    """λ³ times the amplitude for a plaquette to move to its neighbour, at second order.

    The potential is -(N/λ) Σ tr U. The way leads through the vacuum, or through both plaquettes.
    Their shared link then carries each irrep of two quarks, or of a quark and an antiquark, with
    its share of the dimension. A link costs λ/4 for each N/2 of its Casimir.
    """
    n = colors
    if same_sense:
        irreps = [(1, 0), (n * n - 1, n)]
    else:
        irreps = [(n * (n + s) / 2, n + s) for s in (1, -1)]
    return n * n + sum(size / (1 - (6 + casimir / (n / 2)) / 4) for size, casimir in irreps)


@pytest.mark.parametrize("conjugation", "+-")
def test_the_plaquettes_band_is_that_of_second_order_perturbation_theory(conjugation):
    system, coupling, sign = csva.build("YM2h", 4, 12), 60, int(conjugation + "1")
    amplitude = hopping(1000, True) + sign * hopping(1000, False)

    def lightest(p):
        spectrum = scan(system, coupling, momentum=p).spectrum
        return min(m[0, 0] for name, m in spectrum.items() if m.size and name[-1] == conjugation)

    for p in [(pi, pi), (pi, 0), (0.9, 2.0)]:
        expected = 2 * amplitude * (cos(p[0]) + cos(p[1]) - 2)
        assert (lightest(p) - lightest(None)) * coupling**3 == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("step", [0, 5, 17, 24, 48])
def test_mesons_on_a_line_solve_the_bethe_salpeter_equation(line, step):
    ring = Ring(2, 0.5)
    found = scan(line, 2, mass=0.5, momentum=2 * pi * step / ring.sites).mesons
    assert_allclose(levels(found)[:6], ring.mesons(step)[0][:6], rtol=1e-6)


def test_mesons_become_relativistic_at_weak_coupling(line):
    def speeds(coupling):
        """In units of the string tension, nothing but the lattice spacing changes."""
        unit = sqrt(coupling)
        rest, *moving = (
            levels(scan(line, coupling, mass=0.1 * unit, momentum=p * unit).mesons)[0]
            for p in (0, 0.15, 0.3)
        )
        return (np.square(moving) - rest**2) / (np.array([0.15, 0.3]) * unit) ** 2

    coarse, middle, fine = map(speeds, (1, 0.5, 0.25))
    assert fine[1] == pytest.approx(fine[0], rel=0.01)
    assert_allclose((8 * fine - 6 * middle + coarse) / 3, 1, atol=0.01)


def test_the_pion_is_a_goldstone_boson_in_the_continuum_limit(line):
    """The lattice has no continuous chiral symmetry, so m_π² at m = 0 is of order λ², not λ."""
    masses, fits = np.array([0.06, 0.04, 0.02, 0]), []
    for coupling in (2, 1, 0.5):
        (pion,) = scan(line, coupling, "A2+", masses * sqrt(coupling), momentum=pi).mesons.values()
        fits.append(np.polyfit(masses, pion[:, 0] ** 2 / coupling, 2))
    _, slope, intercept = np.array([1, -6, 8]) @ fits / 3
    assert abs(intercept) < fits[-1][2] / 50
    # 't Hooft's M² = (2π/√3) m √(2σ/π), with σ = λ/4.
    assert slope == pytest.approx(2 * pi / sqrt(3) / sqrt(2 * pi), rel=0.02)


@pytest.mark.parametrize(
    ("theory", "pion", "others"),
    [
        ("QCD1h", "A2+", "A1-"),
        ("QCD2h", "B1+", "A1+ A1- B2-"),
        slow("QCD3h", "A2-+", "A1++ B1++ A1+- E--"),
    ],
)
def test_the_pions_partner_is_the_lightest_meson_of_one_flavour(theory, pion, others):
    system = csva.build(theory, 2, 8, fermion_generators=1, fermion_observables=8)
    edge = [pi, 0, 0][: system.theory.lattice.dimension]
    at_rest, moving = (scan(system, 6, mass=0.5, momentum=p) for p in (None, edge))
    mass = moving.mesons[pion]
    assert pion_of(system.theory)[1].name == pion
    assert {name for name, modes in moving.mesons.items() if modes.size} == {pion, *others.split()}
    assert moving.empty_channels["mesons"].keys() == moving.mesons.keys() - {pion, *others.split()}
    assert mass[0, 0] == pytest.approx(min(levels(at_rest.mesons)[0], levels(moving.mesons)[0]))


@pytest.mark.parametrize(
    ("theory", "terms", "asked", "message"),
    [
        ("YM2h", None, {"spectrum": None, "momentum": "0.4,0"}, "belongs to the spectrum"),
        ("YM2h", None, {"spectrum": "E-", "momentum": "0.4,0"}, r"at momentum \(0.4, 0\) has"),
        ("YM2h", None, {"spectrum": "2++", "momentum": "pi,0"}, "unknown channel"),
        ("YM2h", {"yy": 1}, {"momentum": "0,pi"}, "winds axis y"),
        ("YM1h", None, {"momentum": 1}, "along it is 0"),
    ],
)
def test_a_momentum_that_cannot_be_is_refused(theory, terms, asked, message):
    system = csva.build(theory, 2, 8, terms=terms, compact=terms and {"y": 2})
    with pytest.raises(InputError, match=message):
        scan(system, 4, **asked)


def test_a_moving_level_is_no_mass_and_has_no_spin(capsys):
    line = "run YM2h --generators 2 --observables 8 --lambda 9 --spectrum all --momentum"
    assert document(f"{line} -pi / 2, 0", capsys)["request"]["momentum"] == [-pi / 2, 0]
    assert "one --momentum" in command(f"{line} 1,0 --momentum 2,0", capsys)[2]
    assert "J^PC" not in command(f"{line} 1,0", capsys)[1]
    result = scan(csva.build("YM2h", 2, 8), 9, momentum=[1, 0])
    assert "A1+" in result
    assert "0++" not in result
    with pytest.raises(InputError, match="energies and not masses"):
        csva.mass_ratios(result)


def test_dispersion_curves_follow_the_bethe_salpeter_equation(line):
    curves, ring = csva.dispersion(line, 2, mass=0.5, steps=4, levels=2), Ring(2, 0.5)
    assert_allclose(curves.momenta[:, 0], np.linspace(0, pi, 5))
    found = np.sort(np.hstack(list(curves.mesons.values())))
    assert_allclose(found, [ring.mesons(12 * k)[0][:4] for k in range(5)], rtol=1e-6)
    drawn = curves.plot().axes[0].lines[0].get_ydata()
    assert_allclose(drawn, curves.mesons["+"][:, 0])


def test_dispersion_goes_round_the_zone_and_counts_each_state(tmp_path, capsys):
    line = "dispersion YM2h --observables 12 --lambda 60 --steps 1"
    found = document(f"{line} --plot {tmp_path / 'bands.png'}", capsys)
    assert found["momenta"] == [[0, 0], [pi, 0], [pi, pi], [0, 0]]
    # A plaquette, two rectangles, and a loop of eight links.
    assert_allclose(found["spectrum"]["+"], [[60, 90, 90, 120]] * 4, rtol=1e-4)
    assert (tmp_path / "bands.png").exists()
    assert "(π, 0.5)" in command(f"{line} --through pi,0.5", capsys)[1]
    for bad in ("--through 1", "--steps 0", "--representation master", "--mass 1"):
        assert command(f"{line} {bad}", capsys)[0] == 2


@pytest.mark.slow
def test_a_dispersion_curve_judges_every_level_that_it_shows():
    """The Bethe-Salpeter equation has the second even meson at 1.947."""
    curves = csva.dispersion("QCD1h", 1, mass=0.2, steps=1, levels=2)
    assert curves.mesons["+"][0, 1] > 1.04 * 1.947
    assert "mesons A1+[1]" in curves.warnings[0][0]
    assert not any(csva.dispersion("QCD1h", 4, steps=1, levels=2).warnings)
