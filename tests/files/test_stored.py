"""What is loaded is what was stored, whichever release stored it and whoever loads it."""

import gc
import json
import os
import pickle
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_array_equal

import csva
from csva.cautions import Caution
from csva.files import kinds, migrations
from csva.master.ensemble.ensemble import Ensemble
from csva.master.ensemble.file import EnsembleFile
from csva.master.ensemble.scratch import scratch_path
from csva.results.concerns import is_doubted
from csva.results.point import Point
from harness import ROOT

FORMATS, RUNS = ROOT / "tests" / "formats", ROOT / "notebooks" / "runs"
STUDIES = [*sorted(FORMATS.glob("*continuum*.h5")), *sorted(RUNS.glob("*.h5"))]


def header_of(path):
    with h5py.File(path) as file:
        return json.loads(file["header"][()])


@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_a_stored_study_gives_its_stored_limits_and_notes(path, tmp_path):
    stored = header_of(path)
    csva.load(path).save(tmp_path / "again.h5")
    for document in (csva.load(path).to_json(), csva.load(tmp_path / "again.h5").to_json()):
        assert document["notes"] == stored["notes"]
        assert document.get("tc_over_sqrt_sigma") == stored.get("tc_over_sqrt_sigma")
        limits, expected = (dict(x.get("continuum", {"masses": {}})) for x in (document, stored))
        assert limits.pop("masses").items() >= expected.pop("masses").items()
        assert limits == expected


def test_a_study_is_fitted_again_only_on_request(tmp_path):
    """An earlier release printed 1.4023(597) from this file."""
    path = shutil.copy(FORMATS / "2-continuum-projected.h5", tmp_path)
    study = csva.load(path)
    for same in (study, pickle.loads(pickle.dumps(study))):
        assert same.masses["2++"][0][:1] == pytest.approx([1.402335], abs=1e-6)
    today = csva.Continuum(study.theory, study.seed, study.runs).masses["2++"][0]
    assert study.refit().masses["2++"][0] == today
    assert abs(today.value - 1.402335) > 1e-3


@pytest.mark.parametrize(
    ("path", "kind"),
    [
        (FORMATS / "1.h5", b"csva result"),
        (FORMATS / "2-continuum.h5", b"csva continuum"),
        (RUNS / "deconfinement-YM2h.h5", b"csva deconfinement"),
    ],
)
def test_a_file_says_its_kind_and_another_is_refused_by_name(path, kind, tmp_path):
    csva.load(path).save(new := tmp_path / "a.h5")
    with h5py.File(new) as file:
        assert file.attrs["kind"] == kind
    uses = {
        b"csva result": lambda: csva.build("YM1e", 2, 8).scan(3, start=new),
        b"csva continuum": lambda: csva.continuum("YM2h", out=new, resume=True),
        b"csva deconfinement": lambda: csva.deconfinement("YM2h", out=new, resume=True),
    }
    uses[b"csva ensemble"] = lambda: EnsembleFile.open(new)
    del uses[kind]
    for use in uses.values():
        with pytest.raises(csva.InputError, match=f"holds {kinds.NAMES[kind.decode()]}"):
            use()


def test_the_taste_partner_that_was_called_the_pion_gets_its_own_name():
    with h5py.File(FORMATS / "3-pion.h5") as file:
        expected = file["points/mesons/A2+"][()]
    (name, masses), *others = csva.load(FORMATS / "3-pion.h5").mesons.items()
    assert (name, others) == ("pi_1link", [])
    assert_array_equal(masses, expected)


@pytest.mark.parametrize(
    ("text", "quantities"),
    [
        (
            "truncation error of about 5 % in xyXY, over 50 % in mesons A1+[1], and too much in"
            " AA, A2-: try --generators 6 --observables 16",
            ["xyXY", "mesons A1+[1]", "AA", "A2-"],
        ),
        (
            "truncation error: a meson hh level too high for its generators is left out of E-, A1+",
            ["mesons_hh E-", "mesons_hh A1+"],
        ),
        ("a glueball frequency is not real in B1+", ["B1+"]),
        ("a pion frequency is not real in A2-", ["pi"]),
        ("the loop 4x4 spans over half of the box: raise the matrix size", ["4x4"]),
        ("the levels of A2-, B1+ are lost in the noise: raise the budget", ["A2-", "B1+"]),
        ("the meson rho is lost in the noise: raise the budget", ["rho"]),
        ("the meson E- is lost in the noise: raise the budget", ["mesons E-"]),
        ("the lightest A1+, E+ still falls with the basis: see `csva converge`", ["A1+", "E+"]),
        ("the state has not settled (a replica is stuck): raise the budget", None),
    ],
)
def test_an_old_warning_gets_the_quantities_that_its_sentence_names(text, quantities):
    run = {"warnings": [text]}
    migrations.upgrade({"continuum": {}, "points": [run]}, {})
    assert run["warning_quantities"] == [quantities]


