"""A program written against csva 0.1.0, with the changelog's upgrade steps applied.

It uses only what that release documents. Its numbers are Gordion's or exact. Run it in an empty
folder.
"""

import csv
import json
import math
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import optax
from numpy.testing import assert_allclose

import csva

HERE = Path(__file__).parent
NAMES = """Comparison CsvaError InputError Result State StorageError System TooLargeError build
compare converge creutz_ratio creutz_words draw exact load mass_ratios masses_over_coupling plot"""
DOCUMENT = """theory compact flavors terms pi_flux truncation request counts points empty_channels
notes evaluations stopped"""
TRUNCATION = """generators observables length prune approximate keep_curvature add_generators
remove_generators fermion_generators fermion_observables"""
REQUEST = "lambda mass mass2 words spectrum diagnostics method precision tolerance svd_cutoff start"
POINT = "lambda energy condition values spectrum warnings"
COUNTS = "loops e_loops ee_loops generators terms"
THEORY = "--compact --term --flavors --pi-flux --json"
ORDERS = """--generators --observables --fermion-generators --fermion-observables --length --prune
--approximate --keep-curvature --add-generator --remove-generator"""
POINTS = "--lambda --mass --mass2 --word --spectrum"
FLAGS = {
    "run": f"""{THEORY} {ORDERS} {POINTS} --method --precision --tolerance --svd-cutoff --resume
        --diagnostics --best-generators --start --devices --stream --distributed --out --csv
        --overwrite""",
    "build": f"{THEORY} {ORDERS} --part",
    "show": f"{THEORY} {ORDERS}",
    "rank": f"{THEORY} {ORDERS} --lambda",
    "compare": f"{THEORY} {ORDERS} {POINTS} --method --precision --plot --overwrite",
    "converge": f"{THEORY} {POINTS} --budget --memory --out --csv --overwrite",
    "plot": "--out --quantity --overwrite",
    "cache": "--json",
}


def has(found, names):
    missing = set(names.split()) - set(found)
    assert not missing, missing


def shell(line, status=0):
    done = subprocess.run([sys.executable, "-m", "csva", *line.split()], capture_output=True)
    assert done.returncode == status, done.stderr
    return done.stdout.decode()


def gordion(name):
    return json.loads((HERE / "reference" / "scans" / f"{name}.json").read_text())["points"]


def names():
    has(csva.__all__, NAMES)
    for error in (csva.InputError, csva.StorageError, csva.TooLargeError):
        assert issubclass(error, csva.CsvaError)
    assert issubclass(csva.InputError, ValueError)
    assert csva.exact.value("YM1e", "x", [4, 1], mode=0).tolist() == [0.25, 0.75]
    assert_allclose(csva.exact.string_tension(4), math.log(4))
    assert_allclose(csva.exact.condensate(1, [0]), [-1])
    assert csva.draw("xyXY").axes


def glueballs():
    points = gordion("YM2h-4-12")
    system = csva.build("YM2h", generators=4, observables=12)
    assert isinstance(system, csva.System)
    has(system.counts, COUNTS)
    couplings = [point["lambda"] for point in points]
    result = system.scan(couplings, words=["xxyXXY"], spectrum="all", method="newton")
    assert_allclose(result.couplings, couplings)
    assert_allclose(result.energy, [point["energy"] for point in points], atol=1e-7)
    assert_allclose(result["yXYx"], [point["values"]["xyXY"] for point in points], atol=1e-7)
    scalar = np.array([point["spectrum"]["A1+"] for point in points])
    assert_allclose(result.spectrum["A1+"], scalar, atol=1e-7)
    assert_allclose(csva.masses_over_coupling(result)["A1+"], scalar[:, 0] / couplings, atol=1e-7)
    assert_allclose(csva.mass_ratios(result, to="A1+")["A1+"], 1)
    assert (result.valid[0], result.warnings[0], result.stopped) == (True, (), None)
    assert result.empty_channels["spectrum"]["A2+"] == 6
    assert result.condition.shape == result.values["AA"].shape == (len(result),)
    assert result.evaluations > 0
    result.save("glue.h5", overwrite=True)
    result.to_csv("glue.csv", overwrite=False)
    has(result.to_pandas(), "lambda energy xyXY AA condition A1+ warnings")
    state = csva.load("glue.h5").state
    assert isinstance(state, csva.State)
    assert (state.coupling, state.mass, state["xyyXYY"]) == (
        couplings[-1],
        None,
        result["xxyXXY"][-1],
    )
    assert result.plot().axes
    assert csva.plot([result, result], ["energy", "A1+"], labels=["a", "b"]).axes


