"""Paths on a lattice of one twisted site, and the links' smearing and blocking.

A path is a string of steps, 2 × axis + (1 if backward). Its matrix is the product of the links
times exp(i Σ flux[m, n] × its signed area in the plane mn).
"""

import cmath
from collections.abc import Sequence
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from csva_kernels.gauge.group import Field, unitarized
from csva_kernels.tape.polynomials import ONE, ZERO, Matrix

BLOCK = 0.0
"""In a list of smearing weights, this squares the links instead."""


def twist_angle(path: bytes, flux: NDArray[np.float64]) -> float:
    """An open path is closed along the axes, the last axis first."""
    position, angle = np.zeros(len(flux)), 0.0
    for step in path:
        axis, sign = step >> 1, 1 - 2 * (step & 1)
        angle -= sign * (flux[axis] @ position)
        position[axis] += sign
    return angle


def towards(link: Matrix, mean: Matrix) -> Matrix:
    """U + M - U M† U, with one step back towards the group."""
    return unitarized(link + mean.stored - (link @ mean.dagger) @ link)


class Links:
    def __init__(self, matrices: Field, flux: NDArray[np.float64]) -> None:
        """flux[m, n], for m < n, is the twist's angle on a plaquette of these links."""
        self.matrices, self.flux = list(matrices), flux
        self._products: dict[bytes, Matrix] = {b"": ONE}
        self._products |= {bytes([2 * axis]): link for axis, link in enumerate(matrices)}

    def _product(self, path: bytes) -> Matrix:
        """Paths share their halves, in either direction."""
        back = bytes(step ^ 1 for step in reversed(path))
        if path not in self._products and back in self._products:
            return self._products[back].dagger
        if path not in self._products:
            half = len(path) // 2
            self._products[path] = (self._product(path[:half]) @ self._product(path[half:])).stored
        return self._products[path]

    def phase(self, path: bytes) -> complex:
        return cmath.exp(1j * twist_angle(path, self.flux))

    def path(self, path: bytes) -> Matrix:
        return self.phase(path) * self._product(path)

    def smeared(self, weight: float) -> "Links":
        """Turn each link towards the mean M of its staples: U + weight (M - U M† U) / 2.

        With one step back towards the group, that is a polynomial which commutes exactly with
        every reflection. A smearing that nearly did would leak the scalar into other channels.
        """
        d = len(self.matrices)
        staples = [ZERO] * d
        for m, n in permutations(range(d), 2):
            along, up, down = bytes([2 * m]), bytes([2 * n]), bytes([2 * n + 1])
            for first, last in ((up + along, down), (down, along + up)):
                staple = self._product(first) @ self._product(last)
                staples[m] += weight / (4 * d - 4) * self.phase(first + last) * staple
        return Links(list(map(towards, self.matrices, staples)), self.flux)

    def blocked(self) -> "Links":
        """Links of twice the length, so that the next steps reach twice as far."""
        return Links([(link @ link).stored for link in self.matrices], 4 * self.flux)

    def chain(self, weights: Sequence[float]) -> list["Links"]:
        """These links, and those after each step."""
        found = [self]
        for weight in weights:
            found.append(found[-1].blocked() if weight == BLOCK else found[-1].smeared(weight))
        return found

    def weighted(self, loops: Sequence[tuple[bytes, float]]) -> Matrix:
        return sum((weight * self.path(loop) for loop, weight in loops), ZERO).stored
