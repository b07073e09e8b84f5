"""A ground state as a JAX function of the coupling, the quark mass and the terms' coefficients."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

import jax
import jax.core
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from csva.errors import InputError
from csva.loops.equations.model import Model
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.scan.fermions import FermionScan
from csva.loops.scan.gauge import GaugeScan
from csva.loops.scan.tracing import GaugeStage, Numbers, QuarkStage
from csva.loops.scan.validity import cautions
from csva.loops.scan.verdicts import Judge
from csva.numbers import real_number
from csva.options.scans import Wanted
from csva.scan.request import Request, request_for
from csva.theory import paths, spelling
from csva.theory.theories import Theory
from csva_kernels.devices.modules import Module, static
from csva_kernels.devices.settings import tracing_settings

log = logging.getLogger("csva")


class _Stages(NamedTuple):
    gauge: GaugeStage
    quarks: QuarkStage | None
    tolerance: Array


def _numbers(
    judge: Judge, stages: _Stages, coupling: Array, mass: Array | None, term_changes: Array
) -> Numbers:
    with tracing_settings():
        gauge, quarks, tolerance = lax.stop_gradient(stages)
        state, numbers, gauge_evidence = gauge(coupling, term_changes, tolerance)
        quark_evidence = None
        if quarks and mass is not None:
            quark_numbers, quark_evidence = quarks(state, coupling, mass, tolerance)
            numbers |= quark_numbers
        sound = jax.pure_callback(
            partial(judge, list(numbers)),
            jax.ShapeDtypeStruct((len(numbers),), bool),
            *lax.stop_gradient((coupling, gauge_evidence, quark_evidence)),
            vmap_method="sequential",
        )
        # A factor makes the derivatives NaN too, where a choice would make them 0.
        factors = jnp.where(sound, 1, jnp.nan)
        return {name: factors[k] * number for k, (name, number) in enumerate(numbers.items())}


def _scalar(given: Any, what: str) -> Any:
    """A traced scalar as it is, and any other as a finite float."""
    if np.ndim(given):
        raise InputError(f"{what} is one number here: for many, use jax.vmap or scan")
    if isinstance(given, jax.core.Tracer):
        return given
    number = real_number(given if isinstance(given, str) else np.asarray(given).item(), what)
    if not np.isfinite(number):
        raise InputError(f"{what} must be finite here, not {number}")
    return number


def _term_changes(theory: Theory, terms: Mapping[str, Any]) -> list[Any]:
    """How far each extra term's coefficient is from the one that the system was built with."""

    def shape(text: str) -> bytes:
        return min(paths.images(spelling.read_loop(text, theory.lattice), theory.lattice))

    if not isinstance(terms, Mapping):
        raise InputError(f"terms is a dictionary such as {{'xxyXXY': -0.05}}, not {terms!r}")
    built, changes = dict(theory.extra_terms), {}
    for text, coefficient in terms.items():
        alike = [text] if text in built else [name for name in built if shape(name) == shape(text)]
        if not alike:
            raise InputError(
                f"this system has no term {text!r} to vary: build it with terms={{{text!r}: 0.0}}"
            )
        if alike[0] in changes:
            raise InputError(f"the term {alike[0]!r} is given twice, the second time as {text!r}")
        changes[alike[0]] = _scalar(coefficient, f"the coefficient of {text}") - built[alike[0]]
    return [changes.get(text, 0.0) for text in built]


class GroundStateFunction(Module):
    """A system's ground state as a JAX function, from `System.function`.

    It is a pytree whose leaves are the equations. Pass it as an argument to what you `jit`, and
    they are not compiled in as constants.
    """

    _stages: _Stages
    _request: Callable[[Wanted], Request[LoopSettings]] = static()
    """Checks a coupling and a mass as a scan does."""
    _program: Callable[..., Numbers] = static()
    theory: Theory = static()
    """What is solved, with the terms' coefficients that stand unless a call gives others."""

    def __call__(
        self,
        coupling: ArrayLike,
        *,
        mass: ArrayLike | None = None,
        terms: Mapping[str, ArrayLike] | None = None,
    ) -> dict[str, Array]:
        """Find the ground state, by the flow from λ = ∞.

        Args:
            coupling: λ.
            mass: In QCD the quarks', by default 2.
            terms: Other coefficients for any of the terms that the system was built with.

        Returns:
            JAX scalars, named as a `Result` names them. Those that a scan's warnings call
            invalid are NaN, and so are their derivatives.
        """
        dtype = self._stages.tolerance.dtype
        if dtype != jnp.result_type(float):
            raise InputError(
                f"this function was made in {dtype}, and JAX now works in"
                f" {jnp.result_type(float)}: set jax_enable_x64 before calling `function`"
            )
        coupling = _scalar(coupling, "λ")
        mass = None if mass is None else _scalar(mass, "the mass")
        # What is traced can be checked only when it runs.
        known_coupling = 1.0 if isinstance(coupling, jax.core.Tracer) else cast(float, coupling)
        known_mass = 1.0 if isinstance(mass, jax.core.Tracer) else cast(float | None, mass)
        masses = self._request(Wanted(known_coupling, mass=known_mass)).masses
        if masses:
            mass = jnp.asarray(masses[0] if mass is None else mass, dtype)
        changes = jnp.asarray(_term_changes(self.theory, {} if terms is None else terms), dtype)
        return self._program(self._stages, jnp.asarray(coupling, dtype), mass, changes)

    def __repr__(self) -> str:
        return f"<GroundStateFunction of {self.theory.name}>"


def function_of(
    model: Model, request: Request[LoopSettings], resident: Resident
) -> GroundStateFunction:
    """The function that gives the request's words and spectrum."""
    gauge, settings = GaugeScan(model, request, resident, damps=False), request.settings
    fermions = FermionScan(model, request, resident) if model.theory.flavors else None
    stages = _Stages(
        GaugeStage.of(gauge, resident),
        QuarkStage.of(fermions, resident) if fermions else None,
        jnp.asarray(settings.tolerance, settings.state_dtype),
    )
    for note in cautions(model, falls_back=False):
        log.warning("note: %s", note)
    return GroundStateFunction(
        jax.tree.map(jnp.asarray, stages),
        partial(request_for, model.theory, settings),
        # A program of its own is freed with the function.
        jax.jit(partial(_numbers, Judge(gauge, fermions))),
        model.theory,
    )
