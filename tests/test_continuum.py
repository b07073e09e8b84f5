"""The continuum study: its fit on data with a known limit, and its bookkeeping."""

import json
import re
import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import csva
from csva.analysis import limits
from csva.analysis.estimates import Estimate
from csva.analysis.limits import Datum, NoLimit, doublet
from csva.cautions import Caution
from csva.master.steps import MasterScan
from csva.results.point import Point, Samples, level_key
from csva.results.studies.continuum import SCHEMES, Continuum
from csva.results.studies.runs import Run
from csva.studies import continuum
from csva.theory import matching
from harness import ROOT, command, document

PLACES = [(1.6, 34), (1.2, 45), (1.0, 55), (0.8, 70), (1.6, 21), (1.6, 55)]
limit_of = partial(limits.limit_of, slope=0.06, natural=2 * np.pi)


def data(curve, error=0.005, random=None):
    noise = random.normal(size=len(PLACES)) if random else np.zeros(len(PLACES))
    return [
        Datum(x, K * x, curve(x, K) + error * e, error, 0)
        for (x, K), e in zip(PLACES, noise, strict=True)
    ]


def test_terms_in_the_coupling_and_the_box_are_taken_out():
    limit = limit_of(data(lambda x, K: 0.8 * (1 + 0.06 * x) + 0.02 * x**2 + 50 / (K * x) ** 2))
    assert (limit.value, limit.slope, limit.curvature) == pytest.approx((0.8, 0.048, 0.02))
    assert min(limit.statistical, limit.size, limit.fit) > 0 == limit.basis


def test_the_error_is_the_scatter_of_the_limit():
    random, pulls = np.random.default_rng(0), []
    for c in random.normal(size=400) * 0.8 / (2 * np.pi) ** 3:
        limit = limit_of(data(lambda x, _, c=c: 0.8 + 0.048 * x + c * x**3, 0.003, random))
        pulls.append((limit.value - 0.8) / limit.error)
    assert 0.8 < np.std(pulls) < 1 + 3 / 800**0.5  # Scaling by χ² only ever widens it.


def test_errors_from_eight_replicas_do_not_get_sound_data_refused():
    """The rule is to refuse one in a thousand."""
    refused = 0
    for samples in 0.01 * np.random.default_rng(0).normal(size=(3000, len(PLACES), 8)):
        own = zip(data(lambda x, _: 0.8 + 0.048 * x), map(Estimate, samples), strict=True)
        try:
            limit_of([d._replace(value=d.value + x.value, error=x.error) for d, x in own])
        except NoLimit:
            refused += 1
    assert refused <= 3 + 4 * 3**0.5


def test_what_the_basis_may_still_hide_is_in_the_error():
    keys = {"A1+": 0.09, "A1+[1]": 0.09}
    point = Point(1.0, 1.0, 1.0, spectrum={"A1+": np.array([1, 2])}, basis_shifts=keys)
    run = Run(55, 1, True, replace(point, errors=dict.fromkeys(keys, 0.01)), projected=True)
    assert run.reading("A1+").basis == pytest.approx(0.03)
    assert run.reading("A1+", 1).basis == pytest.approx(np.hypot(0.09, 0.1))
    later = replace(run.point, basis_shifts=keys | {"A1+ late": 0.01})
    study = [run, run._replace(point=later)]
    assert run.reading("A1+", 0, study).basis == pytest.approx(np.hypot(0.01, 0.013))
    plain = data(lambda x, _: 0.8 + 0.048 * x)
    assert limit_of([d._replace(basis=0.03) for d in plain]).basis == pytest.approx(0.03)


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        (data(lambda x, _: 0.8 + 0.2 * (x == 1)), "χ²"),
        (data(lambda *_: 0.8, error=0.4), "error is over"),
        (data(lambda *_: 0.8)[:4], "two matrix sizes"),
        (data(lambda *_: 0.8)[3:], "fewer than 3"),
    ],
)
def test_data_that_support_no_limit_get_none(given, reason):
    with pytest.raises(NoLimit, match=reason):
        limit_of(given)


