"""Sampled numbers as `pyerrors.Obs`, whose arithmetic keeps their correlations.

Each replica and each cause of bias is an independent source of error, which `pyerrors` calls a
`Covobs`. As a series, replicas would be searched for an autocorrelation that they do not have,
unless a global setting forbade that. And as chains, each would lose its mean, and with that the
noise of its ψ.
"""

import math
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

import numpy as np

from csva.statistics.estimates import Estimate, Reals

if TYPE_CHECKING:
    from pyerrors import Obs

_GROUP = 16
"""So many chains of a job share a `Covobs`, whose cost in each operation goes as their square."""


def obs_of(estimate: Estimate, causes: Iterable[Hashable] = ()) -> "Obs":
    """The `Obs` of an estimate that knows its jobs.

    It also lists these `causes`, since a `Corr` takes only numbers that have the same sources.
    """
    from pyerrors import Obs  # It takes seconds.
    from pyerrors.covobs import Covobs

    sources: dict[str, Reals] = {}
    swings = estimate.swings
    for job, count in estimate.jobs:
        groups = np.pad(swings[:count], (0, -count % _GROUP)).reshape(-1, _GROUP)
        sources |= {f"chains {job} from {_GROUP * k}": group for k, group in enumerate(groups)}
        swings = swings[count:]
    for cause, size in (dict.fromkeys(causes, 0.0) | estimate.biases).items():
        sources[str(cause)] = np.array([size if math.isfinite(size) else 0.0])
    obs = Obs([], [], means=[]) + estimate.value
    for name, slopes in sorted(sources.items()):
        obs.names.append(name)
        obs.covobs[name] = Covobs(0.0, np.ones(len(slopes)), name, grad=slopes)
    obs.gamma_method()
    return obs
