"""A Euclidean lattice of one twisted site in space, and a few periodic sites along a last axis.

That axis is the imaginary time of a temperature. The weight is exp(K² (w V - k |ℓ - x|² / 2)),
where V is the potential's trace over K, and a spring k holds the Polyakov loop ℓ near x.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import jax.numpy as jnp
import numpy as np
from jax import Array

from csva_kernels.gauge import group, hmc
from csva_kernels.gauge.ansatz import Loops
from csva_kernels.gauge.hmc import Position
from csva_kernels.gauge.smearing import Links, towards
from csva_kernels.tape import machine
from csva_kernels.tape.launches import kernel, routine
from csva_kernels.tape.machine import Registers
from csva_kernels.tape.polynomials import ONE, ZERO, Matrix, inputs, powers_of
from csva_kernels.tape.stages import Tape, record


@dataclass(frozen=True)
class Slab:
    """Its links are [layer, axis], end to end."""

    size: int
    flux: tuple[tuple[int, ...], ...]
    """Of the axes of space."""
    period: int
    potential: Loops

    @property
    def axes(self) -> int:
        return len(self.flux) + 1


class _Layers:
    def __init__(self, slab: Slab, links: Sequence[Matrix]) -> None:
        self._slab, self._products = slab, {(t, b""): ONE for t in range(slab.period)}
        self._twist = Links([], np.pad(2 * np.pi / slab.size * np.array(slab.flux), (0, 1)))
        self.places = list(product(range(slab.period), range(slab.axes)))
        for (t, axis), link in zip(self.places, links, strict=True):
            self._products[t, bytes([2 * axis])] = link

    def _end(self, t: int, path: bytes) -> int:
        up = 2 * self._slab.axes - 2
        return (t + path.count(up) - path.count(up + 1)) % self._slab.period

    def product(self, t: int, path: bytes) -> Matrix:
        """From the layer t, without the twist."""
        back = self._end(t, path), bytes(step ^ 1 for step in reversed(path))
        if (t, path) not in self._products and back in self._products:
            return self._products[back].dagger
        if (t, path) not in self._products:
            first, last = path[: len(path) // 2], path[len(path) // 2 :]
            halves = self.product(t, first) @ self.product(self._end(t, first), last)
            self._products[t, path] = halves.stored
        return self._products[t, path]

    def path(self, t: int, path: bytes) -> Matrix:
        return self._twist.phase(path) * self.product(t, path)

    def smeared(self, weight: float) -> "_Layers":
        """Within each layer."""
        found, d = [], self._slab.axes - 1
        for t, axis in self.places:
            link = self.product(t, bytes([2 * axis]))
            staples = [bytes([n, 2 * axis, n ^ 1]) for n in range(2 * d) if n // 2 != axis]
            mean = sum((weight / 2 / len(staples) * self.path(t, x) for x in staples), ZERO)
            found.append(link if axis == d else towards(link, mean))
        return _Layers(self._slab, found)


@cache
def slab_tape(slab: Slab) -> Tape:
    count, time = slab.period * slab.axes, 2 * slab.axes - 2
    before, step, links, seed = inputs(count), inputs(count), inputs(count), inputs(1)
    layers = _Layers(slab, links)
    terms = (w * layers.path(t, loop) for t in range(slab.period) for loop, w in slab.potential)
    potential, polyakov = sum(terms, ZERO).stored, layers.product(0, bytes([time]) * slab.period)
    return record(
        (
            before + step,
            [group.exponential_update(*pair) for pair in zip(step, before, strict=True)],
        ),
        (links, [potential, polyakov, *group.trace_gradient(potential, links)]),
        (seed, group.gradient([polyakov], seed, links[slab.axes - 1 :: slab.axes])),
    )


def moved(
    slab: Slab, umbrella: Array, registers: Registers, links: Array, step: Array
) -> tuple[Registers, Position]:
    """exp(step) U, with the force and the log weight there. The umbrella is (w, k, x)."""
    tape, K, (w, spring, x) = slab_tape(slab), slab.size, umbrella
    registers, links = machine.run(tape, 0, registers, [links, step])
    registers, out = machine.run(tape, 1, registers, [links])
    potential, polyakov = group.traces(out[:2])
    stretch = polyakov - x * np.array([1, 0])
    seed = -K * spring * stretch[None, :, None] * np.eye(K).ravel()
    registers, pull = machine.run(tape, 2, registers, [seed.astype(links.dtype)])
    force = ((K * w).astype(links.dtype) * out[2:]).at[slab.axes - 1 :: slab.axes].add(pull)
    weight = K * K * (w * potential[0] - spring * stretch @ stretch / 2)
    return registers, Position(links, force, weight)


@kernel(fixed=1)
def order_parameters(slab: Slab, links: Array) -> Array:
    """(V, Re ℓ, Im ℓ)."""
    tape = slab_tape(slab)
    traces = group.traces(machine.run(tape, 1, machine.blank(tape, links), [links])[1][:2])
    return jnp.concatenate([traces[0, :1], traces[1]])


@routine(fixed=1)
def trajectory(
    slab: Slab,
    links: Array,
    umbrella: Array,
    seed: Array,
    step: Array,
    md_steps: Array | int,
    slack: Array | float,
) -> tuple[Array, Array, Array]:
    """As `sampler.trajectory`. A slab has no sectors."""
    links, chance = hmc.hmc(
        moved, slab, slab_tape(slab), umbrella, links, seed, step, md_steps, slack
    )
    return links, chance, chance


_LINE_WEIGHT = 0.4


@cache
def lines_tape(slab: Slab, smearing: int, longest: int) -> Tape:
    """[layer, axis, length - 1], in the gauge whose links in time are 1. The layers go on round
    the period for half of it."""
    links, d = inputs(slab.period * slab.axes), slab.axes - 1
    layers = _Layers(slab, links)
    for _ in range(smearing):
        layers = layers.smeared(_LINE_WEIGHT)
    found, up = [], ONE
    for t in (np.arange(slab.period + slab.period // 2) % slab.period).tolist():
        for axis in range(d):
            link = (up @ layers.product(t, bytes([2 * axis])) @ up.dagger).stored
            found += powers_of([link], longest)
        up = (up @ layers.product(t, bytes([2 * d]))).stored
    return record((links, found))


@kernel(fixed=3)
def rectangles(slab: Slab, smearing: int, longest: int, links: Array) -> Array:
    """[length - 1, lag]: Wilson loops of two smeared lines, up to half the period apart in time.

    A line's trace is left out. It is a closed string, which lacks the charges' own energy, so
    its share of 1/K² would outlast the rest.
    """
    n, K = slab.period, slab.size
    lines = machine.evaluate(lines_tape(slab, smearing, longest), links)
    lines = lines.reshape(-1, slab.axes - 1, longest, 2, K * K).astype(jnp.float64)
    lines -= group.traces(lines)[..., None] * np.eye(K).ravel()
    sums = [jnp.sum(lines[:n] * lines[lag : lag + n], (0, 1, 3, 4)) for lag in range(n // 2 + 1)]
    return jnp.stack(sums, 1) / (n * (slab.axes - 1) * K)
