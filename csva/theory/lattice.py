"""Hypercubic lattices, each axis infinite or periodic, and their point groups."""

from dataclasses import dataclass
from functools import cached_property
from itertools import permutations, product

AXES = "xyzw"

Symmetry = tuple[int, ...]
"""The image of each direction, where direction = 2 * axis + (1 if backward else 0)."""


@dataclass(frozen=True)
class Lattice:
    """`periods` holds each axis's length, or 0 where it is infinite."""

    periods: tuple[int, ...]

    @property
    def dimension(self) -> int:
        return len(self.periods)

    @property
    def compact_axes(self) -> tuple[int, ...]:
        return tuple(axis for axis, period in enumerate(self.periods) if period)

    def peers(self, axis: int) -> tuple[int, ...]:
        """The axes that a symmetry can turn this one into, itself included."""
        return tuple(a for a, period in enumerate(self.periods) if period == self.periods[axis])

    @property
    def distinct_axes(self) -> tuple[int, ...]:
        """The first axis of each set of peers."""
        return tuple(axis for axis in range(self.dimension) if self.peers(axis)[0] == axis)

    @cached_property
    def point_group(self) -> tuple[Symmetry, ...]:
        """Every reflection and every permutation of axes of equal length. The identity is first."""
        axes = range(self.dimension)
        return tuple(
            tuple(2 * order[axis] + (flips[axis] ^ back) for axis in axes for back in (0, 1))
            for order in permutations(axes)
            if all(self.periods[order[axis]] == self.periods[axis] for axis in axes)
            for flips in product((0, 1), repeat=self.dimension)
        )

    def wrap(self, displacement: tuple[int, ...]) -> tuple[int, ...]:
        """The site that a displacement from the origin reaches."""
        pairs = zip(displacement, self.periods, strict=True)
        return tuple(x % period if period else x for x, period in pairs)
