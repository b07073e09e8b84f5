"""The direct executor: every node of a tape is a complex array of its own.

There is no register file, no branch and no loop, which suits a GPU. Most of the compiler's time
goes to each fused kernel that differs from all the others. So weights and places reach those
kernels as operands, which leaves a few dozen forms however long the tape is.
"""

import math
from collections.abc import Callable
from functools import cache

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from csva_kernels.tape.polynomials import IDENTITY, Monomial, Node
from csva_kernels.tape.stages import Tape, operands_of

Registers = tuple[Array | None, ...]
"""The values of the nodes that outlive their stage, as far as they are known."""


@cache
def _lasting(tape: Tape) -> list[Node]:
    nodes: dict[Node, None] = {}
    for stage in tape.stages:
        local = {IDENTITY, *stage.inputs, *stage.nodes}
        read = [node for terms in stage.nodes.values() for node in operands_of(terms)]
        nodes |= dict.fromkeys(node for node in read + stage.outputs if node not in local)
    return list(nodes)


def blank(tape: Tape, like: Array) -> Registers:
    return (None,) * len(_lasting(tape))


def _sum(
    terms: list[Monomial], values: dict[Node, Array], operand: Callable[[complex], Array]
) -> Array:
    """The sum of the terms, with the products last: cuBLAS takes up their weights and additions."""
    total = None
    for weight, factors in sorted(terms, key=lambda t: (len(t.factors), t.factors[0].dagger)):
        if len(factors) == 2:
            left, right = (values[node] for node, _ in factors)
            term = lax.dot(left, right, precision="highest")
            term = term if weight == 1 else lax.mul(term, np.asarray(weight, term.dtype))
        else:
            ((node, dagger),) = factors
            term = lax.transpose(lax.conj(values[node]), (1, 0)) if dagger else values[node]
            if weight != 1 or len(terms) > 1:
                term = lax.mul(term, operand(weight))
        total = term if total is None else lax.add(term, total)
    assert total is not None
    return total


def run(
    tape: Tape, number: int, registers: Registers, given: Array, wanted: Array | bool
) -> tuple[Registers, Array]:
    """The registers after one stage, and its outputs.

    A stage that is not wanted runs all the same, since a branch would wait for the host.
    """
    stage, K = tape.stages[number], math.isqrt(given.shape[-1])
    dtype = np.result_type(given.dtype, np.complex64)
    known = zip(_lasting(tape), registers, strict=True)
    values = {node: value for node, value in known if value is not None}
    values[IDENTITY] = jnp.eye(K, dtype=dtype)
    planes = given.reshape(-1, 2, K, K)
    for k, node in enumerate(stage.inputs):
        matrix = lax.dynamic_index_in_dim(planes, lax.optimization_barrier(np.uint32(k)), 0, False)
        values[node] = lax.complex(matrix[0], matrix[1])
    operand = cache(lambda weight: lax.optimization_barrier(np.asarray(weight, dtype)))
    for node, terms in stage.nodes.items():
        values[node] = _sum(terms, values, operand)
    parts = [part(values[node]) for node in stage.outputs for part in (lax.real, lax.imag)]
    outputs = lax.concatenate(parts, 0).reshape(-1, 2, K * K) if parts else given[:0]
    return tuple(map(values.get, _lasting(tape))), outputs
