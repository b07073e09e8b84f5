"""One configuration as a user's function sees it."""

import cmath
from dataclasses import dataclass, field
from functools import cache, reduce
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from numpy.typing import NDArray

from csva.errors import InputError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.lattice import scales
from csva.numbers import whole_number
from csva.statistics.estimates import Reals
from csva.theory import paths, spelling
from csva.theory.alphabet import Word
from csva.theory.lattice import AXES, Lattice
from csva_kernels.gauge.ansatz import listed, pair_traces
from csva_kernels.gauge.responses import values_tape
from csva_kernels.gauge.smearing import Links, twist_angle
from csva_kernels.tape import machine
from csva_kernels.tape.polynomials import inputs
from csva_kernels.tape.stages import Tape, record

_MOST_STEPS = 1000


def _dagger(matrix: Array) -> Array:
    return matrix.conj().mT


def _product(links: Array, angles: Reals, word: Word) -> Array:
    factors = [_dagger(links[step >> 1]) if step & 1 else links[step >> 1] for step in word]
    one = jnp.eye(links.shape[-1], dtype=links.dtype)
    return cmath.exp(1j * twist_angle(word, angles)) * reduce(jnp.matmul, factors or [one])


@cache
def _smearing_tape(angles: tuple[tuple[float, ...], ...]) -> Tape:
    links = inputs(len(angles))
    smeared = Links(links, np.array(angles)).chain([scales.line_weight(len(angles))])[-1]
    return record((links, smeared.matrices))


def _evaluated(tape: Tape, links: Array) -> Array:
    """A tape's outputs [output, (Re, Im), K²], in a form that JAX can differentiate."""
    with machine.executing("direct"):
        parts = jnp.stack([links.real, links.imag], 1)
        return machine.evaluate(tape, parts.reshape(len(links), 2, -1))


def _matrices(links: ArrayLike) -> Array:
    matrices = jnp.asarray(links)
    if matrices.ndim != 3 or len(matrices) > len(AXES) or len({*matrices.shape[1:]}) > 1:
        raise InputError(f"links have the shape [axis, K, K], with up to 4 axes: {matrices.shape}")
    return matrices.astype(jnp.result_type(matrices, jnp.complex64))


@dataclass(eq=False)
class AskedPaths:
    """The paths that a function has asked a field for, by their spelling."""

    closed: dict[str, Word] = field(default_factory=dict)
    open: dict[str, Word] = field(default_factory=dict)


@dataclass(frozen=True)
class _Site:
    """What a field holds besides its arrays."""

    angles: tuple[tuple[float, ...], ...]
    """[m][n], for m < n: the twist's, on a plaquette of the links as they are held."""
    ansatz: Ansatz | None = None
    asked: AskedPaths | None = None


