"""Every image of some shapes, as a basis on which the symmetry group acts by permutations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from csva.errors import TooLargeError
from csva.generators import Shape
from csva.lattice import Lattice
from csva.spectrum.channels import Channel
from csva.words import paths
from csva.words.alphabet import Word

MOST_IMAGES = 6000


@dataclass(frozen=True)
class Basis:
    lattice: Lattice
    words: tuple[Word, ...]
    orbits: tuple[range, ...]
    """The images of each shape."""

    @classmethod
    def of(cls, shapes: Sequence[Shape], lattice: Lattice) -> "Basis":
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
        return cls(lattice, tuple(words), tuple(orbits))

    @cached_property
    def permutations(self) -> NDArray[np.int64]:
        """[0 or 1 for charge conjugation, point group element, word] -> the word's image."""
        index = {
            spelled: i for i, word in enumerate(self.words) for spelled in paths.spellings(word)
        }
        turned = [
            [index[paths.transform(w, g)] for w in self.words] for g in self.lattice.point_group
        ]
        reverse = [index[paths.reverse(word)] for word in self.words]
        table = np.array(turned, np.int64).reshape(len(turned), -1)
        return np.array([table, table[:, reverse]])

    def representatives(
        self, conjugation: bool
    ) -> tuple[list[Word], NDArray[np.int64], NDArray[np.int64]]:
        """An invariant form is fixed by its rows for one word of each orbit.

        Returns those words and (a, j) such that form[i, k] = rows[a[i], j[i, k]].
        """
        group = self.permutations[: 1 + conjugation].reshape(-1, len(self.words))
        chosen, which = np.unique(group.min(axis=0), return_inverse=True)
        return [self.words[i] for i in chosen], which, group[group.argmin(axis=0)]

    def projected(self, channel: Channel) -> NDArray[np.float64]:
        """Orthonormal columns that span the channel: `dimension` of them for each mode."""
        signs = (1, channel.conjugation) if channel.conjugation else (1,)
        characters = np.outer(signs, channel.irrep.characters)
        weights = characters.ravel() * channel.irrep.dimension / characters.size
        group = self.permutations[: len(signs)].reshape(characters.size, -1)
        columns = [np.zeros((len(self.words), 0))]
        for orbit in self.orbits:
            projector = np.zeros((len(orbit), len(orbit)))
            images = group[:, orbit.start : orbit.stop] - orbit.start
            np.add.at(projector, (images, np.arange(len(orbit))), weights[:, None])
            values, vectors = np.linalg.eigh(projector)
            columns.append(np.zeros((len(self.words), np.count_nonzero(values > 0.5))))
            columns[-1][orbit.start : orbit.stop] = vectors[:, values > 0.5]
        return np.hstack(columns)


def orders_needed(
    channels: Sequence[Channel],
    shapes_at: Callable[[int], Sequence[Shape]],
    orders: range,
    lattice: Lattice,
) -> dict[str, int | None]:
    """The lowest generator order that reaches each channel, or None if none of `orders` does."""
    needed: dict[str, int | None] = dict.fromkeys(channel.name for channel in channels)
    waiting = list(channels)
    for order in orders:
        try:
            shapes = shapes_at(order) if waiting else ()
        except TooLargeError:
            break
        for shape in shapes:
            if shape.order < order - 1 or not waiting:
                continue
            # Frobenius: an orbit holds the irreps with a vector that the shape's stabiliser fixes.
            spellings = set(paths.spellings(shape.word))
            sides = (shape.word, paths.reverse(shape.word))
            fixed = np.array(
                [[paths.transform(w, g) in spellings for g in lattice.point_group] for w in sides]
            )
            reached = [
                c for c in waiting if np.array([1, c.conjugation]) @ fixed @ c.irrep.characters
            ]
            needed |= dict.fromkeys((channel.name for channel in reached), shape.order)
            waiting = [channel for channel in waiting if channel not in reached]
    return needed
