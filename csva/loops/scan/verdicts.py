"""What a scan would say of a point that traced code has found. This runs on the host."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from csva.cautions import quantities_of
from csva.loops.flow.energies import Values
from csva.loops.flow.problem import Minimum
from csva.loops.scan import doubts
from csva.loops.scan.fermions import FermionScan
from csva.loops.scan.gauge import GaugeScan, Observed
from csva.loops.scan.oscillations import link_energy
from csva.loops.spectrum.modes import Forms
from csva.results.lookup import every_column
from csva.results.point import Point

log = logging.getLogger("csva")


class GaugeEvidence(NamedTuple):
    probed: tuple[Values, Values, Values]
    """What the scan's probe gives."""
    curvature: Values
    weights: Values
    glueballs: Forms | None
    windings: dict[str, Forms]


class QuarkEvidence(NamedTuple):
    mass: Values
    base: Values
    minimum: Minimum
    forms: dict[str, Forms]
    """Of the "meson" and of the "pion", if they were asked for."""


class Judge:
    """Logs the warnings of a point, and says which of its numbers they leave standing."""

    def __init__(self, gauge: GaugeScan, fermions: FermionScan | None) -> None:
        self._gauge, self._fermions = gauge, fermions
        gauge.prepare()  # No device may be used from within a callback.

    def __call__(
        self,
        names: Sequence[str],
        coupling: Values,
        gauge: GaugeEvidence,
        quarks: QuarkEvidence | None,
    ) -> NDArray[np.bool_]:
        coupling, gauge, quarks = jax.tree.map(np.asarray, (coupling, gauge, quarks))
        place = f"λ = {coupling:g}" + (f", m = {quarks.mass:g}" if quarks else "")
        if failure := _failure(coupling, gauge, quarks):
            log.warning("at %s, %s. Every number is NaN%s", place, failure, self._remedy)
            return np.zeros(len(names), bool)
        with np.errstate(all="warn", under="ignore"):
            point = self._point(float(coupling), gauge, quarks)
        faults = [quantities_of(w) for w in point.warnings if not doubts.is_doubt(w)]
        columns = every_column([point])
        void = [
            name
            for name in names
            if math.isnan(columns[name][0])
            or any(about is None or _channel_of(name) in about for about in faults)
        ]
        if len(void) == len(names):
            outcome = f". Every number is NaN{self._remedy}"
        else:
            outcome = f". These are NaN: {', '.join(void)}" if void else ""
        if point.warnings:
            log.warning("at %s, %s%s", place, "; ".join(point.warnings), outcome)
        return np.array([name not in void for name in names])

    @property
    def _remedy(self) -> str:
        truncation = self._gauge.model.truncation
        if not truncation.fallback:
            return ""
        return f". Generators of order {truncation.generators - 2} may reach further"

    def _point(self, coupling: float, gauge: GaugeEvidence, quarks: QuarkEvidence | None) -> Point:
        scan, fermions = self._gauge, self._fermions
        reading = scan.probe.reading(gauge.probed, scan.stage.size)
        weights = gauge.weights.astype(float)
        observed = Observed(reading, gauge.curvature, weights, gauge.glueballs, gauge.windings)
        point = scan.point(observed, coupling, flow_warnings=(), diagnostics={})
        if not (fermions and quarks):
            return point
        mass = float(quarks.mass)
        flavor = fermions.flavor(quarks.minimum, quarks.base, coupling, mass, fermions.glue(point))
        link = link_energy(scan.theory, weights, coupling)
        mesons = fermions.mesons.measure(flavor, None, link, quarks.forms)
        return fermions.point(point, mass, flavor, None, mesons)


def _channel_of(name: str) -> str:
    return "pi" if name == "pi_squared" else name.partition("[")[0]


def _failure(coupling: Values, gauge: GaugeEvidence, quarks: QuarkEvidence | None) -> str | None:
    """Why there is no state to judge, if there is none."""
    if not 0 < coupling < math.inf:
        return "λ is not positive and finite"
    if quarks and not 0 <= quarks.mass < math.inf:
        return "the mass is negative or not finite"
    if not np.isfinite(gauge.weights).all():
        return "a term's coefficient is not finite"
    states = {"gauge": gauge.probed[0]} | ({"fermion": quarks.minimum.state} if quarks else {})
    for stage, state in states.items():
        if not np.isfinite(state).all():
            return f"the {stage} flow has stopped on its way: it turns singular, or runs away"
    return None
