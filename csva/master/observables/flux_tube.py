"""The flux tube's first excited levels, beside those of the Nambu-Goto string."""

import math

import numpy as np

from csva.master.observables.ground_state import level_share
from csva.master.observables.series import Series
from csva.statistics import biases
from csva.statistics.estimates import Estimate, Reals
from csva.statistics.string_fit import is_rough, nambu_goto_gap
from csva.theory import matching


def flux_tube(series: Series, energies: Reals, sooner: Reals, tension: float) -> dict[str, Reals]:
    """The tables of `Point.flux_tube`, from the energies' pseudovalues [replica, level, R - 1].

    `sooner` has those of one interval earlier, whose excess shows what excited states have left.
    """
    scale, share = series.metadata.scale, level_share(series)
    d, coupling, light = scale.dimension, scale.coupling, scale.light
    has_string = d in (2, 3) and tension > 0 and is_rough(tension / light)
    speed = light * matching.speed_of_light(d, coupling) if has_string else math.nan

    def row(level: int, R: int) -> tuple[float, ...]:
        gap, early = (Estimate(E[:, level, R - 1] - E[:, 0, R - 1]) for E in (energies, sooner))
        gap = gap.widened(biases.projected(gap.value, early.value - gap.value))
        gap = gap.widened(share * gap.value)
        if level >= R:  # So few links cannot hold the wave.
            gap += math.nan
        return R, gap.value, gap.error, nambu_goto_gap(level, R, tension, speed, d)

    lengths = range(1, energies.shape[2] + 1)
    return {str(k): np.array([row(k, R) for R in lengths]) for k in range(1, energies.shape[1])}
