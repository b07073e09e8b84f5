"""QCD1h on the master field beside 't Hooft's model, in units of g = √(λ/2)."""

import argparse
import math

import numpy as np

import csva
from csva.numbers import couplings_from
from csva.results.text.notation import with_error

EXACT = {
    "pi": math.sqrt(0.73706 * math.pi),
    "a0": math.sqrt(1.75373 * math.pi),
    "condensate": -((12 * math.pi) ** -0.5),
    "f_pi": (2 * math.pi) ** -0.5,
    "quark_speed_of_light": 1,
}
"""The mesons have m = g/√π (arXiv:0905.2280), and the others m = 0. The last two are measured at
m = g/5, since a lighter pion does not fit the box."""


def measured(coupling: float, size: int, samples: int) -> list[tuple[float, float]]:
    """The value and the error of each quantity in `EXACT`."""
    system = csva.build("QCD1h", representation="master", matrix_size=size)
    ensemble, g = system.sample(coupling, samples=samples), (coupling / 2) ** 0.5
    heavy = ensemble.result(spectrum="pi,a0", mass=g / math.pi**0.5)
    light = ensemble.result(spectrum="pi", mass=g / 5, speed_of_light=True)
    results = heavy, heavy, ensemble.result(mass=0), light, light
    places = zip(EXACT, results, (g, g, g, 1, 1), strict=True)
    return [(r[name][0] / unit, r.errors[name][0] / unit) for name, r, unit in places]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--lambda", dest="couplings", type=couplings_from, default="1,0.5")
    parser.add_argument("--matrix-size", type=int, default=21)
    parser.add_argument("--samples", type=int, default=8)
    flags = parser.parse_args()
    runs = [measured(coupling, flags.matrix_size, flags.samples) for coupling in flags.couplings]
    print("| |", *(f"λ = {coupling:g} |" for coupling in flags.couplings), "exact |")
    for (name, exact), row in zip(EXACT.items(), np.swapaxes(runs, 0, 1), strict=True):
        print(f"| `{name}` |", *(f"{with_error(*cell)} |" for cell in row), f"{exact:.3f} |")


if __name__ == "__main__":
    main()
