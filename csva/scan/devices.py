"""The devices on which a scan runs."""

import jax

from csva.errors import InputError
from csva.scan.settings import Settings
from csva_kernels.placement import Placement


def placement(settings: Settings) -> Placement:
    present = len(jax.devices())
    if settings.devices > present:
        raise InputError(
            f"{settings.devices} devices were asked for, but JAX has {present}"
            " (JAX_NUM_CPU_DEVICES splits a CPU)"
        )
    return Placement.on(settings.devices)
