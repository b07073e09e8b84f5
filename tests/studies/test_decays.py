"""Cubic and quartic vertices, and the widths and amplitudes that they give."""

from math import pi, sqrt

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy import integrate, interpolate, optimize, special

import csva
from bethe_salpeter import Ring
from csva.errors import TooLargeError
from csva.loops.scan.decays import decays_about
from csva.loops.spectrum.shell import refined, shell_of
from csva.loops.spectrum.threshold import threshold_amplitude
from csva.loops.spectrum.widths import Band
from csva.theory.channels import channels_named
from harness import command, document, model_of


def line_of(order):
    return csva.build("QCD1h", fermion_generators=order, fermion_observables=4 * order + 4)


@pytest.mark.slow
@pytest.mark.parametrize("coupling", [20, 4])
def test_the_one_plaquette_splitting_is_that_of_free_fermions(coupling):
    """N fermions on a circle. Two quanta lift the top one by two, or the next one to just above."""
    n, waves = 401, np.arange(-900, 901)
    levels = scipy.linalg.eigvalsh_tridiagonal(coupling / n * waves**2, [-n / coupling] * 1800)
    one_way = levels[::2]  # Left and right movers are degenerate.
    top = n // 2
    splitting = (one_way[top + 2] - one_way[top]) - (one_way[top + 1] - one_way[top - 1])
    for level in ("A1+[1]", "A2-[1]"):
        found = csva.decay("YM1h", coupling, level)
        assert 2 * found.width == pytest.approx(n * splitting, rel=0.01)
        finite = 10 / n**2 * found.width  # The fermions' N is not infinite.
        assert abs(found.width - n * splitting / 2) < found.error + finite


@pytest.mark.slow
def test_a_mesons_width_is_that_of_time_dependent_hartree_fock():
    ring, steps = Ring(1, 0.2), np.arange(8, 15)
    masses, parents = ring.mesons(0)
    pions = [[part[0] for part in ring.mesons(step)] for step in steps]
    q = 2 * pi * steps / ring.sites
    mismatch = interpolate.CubicSpline(q, [2 * energy - masses[3] for energy, _ in pions])
    drives = [
        ring.drive(parents[3], pion, ring.mesons(-s)[1][0])
        for s, (_, pion) in zip(steps, pions, strict=True)
    ]
    (root,) = mismatch.roots(extrapolate=False)
    # Two roots, and a half for two equal mesons.
    expected = interpolate.CubicSpline(q, drives)(root) ** 2 / abs(mismatch(root, 1))
    coarse, fine = (csva.decay(line_of(order), 1, "A1+[1]", mass=0.2) for order in (9, 15))
    assert fine.width == pytest.approx(expected, rel=1e-4)
    assert fine.channels == {"A- A-": fine.width}
    assert fine.channel_errors == {"A- A-": fine.error}
    for found in (coarse, fine):
        assert abs(found.width - expected) < found.error < 0.1 * expected


@pytest.mark.slow
def test_each_partial_width_is_within_its_error_of_a_higher_truncations():
    coarse, fine = (csva.decay(line_of(order), 1, "A1+[2]", mass=0.1) for order in (9, 15))
    assert len(fine.channels) == 3
    for pair, width in coarse.channels.items():
        assert abs(width - fine.channels[pair]) < coarse.channel_errors[pair]
    assert max(fine.channel_errors.values()) < 0.02 * fine.width
    assert "?" not in repr(fine)


@pytest.fixture(scope="module")
def mesons():
    """An excited meson's decays, and the momentum at which two pions have its energy."""
    system = line_of(13)
    result = system.scan(1, spectrum="A1+", mass=0.2)
    decays = decays_about(model_of(system), result.state)

    def mismatch(q):
        return 2 * sqrt(decays.bands.at([q]).squared_frequencies()[0]) - result["mesons A1+[1]"][0]

    return decays, optimize.brentq(mismatch, 0.1, 1.5)


def legs_of(decays, q, generators):
    """All channels together, the parent is the fourth level and the pion the first."""
    (parent,) = decays.legs(generators(), slice(3, 4), np.zeros(1))
    pions = (decays.legs(generators(), slice(1), np.array([p]))[0] for p in (q, -q))
    return parent, *map(decays.vertices.outgoing, pions)


@pytest.mark.slow
def test_the_vertex_does_not_change_when_the_generators_are_mixed(mesons):
    decays, q = mesons
    random = np.random.default_rng(15)
    plain = decays.vertices.between(*legs_of(decays, q, lambda: np.eye(14)))
    mixed = legs_of(decays, q, lambda: random.normal(size=(14, 14, 2)) @ [1, 1j])
    assert abs(decays.vertices.between(*mixed)) == pytest.approx(abs(plain), rel=1e-8)


def test_only_on_shell_is_the_vertex_the_same_in_all_coordinates(mesons):
    """exp(K₁) exp(K₂) exp(K₃) in its six orders are six choices of coordinates."""
    decays, q = mesons

    def spread(q):
        legs = legs_of(decays, q, lambda: np.eye(14))
        vertices = np.array(list(decays.vertices.by_order(legs).values()))
        return np.abs(vertices / vertices.mean() - 1).max()

    assert spread(q) < 1e-4 < 0.1 < spread(q / 2)


def test_the_shell_has_the_square_lattices_density_of_states():
    cosines = np.cos(np.linspace(0, pi, 17))
    for energy in (-1.9, 0.7):
        shell = shell_of(refined(np.add.outer(cosines, cosines)) - energy)
        expected = special.ellipk(1 - energy**2 / 4) / pi**2
        assert shell.weights.sum() == pytest.approx(expected, rel=2e-3)
        assert shell.thinned(5).weights.sum() == pytest.approx(shell.weights.sum())