def test_a_study_says_when_its_levels_have_long_tails():
    point = Point(1.0, 1.0, 1.0, warnings=(Caution("long_tails", "in any words"),))
    runs = (Run(55, 1, True, point), Run(55, 1, True, replace(point, warnings=())))
    assert "in 1 of the runs" in Continuum("YM2h", 0, runs).notes[-1]
    assert "of the runs" not in Continuum("YM2h", 0, runs[1:]).notes[-1]


def test_channels_that_do_not_meet_are_no_state():
    low, high = (limit_of(data(lambda x, _, m=m: m * (1 + 0.06 * x))) for m in (1.3, 1.8))
    assert doublet(low, low._replace(value=1.32)).value == pytest.approx(1.31)
    with pytest.raises(NoLimit, match="two channels"):
        doublet(low, high)


@pytest.fixture
def scans(monkeypatch):
    """In place of the scans, which take minutes: levels with no correction but the first."""
    requests = []

    def scan(field, request):
        (x,), masses = request.couplings, {"A1+": 1, "A2-": 1.5, "A1++": 1}
        requests.append(request)
        unit, root = x * (1 + matching.mass_slope() * x), x * (1 + matching.tension_slope() * x) / 5
        if field.theory.name == "YM3h":
            root = 0.3 * np.exp(2 * (x - 2.85))
            unit = 3 * root * matching.speed_of_light(3, x, 0.4) ** 0.5
        spectrum = {c.name: unit * (masses.get(c.name, 2) + np.arange(3)) for c in request.channels}
        keys = [level_key(name, k) for name in spectrum for k in range(3)]
        noise = 0.1 * unit / request.settings.budget**0.5
        errors = dict.fromkeys(keys, noise) | {"string_tension": noise * root / 4}
        point = Point(x, 1.0, 1.0, values={"xyXY": 0.4}, spectrum=spectrum, errors=errors)
        tension = root**2 if request.settings.potential else None
        point = replace(point, string_tension=tension, basis_shifts=dict.fromkeys(keys, 0.0))
        return csva.Result(field.theory, field.truncation, {}, {}, (point,))

    monkeypatch.setattr("csva.scan.driver.scan", scan)
    monkeypatch.setattr(MasterScan, "least_seconds", lambda s: s.truncation.matrix_size**3 / 3000)
    return requests


def test_a_study_keeps_its_budget_and_a_larger_one_adds_to_it(scans, tmp_path, capsys):
    path = tmp_path / "a.h5"
    first = document(f"continuum YM2h --budget 300 --out {path}", capsys)
    assert sum(request.settings.budget for request in scans) == pytest.approx(300)
    found = first["continuum"]
    assert {name: own[0]["value"] for name, own in found["masses"].items()} == pytest.approx(
        {"0++": 1, "0--": 1.5, "2++": 2}
    )
    assert found["sqrt_sigma"]["value"] == pytest.approx(0.2)
    assert "0-+" in first["notes"][0]
    assert csva.load(path).to_json() == first
    assert csva.continuum("YM2h", 300, out=path, resume=True).to_json() == first
    more = csva.continuum("YM2h", 3000, out=path, resume=True)
    assert sum(request.settings.budget for request in scans) == pytest.approx(3000, rel=0.05)
    assert len({request.settings.seed for request in scans}) == len(scans) == len(more.runs)
    assert more.masses["0++"][0].error < found["masses"]["0++"][0]["error"]
    assert more.masses["0++"][1].value == pytest.approx(2)
    assert {*more.masses, "sqrt_sigma"} == set(SCHEMES["YM2h"].states)
    assert command(f"plot {path}", capsys)[0] == 0
    assert path.with_suffix(".png").exists()
    assert "continuum study" in command(f"run YM2h --out {path} --resume", capsys)[2]


def test_in_space_a_small_budget_gives_ratios_and_a_large_one_limits(scans):
    small = csva.continuum("YM3h", 300)
    assert small.masses == {}
    assert "fewer than 3 couplings" in small.notes[0]
    assert re.search(r"2\+\+/0\+\+\n.* 2\.00+\(", repr(small))
    large = csva.continuum("YM3h", 1e5)
    found = {name: own[0].value for name, own in large.masses.items()}
    assert found == pytest.approx({"0++": 3, "2++": 6, "0-+": 6, "1+-": 6})
    assert (large.to_json()["continuum"]["unit"], large.sqrt_sigma) == ("sqrt_sigma", None)
    assert large.plot().axes[0].get_ylabel() == "mass / √σ"


