"""The flux tube's first excited levels, beside those of the Nambu-Goto string."""

import math

import numpy as np

from csva.master.ansatz.metadata import Metadata
from csva.statistics.estimates import Estimate, Reals
from csva.statistics.string_fit import is_rough, nambu_goto_gap
from csva.theory import matching


def flux_tube(metadata: Metadata, energies: Reals, tension: float) -> dict[str, Reals]:
    """The tables of `Point.flux_tube`, from the energies' pseudovalues [replica, level, R - 1]."""
    d, coupling, light = metadata.scale.dimension, metadata.scale.coupling, metadata.scale.light
    has_string = d in (2, 3) and tension > 0 and is_rough(tension / light)
    speed = light * matching.speed_of_light(d, coupling) if has_string else math.nan

    def row(level: int, R: int) -> tuple[float, ...]:
        # Fewer links cannot hold the wave.
        heights = energies[:, level, R - 1] - energies[:, 0, R - 1] if R > level else np.nan
        gap = Estimate(heights * np.ones(len(energies)))
        return R, gap.value, gap.error, nambu_goto_gap(level, R, tension, speed, d)

    lengths = range(1, energies.shape[2] + 1)
    return {str(k): np.array([row(k, R) for R in lengths]) for k in range(1, energies.shape[1])}
