"""The twist that lets d matrices of size K stand for an infinite lattice.

A twist is good if no open path is both short and nearly at rest, for such a path would gain a
trace (González-Arroyo and Okawa, arXiv:1005.1981). A path that ends at x carries the momentum
2π flux·x / K, and those with no momentum at all mark the sides of an effective box.
"""

import math
from functools import cache
from importlib.resources import files
from itertools import combinations, product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError

SMALLEST, LARGEST = 8, 2000
_LEAST_QUALITY = {2: 0.3, 4: 0.2}
"""A convention. Fibonacci sizes reach 0.38, and four dimensions have few sizes to choose from."""


class Twist(NamedTuple):
    flux: tuple[tuple[int, ...], ...]
    """[m][n], for m < n."""
    box: float
    """The shortest period, in sites."""
    quality: float

    def to_json(self) -> dict[str, Any]:
        return {
            "flux": self.flux,
            "box": self.box if len(self.flux) > 1 else None,
            "quality": self.quality,
        }

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Twist":
        flux = tuple(map(tuple, document["flux"]))
        return cls(flux, document["box"] or math.inf, document["quality"])

    @property
    def planes(self) -> list[int]:
        """The flux in the planes xy, xz, ..., yz, ..."""
        return [self.flux[m][n] for m, n in combinations(range(len(self.flux)), 2)]


def _flux(dimension: int, planes: tuple[int, ...]) -> tuple[tuple[int, ...], ...]:
    given = dict(zip(combinations(range(dimension), 2), planes, strict=True))
    return tuple(tuple(given.get((m, n), 0) for n in range(dimension)) for m in range(dimension))


def _nearest(x: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    return (x + size // 2) % size - size // 2


def _on_a_line(size: int) -> tuple[int, float]:
    """The flux n that keeps min x |n x mod K| / K largest. Fibonacci numbers do best."""
    x = np.arange(1, size // 2 + 1)
    qualities = (x * np.abs(_nearest(np.outer(x, x), size))).min(axis=1) / size
    return int(x[qualities.argmax()]), float(qualities.max())


@cache
def _pinned() -> dict[int, list[int]]:
    lines = (files(__package__) / "twists.txt").read_text().splitlines()
    rows = (list(map(int, line.split())) for line in lines if not line.startswith("#"))
    return {size: vector for size, *vector in rows}


def _in_space(size: int, vector: list[int]) -> Twist:
    """The twist whose flux is the vector m, so that a path's momentum is m × x."""
    m, reach = np.array(vector), min(math.ceil(size ** (2 / 3)), 10)
    x = np.array([x for x in product(range(-reach, reach + 1), repeat=3) if x > (0, 0, 0)])
    box = np.linalg.norm(_nearest(np.arange(1, size)[:, None] * m, size), axis=1).min()
    momenta = np.linalg.norm(_nearest(np.cross(m, x), size), axis=1)
    quality = (np.linalg.norm(x, axis=1) * momenta)[momenta > 0].min() / size
    return Twist(_flux(3, (vector[2], -vector[1], vector[0])), float(box), float(quality))


@cache
def _best(dimension: int, size: int) -> Twist | None:
    if dimension == 1:
        return Twist(((0,),), math.inf, 1)
    if dimension == 3:
        return _in_space(size, _pinned()[size]) if size in _pinned() else None
    # In four dimensions only the symmetric twist, K = L², is known to hold at weak coupling.
    side = size if dimension == 2 else math.isqrt(size)
    if side ** (dimension // 2) != size or side < 5:
        return None
    n, quality = _on_a_line(side)
    twist = Twist(_flux(dimension, (n * size // side,) * math.comb(dimension, 2)), side, quality)
    return twist if twist.quality >= _LEAST_QUALITY[dimension] else None


def good_size(dimension: int, start: int, step: int) -> int | None:
    """The first size from `start`, in steps of 1 or -1, that has a good twist."""
    sizes = range(start, LARGEST + 1 if step > 0 else SMALLEST - 1, step)
    return next((size for size in sizes if _best(dimension, size)), None)


def twist_of(dimension: int, size: int) -> Twist:
    if not SMALLEST <= size <= LARGEST:
        raise InputError(f"the matrix size lies between {SMALLEST} and {LARGEST}, not {size}")
    twist = _best(dimension, size)
    if twist is None:
        near = [str(k) for step in (-1, 1) if (k := good_size(dimension, size, step))]
        raise InputError(
            f"matrices of size {size} have no good twist in {dimension} dimensions:"
            f" the nearest that do have size {' or '.join(near)}"
        )
    return twist


def twist_eaters(twist: Twist, size: int) -> NDArray[np.complex128]:
    """Links whose every plaquette is 1: the state at λ = 0.

    They are products of the clock and the shift, V_μ = Q^a P^b, whose commutators are the
    symplectic form of the exponents.
    """
    d, flux = len(twist.flux), np.array(twist.flux)
    side = math.isqrt(size) if d == 4 else size

    def weyl(a: int, b: int) -> NDArray[np.complex128]:
        clock = np.exp(2j * np.pi * (a * np.arange(side) % side) / side)
        return np.roll(np.diag(clock), -b, axis=1)

    if d == 1:
        return weyl(0, 0)[None]
    if d == 4:
        n = -int(flux[0, 1]) // side
        exponents = [(n, 0, 0, 0), (0, 1, 0, 0), (-n, 1, n, 0), (-n, 1, 0, 1)]
        return np.array([np.kron(weyl(a, b), weyl(c, e)) for a, b, c, e in exponents])
    form, inverse = flux.T - flux, pow(-int(flux[0, 1]), -1, size)
    return np.array([weyl(form[k, 1], form[0, k] * inverse % size) for k in range(d)])
