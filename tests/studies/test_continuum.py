"""The continuum study's plan and bookkeeping, on scans whose limits are known."""

import json
import re
import shutil
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import csva
from csva.cautions import Caution
from csva.master.scan import MasterScan
from csva.results.point import Point
from csva.results.quantity import level_key
from csva.results.samples import Samples
from csva.results.units import QUARK_SPEED
from csva.scan import driver
from csva.statistics.estimates import Estimate
from csva.statistics.string_fit import nambu_goto_gap
from csva.studies.continuum import study as continuum
from csva.studies.continuum.result import Continuum
from csva.studies.continuum.runs import Run
from csva.theory import matching
from harness import ROOT, command, document


def test_a_study_says_when_its_levels_have_long_tails():
    point = Point.of(1.0, 1.0, 1.0, warnings=(Caution("long_tails", "in any words"),))
    runs = (Run(55, 1, True, point), Run(55, 1, True, replace(point, warnings=())))
    assert "in 1 of the runs" in Continuum("YM2h", 0, runs).notes[-1]
    assert "of the runs" not in Continuum("YM2h", 0, runs[1:]).notes[-1]


def test_a_study_sets_the_longest_resolved_flux_tube_beside_the_strings(tmp_path):
    """The levels of a long string are those of its standing waves, nπc/R."""
    assert nambu_goto_gap(2, 1000, 0.25, 0.9, 2) == pytest.approx(2 * 0.9 * np.pi / 1000, rel=1e-4)
    rows = np.array([[2, 1, 0.1, 1], [3, 0.6, 0.02, 0.5], [4, np.nan, np.nan, 0.4], [5, 1, 1, 1]])
    errors = {"string_tension": 0.01, "speed_of_light": 0.01}
    point = Point.of(1.0, 1.0, 1.0, string_tension=0.16, errors=errors, flux_tube={"1": rows})
    point = point.updated(speed_of_light=0.64, biases={"speed_of_light": 0})
    Continuum("YM2h", 0, (Run(55, 1, True, point),)).save(tmp_path / "a.h5")
    assert re.search(r"55 +1\.50 +1\.200\(40\)", repr(csva.load(tmp_path / "a.h5")))


@pytest.fixture
def scans(monkeypatch):
    """In place of the scans, which take minutes: levels with no correction but the first."""
    requests = []

    def scan(field, request, recorder):
        (x,), masses = request.couplings, {"A1+": 1, "A2-": 1.5, "A1++": 1}
        requests.append(request)
        unit, root = x * (1 + matching.mass_slope() * x), x * (1 + matching.tension_slope() * x) / 5
        if request.settings.speed_of_light:
            light, spacing = 1 - x / 8, 0.3 * (x / 2.85) ** (field.theory.lattice.dimension**2 / 3)
            unit, root = 3 * spacing * light, spacing * light**0.5
        spectrum = {c.name: unit * (masses.get(c.name, 2) + np.arange(3)) for c in request.channels}
        keys = [level_key(name, k) for name in spectrum for k in range(3)]
        noise = 0.1 * unit / request.settings.budget**0.5
        errors = dict.fromkeys(keys, noise) | {"string_tension": noise * root / 4}
        energy = float(request.settings.seed)  # It tells one run from another.
        point = Point.of(x, energy, 1.0, values={"xyXY": 0.4}, spectrum=spectrum, errors=errors)
        tension = root**2 if request.settings.potential else None
        point = point.updated(string_tension=tension, basis_shifts=dict.fromkeys(keys, 0.0))
        if request.settings.speed_of_light:
            point = point.updated(speed_of_light=light, biases={"speed_of_light": 0.0})
            point = point.updated(errors=errors | {"speed_of_light": noise / 10})
        if request.settings.project_intervals > 1:
            flat = {c: np.tile([0, m[0], noise, noise], (5, 1)) for c, m in spectrum.items()}
            point = point.updated(plateaus=flat)
        return csva.Result(field.theory, field.truncation, {}, {}, (point,))

    monkeypatch.setattr("csva.scan.driver.scan", scan)
    monkeypatch.setattr(MasterScan, "least_seconds", lambda s: s.truncation.matrix_size**3 / 3000)
    return requests


