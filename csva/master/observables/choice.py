"""The observables that a request asks for, and the point that they give."""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from csva.errors import OverflowedError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata
from csva.master.constants import LEAST_RIDGE
from csva.master.lattice.paths import quark_part
from csva.master.observables.discovery import discovered
from csva.master.observables.glueballs import Glueballs, box_warnings, least_training
from csva.master.observables.ground_state import GroundState, level_share
from csva.master.observables.hop import at_each_mass, measures_light
from csva.master.observables.moving import MovingProjection
from csva.master.observables.projection import Projection
from csva.master.observables.quarks import Quarks
from csva.master.observables.series import Findings, Observable, Series
from csva.master.observables.shares import (
    glue_channels,
    glue_words,
    quarks_for,
    static_potential_for,
)
from csva.master.observables.speed_of_light import SpeedOfLight
from csva.master.observables.wilson import WilsonQuarks
from csva.master.settings import MasterSettings
from csva.results.point import Point, Spectrum
from csva.results.quantity import SCALARS, Quantity, channel_key, level_key
from csva.results.samples import Samples
from csva.scan.request import Request
from csva.statistics.autocorrelation import mixing_warnings


def least_training_for(ansatz: Ansatz, request: Request[MasterSettings]) -> int:
    """The fewest draws that sample every generator of the glueballs, or 0 without any."""
    return (
        least_training(ansatz)
        if ansatz.theory.hamiltonian and glue_channels(ansatz, request)
        else 0
    )


def observables_for(
    metadata: Metadata, request: Request[MasterSettings], training: int, projected: bool
) -> list[Observable]:
    ansatz = replace(metadata.ansatz, momentum=request.momentum)
    ground_state = GroundState(ansatz, glue_words(ansatz, request))
    quarks = quarks_for(ansatz, metadata.coupling, request)
    if not ansatz.theory.hamiltonian:
        return [ground_state, *discovered(metadata, request), *quarks]
    settings, channels = request.settings, glue_channels(ansatz, request)
    glueballs = Glueballs(ansatz, channels, training, projected, settings.project_levels)
    lines = static_potential_for(ansatz, metadata.coupling, request)
    light = [SpeedOfLight(ansatz, metadata.coupling)] if measures_light(ansatz, request) else []
    others = [*light, *discovered(metadata, request), *quarks]
    if projected and request.momentum and channels:
        static = [Projection(Glueballs(ansatz, [], training), lines)] if lines else []
        moving = MovingProjection(glueballs, settings.project_intervals)
        return [ground_state, moving, *static, *others]
    if projected:
        return [ground_state, Projection(glueballs, lines, settings.project_intervals), *others]
    return [ground_state, *filter(None, [glueballs, lines]), *others]


def _findings(series: Series, observables: list[Observable]) -> Findings:
    findings, coupling = Findings(), series.metadata.coupling
    try:
        for observable in observables:
            findings |= observable.reduce(series)
    except np.linalg.LinAlgError as error:
        raise OverflowedError(coupling) from error
    # Only a potential, the speed of light and a declared scalar may be unresolved.
    errors = [
        estimate.error
        for name, estimate in findings.estimates.items()
        if not (name.startswith(("potential ", "speed_of_light")) or isinstance(name, Quantity))
    ]
    if not all(map(math.isfinite, errors)):
        raise OverflowedError(coupling)
    return findings


def _add_level_biases(glue: Findings, share: float, words: Collection[str]) -> None:
    """Add those of ψ and of K. The energy, the words and declared scalars have their own."""
    for name in [name for name in glue.estimates if name not in ("energy", *words)]:
        if isinstance(name, Quantity):
            continue
        source, factor = name, 2 if name == "string_tension" else 1
        if name.startswith("potential "):
            source = glue.follows[name] = "string_tension"
            factor = 2 * int(name.split()[1])
        if math.isfinite(value := glue.estimates[source].value):
            glue.add_bias(name, factor * share * value)


