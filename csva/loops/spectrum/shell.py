"""Integrals over the momenta at which energy is conserved."""

from typing import NamedTuple

import numpy as np
import scipy
from numpy.typing import NDArray

Array = NDArray[np.floating]
_FINE = {1: 8192, 2: 512, 3: 64, 4: 24}
"""Intervals along each axis."""


class Shell(NamedTuple):
    """∫ δ(F(q)) f(q) dq / π^d over 0 ≤ q ≤ π is Σ weights × f(momenta)."""

    momenta: Array
    weights: Array

    def thinned(self, count: int) -> "Shell":
        """At most so many of its momenta, each with the weight of those nearest to it."""
        momenta, weights = self
        if len(weights) <= count:
            return self

        def distances(centers: Array) -> Array:
            return np.linalg.norm(momenta[:, None] - centers, axis=2)

        centers = momenta[:1]
        while len(centers) < count:
            centers = np.vstack([centers, momenta[distances(centers).min(axis=1).argmax()]])
        for _ in range(30):  # Lloyd's algorithm.
            members = np.eye(len(centers))[distances(centers).argmin(axis=1)].T * weights
            members = members[members.any(axis=1)]
            centers = members @ momenta / members.sum(axis=1)[:, None]
        return Shell(momenta[distances(centers).argmin(axis=0)], members.sum(axis=1))


def refined(coarse: Array) -> Array:
    """A function on a grid from 0 to π, and even about both ends, on a much finer one."""
    zoom = (_FINE[coarse.ndim] + 1) / len(coarse)
    return scipy.ndimage.zoom(coarse, zoom, order=5, mode="mirror")


def shell_of(mismatch: Array) -> Shell:
    """From F on a grid, which is even about 0 and π.

    The lines of the grid along each axis a count a crossing as |∂F/∂q_a| / |∇F|². Unlike
    1/|∂F/∂q_a| along one axis alone, that stays finite where a line grazes the shell.
    """
    d, n = mismatch.ndim, len(mismatch) - 1
    step, inside = np.pi / n, (slice(1, -1),) * d
    padded = np.pad(mismatch, 1, "reflect")
    slopes = np.array([np.gradient(padded, step, axis=a)[inside] for a in range(d)])
    momenta, weights = [], []
    for axis, unit in enumerate(np.eye(d, dtype=int)):
        starts = np.argwhere(np.diff(mismatch > 0, axis=axis))
        here, there = tuple(starts.T), tuple((starts + unit).T)
        part = mismatch[here] / (mismatch[here] - mismatch[there])
        gradient = np.array([(1 - part) * slope[here] + part * slope[there] for slope in slopes])
        on_faces = np.count_nonzero((starts % n == 0) & (unit == 0), axis=1)
        area = step ** (d - 1) / 2.0**on_faces / np.pi**d
        momenta.append(step * (starts + np.outer(part, unit)))
        weights.append(area * np.abs(gradient[axis]) / (gradient**2).sum(axis=0))
    return Shell(np.concatenate(momenta), np.concatenate(weights))
