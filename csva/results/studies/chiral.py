"""What the runs of a study of QCD say of massless quarks.

A scan gives one run for each quark mass, all on the same replicas. A straight line through them
is taken to m = 0, replica by replica, so that it keeps their correlations.
"""

import math
from collections.abc import Sequence

import numpy as np

from csva.analysis.covariances import Datum
from csva.analysis.estimates import Estimate
from csva.results.studies.runs import NOISIEST, TENSION, Reading, Run, spacing_at

CONSTANTS = ("f_pi", "condensate")


def _massless(scan: Sequence[Run], name: str) -> Reading | None:
    """The condensate by its size."""
    points = [run.point for run in scan]
    samples = [p.samples.replicas[name] for p in points if p.samples and name in p.errors]
    if len(samples) < 2 or not all(run.sound for run in scan):
        return None
    weights = np.linalg.pinv(np.vander([p.mass or 0 for p in points], 2))[-1]
    shared = max(points[-1].errors[name] ** 2 - Estimate(samples[-1]).statistical ** 2, 0) ** 0.5
    found = Estimate(weights @ samples * (-1 if name == "condensate" else 1), shared)
    count, shift = len(found.replicas), weights @ [p.basis_shifts.get(name, 0) for p in points]
    swings = (found.replicas - found.value) / math.sqrt(count * (count - 1))
    is_resolved = found.error < NOISIEST * found.value
    return Reading(found.value, found.error, shift, swings) if is_resolved else None


def chiral_data(dimension: int, runs: Sequence[Run], name: str, _: int) -> list[Datum | None]:
    """For the last run of each scan, in units of its √σ. Spacing and box are as for glueballs."""
    power = {"f_pi": (dimension - 1) / 2, "condensate": dimension}.get(name, 1)
    marks = [run.point.samples and run.point.samples.ensemble for run in runs]

    def datum(k: int, run: Run) -> Datum | None:
        scan = [other for other, mark in zip(runs, marks, strict=True) if mark == marks[k]]
        own, root = _massless(scan, name), run.reading(TENSION)
        if not (own and root and run is scan[-1]):
            return None
        own, x = own.over(root.powered(power)), run.point.coupling
        if dimension == 2:
            return own.datum(x, run.matrix_size * x)
        # With the speed of light c, the energies are √(σc), F_π c^(3/2) and c × condensate^(1/3).
        # A staggered quark is two Dirac quarks here.
        c, x = run.speed_of_light(3), spacing_at(runs, x)
        scale = {"f_pi": c, "condensate": c**1.5 / 2}.get(name, c**-0.5)
        return own.datum(x, run.matrix_size * x**1.5, scale)

    return [datum(k, run) for k, run in enumerate(runs)]
