"""The gradient flow of the plaquette action, under which a weak field obeys the heat equation."""

from functools import cache
from itertools import combinations, permutations

from jax import Array

from csva_kernels.gauge import group
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.smearing import Links
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel
from csva_kernels.tape.polynomials import ZERO, Matrix, inputs
from csva_kernels.tape.stages import Tape, record

_RUNGE_KUTTA = ((0, 1 / 4), (-17 / 32, 8 / 9), (-32 / 27, 3 / 4))
"""Lüscher's rule of third order. Each stage keeps a share of the direction before it, adds the
force, and goes a share of the step."""


def _forces(site: Links) -> list[Matrix]:
    """The gradient of the sum of the plaquettes' traces."""
    loops = [ZERO] * len(site.matrices)
    for m, n in permutations(range(len(loops)), 2):
        for side in (2 * n, 2 * n + 1):
            loops[m] -= site.path(bytes([2 * m, side, 2 * m + 1, side ^ 1]))
    return list(map(group.anti_hermitian, loops))


def _clover(site: Links, m: int, n: int) -> Matrix:
    """The field strength in a plane, from the four plaquettes that touch the site."""
    steps = [2 * m, 2 * n, 2 * m + 1, 2 * n + 1]
    leaves = (0.25 * site.path(bytes(steps[k:] + steps[:k])) for k in range(4))
    return group.anti_hermitian(sum(leaves, ZERO))


@cache
def flow_tape(model: TwistedModel, time: float) -> Tape:
    links = start = inputs(model.dimension)
    direction = [ZERO] * model.dimension
    for kept, share in _RUNGE_KUTTA:
        pairs = zip(direction, _forces(model.links(links)), strict=True)
        direction = [(kept * old + force).stored if kept else force for old, force in pairs]
        links = group.exponential_updates([share * time * x for x in direction], links)
    site, planes = model.links(links), combinations(range(model.dimension), 2)
    return record((start, links + [_clover(site, m, n) for m, n in planes]))


@kernel(fixed=2)
def flowed(model: TwistedModel, time: float, links: Array) -> tuple[Array, Array]:
    """(the links after one step of this flow time, the mean over the planes of tr F†F/K there)."""
    out = machine.evaluate(flow_tape(model, time), links)
    links, fields = out[: model.dimension], out[model.dimension :]
    return links, group.dot(fields, fields) / (len(fields) * model.size)
