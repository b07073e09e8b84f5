"""The Symanzik and tadpole actions, against free gluons, strong coupling, and each other's code."""

import numpy as np
import pytest

import csva
from csva.master.lattice.action import action_of
from csva.master.lattice.free_field import sideways_logs
from csva.master.lattice.paths import potential_of
from csva.studies.continuum.stations import OTHER_GROUPS
from csva.theory import matching, paths, spelling
from csva.theory.theories import Role, theory_named
from harness import assert_within_errors, command, document, master


def gluon_squares(theory, k):
    """ω² of the free gluons, or in a Euclidean theory their inverse propagators."""
    d = len(k)
    magnetic, electric = np.zeros((d, d), complex), np.zeros(d)
    for loop, weight in potential_of(theory):
        angle = np.zeros(d, complex)
        for axis, sign, cut in paths.traversals(loop):
            angle[axis] += sign * np.exp(1j * k @ paths.displacement(loop[:cut], d))
        magnetic += weight / 2 * np.outer(angle.conj(), angle)
    for term in theory.gauge_energy:
        if term.role == Role.KINETIC:
            electric += term.coefficient * 4 / d * np.cos(k * (len(term.word) > 2))
    # A link's angle is its field times sinc(k/2).
    scale = electric**0.5 if theory.hamiltonian else np.sinc(k / 2 / np.pi)
    return np.linalg.eigvalsh(magnetic * np.outer(scale, scale))[1:]


@pytest.mark.parametrize("name", ["YM2h", "YM3h", "YM3e", "YM4e"])
@pytest.mark.parametrize(("action", "power"), [("wilson", 2), ("symanzik", 4)])
def test_the_free_gluon_has_no_error_of_order_a_squared(name, action, power):
    theory = theory_named(name, action=action)
    direction = np.array([1, 0.6, -0.3, 0.8])[: theory.lattice.dimension]
    far, near = (
        gluon_squares(theory, k) / (k @ k) - 1 for k in (0.1 * direction, 0.05 * direction)
    )
    np.testing.assert_allclose(far / near, 2**power, rtol=0.01)


def test_the_tadpole_action_is_symanziks_with_each_link_over_its_mean():
    plain, own = (theory_named("YM3h", action=name) for name in ("symanzik", "tadpole"))
    pairs = zip(plain.gauge_energy[:-1], own.with_tadpole(0.8**4).gauge_energy, strict=False)
    ratios = {spelling.spell(a.word): b.coefficient / a.coefficient for a, b in pairs}
    assert list(ratios.values()) == pytest.approx([1, 0.8**-2, 1, 0.8**-2]), ratios


def test_at_strong_coupling_a_loop_costs_its_links_and_its_pairs_of_links_in_line():
    """Each link has 5/6 of λ/4, and each pair 1/6. The first order in 1/λ² gives each loop."""
    found = csva.build("YM2h", 4, 12, action="symanzik").scan(1000, "1x2", ["A1+", "B1+"])
    plaquette, rectangle = 4 * 5 / 6 / 4, (6 * 5 / 6 + 2 / 6) / 4
    assert found.spectrum["A1+"][0, :2] == pytest.approx([1000 * plaquette, 1000 * rectangle], 1e-4)
    assert found.spectrum["B1+"][0, 0] == pytest.approx(1000 * rectangle, 1e-4)
    assert found["xyXY"][0] == pytest.approx(2 * (5 / 3) / plaquette / 1000**2, 1e-4)
    assert found["1x2"][0] == pytest.approx(2 * (-1 / 12) / rectangle / 1000**2, 1e-3)


def test_the_tadpole_factor_is_the_fourth_root_of_the_plaquette_that_it_gives(tmp_path):
    system, path = csva.build("YM2e", 4, 16, action="tadpole"), tmp_path / "scan.h5"
    found = system.scan([10, 4], "1x2", out=path)
    assert found.tadpole**4 == pytest.approx([1 / 4, found["xyXY"][1]], 1e-5)
    terms = {"xyXY": 2 / 3, "1x2": -1 / 12 / found.tadpole[1] ** 2}
    fixed = csva.build("YM2e", 4, 16, terms=terms).scan(4, "1x2")
    assert [found[x][1] for x in ("energy", "1x2")] == pytest.approx(
        [fixed[x][0] for x in ("energy", "1x2")], 1e-6
    )
    stored = csva.load(path)
    assert (stored.theory, stored.points) == (system.theory, found.points)


