"""Do the master field's errors cover? Random cases with an exact or a loop-list answer.

A number is right if it lies within four errors of the answer. Every number must be right or carry a
warning, and under a tenth of the right ones may carry one. Case k depends on k alone.
"""

import argparse
import json
import logging
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

import csva
from csva.results.lookup import column
from csva.theory.theories import theory_named

SIZES = {"1": (13, 21, 34), "2": (13, 21, 34), "3": (23,)}
THEORIES = {"YM1e": 0.25, "YM1h": 0.25, "YM2e": 0.25, "YM2h": 0.15, "YM3e": 0.1}
WORDS = {"1": ("xx", "xxx"), "2": ("2x1", "2x2", "xyXYxyXY"), "3": ("2x1", "xyzXYZ")}
STRONG = {"YM2e": 4.5, "YM2h": 4.5, "YM3e": 5}
"""Above these the loop list is far more precise than the sampling."""
Answers = dict[str, float]


class Case(NamedTuple):
    theory: str
    size: int
    coupling: float
    terms: dict[str, float]
    word: str


def case_of(number: int) -> Case:
    """The terms are few, because each has its own compiled kernels."""
    random = np.random.default_rng(number)
    theory = str(random.choice(list(THEORIES), p=list(THEORIES.values())))
    d = theory[2]
    small, large = ("x", "xx") if d == "1" else ("xyXY", "xxyXXY")
    choices: list[dict[str, float]] = [{}, {small: -2}, {small: 3}, {large: 0.2}, {large: -0.2}]
    terms = (choices + [{large: 1}] * (d == "1"))[random.integers(5 + (d == "1"))]
    is_exact = d == "1" or (theory == "YM2e" and large not in terms)
    least = 0.5 if is_exact else STRONG[theory]
    coupling = math.exp(random.uniform(math.log(least), math.log(10)))
    coupling *= abs(1 + terms.get(small, 0)) ** (0.5 if theory[3] == "h" else 1)
    size = int(random.choice(SIZES[d][: 2 if theory == "YM2h" else 3]))
    return Case(theory, size, round(coupling, 3), terms, str(random.choice(WORDS[d])))


def free_fermions(case: Case, N: int) -> Answers:
    """One plaquette is N fermions on a circle. A Euclidean one is a Toeplitz determinant."""
    weights = {1: 1 + case.terms.get("x", 0), 2: case.terms.get("xx", 0)}
    coupling, constant = case.coupling, 2 * sum(weights.values()) / case.coupling
    theta = np.pi * (np.arange(-8 * N, 8 * N) + 0.5) / (8 * N)
    potential = constant - 2 / coupling * np.cos(np.outer(theta, [1, 2])) @ [*weights.values()]
    if case.theory == "YM1h":
        p = np.arange(-4 * N, 4 * N) + (N + 1) % 2 / 2
        kinetic = (
            theory_named("YM1h").kinetic_coefficient * coupling * (p**2 - (N**2 - 1) / 12) / N**2
        )
        hops = sum(w / coupling * np.eye(len(p), k=n) for n, w in weights.items())
        levels, orbitals = eigh(np.diag(kinetic + constant) - hops - np.transpose(hops))
        own, energy = orbitals[:, :N], levels[:N].mean()
        loops = [np.sum(own[n:] * own[:-n]) / N for n in (1, len(case.word))]
    else:
        # Arnoldi's orthogonal polynomials of the weight. Their norms multiply to the determinant.
        basis: list[Any] = []
        vector, norms = np.exp(-N * (potential - potential.min()) / 2) + 0j, []
        for _ in range(N):
            for earlier in basis * 2:
                vector = vector - np.mean(earlier.conj() * vector) * earlier
            norms.append(np.sqrt(np.mean(np.abs(vector) ** 2)))
            basis.append(vector / norms[-1])
            vector = np.exp(1j * theta) * basis[-1]
        energy = potential.min() - 2 * np.cumsum(np.log(norms)).sum() / N**2
        density = np.mean(np.abs(basis) ** 2, axis=0)
        loops = [np.mean(density * np.cos(n * theta)) for n in (1, len(case.word))]
    return {"energy": float(energy), "x": float(loops[0]), case.word: float(loops[1])}


def answers_to(case: Case) -> Answers:
    if case.theory[2] == "1":
        return free_fermions(case, 96)
    names, weight = ["energy", "xyXY", case.word], 1 + case.terms.get("xyXY", 0)
    if case.theory == "YM2e" and "xxyXXY" not in case.terms:
        found = {n: float(csva.exact.value("YM2e", n, case.coupling / abs(weight))) for n in names}
        found["energy"] += 2 * (weight - abs(weight)) / case.coupling
        return found | {"xyXY": math.copysign(found["xyXY"], weight)}
    # A rectangle in the action drives the generators of the order above its own.
    order = 6 if "xxyXXY" in case.terms else 4
    system = csva.build(case.theory, order, 16, terms=case.terms)
    result = system.scan(case.coupling, case.word)
    return {name: float(column(result, name)[0]) for name in names}


def tried(number: int) -> dict[str, Any]:
    case = case_of(number)
    system = csva.build(
        case.theory, representation="master", matrix_size=case.size, terms=case.terms
    )
    # One set of words keeps the kernels few.
    result = system.scan(case.coupling, WORDS[case.theory[2]], seed=number)
    pulls = {
        name: float((column(result, name)[0] - answer) / result.errors[name][0])
        for name, answer in answers_to(case).items()
    }
    return {"number": number, "case": case, "pulls": pulls, "codes": result.points[0].warning_codes}


def report(rows: list[dict[str, Any]]) -> bool:
    print(
        "| theory | numbers | rms pull | wrong and silent | right but warned |",
        "|---" * 5,
        sep="\n",
    )
    for theory in [*THEORIES, "all"]:
        own = [row for row in rows if theory in (row["case"][0], "all")]
        pairs = [(abs(x), bool(row["codes"])) for row in own for x in row["pulls"].values()]
        pulls, warned = np.reshape(pairs, (-1, 2)).T
        silent, spared = int(np.sum((pulls > 4) & (warned == 0))), warned[pulls <= 4].mean()
        rms = np.sqrt(np.mean(pulls[warned == 0] ** 2))
        print(f"| {theory} | {len(pulls)} | {rms:.2f} | {silent} | {spared:.1%} |")
    for row in rows:
        if row["codes"] or max(map(abs, row["pulls"].values())) > 4:
            print(row | {"pulls": {name: round(x, 1) for name, x in row["pulls"].items()}})
    return not silent and spared < 0.1


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path, help="a line for each case; a second run goes on")
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--cases", type=int, default=200)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    flags.record.touch()
    rows = list(map(json.loads, flags.record.read_text().splitlines()))
    due = set(range(flags.first, flags.first + flags.cases)) - {row["number"] for row in rows}
    for number in sorted(due, key=lambda k: repr(case_of(k)._replace(coupling=0))):
        rows.append(tried(number))
        with flags.record.open("a") as file:
            print(json.dumps(rows[-1]), file=file)
    raise SystemExit(0 if report(rows) else 1)


if __name__ == "__main__":
    main()
