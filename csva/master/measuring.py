"""The observables that a request asks for, and the point that they give."""

import math
from dataclasses import replace

import numpy as np

from csva.analysis.chains import mixing_warnings
from csva.errors import OverflowedError
from csva.master.costs import lines_for
from csva.master.model.description import Description
from csva.master.observables.glueballs import Glueballs, box_warnings
from csva.master.observables.ground_state import GroundState
from csva.master.observables.projection import Projection
from csva.master.observables.series import Findings, Observable, Series
from csva.master.optimise.ridge import LEAST_RIDGE
from csva.master.settings import MasterSettings
from csva.results.point import Point, Samples, level_key
from csva.scan.request import Request


def observables_for(
    description: Description, request: Request[MasterSettings], whole: int
) -> list[Observable]:
    design = replace(description.design, momentum=request.momentum)
    found: list[Observable] = [GroundState(design, request.words)]
    if not design.theory.hamiltonian:
        return found
    glueballs = Glueballs(design, request.channels, whole)
    lines = lines_for(design, description.coupling, request)
    if request.settings.project:
        return [*found, Projection(glueballs, lines)]
    return [*found, glueballs, *filter(None, [lines])]


def _findings(series: Series, observables: list[Observable]) -> Findings:
    found, coupling = Findings(), series.description.coupling
    try:
        for observable in observables:
            found |= observable.reduce(series)
    except np.linalg.LinAlgError as error:
        raise OverflowedError(coupling) from error
    # Only a potential may be unresolved.
    errors = [x.error for name, x in found.estimates.items() if not name.startswith("potential ")]
    if not all(map(math.isfinite, errors)):
        raise OverflowedError(coupling)
    return found


def point_of(
    series: Series, observables: list[Observable], request: Request[MasterSettings]
) -> Point:
    description, found = series.description, _findings(series, observables)
    values, A = {name: x.value for name, x in found.estimates.items()}, description.phase.metrics[1]
    spectrum = {
        c.name: np.array([values[key] for k in range(9) if (key := level_key(c.name, k)) in values])
        for c in request.channels
    }
    # Excited levels and the potential at each length mix as the lightest level and σ do.
    judged = {n: m for n, m in found.mixing.items() if "[" not in n and "potential " not in n}
    warnings = [*found.warnings, *mixing_warnings(judged, len(description))]
    warnings += box_warnings(description) if description.design.theory.hamiltonian else []
    replicas = {name: estimate.replicas for name, estimate in found.estimates.items()}
    return Point(
        description.coupling,
        values["energy"],
        float(np.linalg.cond(A + LEAST_RIDGE * np.eye(len(A)))) if A.size else 1.0,
        values={text: values[text] for text in request.words},
        spectrum=spectrum,
        potential={n.split()[1]: v for n, v in values.items() if n.startswith("potential ")},
        string_tension=values.get("string_tension"),
        errors={name: estimate.error for name, estimate in found.estimates.items()},
        basis_shifts=found.shifts,
        sampling={name: found.mixing[name]._asdict() for name in values},
        warnings=tuple(warnings),
        samples=Samples(description.name, replicas, found.histories),
    )
