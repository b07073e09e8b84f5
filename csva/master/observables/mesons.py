"""What mesons' sampled forms give: their levels, the pion's speed, and what the sea lacks.

G is the norm of the generators B. E₁ is the energy's curvature along B, and E₂ that along BΣ. The
levels solve E₁ δ₁ = ω G δ₂ and E₂ δ₂ = ω G δ₁. Forms are arrays [..., (G, E₁, E₂), i, j].
"""

import math
from typing import NamedTuple

import numpy as np
import scipy

from csva.master.quarks.generators import CORE, GENERATORS
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.gevp import orthonormal, rising, root

LEVELS = 2
_CUT = 1e-4
"""Directions in which the normalised G is smaller than this are mostly the series' tails."""


class MesonLevels(NamedTuple):
    masses: list[Estimate]
    square: Estimate
    """Of the lightest."""
    shift: Estimate
    """How far the lightest lies below that of the core of the generators."""
    history: Reals
    susceptibility: Estimate
    """The square of the first generator's amplitude in the lightest level, over its mass."""


def ward_correction(forms: Reals, mass: float, traces: Reals) -> Reals:
    """What the pion's forms at rest must gain to have the exact row of a chiral rotation.

    Only the mass term changes along it. The sampled row also holds the slope of an inexact sea's
    energy. What is orthogonal to the rotation stays as it was sampled.
    """
    along, correction = forms[..., 0, 0, :] / forms[..., 0, 0, :1], np.zeros_like(forms)
    change = 2 * mass * traces - forms[..., 2, 0, :]
    half = (change - change[..., :1] * along / 2)[..., None] * along[..., None, :]
    correction[..., 2, :, :] = half + half.swapaxes(-1, -2)
    return correction


def padded(forms: Reals, size: int) -> Reals:
    """The forms with zeros for further generators, up to so many."""
    return np.pad(forms, [(0, 0)] * (forms.ndim - 2) + [(0, size - forms.shape[-1])] * 2)


def _normal_modes(forms: Reals, columns: Reals) -> tuple[Reals, Reals, Reals]:
    """The rising ω², and each δ₁ and δ₂, which are scaled so that δ₁ G δ₂ = 1 and E₁ δ₁ = G δ₂."""
    columns = columns @ orthonormal(columns.T @ forms[0] @ columns, 1e-9, least=columns.shape[1])
    _, first, second = columns.T @ forms @ columns
    sizes, axes = np.linalg.eigh(first)
    half = axes * np.sqrt(np.abs(sizes))
    squares, vectors = np.linalg.eigh(half.T @ second @ half)
    return squares, columns @ np.linalg.solve(half.T, vectors), columns @ half @ vectors


def _swings(mean: Reals, columns: Reals, history: Reals) -> Reals:
    """How far each draw [replica, draw] moves the lowest ω², to first order."""
    squares, firsts, seconds = _normal_modes(mean, columns)
    first, second = firsts[:, 0], seconds[:, 0]
    G, E1, E2 = np.moveaxis(history, 2, 0)
    return squares[0] * (first @ E1 @ first - 2 * first @ G @ second) + second @ E2 @ second


def _columns(G: Reals, count: int, first: int = 0, least: int = 1) -> Reals:
    """At least so many orthonormal combinations of `count` generators, from the first.

    That one is kept whole, since the pion's is the chiral rotation.
    """
    units = (np.eye(len(G)) / np.sqrt(np.maximum(np.diag(G), 1e-300)))[:, first : first + count]
    head = units[:, :1]
    rest = units[:, 1:] - head @ head.T @ G @ units[:, 1:]
    sizes, axes = np.linalg.eigh(rest.T @ G @ rest)
    kept = (sizes > _CUT) | (np.arange(len(sizes)) > len(sizes) - least)
    return np.hstack([head, rest @ axes[:, kept] / np.sqrt(np.maximum(sizes[kept], 1e-14))])


def _with_axial(columns: Reals, G: Reals, count: int) -> Reals:
    """The columns, and those of so many of the axial vector's generators if G has any."""
    return np.hstack([columns, _columns(G, count, GENERATORS)]) if len(G) > GENERATORS else columns


def levels_of(forms: Reals, history: Reals) -> MesonLevels:
    """A meson's levels, from each replica's mean forms and each draw's."""
    mean = forms.mean(axis=0)
    columns = _with_axial(_columns(mean[0], GENERATORS, least=LEVELS), mean[0], CORE)
    core = _with_axial(_columns(mean[0], CORE), mean[0], CORE // 2)

    def numbers(sample: Reals) -> Reals:
        squares, first, _ = _normal_modes(sample, columns)
        susceptibility = (sample[0, 0] @ first[:, 0]) ** 2 / 2
        return np.array([*squares[:LEVELS], _normal_modes(sample, core)[0][0], susceptibility])

    *squares, coarse, susceptibility = map(Estimate, pseudovalues(forms, numbers).T)
    plain = _normal_modes(mean, columns)[0]
    # The jackknife's correction is itself uncertain, by about its size.
    squares = [
        square.widened(abs(square.value - uncorrected))
        for square, uncorrected in zip(squares, plain, strict=False)
    ]
    masses = rising(list(map(root, squares)))
    slope = 1 / (2 * math.sqrt(max(plain[0], squares[0].error / 4, 1e-300)))
    shift = Estimate(root(coarse).replicas - masses[0].replicas)
    draws = masses[0].value + slope * _swings(mean, columns, history)
    return MesonLevels(masses, squares[0], shift, draws, susceptibility)


def speed_of(forms: Reals, history: Reals, momentum: float) -> tuple[Estimate, float, Reals]:
    """The pion's v, from E² = m² + v² (2 sin p/2)², with its basis shift and its history.

    The forms [replica, (at rest, moving), ...] are padded alike. Both take the same combinations of
    the pion's generators, so that what these lack cancels.
    """
    mean = forms.mean(axis=0)
    bases = []
    for count, axial in ((GENERATORS, CORE), (CORE, CORE // 2)):
        resting = _columns(mean[0, 0], count)
        bases.append((resting, _with_axial(resting, mean[1, 0], axial)))
    unit = (2 * math.sin(momentum / 2)) ** 2

    def squared_speeds(sample: Reals) -> Reals:
        squares = [
            [_normal_modes(*pair)[0][0] for pair in zip(sample, basis, strict=True)]
            for basis in bases
        ]
        return np.diff(squares)[:, 0] / unit

    speed, coarse = (root(Estimate(x)) for x in pseudovalues(forms, squared_speeds).T)
    at_rest, moving = (_swings(mean[k], bases[0][k], history[:, :, k]) for k in (0, 1))
    draws = speed.value + (moving - at_rest) / unit / (2 * max(speed.value, speed.error))
    return speed, coarse.value - speed.value, draws


def newton_step(forms: Reals, slopes: Reals) -> Reals:
    """How far the energy, tr βP and tr DP fall short of those of the lowest sea within reach.

    That sea lies along the scalar meson's generators. With their mean forms and slopes, the energy
    there is the sea's plus slopes · x + x E₁ x/8.
    """
    columns = _columns(forms[0], GENERATORS)
    step = -4 * scipy.linalg.pinvh(columns.T @ forms[1] @ columns) @ (slopes[0] @ columns)
    return slopes @ columns @ step * [0.5, 1, 1]
