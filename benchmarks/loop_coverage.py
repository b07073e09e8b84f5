"""Do the loop list's errors cover its distances from the right values?

Each case has a random truncation, coupling and mass. Every number of its point is set beside an
exact value, a series or a much higher truncation, if that is known three times better. In each
family 90 % must lie within two errors, and the median error must be under ten median distances.
"""

import argparse
import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import csva
from csva.results.point import Point
from csva.results.quantity import SPECTRA, channel_key, level_key

Orders = tuple[int, ...]
"""Of the generators and the observables, and in QCD the same for the fermions."""
Reference = Callable[["Case", Point], dict[str, tuple[float, float]]]
"""By name, the right values that are known, each with its own error."""


class Case(NamedTuple):
    theory: str
    orders: Orders
    coupling: float
    mass: float | None
    words: tuple[str, ...]


class Pool(NamedTuple):
    theory: str
    truncations: Sequence[Orders]
    couplings: tuple[float, float]
    reference: Reference
    words: tuple[str, ...] = ()


@cache
def system_of(theory: str, orders: Orders) -> csva.System:
    fermions: dict[str, Any] = dict(
        zip(("fermion_generators", "fermion_observables"), orders[2:], strict=False)
    )
    return csva.build(theory, *orders[:2], **fermions)


def point_of(case: Case, tolerance: float | None = None) -> Point | None:
    spectrum = None
    if case.theory.endswith("h"):
        spectrum = "all" if case.mass is None else "all,pi"
    options: dict[str, Any] = {"mass": case.mass, "tolerance": tolerance}
    system = system_of(case.theory, case.orders)
    return next(iter(system.scan(case.coupling, case.words, spectrum, **options).points), None)


def numbers_of(point: Point) -> Iterator[tuple[str, str, float]]:
    """The family, the name and the value of each."""
    yield "gauge energy", "energy", point.energy
    if point.fermion_energy is not None and point.condensate is not None:
        yield "quarks' energy", "fermion_energy", point.fermion_energy
        yield "bilinears", "condensate", point.condensate
    for word, value in point.values.items():
        yield "bilinears" if word[-1] in "fs" or word == "aa" else "gauge words", word, value
    for family in SPECTRA:
        kind = "glueballs" if family == "spectrum" else "mesons"
        for channel, levels in getattr(point, family).items():
            for k, level in enumerate(levels):
                yield (
                    f"{'excited' if k else 'lightest'} {kind}",
                    level_key(channel_key(family, channel), k),
                    level,
                )


def exact(case: Case, point: Point) -> dict[str, tuple[float, float]]:
    values = {}
    for _, name, _ in numbers_of(point):
        quantity, _, level = name.rstrip("]").partition("[")
        right = csva.exact.value(case.theory, quantity, case.coupling, int(level or 0))
        values[name] = float(right), 1e-13
    return values


def exact_condensate(case: Case, point: Point) -> dict[str, tuple[float, float]]:
    return {
        "condensate": (float(csva.exact.condensate(int(case.theory[3]), case.mass or 0)), 1e-15)
    }


def series(case: Case, point: Point) -> dict[str, tuple[float, float]]:
    """The strong-coupling series of YM4e's plaquette, with its last term for an error."""
    terms = [k / case.coupling**n for n, k in {1: 1, 5: 4, 9: 60, 11: 136, 13: 1092}.items()]
    return {"xyXY": (sum(terms), terms[-1])}


def higher(*orders: int) -> Reference:
    def reference(case: Case, point: Point) -> dict[str, tuple[float, float]]:
        best = point_of(case._replace(orders=orders), tolerance=1e-11)
        return {name: (x, best.errors[name]) for _, name, x in numbers_of(best)} if best else {}

    return reference


