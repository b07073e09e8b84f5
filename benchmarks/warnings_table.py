"""Set each Yang-Mills theory's plaquette, at its default orders, beside a value from elsewhere.

Prints the error in per cent, with `!` where the point has a warning, and exits 1 if a point
without one is over 5 % off.
"""

import argparse
import logging
import sys

import numpy as np

import csva

THEORIES = ["YM1e", "YM1h", "YM2e", "YM2h", "YM3e", "YM3h", "YM4e", "YM4h"]
SOLVED = THEORIES[:3]
GRID = [10, 8, 6, 5, 4, 3.5, 3, 2.75, 2.5, 2.25, 2, 1.75, 1.5, 1.25, 1]
BAD, GOOD = 0.05, 0.01

SERIES = {
    "YM2h": (6, {2: 2}),
    "YM3h": (6, {2: 2}),
    "YM4h": (6, {2: 2}),
    "YM3e": (5, {1: 1, 5: 2}),
    "YM4e": (4, {1: 1, 5: 4, 9: 60, 11: 136, 13: 1092}),
}
"""The weakest coupling at which each is used, and its coefficients by power of 1/λ."""
MEASURED = {
    # Plain Monte Carlo of U(12) on 4³ sites.
    "YM3e": {4.02: 0.2503, 3.022: 0.3392, 2.024: 0.5885},
    # Monte Carlo, as Kazakov and Zheng give it in arXiv:2203.11360.
    "YM4e": {3: 0.360, 2.884: 0.528, 2.5: 0.627, 2: 0.718},
    # A prototype of the master field, good to 1 or 2 %, and in YM3h to about 5 %.
    "YM2h": {4: 0.131, 3: 0.232, 2: 0.504, 1.5: 0.638, 1: 0.759},
    "YM3h": {4: 0.13, 3.5: 0.175, 3.25: 0.21, 3: 0.27, 2.75: 0.40, 2.5: 0.477, 2: 0.59},
}


def plaquette_of(theory: str) -> str:
    return "x" if theory[2] == "1" else "xyXY"


def references(theory: str) -> dict[float, float]:
    if theory in SOLVED:
        return dict(zip(GRID, csva.exact.value(theory, plaquette_of(theory), GRID), strict=True))
    weakest, series = SERIES[theory]
    strong = {c: sum(k / c**n for n, k in series.items()) for c in GRID if c >= weakest}
    return strong | MEASURED.get(theory, {})


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("theories", nargs="*", default=THEORIES)
    logging.getLogger("csva").setLevel(logging.ERROR)
    print("| theory | λ: error in % | over 5 %: warned | within 1 %: warned | not reached |")
    print("|---|---|---|---|---|")
    missed = 0
    for theory in parser.parse_args().theories:
        right = references(theory)
        result = csva.build(theory).scan(list(right))
        errors = result[plaquette_of(theory)] / [right[c] for c in result.couplings] - 1
        warned, bad, good = ~result.valid, np.abs(errors) > BAD, np.abs(errors) < GOOD
        cells = [
            f"{c:g}: {100 * e:.1f}{'!' * int(w)}"
            for c, e, w in zip(result.couplings, errors, warned, strict=True)
        ]
        counts = [f"{(warned & kind).sum()} of {kind.sum()}" for kind in (bad, good)]
        line = [f"`{theory}`", ", ".join(cells), *counts, str(len(right) - len(result))]
        print(f"| {' | '.join(line)} |", flush=True)
        missed += int((bad & ~warned).sum())
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
