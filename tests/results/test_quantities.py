"""A point is a measurement of each quantity, and a new scalar needs only its observable's file."""

import json
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import csva
from csva.cautions import Caution
from csva.master import observables
from csva.results.concerns import is_doubted
from csva.results.point import Measurement, Point
from csva.results.quantity import Quantity
from csva.studies.continuum.runs import Run
from harness import ROOT

FORMATS = ROOT / "tests" / "formats"
OBSERVABLE = """
from csva.master.observables.series import Findings, Observable
from csva.results.quantity import Quantity
from csva.statistics.estimates import Estimate

CORNER = Quantity("corner", "the first entry of a link", symbol="λ_0", label="entry of U")

class Corner(Observable):
    def measure(self, training, field):
        return {"corner": field.links.ravel()[0]}

    def reduce(self, series):
        findings = Findings()
        findings.add(CORNER, Estimate(series.means("corner")), series.history("corner"))
        return findings

def observables_wanted(metadata, request):
    return [Corner()]
"""
READER = """
import json, sys, csva
result = csva.load(sys.argv[1])
print(json.dumps({
    "json": result.to_json(),
    "text": result.to_text(),
    "latex": result.to_latex("corner"),
    "label": result.plot("corner").axes[0].get_ylabel(),
    "csv": result.to_pandas()[["corner", "error corner"]].values.tolist(),
    "modules": [name for name in sys.modules if name.startswith("csva.master.observables")],
}))
"""


@pytest.mark.slow
def test_a_scalar_is_added_to_the_master_field_by_one_file(tmp_path, monkeypatch):
    (tmp_path / "corner.py").write_text(OBSERVABLE)
    monkeypatch.setattr(observables, "__path__", [*observables.__path__, str(tmp_path)])
    ensemble = csva.load(FORMATS / "ensemble-1.h5")
    result = ensemble.result(out=tmp_path / "a.h5")
    draws = np.array([ensemble.links[k, :][:, 0, 0, 0].real for k in range(len(ensemble.draws))])
    value, error = result["corner"][0], result.errors["corner"][0]
    assert value == pytest.approx(draws.mean(), abs=1e-6)
    assert error == pytest.approx(draws.mean(axis=1).std(ddof=1) / len(draws) ** 0.5, rel=1e-4)
    assert result.history("corner") == pytest.approx(draws, abs=1e-6)
    assert result.at(ensemble.coupling).corner == value

    program = [sys.executable, "-c", READER, tmp_path / "a.h5"]
    read = json.loads(subprocess.check_output(program, text=True))
    assert read["json"] == result.to_json()
    assert (read["json"]["points"][0]["corner"], read["csv"]) == (value, [[value, error]])
    assert "corner: the first entry of a link" in read["text"]
    assert r"& $\lambda_0$" in read["latex"]
    assert (read["label"], read["modules"]) == ("entry of U", [])


def with_scalar(point, quantity):
    return replace(point, measurements=point.measurements | {quantity: Measurement(0.5, 0.1)})


def test_a_scalar_that_only_some_points_have_is_stored_and_tabulated(tmp_path):
    stored = csva.load(FORMATS / "4.h5")
    *others, last = stored.points
    scale = Quantity("scale", "a {length}", symbol=r"\input{a}^^5c", kind="string")
    result = replace(stored, points=(*others, with_scalar(last, scale)))
    result.save(tmp_path / "a.h5")
    assert csva.load(tmp_path / "a.h5") == result == pickle.loads(pickle.dumps(result))
    assert np.array_equal(result["scale"], [np.nan] * len(others) + [0.5], equal_nan=True)
    assert "scale: a {length}" in result.to_text()
    assert "$input{a}^5c$" in result.to_latex("scale")


@pytest.mark.parametrize(("kind", "is_concerned"), [("string", True), ("loop", False)])
def test_a_scalars_kind_decides_its_warnings_in_a_stored_study_too(kind, is_concerned):
    point = Point.of(1.0, 1.0, 1.0, warnings=(Caution("lines_too_short", "in any words"),))
    run = Run(13, 1.0, True, with_scalar(point, Quantity("scale", kind=kind)))
    stored = Run.from_json(json.loads(json.dumps(run.to_json()))).point
    assert stored.measurements["scale"] == Measurement(0.5, 0.1)
    assert is_doubted(stored, "scale") == is_concerned


def test_the_attributes_of_a_point_are_views_of_its_measurements():
    spectrum = {"A1+": np.array([2.0, 3.0]), "A2+": np.zeros(0)}
    errors = {"A1+[1]": 0.2, "potential 1": 0.1}
    point = Point.of(4.0, 0.3, 1.0, spectrum=spectrum, potential={"1": 0.6}, errors=errors)
    assert point.measurements == {
        "energy": Measurement(0.3),
        "A1+": Measurement(2.0),
        "A1+[1]": Measurement(3.0, 0.2),
        "potential 1": Measurement(0.6, 0.1),
    }
    assert point.to_json()["spectrum"] == {"A1+": [2, 3], "A2+": []}
    assert (point.errors, point.string_tension) == (errors, None)
    assert point.updated(string_tension=0.2).measurements["string_tension"].value == 0.2
    with pytest.raises(TypeError, match="tension"):
        point.updated(tension=0.2)
