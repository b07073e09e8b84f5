"""Meson masses from sampled forms: E₁ δ₁ = ω G δ₂ and E₂ δ₂ = ω G δ₁.

G is the norm of the generators B. E₁ is the energy's curvature along B, and E₂ that along BΣ.
"""

import math
from typing import NamedTuple

import numpy as np

from csva.master.quarks.generators import CORE
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.gevp import orthonormal, rising, root

LEVELS = 2
CUT = 1e-4
"""Directions in which the normalised G is smaller than this are mostly the series' tails."""


class Levels(NamedTuple):
    masses: list[Estimate]
    square: Estimate
    """Of the lightest."""
    shift: Estimate
    """How far the lightest lies below that of the core of the generators."""
    history: Reals
    residue: Estimate
    """The square of the first generator's amplitude in the lightest level, over its mass."""


def with_ward_identity(forms: Reals, mass: float, traces: Reals) -> Reals:
    """forms[..., (G, E₁, E₂), i, j] of the pion, with the exact row of a chiral rotation.

    Only the mass term changes along it. The sampled row also holds the slope of an inexact sea's
    energy. What is orthogonal to the rotation stays as it was sampled.
    """
    along, found = forms[..., 0, 0, :] / forms[..., 0, 0, :1], forms.copy()
    change = 2 * mass * traces - forms[..., 2, 0, :]
    half = (change - change[..., :1] * along / 2)[..., None] * along[..., None, :]
    found[..., 2, :, :] += half + half.swapaxes(-1, -2)
    return found


def normal_modes(forms: Reals, columns: Reals) -> tuple[Reals, Reals, Reals]:
    """The rising ω², and each δ₁ and δ₂, which are scaled so that δ₁ G δ₂ = 1 and E₁ δ₁ = G δ₂."""
    columns = columns @ orthonormal(columns.T @ forms[0] @ columns, 1e-9, least=columns.shape[1])
    _, first, second = columns.T @ forms @ columns
    sizes, axes = np.linalg.eigh(first)
    half = axes * np.sqrt(np.abs(sizes))
    squares, vectors = np.linalg.eigh(half.T @ second @ half)
    return squares, columns @ np.linalg.solve(half.T, vectors), columns @ half @ vectors


def levels_of(forms: Reals, history: Reals) -> Levels:
    """From each replica's mean forms, and each draw's."""
    mean = forms.mean(axis=0)
    columns = orthonormal(mean[0], CUT, LEVELS)
    core = np.eye(len(columns))[:, :CORE] @ orthonormal(mean[0, :CORE, :CORE], CUT, 1)

    def numbers(own: Reals) -> Reals:
        squares, first, _ = normal_modes(own, columns)
        residue = (own[0, 0] @ first[:, 0]) ** 2 / 2
        return np.array([*squares[:LEVELS], normal_modes(own, core)[0][0], residue])

    *squares, coarse, residue = map(Estimate, pseudovalues(forms, numbers).T)
    plain, first, second = normal_modes(mean, columns)
    # The jackknife's correction is itself uncertain, by about its size.
    squares = [own.widened(abs(own.value - x)) for own, x in zip(squares, plain, strict=False)]
    masses = rising(list(map(root, squares)))
    first, second = first[:, 0], second[:, 0]
    G, E1, E2 = np.moveaxis(history, 2, 0)
    swing = plain[0] * (first @ E1 @ first - 2 * first @ G @ second) + second @ E2 @ second
    slope = 1 / (2 * math.sqrt(max(plain[0], squares[0].error / 4, 1e-300)))
    shift = Estimate(root(coarse).replicas - masses[0].replicas)
    return Levels(masses, squares[0], shift, masses[0].value + slope * swing, residue)
