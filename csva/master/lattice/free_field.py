"""Wilson loops at lowest order in λ, from the free gluons of an action."""

import numpy as np

from csva.master.lattice.action import action_of
from csva.statistics.estimates import Reals
from csva.theory import paths
from csva.theory.theories import Theory

_MOMENTA = {2: 96, 3: 24}
"""Along each axis."""


def _modes(theory: Theory, k: Reals) -> tuple[Reals, Reals]:
    """([momentum, mode] of ω, [momentum, axis, mode] of each link's angle at its middle)."""
    d, own = k.shape[1], theory.improvement.weights
    magnetic = np.zeros((len(k), d, d))
    for loop, weight in action_of(theory).potential:
        angle = np.zeros(k.shape, complex)
        for axis, sign, cut in paths.traversals(loop):
            phase = k @ paths.displacement(loop[:cut], d) + k[:, axis] / 2
            angle[:, axis] += sign * np.exp(1j * phase)
        magnetic += weight / 2 * (angle.conj()[:, :, None] * angle[:, None]).real
    electric = np.sqrt(own.electric + own.neighbour * np.cos(k))
    squares, vectors = np.linalg.eigh(magnetic * electric[:, :, None] * electric[:, None])
    return np.sqrt(np.maximum(squares, 1e-12)), electric[:, :, None] * vectors


def sideways_logs(
    theory: Theory, smearing: tuple[float, ...], length: int, distances: Reals, times: Reals
) -> tuple[Reals, Reals]:
    """-ln W, but for a common factor, of two lines along x that are parted along y or in time.

    They are those of `csva_kernels.gauge.sideways`.
    """
    d = theory.lattice.dimension
    points = 2 * np.pi * (np.arange(_MOMENTA[d]) + 0.5) / _MOMENTA[d] - np.pi
    k = np.stack(np.meshgrid(*[points] * d), -1).reshape(-1, d)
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
