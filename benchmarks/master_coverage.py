"""Do the master field's errors cover? Random runs with an exact or a converged answer.

In each family, 90 % of the numbers must lie within two errors, and the median error must be under
twice the median distance. Numbers with a warning count too. A run depends only on the seed and on
its own number, and there are few theories and sizes, because each has its own compiled kernels.
"""

import argparse
import json
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import cache
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

import csva
from csva.theory.theories import theory_named

Answers = dict[str, tuple[float, float]]
"""By quantity, the right value and its own error."""
SEA = ("fermion_energy", "condensate", "Fxf", "aa")
GLUEBALLS, STAGGERED, WILSON = ("A1+", "A2-"), ("pi", "pi_1link"), ("pi", "rho")
TRANSITION = (2.05, 2.55)
"""The couplings just below that of YM1h, at which its masses vanish."""
LOOP_LIST_ORDERS: dict[str, dict[str, Any]] = {
    "YM2h": {"generators": 4, "observables": 16},
    "QCD1h": {"fermion_generators": 9, "fermion_observables": 40},
    "QCD2h": {},
}


class Pool(NamedTuple):
    """Runs that differ only in their coupling, their quark mass and their seed."""

    theory: str
    size: int
    couplings: tuple[float, float]
    answers: Callable[["Pool", float, float | None], Answers]
    words: tuple[str, ...] = ()
    spectrum: tuple[str, ...] = ()
    masses: tuple[float, float] | None = None
    terms: Mapping[str, float] = {}
    is_short: bool = False
    """Whether it projects its levels, on five samples."""


def closed_form(pool: Pool, coupling: float, _: float | None) -> Answers:
    names = ("energy", *pool.words, *pool.spectrum)
    return {name: (float(csva.exact.value(pool.theory, name, coupling)), 0) for name in names}


def free_fermions(pool: Pool, coupling: float, _: float | None, N: int = 96) -> Answers:
    """One plaquette with any terms is N fermions on a circle, or else a Toeplitz determinant."""
    weights = {1: 1 + pool.terms.get("x", 0), 2: pool.terms.get("xx", 0)}
    constant, windings = 2 * sum(weights.values()) / coupling, list(map(len, pool.words))
    if pool.theory == "YM1h":
        p = np.arange(-4 * N, 4 * N) + (N + 1) % 2 / 2
        kinetic = theory_named("YM1h").kinetic_coefficient * (p**2 - (N**2 - 1) / 12) / N**2
        hops = sum(w / coupling * np.eye(len(p), k=n) for n, w in weights.items())
        levels, orbitals = eigh(np.diag(coupling * kinetic + constant) - hops - np.transpose(hops))
        filled, energy = orbitals[:, :N], levels[:N].mean()
        loops = [np.sum(filled[n:] * filled[:-n]) / N for n in windings]
    else:
        theta = np.pi * (np.arange(-8 * N, 8 * N) + 0.5) / (8 * N)
        potential = constant - 2 / coupling * np.cos(np.outer(theta, [1, 2])) @ [*weights.values()]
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
        loops = [np.mean(density * np.cos(n * theta)) for n in windings]
    values = zip(("energy", *pool.words), (energy, *loops), strict=True)
    return {name: (float(value), 0) for name, value in values}


@cache
def loop_list_of(theory: str) -> csva.System:
    return csva.build(theory, **LOOP_LIST_ORDERS[theory])


def loop_list(pool: Pool, coupling: float, mass: float | None) -> Answers:
    known = loop_list_of(pool.theory).scan(
        coupling, pool.words or None, list(pool.spectrum), mass=mass
    )
    names = (*(SEA if pool.masses else ("energy", *pool.words)), *pool.spectrum)
    return {name: (float(known[name][0]), float(known.errors[name][0])) for name in names}


def infinite_coupling(pool: Pool, _: float, mass: float | None) -> Answers:
    """Wilson's mesons are random walks there (Kawamoto, Nucl. Phys. B190 (1981) 617).

    The pairs are how many axes of space each of a meson's two spin components can hop along.
    """
    assert mass is not None
    d = theory_named(pool.theory).lattice.dimension
    hop, answers = (mass + d) ** -2, {}
    for name, axes in {"pi": (d - 1, 0), "rho": (d - 2, 1)}.items():
        first, second = 1 - hop * np.array(axes)
        answers[name] = (math.acosh((first * second + hop**2) / (hop * (first + second))), 0.0)
    return answers