@pytest.mark.slow
def test_the_two_representations_agree_on_the_improved_hamiltonian():
    """`B1+` is a rectangle, whose energy has a sixteenth from the links in line."""
    channels = ["A1+", "B1+"]
    right = csva.build("YM2h", 4, 16, action="symanzik").scan(7, "1x2", channels)
    found = master("YM2h", 21, action="symanzik").scan(7, "1x2", channels, samples=8, project=True)
    for name, most in {
        "energy": 0.003,
        "xyXY": 0.004,
        "AA": 0.001,
        "A1+": 0.1,
        "B1+": 0.15,
    }.items():
        assert_within_errors(found, name, right[name], most)


@pytest.mark.long
def test_the_measured_speed_of_light_is_that_of_one_loop_at_weak_coupling():
    """The next order is about as large as the square of this one."""
    found = master("YM2h", 34).scan(0.8, speed_of_light=True, samples=40)
    right = matching.speed_of_light(2, 0.8, found["xyXY"][0])
    assert_within_errors(found, "speed_of_light", right, (1 - right) / 4)


@pytest.mark.parametrize("name", ["YM2h", "YM3h"])
def test_free_loops_in_space_and_in_time_agree_far_apart_and_sooner_if_improved(name):
    def miss(action, sites):
        theory, apart = theory_named(name, action=action), np.array([float(sites)])
        short, long = (sideways_logs(theory, (), R, apart, apart) for R in (4, 6))
        return abs((long[0] - short[0]) / (long[1] - short[1]) - 1)

    assert max(miss("symanzik", 6), miss("wilson", 6)) < 0.02
    assert 2 * miss("symanzik", 1) < miss("wilson", 1)


@pytest.mark.long
def test_an_ensemble_keeps_its_measured_action_and_merges_with_another_seeds(tmp_path):
    system = master("YM2e", 13, action="tadpole")
    parts = [system.sample(1.2, seed=k, samples=6, replicas=4) for k in (1, 2)]
    found = csva.merge(parts, tmp_path / "both.h5").result()
    assert found.tadpole[0] ** 4 == pytest.approx(found["xyXY"][0], abs=0.01 + 4 * 0.005)
    assert found.errors["xyXY"][0] < 0.005
    plain = master("YM2e", 13).sample(1.2, seed=3, samples=4, replicas=2)
    with pytest.raises(csva.InputError, match="differ in action"):
        csva.merge([parts[0], plain], tmp_path / "mixed.h5")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run YM2h --action iwasaki", "choose wilson, symanzik, tadpole"),
        ("run YM1h --action symanzik", "no rectangles"),
        ("run QCD2h --action symanzik", "plain electric energy"),
        ("run YM2h --action symanzik --compact y=1", "two sites"),
        ("run YM2h --action symanzik --momentum 1,0 --spectrum all", "--representation master"),
        ("decay YM2h A1+ --action symanzik --lambda 4", "leave out --action"),
        ("continuum YM2h --term xyXY=-2", "no continuum limit"),
        ("run YM3e --representation master --speed-of-light", "YM2h and YM3h"),
        ("run YM2h --speed-of-light", "--representation master"),
    ],
)
def test_what_an_improved_action_cannot_do_is_refused(line, cause, capsys):
    status, _, error = command(line, capsys)
    assert status == 2
    assert cause in error


def test_a_result_names_its_action(capsys):
    line = "run YM2e --generators 4 --observables 16 --lambda 8"
    assert document(f"{line} --action Symanzik", capsys)["improvement"] == "symanzik"
    assert document(f"{line} --action wilson", capsys) == document(line, capsys)


@pytest.mark.parametrize("name", ["YM2h", "YM3h"])
def test_a_studys_boxes_hold_a_glueball_where_mean_field_is_too_coarse(name):
    """Or the fit would leave the run out, after it has been paid for."""
    action = action_of(theory_named(name))
    for at in (station for group in OTHER_GROUPS[name] for station in group):
        assert at.size >= action.scale(0.97 * at.coupling).smallest_size, at
