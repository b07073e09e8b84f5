"""Master-field scans. Each is seeded, and must lie within four of its own errors of the truth."""

import json
import socket

import numpy as np
import pytest

import csva
from csva.master.observables import plateaus
from csva.master.observables.glueballs import Glueballs
from csva.master.scan import MasterScan
from csva.master.tuning import coupling_paths
from csva.results.units import light_of
from csva.statistics.gevp import solve_gevp
from harness import assert_within_errors, command, document, finish, long, master, reference, start

slow = pytest.mark.slow
SMALL = "run YM1e --representation master --matrix-size 13"


@pytest.mark.long
def test_the_one_plaquette_hamiltonian_is_solved_on_both_sides_of_its_transition():
    couplings = [4, 2, 1]
    # Near the transition ψ's ansatz takes most of the 1 %, which leaves the noise little room.
    result = master("YM1h", 55).scan(couplings, "xx", "all", seed=1, samples=[48, 144, 48])
    most = {"energy": 0.003, "x": 0.005, "xx": 0.005, "AA": 0.003}
    for name, error in most.items():
        assert_within_errors(result, name, csva.exact.value("YM1h", name, couplings), error)
    # The gaps are promised to 1 %, which includes the error of the wave function.
    for channel in ("A1+", "A2-"):
        exact = csva.exact.value("YM1h", channel, couplings)
        np.testing.assert_allclose(result.spectrum[channel][:, 0], exact, rtol=0.01)
        # At the transition the error holds that of ψ too.
        assert_within_errors(result, channel, exact, np.array([0.005, 0.02, 0.005]) * exact)
    excited = csva.exact.value("YM1h", "A2-", couplings, mode=1)
    assert (np.abs(result.spectrum["A2-"][:, 1] - excited) < 4 * result.errors["A2-[1]"]).all()


@pytest.fixture
def poor_basis(monkeypatch):
    """Each of the lightest combinations gets a little of the third level."""

    def poor(self, series, channel):
        columns, forms = self._reduced(series, channel, True)
        vectors = (columns @ solve_gevp(forms.mean(axis=0))[1]).T
        return vectors[: self.levels] + 0.2 * vectors[2]

    monkeypatch.setattr(Glueballs, "combinations", poor)


@slow
def test_projection_brings_poor_generators_to_the_exact_levels(poor_basis, tmp_path):
    how = {"project_levels": 2, "project_intervals": 2, "samples": 24, "out": tmp_path / "a.h5"}
    result = master("YM1h", 34).scan(4, spectrum="A1+,A2-", seed=1, **how)
    assert csva.load(tmp_path / "a.h5") == result
    assert "imaginary time" in repr(result)
    for channel in ("A1+", "A2-"):
        exact = csva.exact.value("YM1h", channel, 4)
        (_, first, *_), *_, (_, sooner, small, _), (_, last, error, _) = result.plateaus[channel][0]
        assert first > 1.05 * exact
        # The noise grows with the time, so the last point only has to stay on the plateau.
        assert abs(sooner - exact) < 4 * small < 0.05 * exact
        assert abs(last - exact) < 4 * error
        assert result[channel][0] == pytest.approx(last)
        assert result.errors[channel][0] == pytest.approx(np.hypot(error, result.biases[channel]))
    exact = csva.exact.value("YM1h", "A2-", 4, mode=1)
    assert "A2-[1] late" in result.basis_shifts
    assert_within_errors(result, "A2-[1]", exact, 0.04 * exact)


def test_the_fall_of_the_overlaps_gives_two_levels_exactly():
    energies, mixing, reach = np.array([1.0, 2.5]), np.array([[1, 0.4], [-0.3, 1]]), 0.4
    before, now, after = (mixing * np.exp(-energies * t) @ mixing.T for t in reach * np.arange(3))
    start = [np.zeros((2, 2)), before, mixing * energies @ mixing.T]
    forms = np.array([*start, now, (before - after) / 2 / reach])
    np.testing.assert_allclose(plateaus._squares(reach, forms), [energies**2] * 2)


@pytest.fixture(scope="module")
def plane():
    system = master("YM2h", 21)
    return system.scan([6, 4], "xxyXXY", "A1+,A2-,B1+", seed=1, potential=True)


