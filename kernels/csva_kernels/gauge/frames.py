"""The directions along which the electric energy differentiates: H = -κ Σ D_η² + V.

D_η moves each link along exp(t near η) U exp(t far η). With far = 0 that is Kogut and Susskind's
energy. Otherwise it holds (near² + far²) E² and 2 near far E U E U†, which joins a link's field to
that of the next link in line.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import NamedTuple

from jax import Array

from csva_kernels.gauge import group
from csva_kernels.gauge.group import MatrixField
from csva_kernels.tape import machine
from csva_kernels.tape.polynomials import Matrix, inputs
from csva_kernels.tape.stages import Tape, record


class Frame(NamedTuple):
    near: float = 1
    far: float = 0

    @property
    def diagonal(self) -> float:
        """The coefficient of E²."""
        return self.near**2 + self.far**2

    def velocities(self, eta: MatrixField, links: MatrixField) -> list[Matrix]:
        if not self.far:
            return group.velocities(eta, links)
        pairs = zip(eta, links, strict=True)
        return [(self.near * (e @ U) + self.far * (U @ e)).stored for e, U in pairs]

    def components(self, v: MatrixField, links: MatrixField) -> list[Matrix]:
        """DW from v = ∇W."""
        if not self.far:
            return list(v)
        pairs = zip(v, links, strict=True)
        return [(self.near * x + self.far * (U.dagger @ (x @ U))).stored for x, U in pairs]

    def direction(self, eta: MatrixField, links: MatrixField) -> list[Matrix]:
        """The field u for which ∂_u is D_η."""
        pairs = zip(eta, links, strict=True)
        return [(self.near * x + self.far * ((U @ x) @ U.dagger)).stored for x, U in pairs]

    def raised(self, v: MatrixField, links: MatrixField) -> list[Matrix]:
        """The direction of DW, from v = ∇W."""
        return self.direction(self.components(v, links), links) if self.far else list(v)

    def lie(
        self, d_eta: Callable[[Sequence[Matrix]], MatrixField], v: MatrixField, eta: MatrixField
    ) -> list[Matrix]:
        """The Lie derivative along D_η, which takes ∇W to ∇(D_η W)."""
        pairs = zip(d_eta(v), group.bracket(eta, v), strict=True)
        return [(x + self.near * turn).stored for x, turn in pairs]

    def exponential_update(self, step: MatrixField, links: MatrixField) -> list[Matrix]:
        """exp(near × step) U exp(far × step) for each link."""
        pairs = zip(step, links, strict=True)
        halves = [group.exponential_update(-self.far * x, U.dagger).dagger for x, U in pairs]
        return [
            group.exponential_update(self.near * x, U) for x, U in zip(step, halves, strict=True)
        ]


PLAIN = Frame()


@cache
def _tape(frame: Frame, method: str, dimension: int) -> Tape:
    field, links = inputs(dimension), inputs(dimension)
    return record((field + links, getattr(frame, method)(field, links)))


def _applied(method: str, frame: Frame, field: Array, links: Array) -> Array:
    return machine.evaluate(_tape(frame, method, len(links)), field.astype(links.dtype), links)


velocities, direction = partial(_applied, "velocities"), partial(_applied, "direction")


def components(frame: Frame, v: Array, links: Array) -> Array:
    return _applied("components", frame, v, links) if frame.far else v


def raised(frame: Frame, v: Array, links: Array) -> Array:
    return _applied("raised", frame, v, links) if frame.far else v
