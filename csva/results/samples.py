"""What a sampled point keeps beside its numbers: each replica's values, and each draw's."""

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.statistics.estimates import Estimate, Jobs


class Samples(NamedTuple):
    """What lies behind a sampled point's numbers, by the names of their errors."""

    ensemble: str
    """Numbers with the same name are from the same replicas."""
    replicas: dict[str, NDArray[np.float64]]
    """Each replica's value, or pseudovalue."""
    histories: dict[str, NDArray[np.float64]]
    """[replica, draw]."""
    jobs: Jobs = ()
    """Which chains the replicas are. Without any, they are known only as those of `ensemble`."""
    biases: dict[str, dict[str, float]] | None = None
    """By quantity, and then by cause."""

    @classmethod
    def of(
        cls,
        ensemble: str,
        place: str,
        jobs: Jobs,
        estimates: Mapping[str, Estimate],
        histories: dict[str, NDArray[np.float64]],
    ) -> "Samples":
        """The samples of these estimates. Points at one `place` share the biases of one cause."""
        causes: dict[Hashable, str] = {}
        for name, estimate in estimates.items():
            for k, cause in enumerate(estimate.biases):
                unnamed = f"{ensemble}: bias {k} of {name}"
                causes.setdefault(cause, f"{place}: {cause}" if isinstance(cause, str) else unnamed)
        biases = {
            name: {causes[cause]: float(size) for cause, size in estimate.biases.items()}
            for name, estimate in estimates.items()
        }
        replicas = {name: estimate.replicas for name, estimate in estimates.items()}
        return cls(ensemble, replicas, histories, jobs, biases)

    def estimate(self, name: str, error: float) -> Estimate:
        """A quantity's estimate, with what its causes leave of this error as a further bias."""
        replicas, biases = self.replicas[name], (self.biases or {}).get(name, {})
        known = Estimate(replicas, biases, self.jobs or ((self.ensemble, len(replicas)),))
        rest = error**2 - known.error**2
        is_left = rest > 1e-12 * known.error**2
        return known.widened(math.sqrt(rest) if is_left else 0, f"{self.ensemble}: rest of {name}")