@slow
class TestThePlane:
    def test_it_agrees_with_gordion_at_strong_coupling(self, plane):
        table = {p["lambda"]: p for p in reference("scans/YM2h-6-16.json")["points"]}
        points = [table[6], table[4]]
        assert_within_errors(plane, "energy", [p["energy"] for p in points], 0.004)
        for word in ("xyXY", "AA"):
            assert_within_errors(plane, word, [p["values"][word] for p in points], 0.008)
        for channel in ("A1+", "A2-", "B1+"):
            masses = np.array([p["spectrum"][channel][0] for p in points])
            assert_within_errors(plane, channel, masses, 0.04 * masses)

    @pytest.mark.long
    def test_a_channel_that_plaquettes_miss_lies_just_below_its_first_order(self):
        """Gordion has one generator in `A2+`. It can fall as `B1+` does after its first order."""
        first, second = (
            next(p for p in reference(f"scans/YM2h-{n}-16.json")["points"] if p["lambda"] == 4)
            for n in (4, 6)
        )
        found = master("YM2h", 34).scan(4, spectrum="A2+", seed=1, samples=48)
        top, margin = second["spectrum"]["A2+"][0], 4 * found.errors["A2+"][0]
        bottom = top * second["spectrum"]["B1+"][0] / first["spectrum"]["B1+"][0]
        assert bottom - margin < found.spectrum["A2+"][0, 0] < top + margin < 1.05 * top

    def test_the_string_tension_follows_its_strong_coupling_series(self, plane):
        series = plane.couplings / 4 - 1.5 / plane.couplings**3
        assert_within_errors(plane, "string_tension", series, 0.04)

    @pytest.mark.long
    def test_projection_leaves_the_strong_coupling_values_where_they_are(self):
        asked = {"spectrum": "A2-", "potential": True, "project": True}
        found = master("YM2h", 21).scan(4, seed=1, samples=40, **asked)
        (point,) = (p for p in reference("scans/YM2h-6-16.json")["points"] if p["lambda"] == 4)
        assert_within_errors(found, "A2-", point["spectrum"]["A2-"][0], 0.05)
        assert_within_errors(found, "string_tension", 1 - 1.5 / 4**3, 0.2)
        assert "A2-" in found.basis_shifts
        # A detour adds two links of flux. At R = 2 it has three shapes, which mix by 1/λ.
        _, gap, error, string = found.flux_tube["1"][0, 1]
        assert abs(gap - (4 / 2 - 2**0.5 / 4)) < 4 * error < 0.5
        assert np.isnan(string)

    def test_it_is_stored_exported_and_drawn_beside_the_loop_list(self, plane, tmp_path):
        plane.save(tmp_path / "a.h5")
        stored = csva.load(tmp_path / "a.h5")
        assert stored.to_json() == plane.to_json()
        assert "null" not in json.dumps(plane.to_json()["points"])
        assert stored.state["yXYx"] == plane["xyXY"][-1]
        assert abs(stored.state["xxyyXXYY"]) < 4 / 21 / 8**0.5
        assert {"A1+[2]", "error A1+[2]", "basis shift A1+", "potential 3"} <= {*plane.to_pandas()}
        figure = csva.plot([csva.build("YM2h", 2, 8).scan([6, 4]), stored], "xyXY")
        assert "K = 21" in [text.get_text() for text in figure.axes[0].get_legend().texts]

    def test_masses_are_drawn_in_units_of_the_string_and_keep_their_colours(self, plane):
        over, potential = plane.plot(["spectrum/sqrt_sigma", "potential"]).axes
        lines = {line.get_label(): line for line in over.lines}
        light = [light_of(plane.theory, point)[0] for point in plane.points]
        assert lines["B1+ (2±+)"].get_ydata() == pytest.approx(
            plane["B1+"] / (light * plane.string_tension) ** 0.5
        )
        alone = csva.build("YM2h").scan([6, 5], spectrum="B1+").plot("spectrum").axes[0]
        assert (
            alone.lines[0].get_color()
            == lines["B1+ (2±+)"].get_color()
            != lines["A1+ (0++)"].get_color()
        )
        assert potential.lines[0].get_ydata()[2] == plane.potential["3"][0]

    @pytest.mark.parametrize(
        ("project", "samples", "most"), [long(False, 30, 0.08), (True, 16, 0.2)]
    )
    def test_a_moving_glueball_has_the_energy_of_the_loop_lists(self, project, samples, most):
        """At the zone's corner the plaquette is in this channel, which at rest begins at 6."""
        asked = {"spectrum": "B1-", "momentum": "pi,pi"}
        expected = csva.build("YM2h", 6, 16).scan(4, **asked).spectrum["B1-"][:, 0]
        found = master("YM2h", 21).scan(4, seed=1, samples=samples, project=project, **asked)
        assert_within_errors(found, "B1-", expected, most)
        assert ("B1- late" in found.basis_shifts) == project

    def test_a_term_moves_its_loop_as_first_order_perturbation_theory_says(self):
        """A loop of n links with the weight k/λ has the value 8k/nλ²."""
        result = master("YM2h", 21, terms={"xxxyXXXY": 4}).scan(10, "xxxyXXXY", seed=1, samples=12)
        assert_within_errors(result, "xxxyXXXY", 4 / 100, 0.008)