def test_a_study_without_projection_opens_and_is_outweighed_when_it_resumes(scans, tmp_path):
    path = shutil.copy(ROOT / "tests" / "formats" / "2-continuum.h5", tmp_path)
    old = csva.load(path)
    assert old.sqrt_sigma.basis > 0.05 * old.sqrt_sigma.value
    more = csva.continuum("YM2h", 300, out=path, resume=True)
    assert more.to_json()["points"][: len(old.runs)] == old.to_json()["points"]
    assert more.masses["0++"][0].value == pytest.approx(1)


def test_an_interrupted_study_prints_and_keeps_its_runs(scans, monkeypatch, tmp_path, capsys):
    runs = continuum._runs

    def interrupted(*arguments):
        yield next(runs(*arguments))
        raise KeyboardInterrupt

    monkeypatch.setattr(continuum, "_runs", interrupted)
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
    ],
)
def test_a_study_that_cannot_be_made_is_refused(line, cause, capsys):
    status, _, err = command(f"continuum {line}", capsys)
    assert status == 2
    assert cause in err


def test_a_study_of_mesons_finds_the_limits_of_lines_in_the_mass(monkeypatch, tmp_path, capsys):
    """Every number has a term in m, one in λ and one in the box, and all of a scan share noise."""
    right = {"rho": 1.3, "a0": 2, "a1": 2.2, "b1": 2.4, "f_pi": 0.25, "condensate": -0.2}
    random = np.random.default_rng(0)

    def scan(field, request):
        (x,), size, points = request.couplings, field.truncation.matrix_size, []
        root, noise = x / 5 * (1 + 0.06 * x), 1 + 1e-4 * random.normal(size=8)
        names = [*request.mesons, "condensate", *["f_pi"] * ("pi" in request.mesons)]
        for mass in request.masses:
            factor = (1 + 0.1 * x + 50 / (size * x) ** 2) * (1 + 3 * mass / root) * noise
            powers = {"f_pi": 0.5, "condensate": 2}
            own = {n: right.get(n, 1) * root ** powers.get(n, 1) * factor for n in names}
            own["string_tension"] = np.full(8, root**2)
            values = {name: Estimate(replicas).value for name, replicas in own.items()}
            fields = {
                "mesons": {name: np.array([values.pop(name)]) for name in request.mesons},
                "errors": {name: Estimate(replicas).error for name, replicas in own.items()},
                "samples": Samples(str(request.settings.seed), own, {}),
            }
            points.append(Point(x, 1.0, 1.0, mass, **fields, **values))
        return csva.Result(field.theory, field.truncation, {}, {}, tuple(points))

    monkeypatch.setattr("csva.scan.driver.scan", scan)
    monkeypatch.setattr(MasterScan, "least_seconds", lambda s: s.truncation.matrix_size**3 / 3000)
    monkeypatch.setattr("csva.results.studies.runs._TIME_STEP", 0)
    path = tmp_path / "a.h5"
    printed = document(f"continuum QCD2h --budget 900 --out {path}", capsys)
    found = printed["continuum"]
    limits = {name: own[0] for name, own in found["masses"].items()}
    limits |= {name: found[name] for name in ("f_pi", "condensate")}
    for name, value in right.items():
        error = limits[name]["error"]
        assert abs(limits.pop(name)["value"] - value) < 4 * error < 0.02 * abs(value)
    assert (limits, found["unit"]) == ({}, "sqrt_sigma")
    assert csva.continuum("QCD2h", 900, out=path, resume=True).to_json() == printed
    other = csva.continuum("QCD2h", 900, seed=1)
    assert len(csva.merge([path, other], tmp_path / "b.h5").runs) == 2 * len(other.runs)
    assert "f_pi" in repr(other)
    assert command(f"plot {path}", capsys)[0] == 0
