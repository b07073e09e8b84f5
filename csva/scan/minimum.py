"""What the gauge and fermion scans share: a stage on its devices, and its words' values."""

from collections.abc import Iterator, Mapping, Sequence

import jax
import numpy as np
from jax.experimental import multihost_utils

from csva.equations.model import Model
from csva.equations.stage import Stage
from csva.equations.variations import ground_variations
from csva.errors import InputError
from csva.flow.continuation import continuation
from csva.flow.landscape import Landscape, Reals
from csva.flow.newton import newton
from csva.flow.problem import Position, Problem, Progress
from csva.flow.settings import Settings
from csva.results.state import Table
from csva.theory import Role
from csva_kernels.placement import Placement


def placement(settings: Settings) -> Placement:
    present = len(jax.devices())
    if settings.devices > present:
        raise InputError(
            f"{settings.devices} devices were asked for, but JAX has {present}"
            " (JAX_NUM_CPU_DEVICES splits a CPU)"
        )
    return Placement.on(settings.devices)


def landscape_of(model: Model, stage: Stage, settings: Settings, where: Placement) -> Landscape:
    if where.devices > 1 and jax.process_count() > 1:
        # One process reads and checks all the terms, so that the others need only their own rows.
        if jax.process_index() == 0:
            model.geodesics(stage)
        multihost_utils.sync_global_devices(stage.label)
        model.geodesics(stage, verify=False)
    variations = ground_variations(stage)
    return Landscape.of(model.geodesics(stage), variations, stage.energy_columns, settings, where)


def weights(stage: Stage, by_role: Mapping[Role, float], dtype: type = np.float64) -> Reals:
    """The weight of each term of the energy. A role that is not named counts zero."""
    return np.array([term.coefficient * by_role.get(term.role, 0) for term in stage.energy], dtype)


def minima(problem: Problem, targets: Sequence[float], start: Position) -> Iterator[Progress]:
    if not problem.units.size:  # On a line the gauge field has nothing to vary.
        return (Progress(Position(s, start.state), start.state) for s in targets)
    if problem.settings.method == "optax":
        from csva.flow.optimizer import descend  # optax takes a while to import.

        return descend(problem, targets, start)
    method = newton if problem.settings.method == "newton" else continuation
    return method(problem, targets, start)


def table_of(stage: Stage, states: Reals) -> Table:
    """From a state for each flavour. Entropies and energy shifts add."""
    live = stage.observables.live
    extras = dict(zip(stage.algebra.extras, states[:, live:].sum(axis=0).tolist(), strict=True))
    return Table(stage.observables.words, states[:, :live], extras)
