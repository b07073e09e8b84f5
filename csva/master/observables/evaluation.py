"""A function of the field, as an observable."""

from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.cautions import Caution
from csva.errors import InputError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables import box
from csva.master.observables.field import AskedPaths, Field, sampled_field
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.statistics.autocorrelation import with_autocorrelation
from csva.statistics.estimates import Estimate
from csva_kernels.gauge import group, hmc
from csva_kernels.tape.launches import kernel


class Evaluation:
    """A function of the field, as a measurement."""

    def __init__(self, ansatz: Ansatz, function: Callable[[Field], Any]) -> None:
        self.tree: Any = None
        self._design, self._asked = ansatz, AskedPaths()
        self._open = tuple(((path, 1.0),) for path in box.open_paths(ansatz))

        # Being local, it is never stored under a name that would not tell two functions apart.
        def evaluated(links: Array, weights: Array, seed: Array) -> tuple[Array, ...]:
            matrices = (links[:, 0] + 1j * links[:, 1]).reshape(-1, *[ansatz.bare.size] * 2)
            returned = function(
                sampled_field(ansatz, matrices, group.key_of(seed), weights, self._asked)
            )
            is_list = isinstance(returned, list) and all(map(jnp.isscalar, returned))
            leaves, self.tree = jax.tree.flatten(jnp.array(returned) if is_list else returned)
            if not leaves:
                raise InputError("an observable must return numbers, and this one returned none")
            return tuple(map(jnp.asarray, leaves))

        self._kernel = kernel(fixed=0)(evaluated)

    def __call__(self, field: Configuration) -> Readings:
        try:
            arrays = self._kernel(field.links, field.weights, field.key("function"))
        except jax.errors.JAXTypeError as error:
            raise InputError(
                "JAX cannot trace this observable: use jax.numpy in place of numpy, and jnp.where"
                " in place of `if`"
            ) from error
        if not self._open:
            return {"arrays": arrays}
        return {"arrays": arrays, "open": hmc.loops(self._design.bare, self._open, field.links)}

    def box_sample(self, readings: Readings) -> dict[str, NDArray[Any]]:
        """What `box_warnings` needs to be summed over the draws."""
        return {"open paths": np.sum(readings["open"] ** 2, axis=-1)} if self._open else {}

    def box_warnings(self, series: Series) -> Iterator[Caution]:
        """The checks that a word gets, for every path that the function has asked for."""
        if self._open:
            yield from box.broken_reduction(self._design, series.means("open paths"))
        yield from box.too_large(self._design, self._asked.closed)
        yield from box.too_large(self._design, self._asked.open, "path")


def finite_arrays(readings: Readings, draw: Draw) -> list[NDArray[Any]]:
    """[replica, ...] for each array that an `Evaluation`'s function has returned."""
    if not all(np.isfinite(rows).all() for rows in readings["arrays"]):
        raise InputError(f"the observable is not finite on draw {draw.number}")
    return list(readings["arrays"])


class Function(Observable):
    """A user's observable. Its real numbers are named by `name` and their place."""

    def __init__(self, ansatz: Ansatz, function: Callable[[Field], Any], name: str) -> None:
        if not callable(function):
            raise InputError(
                f"an observable is a function of the field, not {function!r}: for words and"
                " spectra, use `ensemble.result`"
            )
        self._evaluation, self._name = Evaluation(ansatz, function), name
        self._like: list[NDArray[Any]] = []

    def measure(self, training: None, field: Configuration) -> Readings:
        return self._evaluation(field)

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        self._like = finite_arrays(readings, draw)
        parts = [p for x in self._like for p in ((x.real, x.imag) if np.iscomplexobj(x) else (x,))]
        numbers = np.hstack([part.reshape(len(part), -1) for part in parts]).astype(float)
        return Sample({self._name: numbers}, self._evaluation.box_sample(readings))

    def reduce(self, series: Series) -> Findings:
        findings, history = Findings(), series.history(self._name)
        for k, means in enumerate(series.means(self._name).T):
            estimate = with_autocorrelation(Estimate(means), history[..., k])
            findings.add(f"{self._name}[{k}]", estimate, history[..., k])
        findings.warnings += self._evaluation.box_warnings(series)
        return findings

    def shaped(self, numbers: NDArray[Any], as_complex: Callable[[Any, Any], Any]) -> Any:
        """These numbers [..., place], in the form in which the function returned them."""
        leaves, at = [], 0
        for like in self._like:
            parts = []
            for _ in range(1 + np.iscomplexobj(like)):
                flat = numbers[..., at : (at := at + like[0].size)]
                parts.append(flat.reshape((*numbers.shape[:-1], *like.shape[1:]))[()])
            leaves.append(as_complex(*parts) if parts[1:] else parts[0])
        return jax.tree.unflatten(self._evaluation.tree, leaves)
