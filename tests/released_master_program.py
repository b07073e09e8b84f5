"""A program for the master field of csva 0.1.0, with the changelog's upgrade steps applied.

It uses only what that release documents, and its numbers are exact ones. Run it in an empty folder.
"""

import json
import math

import jax.numpy as jnp
from numpy.testing import assert_allclose

import csva
from released_program import HERE, has, shell

SIZE = 13


def is_near(value, error, exact):
    assert abs(value - exact) < 4 * error < 0.2 * abs(exact), (value, error, exact)


def scan():
    system = csva.build("YM1h", representation="master", matrix_size=SIZE)
    result = system.scan(4, spectrum="A1+", samples=8, replicas=8, seed=1, out="weak.h5")
    for name in ("energy", "A1+"):
        is_near(result[name][0], result.errors[name][0], csva.exact.value("YM1h", name, [4])[0])
    document = csva.load("weak.h5").to_json()
    has(document["request"], "samples replicas seed")
    has(document["points"][0], "lambda energy values spectrum errors sampling warnings")
    has(document["points"][0]["sampling"]["energy"], "tau_int effective_samples r_hat")
    ratio = result.at(4).obs("A1+") / result.at(4).obs("energy")
    ratio.gamma_method()
    assert_allclose(ratio.value, result["A1+"] / result.energy)
    assert ratio.dvalue > 0


def ensembles():
    first = csva.build("YM2e", representation="master", matrix_size=SIZE).sample(
        4, samples=16, seed=1, out="a.h5"
    )
    both = csva.merge(["a.h5", first.like(seed=2, out="b.h5")], "all.h5")
    assert isinstance(csva.load("all.h5"), csva.Ensemble)

    def plaquette(field):
        return field.loop("xyXY").real

    history, result = both.history(plaquette), both.result()
    assert history.shape == (16, 16)
    U, V = both.links[0, -1]
    by_hand = both.twist[0, 1] * jnp.trace(U @ V @ U.conj().T @ V.conj().T) / SIZE
    assert_allclose(history[0, -1], by_hand.real, atol=1e-5)
    measured = both.measure(plaquette)
    measured.gamma_method()
    is_near(measured.value, measured.dvalue, 1 / 4)
    is_near(result["plaquette"][0], result.errors["plaquette"][0], 1 / 4)


def studies():
    for name in ("2-continuum.h5", "3-continuum.h5"):
        study = csva.load(HERE / "formats" / name)
        assert isinstance(study, csva.Continuum)
        stored = study.to_json()["continuum"]["masses"]
        for state, (lightest, *_) in study.masses.items():
            assert lightest.value == stored[state][0]["value"]
            assert math.isfinite(lightest.error)


def command_line():
    shell(f"sample YM2e --lambda 4 --matrix-size {SIZE} --samples 8 --seed 1 --out c.h5")
    shell("sample --extend c.h5 --samples 8")
    (point,) = json.loads(shell("measure c.h5 --word 2x1 --out loops.h5 --json"))["points"]
    is_near(point["values"]["xyXY"], point["errors"]["xyXY"], 1 / 4)
    assert r"\begin{tabular}" in shell("table loops.h5 --latex")


if __name__ == "__main__":
    for part in (scan, ensembles, studies, command_line):
        part()
