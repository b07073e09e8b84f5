"""A linear map whose transpose is given, for the tangents of a `jax.custom_jvp`.

One function then has its own rules for both forward and reverse derivatives. JAX's `linear_call`
would do, but `vmap` cannot pass through it, and so neither can `jacfwd`.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

Map = Callable[[Any, Any], Any]
"""(fixed, x) -> y, linear in x. Each is a tree of arrays."""


class _Direction(NamedTuple):
    """A map from the fixed arrays and then the linear ones, to a list of these shapes."""

    apply: Callable[..., list[Array]]
    shapes: tuple[ShapedArray, ...]


_linear = Primitive("linear")
_linear.multiple_results = True


def _apply(*arrays: Any, forward: _Direction, **_: Any) -> list[Array]:
    return forward.apply(*arrays)


def _transposed(
    cotangents: Sequence[Any], *arrays: Any, forward: _Direction, backward: _Direction
) -> list[Any]:
    fixed, inputs = arrays[: -len(backward.shapes)], arrays[-len(backward.shapes) :]
    cotangents = [ad.instantiate_zeros(cotangent) for cotangent in cotangents]
    pulled = _linear.bind(*fixed, *cotangents, forward=backward, backward=forward)
    return [None] * len(fixed) + [
        cotangent if ad.is_undefined_primal(x) else None
        for x, cotangent in zip(inputs, pulled, strict=True)
    ]


def _batched(
    arrays: Sequence[Array], axes: Sequence[int | None], forward: _Direction, backward: _Direction
) -> tuple[list[Array], list[int]]:
    count = len(arrays) - len(backward.shapes)
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    inputs = [
        jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
        for x, axis in zip(arrays[count:], axes[count:], strict=True)
    ]

    def mapped(direction: _Direction, opposite: _Direction) -> _Direction:
        apply = jax.vmap(direction.apply, (*axes[:count], *(0 for _ in opposite.shapes)))
        shapes = (ShapedArray((size, *y.shape), y.dtype) for y in direction.shapes)
        return _Direction(apply, tuple(shapes))

    outputs = _linear.bind(
        *arrays[:count],
        *inputs,
        forward=mapped(forward, backward),
        backward=mapped(backward, forward),
    )
    return outputs, [0] * len(outputs)


def _differentiated(
    arrays: Sequence[Array], tangents: Sequence[Any], forward: _Direction, **_: Any
) -> Any:
    """For higher derivatives, which go through the map's own code."""
    moving = {k: t for k, t in enumerate(tangents) if not isinstance(t, ad.Zero)}

    def of_moving(moved: dict[int, Array]) -> list[Array]:
        return forward.apply(*(moved.get(k, array) for k, array in enumerate(arrays)))

    return jax.jvp(of_moving, ({k: arrays[k] for k in moving},), (moving,))


_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *_, forward, backward: forward.shapes)
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=True), cacheable=False)
ad.primitive_jvps[_linear] = _differentiated
ad.primitive_transposes[_linear] = _transposed
batching.primitive_batchers[_linear] = _batched


def linear(forward: Map, backward: Map, fixed: Any, x: Any, like: Any) -> Any:
    """forward(fixed, x), which is shaped as `like` is, and whose transpose is `backward`."""

    def flattened(apply: Map, source: Any, target: Any) -> _Direction:
        tree = jax.tree.structure((fixed, source))
        shapes = (ShapedArray(y.shape, y.dtype) for y in jax.tree.leaves(target))
        return _Direction(
            lambda *arrays: jax.tree.leaves(apply(*jax.tree.unflatten(tree, arrays))), tuple(shapes)
        )

    outputs = _linear.bind(
        *jax.tree.leaves((fixed, x)),
        forward=flattened(forward, x, like),
        backward=flattened(backward, like, x),
    )
    return jax.tree.unflatten(jax.tree.structure(like), outputs)
