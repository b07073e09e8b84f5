"""Do the errors of masses and of quarks hold their biases? Random cases with a known answer.

Glueballs of `YM1h` are exact, and the others are the loop list's, whose own error is counted. Case
k of a theory depends on k alone. Those below 200 were used to set the sizes of the biases.
"""

import argparse
import logging
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import csva

SIZES = {"YM1h": (21, 34), "YM2h": (21,), "QCD1h": (13, 34), "QCD2h": (13, 21), "QCD3h": (23,)}
COUPLINGS = {"YM1h": (0.8, 5), "YM2h": (4.5, 8), "QCD1h": (2, 6), "QCD2h": (4, 8), "QCD3h": (6, 9)}
SEA = ("fermion_energy", "condensate", "Fxf", "aa")
NAMES = {
    "YM1h": ("A1+", "A2-"),
    "YM2h": ("A1+", "A2-"),
    "QCD1h": (*SEA, "pi", "pi_1link"),
    "QCD2h": (*SEA, "pi", "pi_1link"),
    "QCD3h": (*SEA, "pi", "pi_1link"),
}
ORDERS = {
    "QCD1h": {"fermion_generators": 9, "fermion_observables": 40},
    "QCD3h": {"fermion_generators": 3, "fermion_observables": 12},
}


class Number(NamedTuple):
    name: str
    answer: float
    distance: float
    statistical: float
    error: float
    """Of the distance."""


def numbers_of(theory: str, case: int, samples: int) -> Iterator[Number]:
    random = np.random.default_rng(case)
    size = int(random.choice(SIZES[theory]))
    coupling = round(math.exp(random.uniform(*np.log(COUPLINGS[theory]))), 2)
    mass = round(random.uniform(0.6, 2), 2) if theory.startswith("QCD") else None
    levels = [name for name in NAMES[theory] if name not in SEA]
    system = csva.build(theory, representation="master", matrix_size=size)
    sampled = system.scan(coupling, spectrum=levels, mass=mass, samples=samples, seed=case)
    print(
        f"{theory}, case {case}: λ = {coupling}, m = {mass}, K = {size}", *sampled.warning_codes[0]
    )
    (point,) = sampled.points
    assert point.samples
    if theory == "YM1h":
        answers = {name: (float(csva.exact.value(theory, name, coupling)), 0.0) for name in levels}
    else:
        loops = csva.build(theory, **ORDERS.get(theory, {}))
        known = loops.scan(coupling, spectrum=levels, mass=mass)
        answers = {name: (known[name][0], known.errors[name][0]) for name in NAMES[theory]}
    for name, (answer, doubt) in answers.items():
        estimate = point.samples.estimate(name, point.errors[name])
        error = math.hypot(estimate.error, doubt)
        yield Number(name, answer, estimate.value - answer, estimate.statistical, error)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("theory", choices=SIZES)
    parser.add_argument("--first", type=int, default=200)
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--samples", type=int, default=12)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    numbers = []
    for case in range(flags.first, flags.first + flags.cases):
        for number in numbers_of(flags.theory, case, flags.samples):
            numbers.append(number)
            distance, noise, error = (100 * x / abs(number.answer) for x in number[2:])
            line = f"{distance:+.3f} %, with the noise {noise:.3f} % and the error {error:.3f} %"
            print(f"  {number.name} = {number.answer:.4g}: {line}", flush=True)
    distances, errors = np.abs([(x.distance, x.error) for x in numbers]).T
    print(
        f"{len(numbers)} numbers, {np.mean(distances < 2 * errors):.0%} within two errors; the"
        f" median of distance over error is {np.median(distances / errors):.2f}"
    )


if __name__ == "__main__":
    main()
