"""Sampled numbers as `pyerrors.Obs`, whose arithmetic keeps their correlations.

The samples of an `Obs` are the replicas, not the draws. `pyerrors` takes each chain's own mean out
of its series, and with it would go the noise of that chain's ψ.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from csva.analysis.estimates import Estimate

if TYPE_CHECKING:
    from pyerrors import Obs


def as_obs(estimate: Estimate, ensemble: str, quantity: str) -> "Obs":
    """Its systematic error is a source of its own, which only the same quantity shares."""
    import pyerrors  # It takes seconds.

    n, mean = len(estimate.replicas), estimate.value
    pyerrors.Obs.S_dict[ensemble] = 0  # Replicas are independent.
    others = (n * mean - estimate.replicas) / (n - 1)
    found = pyerrors.import_jackknife(np.append(mean, others), ensemble)
    if estimate.systematic > 0 and math.isfinite(estimate.systematic):
        found += estimate.systematic * pyerrors.cov_Obs(0.0, 1, f"{ensemble} systematic {quantity}")
    found.gamma_method()
    return found