def options():
    everything = {"compact": {}, "terms": {}, "flavors": 0, "pi_flux": False, "length": None}
    everything |= {"prune": False, "approximate": False, "keep_curvature": False}
    system = csva.build("YM2e", 2, 12, add_generators=(), remove_generators=(), **everything)
    has(system.show("xyXY").to_json(), "canonical creation expectation equations")
    has(system.rank_generators(4).to_json()["candidates"][0], "loop order gain")
    assert system.with_best_generators(1, 4).counts["generators"] == 2
    how = {"precision": "float64", "tolerance": 1e-9, "devices": 1, "stream": None}
    first = system.scan(100, csva.creutz_words(1, 1), diagnostics=True, out="a.h5", **how)
    assert_allclose(csva.creutz_ratio(first, 1), math.log(100), rtol=1e-3)
    has(first.diagnostics, "residual gram")
    newton = system.scan(4, start="a.h5", method="newton", svd_cutoff=1e-6)
    descent = system.scan(4, start=first.state, method="optax", optimizer=optax.sgd(0.5))
    assert_allclose(descent.energy, newton.energy, atol=1e-6)
    comparison = csva.compare(system, [4], precisions="float32", method="continuation")
    assert isinstance(comparison, csva.Comparison)
    assert comparison.deviations["float32"]["xyXY"][0] < 1e-4
    for by_precision in (comparison.results, comparison.seconds, comparison.memory):
        has(by_precision, "float64 float32")
    has(comparison.to_json(), "points seconds memory")
    limit = csva.converge("YM1e", [4], "xx", budget=1e-3, memory=4, compact=None, pi_flux=False)
    has(limit.errors, "energy x xx")
    has(limit.to_json()["points"][0], f"{POINT} errors trusted")
    assert limit.trusted_down_to is None


def files():
    stored, expected = csva.load(HERE / "formats" / "1.h5"), gordion("QCD2h-f1-8")[-1]
    assert isinstance(stored, csva.Result)
    assert_allclose(stored.fermion_energy[-1], expected["fermion_energy"], atol=1e-7)
    assert_allclose(stored.mesons["E-"][-1], expected["mesons"]["E-"], atol=1e-7)
    assert (stored.masses[-1], stored.to_json()["pi_flux"]) == (expected["mass"], False)
    assert stored.condensate[-1] == stored.state["Gf"]
    path = shutil.copy(HERE / "formats" / "1-unfinished.h5", ".")
    assert len(csva.build("YM2h", 2, 8).scan([6, 4, 2], out=path, resume=True)) == 3


def command_line():
    for command, flags in FLAGS.items():
        has(shell(f"{command} --help").replace(",", " ").split(), flags)
    found = json.loads(
        shell(
            "run QCD2h --generators 2 --observables 8 --fermion-generators 1"
            " --fermion-observables 6 --flavors 2 --compact y=2 --pi-flux --lambda inf,8"
            " --mass 3000 --mass2 1000 --word xxyXXY --spectrum all --diagnostics"
            " --out qcd.h5 --csv qcd.csv --json"
        )
    )
    has(found, DOCUMENT)
    has(found["truncation"], TRUNCATION)
    has(found["request"], REQUEST)
    has(found["counts"], f"{COUNTS} bilinears e_bilinears fermion_generators fermion_terms")
    first, last = found["points"]
    has(last, f"{POINT} center diagnostics mass mass2 fermion_energy condensate")
    has(last, "mesons mesons_hh mesons_fh")
    assert (first["lambda"], found["compact"], found["pi_flux"]) == ("inf", {"y": 2}, True)
    assert_allclose(last["fermion_energy"], -2000, atol=1e-2)
    assert csva.load("qcd.h5").to_json() == found
    with open("qcd.csv") as table:
        assert float(list(csv.DictReader(table))[1]["energy"]) == last["energy"]
    shell("run YM5h", status=2)


if __name__ == "__main__":
    for part in (names, glueballs, options, files, command_line):
        part()