_LINE = Pool("YM1h", 21, (0.8, 5), closed_form, ("x", "xx"), GLUEBALLS)
_PLANE = Pool("YM2h", 21, (4.5, 8), loop_list, ("xyXY", "2x1"), GLUEBALLS)
_QUARKS_ON_A_LINE = Pool("QCD1h", 13, (2, 6), loop_list, (), STAGGERED, (0.6, 2))
_QUARKS_IN_THE_PLANE = Pool("QCD2h", 13, (4, 8), loop_list, (), STAGGERED, (0.6, 2))
_WILSON = Pool("QCD3e", 13, (1e3, 1e4), infinite_coupling, (), WILSON, (-0.7, 1))
POOLS = [
    Pool("YM1e", 13, (0.5, 10), closed_form, ("x", "xx")),
    Pool("YM1e", 21, (0.5, 10), free_fermions, ("x", "xx"), terms={"xx": -0.2}),
    Pool("YM1h", 21, (0.5, 10), free_fermions, ("x", "xx"), terms={"xx": 0.2}),
    _LINE._replace(size=34),
    *2 * [Pool("YM2e", 21, (0.5, 10), closed_form, ("xyXY", "2x1", "2x2"))],
    *2 * [_LINE, _LINE._replace(couplings=(3, 5), is_short=True)],
    *3 * [_QUARKS_ON_A_LINE],
    *2 * [_LINE._replace(couplings=TRANSITION), _WILSON],
    *2 * [_PLANE],
    _QUARKS_IN_THE_PLANE,
]


def family_of(pool: Pool, coupling: float, name: str) -> str:
    if name not in pool.spectrum:
        return "the quarks' sea" if pool.masses else "energies" if name == "energy" else "loops"
    if pool.masses:
        return "Wilson mesons" if pool.theory.endswith("e") else "staggered mesons"
    if pool.is_short:
        return "glueballs, projected on five samples"
    is_near = pool.theory == "YM1h" and TRANSITION[0] <= coupling <= TRANSITION[1]
    return "glueballs at a transition" if is_near else "glueballs"


def run_of(seed: int, number: int) -> dict[str, Any]:
    """What a run was, and its numbers as (family, name, distance, error, answer's error)."""
    pool, random = POOLS[number % len(POOLS)], np.random.default_rng([seed, number])
    coupling = round(math.exp(random.uniform(*np.log(pool.couplings))), 3)
    mass = round(random.uniform(*pool.masses), 2) if pool.masses else None
    system = csva.build(
        pool.theory, representation="master", matrix_size=pool.size, terms=dict(pool.terms)
    )
    result = system.scan(
        coupling,
        pool.words or None,
        list(pool.spectrum) or None,
        mass=mass,
        project=pool.is_short or None,
        samples=5 if pool.is_short else None,
        seed=int(random.integers(10**9)),
    )
    numbers = [
        (
            family_of(pool, coupling, name),
            name,
            float(result[name][0] - answer),
            float(result.errors[name][0]),
            doubt,
        )
        for name, (answer, doubt) in pool.answers(pool, coupling, mass).items()
    ]
    place = {"theory": pool.theory, "size": pool.size, "coupling": coupling, "mass": mass}
    warnings = result.warning_codes[0]
    return {"seed": seed, "number": number, **place, "warnings": warnings, "numbers": numbers}


def report(runs: list[dict[str, Any]]) -> bool:
    """Print the table, and return whether every family passes."""
    families, unconverged = defaultdict(list), 0
    for run in runs:
        for family, name, distance, error, doubt in run["numbers"]:
            if not 2 * doubt < error:
                unconverged += 1
                continue
            families[family].append((run["number"], abs(distance), error))
            if "long_tails" in run["warnings"] and name in GLUEBALLS:
                families["glueballs with long tails"].append(families[family][-1])
    print(
        "| family | runs | numbers | within two errors | worst, in errors"
        " | median error / median distance | median of error / distance |",
        "|---" * 7 + "|",
        sep="\n",
    )
    passed = True
    for family, rows in sorted(families.items()):
        numbers, distances, errors = np.transpose(rows)
        covered, pulls = np.mean(distances <= 2 * errors), distances / errors
        ratios = np.median(errors) / np.median(distances), 1 / np.median(pulls)
        print(
            f"| {family} | {len(set(numbers))} | {len(rows)} | {100 * covered:.0f} %"
            f" | {pulls.max():.1f} | {ratios[0]:.1f} | {ratios[1]:.1f} |"
        )
        passed &= bool(covered >= 0.9 and max(ratios) < 2)
    print(f"{len(runs)} runs. {unconverged} more numbers have no answer good to half their error.")
    return passed


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", type=Path, help="a line for each run; a second job goes on")
    parser.add_argument("--seed", type=int, default=3811)
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--theories", nargs="+", help="draw only the runs of these")
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    flags.record.touch()
    stored = map(json.loads, flags.record.read_text().splitlines())
    runs = {run["number"]: run for run in stored if run["seed"] == flags.seed}
    numbers = [
        number
        for number, pool in zip(range(flags.runs), cycle(POOLS))
        if not flags.theories or pool.theory in flags.theories
    ]
    for number in numbers:
        if number not in runs:
            runs[number] = run_of(flags.seed, number)
            with flags.record.open("a") as file:
                print(json.dumps(runs[number]), file=file)
    return report([runs[number] for number in numbers])


if __name__ == "__main__":
    print("every family passes" if main() else "a family does not pass")