LINE = [(2, 12), (4, 16), (4, 32), (6, 24), (6, 48), (8, 40), (10, 64)]
QUARK_LINE = [(2, 8, 1, 8), (2, 8, 3, 12), (2, 8, 3, 20), (2, 8, 5, 24), (2, 8, 7, 32)]
PLANE = [(2, 8), (2, 12), (4, 12), (4, 16)]
LOOPS = ("xxyXXY", "xyXYxyXY", "xyxYXyXY")
POOLS = [
    Pool("YM1e", LINE, (1, 10), exact, ("xx", "xxx")),
    Pool("YM1h", LINE, (1.5, 10), exact, ("xx", "xxx")),
    Pool("YM2e", [*PLANE, (4, 20), (6, 16), (6, 20), ()], (2, 10), exact, LOOPS),
    Pool("YM2h", PLANE, (3, 10), higher(6, 16), LOOPS),
    Pool("YM3h", [(2, 8), (2, 12)], (4, 10), higher(4, 12)),
    Pool("YM4e", [(2, 12), (4, 12), (4, 16), ()], (4, 10), series),
    Pool("QCD1h", QUARK_LINE, (0.5, 8), higher(2, 8, 17, 72), ("Fxxxf",)),
    Pool("QCD1e", QUARK_LINE, (1, 8), higher(2, 8, 17, 72), ("Fxxxf",)),
    Pool("QCD2h", [(2, 8, 1, 8), (2, 12, 1, 10), (4, 12, 1, 10)], (4, 10), higher(4, 16, 3, 12)),
    Pool(
        "QCD2e",
        [(2, 8, 1, 8), (2, 12, 3, 10), (4, 16, 3, 12)],
        (3, 10),
        higher(6, 16, 5, 16),
        ("GxyXYf",),
    ),
    Pool("QCD3e", [(2, 8, 1, 8), (2, 8, 3, 10)], (math.inf, math.inf), exact_condensate),
]


def compared(seed: int, cases: int) -> Iterator[tuple[Case, str, str, float, float]]:
    """The case, the family, the name, the error and the distance of each number that counts."""
    random = np.random.default_rng(seed)
    for number in range(cases):
        pool = POOLS[number % len(POOLS)]
        (low, high), share = pool.couplings, random.random()
        mass = random.uniform(0.2, 3) if pool.theory.startswith("QCD") else None
        orders = pool.truncations[int(random.integers(len(pool.truncations)))]
        case = Case(pool.theory, orders, low ** (1 - share) * high**share, mass, pool.words)
        if (point := point_of(case)) is None:
            continue
        known = pool.reference(case, point)
        for family, name, value in numbers_of(point):
            right, doubt = known.get(name, (math.nan, math.nan))
            error, distance = point.errors[name], abs(value - right)
            # Neither a number that a symmetry fixes nor one without a good reference tests a thing.
            if (
                math.isfinite(distance)
                and (error or distance)
                and 3 * doubt < np.fmax(error, distance)
            ):
                yield case, family, name, error, distance


def main() -> bool:
    """Print the table, and return whether every family passes."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=3802)
    parser.add_argument("--cases", type=int, default=220)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    families = defaultdict(list)
    for _, family, _, error, distance in compared(flags.seed, flags.cases):
        families[family].append((error, distance))
    print(
        "| family | numbers | error unknown | within two errors"
        " | median error / median distance | median of error / distance |"
    )
    print("|---|---|---|---|---|---|")
    passed = True
    for family, pairs in sorted(families.items()):
        errors, distances = np.array([pair for pair in pairs if not math.isnan(pair[0])]).T
        covered = np.mean(distances <= 2 * errors)
        ratios = (
            np.median(errors) / np.median(distances),
            np.median(errors / np.maximum(distances, 1e-300)),
        )
        cells = [
            family,
            len(pairs),
            len(pairs) - len(errors),
            f"{100 * covered:.0f} %",
            *(f"{r:.1f}" for r in ratios),
        ]
        print(f"| {' | '.join(map(str, cells))} |")
        passed &= bool(covered >= 0.9 and max(ratios) < 10)
    return passed


if __name__ == "__main__":
    print("every family passes" if main() else "a family does not pass")
