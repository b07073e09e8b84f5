"""One configuration as a user's function sees it, and that function as an observable."""

import cmath
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import permutations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.analysis.chains import with_autocorrelation
from csva.analysis.estimates import Estimate
from csva.errors import InputError
from csva.master.model import scales
from csva.master.model.design import Design
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.sampling.draws import Configuration, Draw
from csva.numbers import whole_number
from csva.theory import paths, spelling
from csva.theory.alphabet import Word
from csva.theory.lattice import Lattice
from csva_kernels.master import group
from csva_kernels.master.launches import kernel
from csva_kernels.master.smearing import twist_angle

_MOST_STEPS = 1000


def _dagger(matrix: Array) -> Array:
    return matrix.conj().mT


@dataclass(frozen=True, eq=False, repr=False)
class Field:
    """The matrices of one configuration. A function of it must be one that JAX can trace."""

    _design: Design
    _links: Array
    """As they are sampled, which may be with the sign of every plaquette reversed."""
    key: Array
    """A JAX key of this configuration's own, for a function that needs noise."""

    @property
    def links(self) -> Array:
        """U[axis], complex, of shape [d, K, K]."""
        theory, action = self._design.theory, self._design.action
        return action.sign(b"\0") * self._links if theory.one_plaquette else self._links

    @property
    def twist(self) -> NDArray[np.complex128]:
        """z[μ, ν]: the plaquette in the plane μν is z[μ, ν] U_μ U_ν U_μ† U_ν†."""
        return self._design.twist_phases

    def _product(self, links: Array, word: Word) -> Array:
        model = self._design.bare
        factors = [_dagger(links[step >> 1]) if step & 1 else links[step >> 1] for step in word]
        phase = cmath.exp(1j * twist_angle(word, 2 * np.pi / model.size * np.array(model.flux)))
        return phase * reduce(jnp.matmul, factors or [jnp.eye(model.size, dtype=links.dtype)])

    def _steps(self, word: str) -> Word:
        lattice = self._design.theory.lattice
        letters = spelling.read(word, Lattice((1,) * lattice.dimension))[1]
        if letters != paths.steps(letters):
            raise InputError(f"a field has paths of links alone, unlike {word!r}")
        return letters

    def path(self, word: str) -> Array:
        """The product of the links along a path, with the phase that the twist gives it.

        Args:
            word: Steps such as `"xxy"`, or a loop such as `"2x3"`. An open path's phase is that of
                the area up to the axes, so paths with the same ends can be compared.

        Returns:
            A K × K matrix.
        """
        steps = self._steps(word)
        return self._design.action.sign(steps) * self._product(self._links, steps)

    def loop(self, word: str) -> Array:
        """A Wilson loop, in the one orientation that is spelled.

        Args:
            word: Such as `"xyXY"` or `"2x3"`.

        Returns:
            Its trace over K, a complex number.
        """
        if not paths.is_closed(self._steps(word), self._design.theory.lattice):
            raise InputError(f"{word!r} is not closed: `field.path` gives an open path")
        return jnp.trace(self.path(word)) / self._design.bare.size

    def smeared(self, steps: int) -> "Field":
        """Turn each link towards its staples, as the lines of the static potential are.

        Args:
            steps: How often. Each adds 0.2 to the square of the radius in two dimensions.

        Returns:
            The smeared field.
        """
        d, count = self._design.bare.dimension, whole_number(steps, "the number of smearing steps")
        if not 0 <= count <= _MOST_STEPS * (d > 1):
            most = f"from 0 to {_MOST_STEPS} steps" if d > 1 else "no steps on a line"
            raise InputError(f"smearing takes {most}, not {count}")

        def step(_: Array, U: Array) -> Array:
            staples = [jnp.zeros_like(U[0])] * d
            for m, n in permutations(range(d), 2):
                for side in (2 * n, 2 * n + 1):
                    staples[m] += self._product(U, bytes([side, 2 * m, side ^ 1]))
            mean = scales.line_weight(d) / (4 * d - 4) * jnp.stack(staples)
            turned = U + mean - U @ _dagger(mean) @ U
            return 1.5 * turned - 0.5 * turned @ _dagger(turned) @ turned

        return (
            replace(self, _links=jax.lax.fori_loop(0, count, step, self._links)) if count else self
        )


class Evaluation:
    """A function of the field, as a measurement."""

    def __init__(self, design: Design, function: Callable[[Field], Any]) -> None:
        self.tree: Any = None

        # Being local, it is never stored under a name that would not tell two functions apart.
        def evaluated(links: Array, seed: Array) -> tuple[Array, ...]:
            matrices = (links[:, 0] + 1j * links[:, 1]).reshape(-1, *[design.bare.size] * 2)
            found = function(Field(design, matrices, group.key_of(seed)))
            is_list = isinstance(found, list) and all(map(jnp.isscalar, found))
            leaves, self.tree = jax.tree.flatten(jnp.array(found) if is_list else found)
            if not leaves:
                raise InputError("an observable must return numbers, and this one returned none")
            return tuple(map(jnp.asarray, leaves))

        self._kernel = kernel(fixed=0)(evaluated)

    def __call__(self, field: Configuration) -> Readings:
        try:
            return {"arrays": self._kernel(field.links, field.key("function"))}
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX cannot trace this observable: use jax.numpy in place of numpy, and jnp.where"
                " in place of `if`"
            ) from error


def finite_arrays(readings: Readings, draw: Draw) -> list[NDArray[Any]]:
    """[replica, ...] for each array that an `Evaluation`'s function has returned."""
    if not all(np.isfinite(rows).all() for rows in readings["arrays"]):
        raise InputError(f"the observable is not finite on draw {draw.number}")
    return list(readings["arrays"])


class Function(Observable):
    """A user's observable. Its real numbers are named by `name` and their place."""

    def __init__(self, design: Design, function: Callable[[Field], Any], name: str) -> None:
        if not callable(function):
            raise InputError(
                f"an observable is a function of the field, not {function!r}: for words and"
                " spectra, use `ensemble.result`"
            )
        self._evaluation, self._name = Evaluation(design, function), name
        self._like: list[NDArray[Any]] = []

    def measure(self, training: None, field: Configuration) -> Readings:
        return self._evaluation(field)

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        self._like = finite_arrays(readings, draw)
        parts = [p for x in self._like for p in ((x.real, x.imag) if np.iscomplexobj(x) else (x,))]
        return Sample({self._name: np.hstack([p.reshape(len(p), -1) for p in parts]).astype(float)})

    def reduce(self, series: Series) -> Findings:
        found, history = Findings(), series.history(self._name)
        for k, means in enumerate(series.means(self._name).T):
            estimate = with_autocorrelation(Estimate(means), history[..., k])
            found.add(f"{self._name}[{k}]", estimate, history[..., k])
        return found

    def shaped(self, numbers: NDArray[Any], as_complex: Callable[[Any, Any], Any]) -> Any:
        """numbers[..., place], in the form in which the function returned them."""
        leaves, at = [], 0
        for like in self._like:
            parts = []
            for _ in range(1 + np.iscomplexobj(like)):
                own = numbers[..., at : (at := at + like[0].size)]
                parts.append(own.reshape((*numbers.shape[:-1], *like.shape[1:]))[()])
            leaves.append(as_complex(*parts) if parts[1:] else parts[0])
        return jax.tree.unflatten(self._evaluation.tree, leaves)
