"""A model's equations, from the cache to the devices, where they stay between scans."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import jax
from jax.experimental import multihost_utils

from csva.loops.equations.model import Model
from csva.loops.equations.stage import Stage
from csva.loops.equations.variations import ground_variations
from csva.loops.flow.landscape import Landscape
from csva.loops.flow.settings import LoopSettings
from csva_kernels.devices.placement import Placement

Kept = TypeVar("Kept")


def open_terms(model: Model, stage: Stage, where: Placement) -> None:
    if where.devices > 1 and jax.process_count() > 1:
        # One process reads and checks all the terms, so that the others need only their own rows.
        if jax.process_index() == 0:
            model.geodesics(stage)
        multihost_utils.sync_global_devices(stage.label)
        model.geodesics(stage, verify=False)


class Resident:
    """What the scans of one system have put on some devices, in one precision."""

    def __init__(self, settings: LoopSettings, where: Placement) -> None:
        self.where, self._settings, self._device = where, settings, where.first_device
        self._kept: dict[Hashable, Any] = {}

    def serves(self, settings: LoopSettings, where: Placement) -> bool:
        """Whether a scan with these settings would place the same arrays."""
        same_place = (where, where.first_device) == (self.where, self._device)
        placed = self._settings
        return same_place and (settings.precision, settings.stream) == (
            placed.precision,
            placed.stream,
        )

    def keep(self, stage: Stage, name: Hashable, make: Callable[[], Kept]) -> Kept:
        """What `make` returns, made once for each name and each stage's words and generators."""
        key = name, stage.origin, stage.shapes, stage.prune, tuple(t.word for t in stage.energy)
        if key not in self._kept:
            self._kept[key] = make()
        return cast(Kept, self._kept[key])

    def landscape(self, model: Model, stage: Stage) -> Landscape:
        def placed() -> Landscape:
            open_terms(model, stage, self.where)
            geodesics, variations = model.geodesics(stage), ground_variations(stage)
            return Landscape.of(
                geodesics, variations, stage.energy_columns, self._settings, self.where
            )

        return self.keep(stage, "landscape", placed)