@pytest.mark.slow
def test_a_study_keeps_its_budget_and_a_larger_one_adds_to_it(scans, tmp_path, capsys):
    path = tmp_path / "a.h5"
    first = document(f"continuum YM2h --budget 300 --out {path}", capsys)
    assert sum(request.settings.budget for request in scans) == pytest.approx(300)
    limits = first["continuum"]
    assert {name: x[0]["value"] for name, x in limits["masses"].items()} == pytest.approx(
        {"0++": 1, "0--": 1.5, "2++": 2, "2-+": 2}
    )
    assert limits["sqrt_sigma"]["value"] == pytest.approx(0.2)
    assert "0-+" in first["notes"][0]
    assert csva.load(path).to_json() == first
    assert csva.continuum("YM2h", 300, out=path, resume=True).to_json() == first
    more = csva.continuum("YM2h", 3000, out=path, resume=True)
    assert sum(request.settings.budget for request in scans) == pytest.approx(3000, rel=0.05)
    assert len({request.settings.seed for request in scans}) == len(scans) == len(more.runs)
    assert [run.seed for run in csva.load(path).runs] == [scan.settings.seed for scan in scans]
    assert more.masses["0++"][0].error < limits["masses"]["0++"][0]["error"]
    assert more.masses["0++"][1].value == pytest.approx(2)
    assert set(more.masses) == {j + p + c for j in "012" for p in "+-" for c in "+-"}
    assert more.masses["0--"][0].over_sqrt_sigma == pytest.approx(1.5 / 0.2)
    assert command(f"plot {path}", capsys)[0] == 0
    assert path.with_suffix(".png").exists()
    assert "continuum study" in command(f"run YM2h --out {path} --resume", capsys)[2]


@pytest.mark.slow
def test_a_study_is_planned_without_running_and_split_among_jobs(scans, tmp_path, capsys):
    planned = document("continuum YM2h --budget 20000 --dry-run", capsys)["runs"]
    assert scans == []
    assert sum(run["seconds"] for run in planned) == pytest.approx(20000, rel=1e-3)
    assert {run["group"] for run in planned} == {1, 2, 3, 4, 5}
    parts = [csva.continuum("YM2h", 900, seed=k, groups=x) for k, x in enumerate([1, "4,5"])]
    assert {run.point.coupling for run in parts[1].runs} == {0.8, 0.55}
    assert parts[1].masses == {}
    alone, merged = (x.masses["0++"][0] for x in (parts[0], csva.merge(parts, tmp_path / "a.h5")))
    assert merged.value == pytest.approx(1)
    assert merged.statistical < alone.statistical


def test_a_run_that_is_left_out_of_the_fit_is_made_again_on_resuming(scans, tmp_path):
    study = csva.continuum("YM2h", 300)
    runs = tuple(
        run._replace(sound=False, point=unsettled(run.point)) if run.point.coupling == 1.45 else run
        for run in study.runs
    )
    replace(study, runs=runs).save(tmp_path / "a.h5")
    assert csva.load(tmp_path / "a.h5").masses == {}
    more = csva.continuum("YM2h", 335, out=tmp_path / "a.h5", resume=True)
    assert more.masses["0++"][0].value == pytest.approx(1)


def unsettled(point):
    return replace(point, warnings=(Caution("not_settled", "in any words"),))


def spoil(monkeypatch, is_spoilt, warning):
    """Give some of the scans a warning, by their number and their matrix size."""
    scan, numbers = driver.scan, count()

    def spoilt(field, request, recorder):
        result = scan(field, request, recorder)
        if not is_spoilt(next(numbers), field.truncation.matrix_size):
            return result
        return replace(result, points=(replace(result.points[0], warnings=(warning,)),))

    monkeypatch.setattr(driver, "scan", spoilt)


@pytest.mark.parametrize("failing", range(4))
def test_a_study_mends_a_run_in_doubt_within_its_budget(scans, monkeypatch, failing):
    spoil(monkeypatch, lambda k, _: k == failing, Caution("not_settled", "in any words"))
    study = csva.continuum("YM2h", 600, groups=1)
    assert study.masses["0++"][0].value == pytest.approx(1)
    assert study.notes[-1].endswith("is left out: in any words")
    assert sum(request.settings.budget for request in scans) == pytest.approx(600)
    assert len({run.seed for run in study.runs}) == len(study.runs)


