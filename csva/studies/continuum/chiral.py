"""What the runs of a study of QCD say of massless quarks.

A scan gives one run for each quark mass, all on the same replicas. A straight line through them
is taken to m = 0, replica by replica, so that it keeps their correlations.
"""

from collections.abc import Sequence

import numpy as np

from csva.results.units import over_root_tension
from csva.statistics.covariances import Datum
from csva.statistics.estimates import Estimate
from csva.studies.continuum.runs import TENSION, Run, datum_of, is_resolved, spacing_at, with_basis

CONSTANTS = ("f_pi", "condensate")


def _massless(scan: Sequence[Run], name: str) -> Estimate | None:
    """The condensate by its size."""
    points = [run.point for run in scan]
    masses = [
        run.measured(name, 0) for run in scan if run.point.samples and name in run.point.errors
    ]
    if len(masses) < 2 or not all(run.supports(name) for run in scan):
        return None
    weights = np.linalg.pinv(np.vander([p.mass or 0 for p in points], 2))[-1]
    sign = -1 if name == "condensate" else 1
    # The masses share their biases, so the line has those of the lightest.
    replicas = sign * weights @ [estimate.replicas for estimate in masses]
    massless = Estimate(replicas, masses[-1].systematic)
    shift = weights @ [p.biases.get(name, p.basis_shifts.get(name, 0)) for p in points]
    return with_basis(massless, shift) if is_resolved(massless) else None


def chiral_data(dimension: int, runs: Sequence[Run], name: str, _: int) -> list[Datum | None]:
    """For the last run of each scan, in units of its √σ. Spacing and box are as for glueballs."""
    marks = [run.point.samples and run.point.samples.ensemble for run in runs]

    def datum(k: int, run: Run) -> Datum | None:
        scan = [other for other, mark in zip(runs, marks, strict=True) if mark == marks[k]]
        massless, root, light = _massless(scan, name), run.reading(TENSION), run.light(dimension)
        if not (massless and root and light and run is scan[-1]):
            return None
        ratio, x = over_root_tension(name, massless, root**2, light, dimension), run.point.coupling
        if dimension == 2:
            return datum_of(ratio, x, run.matrix_size * x)
        x = spacing_at(runs, x, dimension)
        return datum_of(ratio, x, run.matrix_size * x**1.5)

    return [datum(k, run) for k, run in enumerate(runs)]
