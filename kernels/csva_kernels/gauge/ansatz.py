"""Functions of the links that are quadratic in some small loops at one site.

With n smeared loops F, the list P holds F - 1 for each, then the daggers of those, then 1. A real
symmetric matrix w stands for W = Re Σ w[i, j] tr(P[i] P[j]), or for Im Σ if it is odd under charge
conjugation. Its gradient costs one pass back through the smearing, however many words it holds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.gauge.frames import PLAIN, Frame
from csva_kernels.gauge.smearing import Links
from csva_kernels.tape.machine import size_of
from csva_kernels.tape.polynomials import ONE, Matrix

Loops = tuple[tuple[bytes, float], ...]
"""Loops of plain links, with weights."""
_CONJUGATION = np.array([1, -1], np.float32)[:, None, None]


@dataclass(frozen=True)
class TwistedModel:
    """A twisted site or slab with its potential and its smeared loops: all that shapes a tape."""

    size: int
    flux: tuple[tuple[int, ...], ...]
    """[m][n], for m < n: the twist is exp(2πi flux / size)."""
    potential: Loops
    smearing: tuple[float, ...] = ()
    loops: tuple[tuple[int, bytes], ...] = ()
    """(after how many steps of the smearing, loop)."""
    momentum: tuple[float, ...] = ()
    """Of the small oscillations, in radians a site."""
    smooth: bool = False
    """Whether the coupling is weak enough for smeared links to have tame second derivatives."""
    frame: Frame = PLAIN
    layers: int = 1
    """Of sites along the last axis. More than one make a slab, in which that axis has no twist."""

    @property
    def dimension(self) -> int:
        return len(self.flux)

    def links(self, matrices: list[Matrix]) -> Links:
        return Links(matrices, 2 * np.pi / self.size * np.array(self.flux))

    def smeared_loops(self, links: Links) -> list[Matrix]:
        chain = links.chain(self.smearing)
        return [(chain[depth].path(loop) - ONE).stored for depth, loop in self.loops]


class Trials(NamedTuple):
    """Generators of any channels."""

    weights: Any
    """[generator, part, i, j]: the w of each. A momentum has a cosine and a sine part."""
    odd: Any
    """[generator]: under charge conjugation."""
    used: Array | int
    """How many come before the padding."""


def listed(loops: Array, constant: bool = True) -> Array:
    """The list P, from the smeared loops F - 1. A derivative of P has no constant."""
    K, sign = size_of(loops), np.array([1, -1], loops.dtype)[None, :, None]
    daggers = sign * loops.reshape(-1, 2, K, K).mT.reshape(loops.shape)
    last = np.array([[constant * np.eye(K).ravel(), np.zeros(K * K)]], loops.dtype)
    return jnp.concatenate([loops, daggers, last])


def with_rates(out: Array, count: int) -> list[Array]:
    """P and its derivatives, from so many smeared loops and theirs."""
    return [listed(part, k == 0) for k, part in enumerate(jnp.split(out, len(out) // count))]


def _swapped(rows: Array) -> Array:
    """A list P in which each smeared loop and its dagger are exchanged."""
    n = len(rows) // 2
    return jnp.concatenate([rows[n:-1], rows[:n], rows[-1:]])


def pair_traces(a: Array, b: Array) -> Array:
    """[i, j]: Re tr(a[i] b[j]) for two lists."""
    return jnp.matmul(_swapped(a).reshape(len(a), -1), b.reshape(len(b), -1).T, precision="highest")


def _mixing(w: Array, odd: Array | bool) -> Array:
    """[loop, j]: the share of P[j] in ∂W/∂F, but for the factor i of an odd W."""
    n = len(w) // 2
    return 2 * (_swapped(w.T).T[:n] + jnp.where(odd, -1, 1) * w[n:-1])


def seeds(w: Array, odd: Array | bool, lists: Array) -> Array:
    """∂W/∂F for each smeared loop, from P. It is linear, so it serves a derivative of P as well."""
    mixing = _mixing(w, odd)
    mixed = jnp.tensordot(mixing.astype(lists.dtype), lists, 1, precision="highest")
    return jnp.where(odd, jnp.stack([-mixed[:, 1], mixed[:, 0]], 1), mixed)


def changes(w: Array, odd: Array, before: Array, after: Array) -> Array:
    """The change in the W of each w [generator, i, j], from one set of smeared loops to another.

    W is quadratic, so that is the slope half way times their difference, which keeps its digits.
    """
    n, K = len(before), size_of(before)
    middle, change = lax.optimization_barrier(((after + before) / 2, after - before))
    mixing = jax.vmap(_mixing)(w, odd)
    # The daggers' share is Re tr(A F† Δ†) = Re tr(A F Δ), so one product serves both halves.
    halves = jnp.stack([mixing[..., :n], mixing[..., n:-1]], 1).astype(before.dtype)
    mixed = jnp.tensordot(halves, middle, 1, precision="highest").reshape(-1, 2, n, 2, K, K)
    change = change.reshape(n, 2, K, K)
    turned = jnp.where(odd.reshape(-1, 1, 1, 1, 1), _CONJUGATION * change[:, ::-1], change)
    products = mixed[:, 0] * turned + _CONJUGATION * mixed[:, 1] * turned.mT
    traces = jnp.trace(turned[:, :, 0].astype(jnp.float64), axis1=2, axis2=3)
    return jnp.sum(products.astype(jnp.float64), (1, 2, 3, 4)) + jnp.sum(
        mixing[..., -1] * traces, 1
    )