@pytest.mark.parametrize(("code", "tries"), [("not_settled", 2), ("near_transition", 1)])
def test_a_place_that_cannot_be_mended_does_not_eat_the_budget(scans, monkeypatch, code, tries):
    spoil(monkeypatch, lambda _, size: size == 70, Caution(code, "in any words"))
    sizes = [run.matrix_size for run in csva.continuum("YM2h", 2000, groups=1).runs]
    assert (sizes.count(70), set(sizes)) == (tries, {34, 55, 70})


def test_a_warning_leaves_out_only_the_numbers_that_it_is_about(scans, monkeypatch):
    spoil(monkeypatch, lambda _, size: size == 70, Caution("r_hat", "the cause", ["AA", "A2-"]))
    study = csva.continuum("YM2h", 300)
    assert set(study.masses) == {"0++", "2++", "2-+"}
    assert study.sqrt_sigma.value == pytest.approx(0.2)
    assert "λ = 1.1, K = 70 is left out for A2-: the cause" in study.notes


def test_short_chains_of_the_plaquette_cost_a_study_no_limit():
    """Athenodorou and Teper's 0++ is 0.810 g²N (arXiv:1609.03873)."""
    stored = csva.load(ROOT / "tests" / "formats" / "3-continuum.h5")
    scalar = stored.refit().masses["0++"][0]
    assert stored.masses == {}
    assert abs(scalar.value - 0.810) < 3 * scalar.error < 0.12


@pytest.mark.parametrize("was_stored", [False, True])
def test_the_run_that_was_under_way_goes_on(scans, monkeypatch, tmp_path, was_stored):
    """A kill may also come between a run's entering the study and the removal of its own file."""
    path, scan, resumed = tmp_path / "a.h5", driver.scan, []

    def recorded(field, request, recorder):
        entries = request.to_json() | {"start": None}
        free = request.settings.free_on_resume
        resumed.append(bool(recorder.resumed(field.theory, field.truncation, entries, free)))
        result = replace(scan(field, request, recorder), request=entries | {"replicas": 24})
        recorder.record(result)
        if len(scans) == 2 and not was_stored:
            raise KeyboardInterrupt
        shutil.copy(tmp_path / "a.h5.run", tmp_path / "last")
        return result

    monkeypatch.setattr(driver, "scan", recorded)
    with suppress(KeyboardInterrupt):
        csva.continuum("YM2h", 300, out=path)
    if was_stored:
        shutil.copy(tmp_path / "last", tmp_path / "a.h5.run")
    shutil.copy(tmp_path / "a.h5.run", tmp_path / "b.h5.run")
    with pytest.raises(csva.InputError, match="no run of this study"):
        csva.continuum("YM2h", seed=1, out=tmp_path / "b.h5", resume=True)
    study = csva.continuum("YM2h", 300, out=path, resume=True)
    assert resumed == ([False] * 4 if was_stored else [False, False, True, False, False])
    assert was_stored or scans[1] == scans[2]
    assert [run.seed for run in study.runs] == [0, 1, 2, 3]
    assert [run.replica_count for run in study.runs] == [24] * 4
    assert not (tmp_path / "a.h5.run").exists()


@pytest.mark.slow
def test_in_space_a_small_budget_gives_ratios_and_a_large_one_limits(scans):
    small = csva.continuum("YM3h", 300)
    assert small.masses == {}
    assert "fewer than 3 couplings" in small.notes[0]
    assert re.search(r"2\+\+/0\+\+\n.* 2\.00+\(", repr(small))
    large = csva.continuum("YM3h", 1e5)
    limits = {name: levels[0].value for name, levels in large.masses.items()}
    assert limits == pytest.approx({"0++": 3, "2++": 6, "0-+": 6, "1+-": 6})
    assert (large.to_json()["continuum"]["unit"], large.sqrt_sigma) == ("sqrt_sigma", None)
    assert large.plot().axes[0].get_ylabel() == "mass / √σ"


