"""What the runs of a study of QCD say of massless quarks.

A scan gives one run for each quark mass, all on the same replicas.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

from csva.results.point import Point
from csva.results.units import LIGHT, QUARK_SPEED
from csva.statistics.covariances import Datum
from csva.statistics.estimates import Estimate
from csva.studies.chiral.fit import mass_fit
from csva.studies.continuum.runs import Run, at_spacing, datum_of, is_resolved, with_basis
from csva.theory.theories import Theory

CONSTANTS = ("f_pi", "condensate")
_SCALES = ("string_tension", LIGHT, QUARK_SPEED)


def _with_causes(point: Point) -> Point:
    """The point with its biases by cause. A run that has not stored those has its basis's alone."""
    assert point.samples
    sizes = point.basis_shifts | point.biases
    causes = point.samples.biases or {name: {f"basis of {name}": x} for name, x in sizes.items()}
    return replace(point, samples=point.samples._replace(biases=causes))


def _massless(theory: Theory, scan: Sequence[Run], name: str) -> Estimate | None:
    """A quantity's size for massless quarks, or None if fewer than two masses may be fitted."""
    points = [
        _with_causes(run.point)
        for run in scan
        if run.point.samples
        and name in run.point.errors
        and all(run.supports(key) for key in (name, *_SCALES) if key in run.point.errors)
    ]
    if len(points) < 2 or not points[0].samples:
        return None
    ratio = mass_fit(theory, points, name).massless * (-1 if name == "condensate" else 1)
    # A cause that is named after the ensemble is noise. No number of runs lowers the others.
    ensemble = points[0].samples.ensemble
    noise = {cause: x for cause, x in ratio.biases.items() if str(cause).startswith(ensemble)}
    sampled = Estimate(ratio.replicas, noise)
    basis = math.hypot(*(x for cause, x in ratio.biases.items() if cause not in noise))
    return with_basis(sampled, basis) if is_resolved(sampled) else None


def chiral_data(theory: Theory, runs: Sequence[Run], name: str) -> list[Datum | None]:
    """For the last run of each scan, a quantity of massless quarks in units of its √σ.

    The spacing and the box are as for the glueballs of the same action.
    """
    d, ensembles = theory.lattice.dimension, [run.ensemble for run in runs]

    def datum(run: Run) -> Datum | None:
        scan = [other for other, its in zip(runs, ensembles, strict=True) if its == run.ensemble]
        if not (run is scan[-1] and run.spacing(d) and (ratio := _massless(theory, scan, name))):
            return None
        if d == 2 and theory.has_plain_action:
            return datum_of(ratio, run.point.coupling, run.matrix_size * run.point.coupling)
        return at_spacing(ratio, run, runs, d)

    return list(map(datum, runs))
