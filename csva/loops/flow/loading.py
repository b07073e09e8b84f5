"""A stage's equations, from the cache to the devices."""

import jax
from jax.experimental import multihost_utils

from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import ground_variations
from csva.loops.flow.landscape import Landscape
from csva.loops.flow.settings import LoopSettings
from csva_kernels.placement import Placement


def open_terms(model: Model, stage: Stage, where: Placement) -> None:
    if where.devices > 1 and jax.process_count() > 1:
        # One process reads and checks all the terms, so that the others need only their own rows.
        if jax.process_index() == 0:
            model.geodesics(stage)
        multihost_utils.sync_global_devices(stage.label)
        model.geodesics(stage, verify=False)


def landscape_of(model: Model, stage: Stage, settings: LoopSettings, where: Placement) -> Landscape:
    open_terms(model, stage, where)
    variations = ground_variations(stage)
    return Landscape.of(model.geodesics(stage), variations, stage.energy_columns, settings, where)
