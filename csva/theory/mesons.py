"""Mesons by their continuum names, as bilinears of naive quarks.

Those are staggered quarks of the masses m and -m together. A bilinear is a sum of words in the
steps and in the spin matrices α, and its first quark may have the opposite mass.
"""

from itertools import permutations, product
from typing import NamedTuple

from csva.numbers import plain
from csva.theory.theories import Theory

MEANINGS = {
    "pi": "the pion, which is the Goldstone boson, 0-+",
    "rho": "1--",
    "a0": "0++",
    "a1": "1++",
    "b1": "1+-",
    **{f"pi_{n}link": "a taste partner of the pion" for n in (1, 2, 3)},
}
PARTNER = "pi_1link"
"""The taste partner that the loop list has too."""
_OTHER_SPELLINGS = {"π": "pi", "pion": "pi", "ρ": "rho"}


class Bilinear(NamedTuple):
    sign: int
    """Of the first quark's mass."""
    terms: tuple[tuple[bytes, float], ...]
    """Letter 2d + μ is α along the axis μ."""


def meson_meant(text: str) -> str | None:
    """Case tells `a1` from the channel A1."""
    name = plain(text)
    if name not in ("A0", "A1", "B1"):
        name = _OTHER_SPELLINGS.get(name.lower(), name.lower())
    return name if name in MEANINGS else None


def mesons_of(theory: Theory) -> list[str]:
    d = theory.lattice.dimension
    if not theory.hamiltonian:
        return list(MEANINGS)[:5]
    return ["pi", *(["rho", "a0", "a1", "b1"] if d > 1 else ["a0"]), *list(MEANINGS)[5 : 5 + d]]


def bilinear_of(name: str, dimension: int) -> Bilinear:
    """A step forward and one back add up to α sin p, and differ by α cos p."""
    alpha, steps = 2 * dimension, range(2 * dimension)
    if name.endswith("link"):
        axes = range(int(name[3]))
        ways = product(permutations(axes), product((0, 1), repeat=len(axes)))
        terms = [
            (
                bytes(x for a, b in zip(order, back, strict=True) for x in (alpha + a, 2 * a + b)),
                (-1.0) ** sum(back),
            )
            for order, back in ways
        ]
        return Bilinear(-1, tuple(terms))
    known: dict[str, tuple[int, list[list[int]]]] = {
        "pi": (-1, [[]]),
        "rho": (1, [[alpha]]),
        "a0": (1, [[step] for step in steps]),
        "a1": (-1, [[alpha, step] for step in steps[2:]]),
        "b1": (-1, [[alpha, step] for step in steps[:2]]),
    }
    sign, words = known[name]
    return Bilinear(sign, tuple((bytes(word), 1.0) for word in words))