@pytest.mark.slow
@pytest.mark.parametrize("action", ["--action symanzik", "--action tadpole", "--term 1x2=-0.05"])
def test_another_action_has_its_limits_over_the_tension(action, scans, tmp_path, capsys):
    printed = document(f"continuum YM2h {action} --out {tmp_path}/a.h5", capsys)
    assert printed["continuum"]["unit"] == "sqrt_sigma"
    masses = {name: x[0]["value"] for name, x in printed["continuum"]["masses"].items()}
    assert masses == pytest.approx({"0++": 3, "0--": 4.5, "2++": 6, "2-+": 6})
    assert csva.load(tmp_path / "a.h5").to_json() == printed
    with pytest.raises(csva.InputError, match="cannot resume"):
        csva.continuum("YM2h", out=tmp_path / "a.h5", resume=True)
    with pytest.raises(csva.InputError, match="or actions"):
        csva.merge([tmp_path / "a.h5", csva.continuum("YM2h", seed=1)], tmp_path / "b.h5")


def test_a_study_without_projection_opens_and_is_outweighed_when_it_resumes(scans, tmp_path):
    path = shutil.copy(ROOT / "tests" / "formats" / "2-continuum.h5", tmp_path)
    old = csva.load(path)
    assert old.refit().sqrt_sigma.basis > 0.05 * old.refit().sqrt_sigma.value
    more = csva.continuum("YM2h", 300, out=path, resume=True)
    assert more.to_json()["points"][: len(old.runs)] == old.to_json()["points"]
    assert more.masses["0++"][0].value == pytest.approx(1)


def test_an_interrupted_study_prints_and_keeps_its_runs(scans, monkeypatch, tmp_path, capsys):
    grown = continuum.grown

    def interrupted(*arguments):
        yield next(grown(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(continuum, "grown", interrupted)
    status, out, _ = command(f"continuum YM2h --out {tmp_path}/a.h5 --json", capsys)
    assert status == 130
    assert json.loads(out) == csva.load(tmp_path / "a.h5").to_json()
    assert len(json.loads(out)["points"]) == 1
    assert json.loads(out)["continuum"]["masses"] == {}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("YM3e", "YM2h, YM3h, QCD2h, QCD3h"),
        ("YM2h --budget=-1", "budget"),
        ("YM2h --resume", "--out"),
        ("YM2h --groups 6", "groups 1 to 5"),
        ("YM2h --groups 1.5", "whole number"),
        ("YM2h --hop 1", "no quarks"),
        ("YM2h --lambda 1.5,1 --groups 1", "give one of them"),
        ("YM2h --lambda 1.5,1 --matrix-size 34", "one K for each"),
        ("YM2h --matrix-size 34", "add --lambda"),
        ("YM2h --lambda 0.001", "too large"),
        ("YM2h --lambda inf,2", "finite"),
        ("QCD2h --mass 0.1", "two or more masses"),
    ],
)
def test_a_study_that_cannot_be_made_is_refused(line, cause, capsys):
    status, _, err = command(f"continuum {line}", capsys)
    assert status == 2
    assert cause in err


MASSLESS = {"rho": 1.3, "a0": 2, "a1": 2.2, "b1": 2.4, "f_pi": 0.25, "condensate": -0.2}