@pytest.mark.slow
def test_a_figure_eight_falls_into_two_plaquettes_as_at_strong_coupling():
    """The field on its middle link cuts it with amplitude λ/2N, so V = (λ/2)(cos q₁ - cos q₂).

    A shift of the parent by a part in 10⁵ puts it among the two-plaquette states.
    """
    system, coupling = csva.build("YM2h", 4, 12), 60
    result = system.scan(coupling, spectrum="A1+,A2-")
    hop, level = 3 / 4 / coupling**3, 0.6  # The C = + band has 2E = -4 hop (cos q₁ + cos q₂).
    energy = 2 * result["A1+"][0] + 4 * hop * (2 - level)
    (channel,) = channels_named("B1+", system.theory)
    rates = decays_about(model_of(system), result.state).of(channel, 1, energy).rates

    def along(x):
        other = level - np.cos(x)
        return (coupling / 2 * (np.cos(x) - other)) ** 2 / sqrt(1 - other**2) / (4 * hop)

    expected = pi * 2 * integrate.quad(along, 0, np.arccos(level / 2))[0] / pi**2
    assert rates[Band(1, 0), Band(1, 0)] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("QCD1h A1+ --lambda 1 --mass 0.2", "below the two-body states, which begin at 1.4"),
        ("YM2h 0++[1] --lambda 4 --observables 12", "below the two-body states"),
        ("YM2h A1+[2] --lambda 4 --observables 12", "in a gap of the two-body states"),
    ],
)
def test_a_closed_channel_says_so(line, reason, capsys):
    found = document(f"decay {line}", capsys)
    assert (found["width"], found["channels"]) == (0, {})
    assert reason in found["closed"]
    assert f"Closed: {found['closed']}" in command(f"decay {line}", capsys)[1]


@pytest.mark.slow
def test_a_width_without_lower_truncations_has_no_error():
    found = csva.decay(csva.build("YM1h", 4, 16), 9, "a1p[1]")
    assert_allclose(found.width, 18, rtol=0.1)
    assert found.to_json()["error"] is None
    assert "(?)" in repr(found)
    assert "there is no error" in found.warnings[-1]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("YM2e A1+ --lambda 4", "Euclidean"),
        ("YM2h A1+ --lambda 4 --representation master", "needs the loop list"),
        ("YM2h A1+ --lambda 4 --compact y=2", "infinite lattice"),
        ("QCD1h A1+ --lambda 4 --flavors 2", "one flavour"),
        ("YM2h all --lambda 4", "one level"),
        ("YM2h 2++ --lambda 4", "one level"),
        ("YM1h A1+[x] --lambda 4", "unknown channel"),
        ("YM1h A1+[9] --lambda 4", "has 5 in all"),
        ("YM1h A1+ --lambda inf", "infinite"),
    ],
)
def test_a_decay_that_cannot_be_computed_is_refused(line, message, capsys):
    status, _, err = command(f"decay {line}", capsys)
    assert status == 2
    assert message in err


def test_triple_commutators_that_cannot_fit_are_refused(monkeypatch):
    monkeypatch.setattr("csva.loops.spectrum.nests.memory_limit", lambda: 1000)
    with pytest.raises(TooLargeError, match="lower the generator order"):
        csva.decay("YM1h", 4, "A1+[1]")


@pytest.mark.slow
@pytest.mark.parametrize("quark", [0.3, 1])
def test_two_pions_shift_a_uniform_waves_frequency_as_the_full_motion_does(quark):
    ring = Ring(2, quark, sites=32)
    (mass, *_), (pion, *_) = ring.mesons(0)
    quanta = np.array([4e-4, 2e-4, 1e-4])
    shifts = [(ring.frequency(pion, n) - mass) / n for n in quanta]
    expected = -8 * mass**2 * np.polyfit(quanta, shifts, 2)[-1]
    found = csva.scatter(line_of(9), 2, "pi_1link", mass=quark)
    assert found.amplitude == pytest.approx(expected, rel=1e-3)
    assert abs(found.amplitude - expected) < found.error < abs(expected) / 20
    assert ("attract" if expected > 0 else "repel") in repr(found)


@pytest.mark.slow
def test_massless_quarks_pions_scatter_as_in_the_sine_gordon_model():
    """The pion is the phase βφ of the condensate, with β² = 4π/N. At m = 0 the shift by one site
    allows only the potential cos 2βφ, whose amplitude is 4β²M²."""
    system, ratios = line_of(13), []
    (channel,) = channels_named("A2-", system.theory)
    for coupling in (2, 1, 0.5):
        result = system.scan(coupling, spectrum="A2-", mass=0)
        amplitude = threshold_amplitude(decays_about(model_of(system), result.state), channel, 0)
        ratios.append(amplitude / (16 * pi * result["mesons A2-"][0] ** 2))
    assert np.dot([1, -6, 8], ratios) / 3 == pytest.approx(1, abs=0.02)


def test_only_mesons_on_a_line_scatter(capsys):
    assert len(document("scatter QCD1h A2- --lambda 2", capsys)["ladder"]) == 4
    for theory in ("YM1h", "QCD2h"):
        assert (
            "only for the mesons of QCD1h" in command(f"scatter {theory} A1+ --lambda 4", capsys)[2]
        )


@pytest.mark.slow
def test_a_level_that_truncation_has_moved_off_its_threshold_is_not_plainly_closed():
    """The one-plaquette model's levels are multiples of one, so this is the sum of two others."""
    found = csva.decay("YM1h", 3, "A1+[2]")
    assert found.to_json()["warning_codes"] == ["truncation_error", "near_threshold"]
    assert "Undecided" in repr(found)
    assert "master" not in repr(found)