@slow
def test_past_the_transition_the_plane_is_projected_and_near_its_continuum():
    """Each is compared with its first order in λ, within the natural size (λ/2π)² of the second.

    The mass is Athenodorou and Teper's (arXiv:1609.03873).
    """
    system, second = master("YM2h", 34), (1.5 / 2 / np.pi) ** 2
    found = system.scan(1.5, spectrum="A1+,A2-", seed=1, samples=6).at(1.5)
    assert "A1+ late" in found.basis_shifts
    assert 1 - found["xyXY"] == pytest.approx(0.2395 * 1.5, rel=second)
    scalar = 0.81 * 1.5 * (1 + 0.0263 * 1.5)
    assert abs(found["A1+"] - scalar) < 4 * found.errors["A1+"] + second * scalar < 0.5
    assert found.errors["A1+[1]"] > found.biases["A1+[1]"] > 0.04 * found["A1+[1]"]


@slow
def test_space_agrees_with_gordion_at_strong_coupling():
    (point,) = (p for p in reference("scans/YM3h-4-12.json")["points"] if p["lambda"] == 6)
    found = master("YM3h", 23).scan(6, seed=1)
    assert_within_errors(found, "energy", point["energy"], 0.005)
    assert_within_errors(found, "xyXY", point["values"]["xyXY"], 0.004)


@slow
def test_the_euclidean_plane_has_its_exact_loops_and_free_energy():
    couplings = [4, 2.5, 1]
    result = master("YM2e", 34).scan(couplings, "xxyXXY,xyXYxyXY,S", seed=1)
    for name in ("energy", "xyXY", "xxyXXY", "xyXYxyXY", "S"):
        assert_within_errors(result, name, csva.exact.value("YM2e", name, couplings), 0.02)
    assert "Monte Carlo" in result.notes[0]
    assert result.valid.all()


@pytest.mark.long
def test_three_euclidean_dimensions_have_one_free_energy_from_either_end(monkeypatch):
    system, found = master("YM3e", 23), []
    for weak in (False, True):
        monkeypatch.setattr(coupling_paths, "sides_of", lambda *_, weak=weak: [weak])
        result = system.scan(2.3, seed=1)
        found.append((result.energy[0], result.errors["energy"][0]))
    energies, errors = np.transpose(found)
    assert np.ptp(energies) < 4 * np.hypot(*errors)
    assert errors.max() < 0.025