@pytest.fixture
def meson_scans(monkeypatch):
    """Every ratio is a parabola in m, and has a term in λ and one in the box. A scan shares noise.

    An untuned hop leaves the quarks 2 % faster than the gluons.
    """
    random, requests = np.random.default_rng(0), []

    def scan(field, request, recorder):
        (x,), size, points = request.couplings, field.truncation.matrix_size, []
        requests.append((size, request))
        root, noise = x / 5 * (1 + 0.06 * x), 1 + 1e-4 * random.normal(size=8)
        c = 1 - x / 10
        v = c if request.hop == "tuned" else 1.02 * c
        units = dict.fromkeys(request.mesons, v * root) | {"condensate": root**2}
        units |= {"f_pi": (root / v) ** 0.5} if "pi" in request.mesons else {}
        scales = {"string_tension": c * root**2, "speed_of_light": c, QUARK_SPEED: v}
        for mass in request.masses:
            in_mass = 1 + mass / root - (mass / root) ** 2 / 4
            factor = (1 + 0.1 * x + 50 / (size * x) ** 2) * in_mass * noise
            replicas = {name: MASSLESS.get(name, 1) * unit * factor for name, unit in units.items()}
            replicas |= {name: np.full(8, value) for name, value in scales.items()}
            values = {name: Estimate(x).value for name, x in replicas.items()}
            attributes = {
                "mesons": {name: np.array([values.pop(name)]) for name in request.mesons},
                "errors": {name: Estimate(x).error for name, x in replicas.items()},
                "biases": {"speed_of_light": 0.0},
                "samples": Samples(str(request.settings.seed), replicas, {}),
            }
            point = Point.of(x, 1.0, 1.0, mass=mass, values={"xyXY": 0.5}, **attributes)
            points.append(Point.from_attributes(point.attributes | attributes | values))
        return csva.Result(field.theory, field.truncation, {}, {}, tuple(points))

    monkeypatch.setattr("csva.scan.driver.scan", scan)
    monkeypatch.setattr(MasterScan, "least_seconds", lambda s: s.truncation.matrix_size**3 / 3000)
    return requests


def test_a_study_of_mesons_tunes_the_hop_and_finds_the_limits(meson_scans, tmp_path, capsys):
    path = tmp_path / "a.h5"
    printed = document(f"continuum QCD2h --budget 900 --out {path}", capsys)
    assert {(r.hop, r.settings.speed_of_light) for _, r in meson_scans} == {("tuned", True)}
    stored = printed["continuum"]
    limits = {name: levels[0] for name, levels in stored["masses"].items()}
    limits |= {name: stored[name] for name in ("f_pi", "condensate")}
    for name, value in MASSLESS.items():
        error = limits[name]["error"]
        assert abs(limits.pop(name)["value"] - value) < min(4 * error, 0.02 * abs(value))
    assert (limits, stored["unit"], printed["notes"]) == ({}, "sqrt_sigma", [])
    assert csva.continuum("QCD2h", 900, out=path, resume=True).to_json() == printed
    other = csva.continuum("QCD2h", 900, seed=1)
    assert len(csva.merge([path, other], tmp_path / "b.h5").runs) == 2 * len(other.runs)
    assert "f_pi" in repr(other)
    assert command(f"plot {path}", capsys)[0] == 0


def test_a_study_takes_a_users_own_couplings_masses_and_hop(meson_scans, tmp_path, capsys):
    path, flags = tmp_path / "a.h5", "--lambda 1.8,1.4,1 --mass 0.3,0.2,0.1 --hop 1"
    printed = document(f"continuum QCD2h {flags} --out {path}", capsys)
    places = {(request.couplings[0], size) for size, request in meson_scans}
    assert sorted(coupling for coupling, _ in places) == [1, 1.4, 1.8, 1.8]
    for _, request in meson_scans:
        assert np.divide(request.masses, request.masses[-1]) == pytest.approx([3, 2, 1], rel=0.01)
    rho = printed["continuum"]["masses"]["rho"][0]
    assert abs(rho["value"] - MASSLESS["rho"]) < min(2 * rho["error"], 0.02 * MASSLESS["rho"])
    assert rho["basis"] > 0.01 * rho["value"]  # Half of the speeds' difference.
    assert csva.load(path).to_json() == printed
    with pytest.raises(csva.InputError, match="cannot resume"):
        csva.continuum("QCD2h", out=path, resume=True)
    tuned = csva.continuum("QCD2h", seed=1, couplings=[1.5, 1.5], matrix_size=[21, 34])
    assert {run.matrix_size for run in tuned.runs} == {21, 34}
    with pytest.raises(csva.InputError, match="hops"):
        csva.merge([path, tuned], tmp_path / "b.h5")


def test_a_stored_study_without_the_quarks_speed_says_so_when_it_is_fitted_again():
    stored = csva.load(ROOT / "tests" / "formats" / "3-continuum-mesons.h5")
    again = stored.refit()
    assert any("quarks' speed" in note for note in again.notes)
    assert again.masses["rho"][0].basis > 0.03 * again.masses["rho"][0].value
