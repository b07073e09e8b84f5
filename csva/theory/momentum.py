"""Lattice momenta, in radians a site, and the symmetries that leave one alone.

An operator of momentum p is Σ_x exp(i p·(x + c)) O(x), with c the centre of the box round its path.
The point group acts about a site and takes centres to centres, and so does charge conjugation.
"""

import math
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.numbers import plain, real_number
from csva.theory import paths
from csva.theory.alphabet import Word
from csva.theory.lattice import AXES, Lattice, Symmetry

Components = str | float | Iterable[float | str]
"""One for each axis: numbers, or text such as "0.4,0" or "pi,pi/2"."""
_MULTIPLE_OF_PI = re.compile(r"([+-]?)([\d.]*)\*?(?:\\?pi|π)(?:/([\d.]+))?")
_SAME = 1e-9


def _in_zone(component: float) -> float:
    """The component in (-π, π], with rounding errors at 0 and π removed."""
    folded = math.remainder(component, 2 * math.pi)
    return 0.0 if abs(folded) < _SAME else math.pi if math.pi - abs(folded) < _SAME else folded


def turned(vector: tuple[float, ...], symmetry: Symmetry) -> tuple[float, ...]:
    image = [0.0] * len(vector)
    for component, direction in zip(vector, symmetry[::2], strict=True):
        image[direction // 2] = -component if direction & 1 else component
    return tuple(image)


def spelled(components: Iterable[float]) -> str:
    edges = {math.pi: "π", -math.pi: "-π"}
    return f"({', '.join(edges.get(p, f'{p:.4g}') for p in components)})"


def center(word: Word, dimension: int) -> tuple[float, ...]:
    """The centre of the box round a path that starts at the origin."""
    spans = (
        list(accumulate(((s == 2 * a) - (s == 2 * a + 1) for s in paths.steps(word)), initial=0))
        for a in range(dimension)
    )
    return tuple((min(span) + max(span)) / 2 for span in spans)


@dataclass(frozen=True)
class Momentum:
    lattice: Lattice
    components: tuple[float, ...]
    """Each in (-π, π]."""

    @classmethod
    def of(cls, lattice: Lattice, components: Iterable[float]) -> "Momentum":
        return cls(lattice, tuple(_in_zone(float(p)) for p in components))

    def __str__(self) -> str:
        return spelled(self.components)

    def image(self, symmetry: Symmetry) -> "Momentum":
        return self.of(self.lattice, turned(self.components, symmetry))

    @cached_property
    def little_group(self) -> tuple[int, ...]:
        """The numbers in `Lattice.point_group` of the symmetries that keep it, up to 2π."""
        images = np.array([self.image(g).components for g in self.lattice.point_group])
        return tuple(np.flatnonzero(np.abs(images - self.components).max(axis=1) < _SAME).tolist())

    @cached_property
    def to_standard(self) -> Symmetry:
        """A symmetry that makes the components positive and falling, as far as the lattice lets."""
        return max(
            self.lattice.point_group, key=lambda g: [round(p, 9) for p in self.image(g).components]
        )

    def signs(self, words: Iterable[Word]) -> NDArray[np.int64]:
        """[element of `Lattice.point_group`, word]: g O_w = sign × O_gw within the little group.

        A sign is -1 only at the zone's edge, where g takes π to -π and a centre is off the sites.
        """
        d = self.lattice.dimension
        centers = np.array([center(word, d) for word in words]).reshape(-1, d)
        signs = np.ones((len(self.lattice.point_group), len(centers)), np.int64)
        for g in self.little_group:
            symmetry = self.lattice.point_group[g]
            flipped = [p == math.pi and symmetry[2 * a] & 1 for a, p in enumerate(self.components)]
            signs[g] = 1 - 2 * (np.rint(2 * centers @ np.array(flipped, float)) % 2)
        return signs


def _closed_up(text: str) -> str:
    return re.sub(r"\s*([*/])\s*", r"\1", plain(text))


def _component(given: Any) -> float:
    what, value = "each component of the momentum", math.nan
    text = _closed_up(given).lower() if isinstance(given, str) else ""
    if match := _MULTIPLE_OF_PI.fullmatch(text):
        sign, times, over = match.groups()
        divisor = real_number(over or 1, what)
        value = math.pi * real_number(sign + (times or "1"), what) / (divisor or math.nan)
    else:
        with suppress(InputError):
            value = real_number(given, what)
    if not abs(value) < 2 * math.pi + 1e-3:  # Anything larger may be in degrees.
        raise InputError(
            f"{what} is in radians a site and at most 2pi, such as 0.4 or pi/2, not {given!r}"
        )
    return value


def components_from(given: Any, lattice: Lattice) -> list[float]:
    """The components that a user gave. Three decimals name a value that a compact axis allows."""
    if isinstance(given, str):
        text = _closed_up(given).strip("[](),; ")
        parts: list[Any] = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text)
    else:
        parts = (
            list(given)
            if isinstance(given, Iterable) and getattr(given, "ndim", 1) > 0
            else [given]
        )
    d = lattice.dimension
    if len(parts) != d:
        example = ",".join(["0.4"] + ["0"] * (d - 1))
        raise InputError(
            f"the momentum has one component for each axis, {d} here as in {example}, not {given!r}"
        )
    components = [_component(part) for part in parts]
    for axis in lattice.compact_axes:
        period = lattice.periods[axis]
        allowed = round(components[axis] * period / (2 * math.pi)) * 2 * math.pi / period
        if abs(allowed - components[axis]) > 1e-3:
            raise InputError(
                f"axis {AXES[axis]} has length {period}, so the momentum along it is"
                f" {f'a multiple of 2pi/{period}' if period > 1 else 0}, not {components[axis]:g}"
            )
        components[axis] = allowed
    return components


def momentum_from(given: Any, lattice: Lattice) -> Momentum | None:
    """The momentum that a user gave, or None at rest."""
    if given is None:
        return None
    momentum = Momentum.of(lattice, components_from(given, lattice))
    return momentum if any(momentum.components) else None
