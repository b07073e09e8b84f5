"""Every jitted kernel of the loop list, with arguments as an accelerator would get them."""

from collections.abc import Callable
from inspect import unwrap
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy.sparse

import csva
from csva.loops.flow import optimizer
from csva.loops.flow.landscape import Continuation, Geodesic, evaluate
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import loop_settings
from csva.loops.scan.gauge import GaugeScan
from csva.options.scans import Wanted
from csva.scan.request import request_for
from csva.system import loop_list_of
from csva_kernels.devices.placement import Placement
from csva_kernels.flow import stepping

Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Card(Placement):
    """The default device, with the arrays that an accelerator's kernels take."""

    is_cpu = False


def _flat(kernel: Callable[..., Any], *arguments: Any) -> Call:
    """The kernel before `jit`, as a function of its arguments' arrays."""
    function, (arrays, tree) = unwrap(kernel), jax.tree.flatten(arguments)
    return lambda *leaves: function(*jax.tree.unflatten(tree, leaves)), tuple(arrays)


def applied(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def flow_of(system: csva.System, precision: str) -> tuple[Any, jax.Array, jax.Array]:
    """The flow's kernel, a random state and a random direction, all on the default device."""
    loops, random = loop_list_of(system, "a flow"), np.random.default_rng(0)
    model, gauge = loops.model, loops.model.gauge
    flow = loops.resident(loop_settings(precision=precision)).landscape(model, gauge).flow
    state, direction = (random.normal(size=size) for size in (gauge.size, len(gauge.shapes)))
    return flow, jnp.asarray(state, precision), jnp.asarray(direction, precision)


def matrix_of(system: csva.System, state: Any, direction: Any) -> tuple[Any, Any]:
    """The same flow as a product of SciPy's CSR matrix and a vector of the state's monomials."""
    model, state = loop_list_of(system, "a flow").model, np.asarray(state)
    terms = model.geodesics(model.gauge)
    classes = terms.terms >> terms.column_bits if terms.classes is None else terms.classes
    weights = (np.asarray(direction)[terms.generators] * terms.coefficients).astype(state.dtype)
    columns = (terms.terms & (1 << terms.column_bits) - 1).ravel().view(np.int32)
    starts = np.searchsorted(terms.rows, np.arange(len(state) + 1)) * terms.terms.shape[1]
    vector = np.append(state, state[terms.monomials].prod(axis=1))
    matrix = scipy.sparse.csr_array(
        (weights[classes].ravel(), columns, starts.astype(np.int32)), (len(state), len(vector))
    )
    matrix.eliminate_zeros()
    return matrix, vector


def calls(theory: str = "YM2h", generators: int = 4, observables: int = 16) -> dict[str, Call]:
    """By name, each kernel and its arrays, for `jax.jit(kernel).lower(*arrays)`.

    They are in float64, and so need `jax.enable_x64(True)`. Only the "streamed step" calls the
    host. The fermions' stage runs these same kernels on its own equations.
    """
    model = loop_list_of(csva.build(theory, generators, observables), "a kernel").model

    def scan(stream: bool) -> GaugeScan:
        request = request_for(model.theory, loop_settings(stream=stream), Wanted(6))
        return GaugeScan(model, request, Resident(request.settings, Card(None)))

    with jax.enable_x64(True):
        gauge, time = scan(stream=False), np.array(0.01)
        problem = gauge.problem
        landscape, state, line, units = problem.landscape, problem.base, problem.line, problem.units

        def step(field: stepping.VectorField) -> Call:
            memory = np.asarray(True), state
            return _flat(stepping.attempt, field, state, memory, time, 2 * time, time)

        def propose(*arguments: Any) -> Any:
            return unwrap(optimizer.propose)(optimizer.DEFAULT, *arguments)

        dense = {"y0": state, "y1": state, "k": jnp.stack([state] * 7)}
        memory, weights = optimizer.DEFAULT.init(jnp.asarray(units)), line.at(0.01)
        kernels = {
            "continuation step": step(Continuation(landscape, line, units)),
            "streamed step": step(Continuation(scan(stream=True).problem.landscape, line, units)),
            "geodesic step": step(Geodesic(landscape.flow, units)),
            "interpolation": _flat(stepping.interpolate, dense, time),
            "optax proposal": _flat(
                propose, memory, units, landscape, state, weights, units, units
            ),
            "derivatives": _flat(evaluate, landscape.derivatives, state),
            "probe": _flat(evaluate, gauge.probe.placed, state),
        }
        if model.theory.hamiltonian:
            kernels["spectrum's forms"] = _flat(evaluate, gauge.glueballs.rows.forms, state)
    return kernels
