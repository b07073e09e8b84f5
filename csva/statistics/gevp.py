"""The generalised eigenvalue problem (GEVP) of noisy and nearly singular correlation matrices."""

import numpy as np

from csva.statistics.estimates import Estimate, Reals


def orthonormal(G: Reals, cut: float, least: int) -> Reals:
    """Columns that make G the identity, without the directions in which it is nearly singular."""
    scale = 1 / np.sqrt(np.maximum(np.diag(G), 1e-300))
    sizes, vectors = np.linalg.eigh(G * np.outer(scale, scale))
    kept = (sizes > cut) | (np.arange(len(G)) >= len(G) - least)
    return scale[:, None] * vectors[:, kept] / np.sqrt(np.maximum(sizes[kept], 1e-14))


def solve_gevp(matrices: Reals) -> tuple[Reals, Reals]:
    """The rising ω² and the vectors of (M G⁻¹ M + D) δ = ω² G δ, from (G, M, D)."""
    columns = orthonormal(matrices[0], 1e-9, least=len(matrices[0]))
    _, M, D = columns.T @ matrices @ columns
    values, vectors = np.linalg.eigh(M @ M + D)
    return values, columns @ vectors


def root(square: Estimate) -> Estimate:
    """The square root, whose error stays finite where the square is zero within its own."""
    value = max(square.value, 0) ** 0.5
    slope = 1 / (2 * max(value, square.error**0.5 / 2, 1e-300))
    return square.mapped(value, slope)


def rising(masses: list[Estimate]) -> list[Estimate]:
    """The levels, with each raised to those before it, and its error widened by as much.

    Sorting would let a noisy excited level pass for the lightest, which is measured far better.
    """
    values = np.array([mass.value for mass in masses])
    lifts = np.maximum.accumulate(values) - values
    return [(mass + lift).widened(lift) for mass, lift in zip(masses, lifts, strict=True)]