def test_an_old_master_field_gets_todays_precision_and_the_place_of_its_projected_fields():
    header = header_of(FORMATS / "2-master.h5")
    header["request"]["precision"] = "mixed"
    datasets = {f"state/runs/0/carried/{name}": np.ones(1) for name in ("fields", "modes")}
    assert migrations.upgrade(header, datasets) == "csva result"
    assert header["request"]["precision"] == "float32"
    assert datasets.keys() == {"state/runs/0/resident/fields", "state/runs/0/carried/modes"}


def test_an_old_warning_of_short_chains_names_all_that_were_short():
    """Its sentence has only xyXY. These three have τ_int = 2.4 in 45 draws, and the levels 0.5."""
    tails, short = csva.load(FORMATS / "3-continuum.h5").runs[-1].point.warnings
    assert (tails.quantities, set(short.quantities)) == (("A2-",), {"xyXY", "energy", "AA"})


def test_a_warning_keeps_its_quantities_and_touches_only_those(tmp_path):
    result = csva.load(FORMATS / "3.h5")
    warning = Caution("unresolved_level", "xyXY and A1+ are in this sentence", ["mesons A1+"])
    replace(result, points=(replace(result.points[0], warnings=(warning,)),)).save(
        tmp_path / "a.h5"
    )
    (point,) = pickle.loads(pickle.dumps(csva.load(tmp_path / "a.h5").points))
    names = ["energy", "xyXY", "A1+", "mesons A1+", "mesons A1+[1]", "mesons E-", "condensate"]
    assert [name for name in names if is_doubted(point, name)] == ["mesons A1+", "mesons A1+[1]"]
    assert point.to_json()["warning_quantities"] == [["mesons A1+"]]


def test_quarks_share_the_truncation_error_of_their_glue():
    mesons = {"pi": np.ones(1)}
    point = Point.of(1, 1, 1, values={"xyXY": 0.1, "Gf": 0.2}, mesons=mesons, spectrum={"A1+": [1]})

    def doubted(word):
        warned = replace(point, warnings=(Caution("truncation_error", "", [word]),))
        return [name for name in ("A1+", "pi", "f_pi", "condensate") if is_doubted(warned, name)]

    assert (doubted("xyXY"), doubted("Gf")) == (["pi", "f_pi", "condensate"], ["condensate"])


def unnamed_ensemble():
    return Ensemble(EnsembleFile.open(scratch_path((FORMATS / "ensemble-1.h5").read_bytes())))


@pytest.mark.parametrize(
    "keep", [lambda x: x.links, lambda x: x.path, lambda x: csva.load(str(x.path))]
)
def test_an_unnamed_ensemble_lives_as_long_as_anything_refers_to_it(keep):
    ensemble = unnamed_ensemble()
    name, kept = str(ensemble.path), keep(ensemble)
    del ensemble
    gc.collect()
    assert os.path.exists(name)
    del kept
    gc.collect()
    assert not os.path.exists(os.path.dirname(name))


def test_an_unnamed_ensemble_outlives_its_sender_and_a_named_one_is_not_copied():
    named = csva.load(FORMATS / "ensemble-1.h5")
    sent = pickle.dumps(unnamed_ensemble())
    gc.collect()
    assert_array_equal(pickle.loads(sent).links, named.links)
    assert pickle.loads(pickle.dumps(named)).path == named.path


def test_no_file_or_limit_depends_on_the_settings_of_h5py_or_numpy(tmp_path):
    old = csva.load(FORMATS / "1.h5")
    result = replace(old, points=tuple(replace(point, trusted=True) for point in old.points))
    study = csva.load(FORMATS / "2-continuum-projected.h5")

    def written(folder):
        folder.mkdir()
        result.save(folder / "result.h5")
        study.refit().save(folder / "study.h5")
        merged = csva.merge([FORMATS / "ensemble-1.h5"], folder / "ensemble.h5")
        assert csva.load(folder / "result.h5") == result
        assert csva.load(folder / "result.h5").points[0].trusted is True
        assert merged.links[0, 0].dtype == np.complex64
        return {path.name: path.read_bytes() for path in folder.iterdir()}

    settings, plain = h5py.get_config(), written(tmp_path / "plain")
    odd = {"complex_names": ("re", "im"), "track_order": True}
    with pytest.MonkeyPatch.context() as patch:
        for name, value in odd.items():
            patch.setattr(settings, name, value)
        with np.errstate(all="raise"), np.printoptions(precision=2, legacy="1.13"):
            assert written(tmp_path / "odd") == plain
        assert {name: getattr(settings, name) for name in odd} == odd