class Field:
    """The matrices of one configuration. A function of it must be one that JAX can trace.

    `Field(links, twist=None, key=None)` makes one from your own unitary matrices [axis, K, K], with
    phases as in `twist`, or with none. It is a pytree, so it passes through `jit` and `vmap`.
    """

    key: Array
    """A JAX key of this configuration's own, for a function that needs noise."""

    def __init__(self, links: ArrayLike, twist: Any = None, key: Array | None = None) -> None:
        self._links, self._psi = _matrices(links), None
        self.key, d = jax.random.key(0) if key is None else key, len(self._links)
        phases = np.ones((d, d)) if twist is None else np.asarray(twist, complex)
        is_twist = phases.shape == (d, d) and np.allclose(phases * phases.T, 1)
        if not (is_twist and np.allclose(abs(phases), 1)):
            raise InputError(f"the twist is {d} × {d} phases, and z[ν, μ] is 1/z[μ, ν]")
        self._site = _Site(tuple(map(tuple, np.triu(np.angle(phases), 1).tolist())))

    def _flattened(self) -> tuple[tuple[Any, ...], _Site]:
        return (self._links, self.key, self._psi), self._site

    @classmethod
    def _unflattened(cls, site: _Site, arrays: tuple[Any, ...]) -> Self:
        self = object.__new__(cls)
        self._site, (self._links, self.key, self._psi) = site, arrays
        return self

    def _holding(self, links: Array) -> Self:
        return self._unflattened(self._site, (links, self.key, self._psi))

    @property
    def _angles(self) -> Reals:
        return np.array(self._site.angles)

    def _sign(self, path: Word) -> int:
        """An ensemble's links may have been sampled with the sign of every plaquette reversed."""
        return self._site.ansatz.action.sign(path) if self._site.ansatz else 1

    @property
    def _link_sign(self) -> int:
        """On a line the link is the plaquette. Elsewhere the twist takes up that sign."""
        return self._sign(b"\0") if len(self._site.angles) == 1 else 1

    @property
    def links(self) -> Array:
        """U[axis], complex, of shape [d, K, K]."""
        return self._link_sign * self._links

    @property
    def twist(self) -> NDArray[np.complex128]:
        """z[μ, ν]: the plaquette in the plane μν is z[μ, ν] U_μ U_ν U_μ† U_ν†."""
        ansatz = self._site.ansatz
        return ansatz.twist_phases if ansatz else np.exp(1j * (self._angles - self._angles.T))

    def with_links(self, links: ArrayLike) -> "Field":
        """Put other matrices in the place of these.

        Args:
            links: Of the same shape.

        Returns:
            A field with the same twist, key and ψ.
        """
        if (matrices := _matrices(links)).shape != self._links.shape:
            raise InputError(f"these links have the shape {self._links.shape}: {matrices.shape}")
        return self._holding(self._link_sign * matrices)

    def _steps(self, word: str) -> Word:
        letters = spelling.read(word, Lattice((1,) * len(self._site.angles)))[1]
        if letters != paths.steps(letters):
            raise InputError(f"a field has paths of links alone, unlike {word!r}")
        return letters

    def _is_closed(self, steps: Word) -> bool:
        d = len(self._site.angles)
        return d == 1 or not any(paths.displacement(steps, d))

    def path(self, word: str) -> Array:
        """The product of the links along a path, with the phase that the twist gives it.

        Args:
            word: Steps such as `"xxy"`, or a loop such as `"2x3"`. An open path's phase is that of
                the area up to the axes, so paths with the same ends can be compared.

        Returns:
            A K × K matrix.
        """
        steps = self._steps(word)
        if asked := self._site.asked:
            (asked.closed if self._is_closed(steps) else asked.open)[word] = steps
        return self._sign(steps) * _product(self._links, self._angles, steps)

    def loop(self, word: str) -> Array:
        """A Wilson loop, in the one orientation that is spelled.

        Args:
            word: Such as `"xyXY"` or `"2x3"`.

        Returns:
            Its trace over K, a complex number.
        """
        if not self._is_closed(self._steps(word)):
            raise InputError(f"{word!r} is not closed: `field.path` gives an open path")
        return jnp.trace(self.path(word)) / self._links.shape[-1]

    def smeared(self, steps: int) -> "Field":
        """Turn each link towards its staples, as the lines of the static potential are.

        Args:
            steps: How often. Each adds 0.2 to the square of the radius in two dimensions.

        Returns:
            The smeared field.
        """
        d, count = len(self._links), whole_number(steps, "the number of smearing steps")
        if not 0 <= count <= (_MOST_STEPS if d > 1 else 0):
            most = f"from 0 to {_MOST_STEPS} steps" if d > 1 else "no steps on a line"
            raise InputError(f"smearing takes {most}, not {count}")
        if not count:
            return self

        def step(_: Array, links: Array) -> Array:
            parts = _evaluated(_smearing_tape(self._site.angles), links)
            return (parts[:, 0] + 1j * parts[:, 1]).reshape(links.shape)

        return self._holding(jax.lax.fori_loop(0, count, step, self._links))

    def log_psi(self) -> Array:
        """The wave function of this configuration's replica, in a Hamiltonian ensemble.

        Returns:
            ln ψ at these links, up to a constant. It is real, and of order K².
        """
        ansatz, size = self._site.ansatz, self._links.shape[-1]
        if ansatz is None or self._psi is None:
            raise InputError("only the field of a Hamiltonian ensemble has a wave function")
        loops = listed(_evaluated(values_tape(ansatz.model()), self._links))
        pairs = pair_traces(loops, loops)
        return size * jnp.sum(self._psi.astype(pairs.dtype) * pairs)

    def log_psi_gradient(self) -> Array:
        """How ln ψ changes as each link turns, from which electric observables are made.

        Returns:
            The Hermitian matrices G[axis], with δ ln ψ = Σ tr(G A) for U → exp(iA) U.
        """

        def log_psi_after(generators: Array) -> Array:
            return self._holding(self._links + 1j * generators @ self._links).log_psi()

        gradient = jax.grad(log_psi_after)(jnp.zeros_like(self._links)).mT
        return (gradient + _dagger(gradient)) / 2


jax.tree_util.register_pytree_node(Field, Field._flattened, Field._unflattened)


def sampled_field(
    ansatz: Ansatz, links: Array, key: Array, weights: Array, asked: AskedPaths
) -> Field:
    """A configuration of an ensemble, which notes in `asked` the paths that are taken of it."""
    angles = 2 * np.pi / ansatz.bare.size * np.array(ansatz.bare.flux)
    site = _Site(tuple(map(tuple, angles.tolist())), ansatz, asked)
    return Field._unflattened(site, (links, key, weights if ansatz.theory.hamiltonian else None))