def _point(metadata: Metadata, findings: Findings, request: Request[MasterSettings]) -> Point:
    values, A = {name: x.value for name, x in findings.estimates.items()}, metadata.phase.metrics[1]

    def levels(family: str, names: Iterable[str]) -> Spectrum:
        keys = {name: [level_key(channel_key(family, name), k) for k in range(9)] for name in names}
        masses = {name: [values[key] for key in keys[name] if key in values] for name in keys}
        return {name: np.array(ladder) for name, ladder in masses.items() if ladder}

    # Excited levels and the potential at each length mix as the lightest level and σ do.
    judged = {n: m for n, m in findings.mixing.items() if "[" not in n and "potential " not in n}
    warnings = [*findings.warnings, *mixing_warnings(judged, len(metadata))]
    warnings += box_warnings(metadata) if metadata.ansatz.theory.hamiltonian else []
    estimates, place = (
        findings.with_biases(),
        f"{metadata.ansatz.theory.name} {metadata.coupling:g}",
    )
    channels = [channel.name for channel in request.channels]
    action = metadata.ansatz.theory.improvement
    scalars = {n: x for n, x in values.items() if n in SCALARS or isinstance(n, Quantity)}
    attributes: dict[str, Any] = {
        "coupling": metadata.coupling,
        "condition": float(np.linalg.cond(A + LEAST_RIDGE * np.eye(len(A)))) if A.size else 1.0,
        "tadpole": action.plaquette and action.mean_link,
        "values": {text: values[text] for text in request.words},
        "spectrum": levels("spectrum", channels),
        "mesons": levels("mesons", [*request.mesons, *channels]),
        "potential": {n.split()[1]: v for n, v in values.items() if n.startswith("potential ")},
        "errors": {name: estimate.error for name, estimate in estimates.items()},
        "biases": findings.biases,
        "plateaus": findings.plateaus,
        "flux_tube": findings.flux_tube,
        "basis_shifts": findings.shifts,
        "sampling": {name: mixing._asdict() for name, mixing in findings.mixing.items()},
        "warnings": tuple(warnings),
        "samples": Samples.of(metadata.name, place, metadata.jobs, estimates, findings.histories),
    }
    return Point.from_attributes(attributes | scalars)


def _as_words(findings: Findings, request: Request[MasterSettings]) -> Findings:
    """With the parts of the quarks' energy under the words that were asked for."""
    for text, query in request.words.items():
        if part := quark_part(query):
            findings.add(text, findings.estimates[part], findings.histories[part])
            findings.add_bias(text, findings.biases[part])
    # A line's glue is sampled with a plaquette that it does not have.
    for name in {"hopping", "electric", "x"} & findings.estimates.keys():
        del findings.estimates[name], findings.histories[name], findings.mixing[name]
        findings.biases.pop(name, None)
    return findings


def points_of(
    series: Series, observables: list[Observable], request: Request[MasterSettings]
) -> tuple[Point, ...]:
    """One for each mass of the quarks, or else one alone."""
    quarks = [x for x in observables if isinstance(x, Quarks | WilsonQuarks)]
    glue = _findings(series, [x for x in observables if not isinstance(x, Quarks | WilsonQuarks)])
    words = glue_words(series.metadata.ansatz, request)
    _add_level_biases(glue, level_share(series), words)
    if not quarks:
        return (_point(series.metadata, glue, request),)
    of_quarks = [_findings(series, [observable]) for observable in quarks]
    if staggered := [observable for observable in quarks if isinstance(observable, Quarks)]:
        plaquette = abs(glue.estimates[next(iter(words))].value)
        of_quarks = at_each_mass(staggered, of_quarks, glue, plaquette, request)
    points = (_point(series.metadata, _as_words(glue | x, request), request) for x in of_quarks)
    return tuple(replace(p, mass=mass) for p, mass in zip(points, request.masses, strict=True))
