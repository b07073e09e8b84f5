"""Paths on a twisted site or slab, and the links' smearing and blocking.

A path is a string of steps, 2 × axis + (1 if backward). Its matrix is the product of the links
times exp(i Σ flux[m, n] × its signed area in the plane mn).
"""

import cmath
from collections.abc import Sequence
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from csva_kernels.gauge.group import MatrixField, unitarized
from csva_kernels.tape.polynomials import ONE, ZERO, Matrix

BLOCK = 0.0
"""In a list of smearing weights, this squares the links instead."""


def twist_angle(path: bytes, flux: NDArray[np.float64]) -> float:
    """The twist's angle on a path. An open one is closed along the axes, the last axis first."""
    position, angle = np.zeros(len(flux)), 0.0
    for step in path:
        axis, sign = step >> 1, 1 - 2 * (step & 1)
        angle -= sign * (flux[axis] @ position)
        position[axis] += sign
    return angle


class Links:
    """The links of one site, or those of a slab: a few layers of sites along the last axis."""

    def __init__(self, matrices: MatrixField, flux: NDArray[np.float64]) -> None:
        """The matrices are [layer, axis], end to end.

        flux[m, n], for m < n, is the twist's angle on a plaquette of these links.
        """
        self.matrices, self.flux = list(matrices), flux
        self.layers = len(matrices) // len(flux)
        self._places = list(product(range(self.layers), range(len(flux))))
        self._products = {(layer, b""): ONE for layer in range(self.layers)}
        for (layer, axis), link in zip(self._places, matrices, strict=True):
            self._products[layer, bytes([2 * axis])] = link

    def _end(self, path: bytes, layer: int) -> int:
        up = 2 * len(self.flux) - 2
        return (layer + path.count(up) - path.count(up + 1)) % self.layers

    def _joined(self, first: bytes, last: bytes, layer: int) -> Matrix:
        return self._product(first, layer) @ self._product(last, self._end(first, layer))

    def _product(self, path: bytes, layer: int) -> Matrix:
        """The product of the links, without the twist. Paths share their halves, either way."""
        back = self._end(path, layer), bytes(step ^ 1 for step in reversed(path))
        if (layer, path) not in self._products and back in self._products:
            return self._products[back].dagger
        if (layer, path) not in self._products:
            half = len(path) // 2
            self._products[layer, path] = self._joined(path[:half], path[half:], layer).stored
        return self._products[layer, path]

    def phase(self, path: bytes) -> complex:
        return cmath.exp(1j * twist_angle(path, self.flux))

    def path(self, path: bytes, layer: int = 0) -> Matrix:
        """The matrix of a path that starts in this layer."""
        return self.phase(path) * self._product(path, layer)

    def smeared(self, weight: float, axes: Sequence[int]) -> "Links":
        """The links after a step of smearing within these axes, which leaves the others alone.

        A link U turns towards the mean M of its staples: U + weight (M - U M† U) / 2. With one step
        back towards the group, that is a polynomial which commutes exactly with every reflection.
        A smearing that nearly did would leak the scalar into other channels.
        """
        staples = dict.fromkeys(self._places, ZERO)
        for layer, (m, n) in product(range(self.layers), permutations(axes, 2)):
            along, up, down = bytes([2 * m]), bytes([2 * n]), bytes([2 * n + 1])
            for first, last in ((up + along, down), (down, along + up)):
                staple = self._joined(first, last, layer)
                share = weight / (4 * len(axes) - 4)
                staples[layer, m] += share * self.phase(first + last) * staple
        matrices = [
            unitarized(U + mean.stored - (U @ mean.dagger) @ U) if axis in axes else U
            for U, ((_, axis), mean) in zip(self.matrices, staples.items(), strict=True)
        ]
        return Links(matrices, self.flux)

    def blocked(self) -> "Links":
        """A site's links of twice the length, so that the next steps reach twice as far."""
        return Links([(link @ link).stored for link in self.matrices], 4 * self.flux)

    def chain(self, weights: Sequence[float], axes: Sequence[int] | None = None) -> list["Links"]:
        """These links, and those after each step of smearing, by default within all the axes."""
        axes = range(len(self.flux)) if axes is None else axes
        depths = [self]
        for weight in weights:
            last = depths[-1]
            depths.append(last.blocked() if weight == BLOCK else last.smeared(weight, axes))
        return depths

    def weighted(self, loops: Sequence[tuple[bytes, float]]) -> Matrix:
        """The weighted sum of these loops, from every layer."""
        terms = (w * self.path(loop, layer) for layer in range(self.layers) for loop, w in loops)
        return sum(terms, ZERO).stored