@slow
def test_an_interrupted_scan_resumes_to_the_same_numbers(tmp_path, monkeypatch):
    system, path, measure = master("YM1h", 13), tmp_path / "a.h5", MasterScan._tuning
    whole = system.scan([4, 3], seed=3)

    def interrupted(self, index, *rest):
        if index:
            raise KeyboardInterrupt
        return measure(self, index, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(MasterScan, "_tuning", interrupted)
        with pytest.raises(KeyboardInterrupt):
            system.scan([4, 3], seed=3, out=path)
    assert len(csva.load(path)) == 1
    assert system.scan([4, 3], seed=3, out=path, resume=True).to_json() == whole.to_json()
    assert system.scan(4, seed=4).energy[0] != whole.energy[0]
    later = system.scan(1.5, start=path, seed=3)
    assert_within_errors(later, "x", csva.exact.value("YM1h", "x", 1.5), 0.02)


@pytest.mark.long
def test_devices_processes_and_precision_leave_the_numbers_alone(capsys):
    plain = document(f"{SMALL} --lambda 3 --precision float64", capsys)["points"]
    assert (
        document(f"{SMALL} --lambda 3 --precision float64 --devices 2", capsys)["points"] == plain
    )
    (single,) = document(f"{SMALL} --lambda 3", capsys)["points"]
    assert abs(single["energy"] - plain[0]["energy"]) < 6 * single["errors"]["energy"]
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = free.getsockname()[1]
    line = f"{SMALL} --lambda 3 --precision float64 --json --distributed 127.0.0.1:{port}"
    one_device = "import os; os.environ['JAX_NUM_CPU_DEVICES'] = '1'"
    processes = [start(f"{line},{rank},2", one_device) for rank in range(2)]
    printed = [finish(process)[0] for process in processes]
    assert json.loads(printed[0])["points"] == plain


@pytest.mark.long
def test_converge_adds_the_shifts_with_the_size_and_the_basis(capsys):
    line = "converge YM1h --representation master --matrix-size 21 --lambda 4 --spectrum A1+"
    found = document(f"{line} --budget 1", capsys)
    (point,) = found["points"]
    assert found["request"]["ladder"] == ["K = 14", "K = 21", "K = 21 rich"]
    assert point["errors"]["A1+"] > abs(point["basis_shifts"]["A1+"]) > 0
    assert point["size_shifts"]["A1+[1]"] != 0
    exact = csva.exact.value("YM1h", "A1+", 4)
    assert abs(point["spectrum"]["A1+"][0] - exact) < 4 * point["errors"]["A1+"] < 0.4 * exact


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("QCD2e", "no Euclidean quarks"),
        ("QCD2h --flavors 2", "--flavors"),
        ("QCD2h --mass 1000", "mass up to"),
        ("QCD2h --no-pi-flux", "--no-pi-flux"),
        ("QCD2h --term xyXY=-2", "π flux"),
        ("QCD2h --spectrum A1+ --momentum pi,0", "by name alone"),
        ("QCD2h --word Gxxf", "Gf, Fxf and aa"),
        ("QCD1h --spectrum rho", "its mesons are pi, a0"),
        ("YM2h --spectrum pi", "no quarks"),
        ("YM3e --compact z=2", "no compact axes"),
        ("YM2h --matrix-size 40", "34 or 45"),
        ("YM4e --matrix-size 55", "49 or 64"),
        ("YM2h --matrix-size 3", "between 8 and"),
        ("YM2h --generators 4", "--generators applies only"),
        ("YM2h --method newton", "--method applies only"),
        ("YM2h --stream", "--stream applies only"),
        ("YM2h --word AxyXAY", "Wilson loops and AA"),
        ("YM2h --lambda inf", "loop list is exact"),
        ("YM2h --seed=-1", "seed"),
        ("YM2h --budget 0", "budget"),
        ("YM2e --potential", "no static potential"),
        ("YM2e --project", "Euclidean"),
        ("YM2h --project", "ask for one"),
        ("YM2h --spectrum A1+ --project-levels 4", "from 1 to 3"),
        ("YM2h --spectrum A1+ --project-intervals 2 --no-project", "declines"),
        ("YM2h --potential --project-levels 2", "--spectrum"),
    ],
)
def test_what_the_master_field_does_not_cover_is_refused(line, cause, capsys):
    status, out, err = command(f"run {line} --representation master", capsys)
    assert (status, out) == (2, "")
    assert cause in err


@pytest.mark.parametrize(
    "flag", ["--seed 0", "--budget 9", "--matrix-size 55", "--potential", "--project"]
)
def test_the_loop_list_refuses_the_flags_of_the_master_field(flag, capsys):
    status, _, err = command(f"run YM2h {flag}", capsys)
    assert status == 2
    assert f"{flag.split()[0]} applies only to --representation master" in err


def test_matrices_that_cannot_fit_are_refused_before_any_work():
    with (
        csva.budget.within(np.inf, 1e9),
        pytest.raises(csva.TooLargeError, match="lower the matrix"),
    ):
        master("YM2h", 610).scan(1)


@slow
def test_a_box_that_is_too_small_is_reported():
    (warnings,) = master("YM2h", 8).scan(0.9, "xxxxxyXXXXXY", seed=1).warnings
    assert any("glueball does not fit" in warning for warning in warnings)
    assert any("xxxxxyXXXXXY spans over half" in warning for warning in warnings)
