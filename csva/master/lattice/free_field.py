"""The free gluons of an action, and the Wilson loops that they give at lowest order in λ."""

import numpy as np

from csva.master.lattice.action import action_of
from csva.master.lattice.paths import Loops
from csva.statistics.estimates import Reals
from csva.theory import paths
from csva.theory.theories import Theory

_MOMENTA = {2: 96, 3: 24}
"""Along each axis."""


def brillouin_zone(dimension: int, count: int) -> Reals:
    """[momentum, axis]: a grid of so many momenta along each axis, none of which is 0."""
    points = 2 * np.pi * (np.arange(count) + 0.5) / count - np.pi
    return np.stack(np.meshgrid(*[points] * dimension), -1).reshape(-1, dimension)


def magnetic_form(loops: Loops, k: Reals) -> Reals:
    """[momentum, axis, axis]: the potential's form in the angles at the links' middles."""
    d = k.shape[1]
    form = np.zeros((len(k), d, d))
    for loop, weight in loops:
        angle = np.zeros(k.shape, complex)
        for axis, sign, cut in paths.traversals(loop):
            phase = k @ paths.displacement(loop[:cut], d) + k[:, axis] / 2
            angle[:, axis] += sign * np.exp(1j * phase)
        form += weight / 2 * (angle.conj()[:, :, None] * angle[:, None]).real
    return form


def _modes(theory: Theory, k: Reals) -> tuple[Reals, Reals]:
    """([momentum, mode] of ω, [momentum, axis, mode] of each link's angle at its middle)."""
    magnetic, weights = magnetic_form(action_of(theory).potential, k), theory.improvement.weights
    electric = np.sqrt(weights.electric + weights.neighbour * np.cos(k))
    squares, vectors = np.linalg.eigh(magnetic * electric[:, :, None] * electric[:, None])
    return np.sqrt(np.maximum(squares, 1e-12)), electric[:, :, None] * vectors


def sideways_logs(
    theory: Theory, smearing: tuple[float, ...], length: int, distances: Reals, times: Reals
) -> tuple[Reals, Reals]:
    """-ln W, but for a common factor, of two lines along x that are parted along y or in time.

    They are those of `csva_kernels.gauge.sideways`.
    """
    d = theory.lattice.dimension
    k = brillouin_zone(d, _MOMENTA[d])
    (omega, angles), hat, axes = _modes(theory, k), 2 * np.sin(k / 2), np.eye(d)
    within = hat * (1 - axes[1])
    square = np.sum(within**2, axis=1, keepdims=True)
    gauge = within * hat[:, :1] / square
    damping = np.prod([1 - weight / 2 * square for weight in smearing], axis=0)
    ends = 2 * np.sin(k[:, :1] * length / 2)
    line = ends / hat[:, :1] * (gauge + damping * (axes[0] - gauge))
    loop = ends / hat[:, 1:2] * axes[1] - line

    def weights(operator: Reals) -> Reals:
        return np.einsum("ka,kan->kn", operator, angles) ** 2 / omega

    parted = 2 * np.sin(np.outer(distances, k[:, 1]) / 2) ** 2
    fallen = -np.expm1(-times[:, None, None] * omega)
    return parted @ weights(loop).sum(axis=1), np.tensordot(fallen, weights(line), 2)
