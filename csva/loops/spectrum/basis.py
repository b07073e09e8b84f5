"""Every image of some shapes, as a basis on which the symmetry group acts by permutations."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from csva.errors import TooLargeError
from csva.loops.generators import Shape
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.lattice import Lattice
from csva.theory.projectors import Permutations, permutations_of

MOST_IMAGES = 6000


@dataclass(frozen=True)
class Basis:
    lattice: Lattice
    words: tuple[Word, ...]
    orbits: tuple[range, ...]
    """The images of each shape."""
    orders: tuple[int, ...]
    """Of each word."""

    @staticmethod
    def of(shapes: Sequence[Shape], lattice: Lattice) -> "Basis":
        return _basis(tuple(shapes), lattice)

    @cached_property
    def longest(self) -> int:
        """The most links in any word."""
        return max(len(paths.steps(word)) for word in self.words)

    @cached_property
    def permutations(self) -> Permutations:
        return permutations_of(self.words, self.lattice)

    def representatives(
        self, conjugation: bool
    ) -> tuple[list[Word], NDArray[np.int64], NDArray[np.int64]]:
        """An invariant form is fixed by its rows for one word of each orbit.

        Returns those words and (a, j) such that form[i, k] = rows[a[i], j[i, k]].
        """
        group = self.permutations[: 1 + conjugation].reshape(-1, len(self.words))
        chosen, which = np.unique(group.min(axis=0), return_inverse=True)
        return [self.words[i] for i in chosen], which, group[group.argmin(axis=0)]

    def turns_to_representatives(self, conjugation: bool) -> NDArray[np.int64]:
        """For each word, the element of the point group that `representatives` applies to it."""
        group = self.permutations[: 1 + conjugation].reshape(-1, len(self.words))
        return group.argmin(axis=0) % len(self.lattice.point_group)


@lru_cache(maxsize=4)  # A scan's heading and its spectra share the permutations.
def _basis(shapes: tuple[Shape, ...], lattice: Lattice) -> Basis:
    words: list[Word] = []
    orbits = []
    for shape in shapes:
        images = paths.images(shape.word, lattice)
        orbits.append(range(len(words), len(words) + len(images)))
        words += images
        if len(words) > MOST_IMAGES:
            raise TooLargeError(
                f"this spectrum needs over {MOST_IMAGES} generators: lower their order"
            )
    orders = (shape.order for shape, orbit in zip(shapes, orbits, strict=True) for _ in orbit)
    return Basis(lattice, tuple(words), tuple(orbits), tuple(orders))
