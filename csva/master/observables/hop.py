"""The quarks of a request, with the hop that it asks for, and what they give at each mass.

A tuned hop is found after the last draw. Everything is measured at two hops round a first guess, on
the same draws and with the same noise, and is interpolated to the hop at which the quarks are as
fast as the gluons. So the noise of both speeds enters every error, replica by replica.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from csva.master.ansatz.ansatz import Ansatz
from csva.master.observables.quarks import Quarks
from csva.master.observables.series import Findings
from csva.master.quarks.lattice import QuarkLattice
from csva.master.settings import MasterSettings
from csva.options.scans import TUNED
from csva.results.units import HOP, LIGHT, QUARK_SPEED
from csva.scan.request import Request
from csva.statistics.estimates import Estimate
from csva.theory import matching
from csva.theory.channels import Channel

_SPAN = 0.24
"""Between the logarithms of the two hops."""
_SPEED_MASS = 0.3
"""Over about √σ. In 2+1 dimensions a lighter pion's speed is far noisier at weak coupling. In 3+1
the lattices are so coarse that this pion would be over a tenth slower than a light one."""
_LEAST_POWER, _MOST_POWER = 0.4, 2.2
"""Bounds on d ln v/d ln ξ, which goes from 1 for free quarks to 2 at strong coupling."""


def _one_loop_light(ansatz: Ansatz, plaquette: float | None = None) -> float:
    """The gluons' speed from one loop and this plaquette, or a rough one. On a line it is 1."""
    d, scale = ansatz.bare.dimension, ansatz.scale
    if d == 1:
        return 1
    if plaquette is None:  # From the leading order of either expansion, less a little.
        plaquette = max(min(2 / scale.coupling**2, 1 / 3), 1 - scale.coupling / 4.4)
    return scale.light * matching.speed_of_light(d, scale.coupling, plaquette)


def _first_guess(lattice: QuarkLattice) -> float:
    """About the tuned hop, from a v that joins ξ for free quarks to 4√d ξ²/λ at strong coupling."""
    free = 1 / (1 + 0.05 * min(lattice.coupling, 3) / (1 + lattice.hop_smearing))
    strong = 4 * math.sqrt(lattice.dimension) / lattice.coupling
    light = _one_loop_light(lattice.ansatz)

    def excess(hop: float) -> float:
        return 1 / math.hypot(1 / (free * hop), 1 / (strong * hop**2)) - light

    return round(scipy.optimize.brentq(excess, 1e-3, 1e3), 2)


def measures_light(ansatz: Ansatz, request: Request[MasterSettings]) -> bool:
    """Whether the gluons' speed is to be measured.

    Quarks have a speed of their own where gluons have none: on a line, and at strong coupling.
    """
    is_strong = ansatz.scale.coupling >= ansatz.action.regime.strong
    if request.masses and (is_strong or ansatz.bare.dimension == 1):
        return False
    return request.settings.speed_of_light or request.hop == TUNED


def _speed_mass(lattice: QuarkLattice, masses: Sequence[float]) -> float:
    """The quark mass of the pion that gives the speed."""
    is_noisy = lattice.dimension == 2 and lattice.ansatz.needs_projection
    return max(min(masses), round(_SPEED_MASS * lattice.scale, 4) if is_noisy else 0)


def staggered_quarks(
    ansatz: Ansatz, coupling: float, request: Request[MasterSettings]
) -> list[Quarks]:
    """For each hop, an observable for each mass, and a last one if the speed needs another mass."""
    if not request.masses:
        return []
    settings, is_tuned = request.settings, request.hop == TUNED
    lattice = QuarkLattice(ansatz, coupling, hop_smearing=settings.hop_smearing)
    if is_tuned:
        guess = _first_guess(lattice)
        hops = [guess * math.exp(side * _SPAN / 2) for side in (-1, 1)]
    else:
        hops = [float(request.hop or 1)]
    mesons: list[str | Channel] = [*request.mesons, *request.channels]
    has_speed = is_tuned or settings.speed_of_light
    speed_mass = _speed_mass(lattice, request.masses)
    quarks = [
        Quarks(lattice, mass, mesons, request.momentum, has_speed and mass == speed_mass)
        for mass in request.masses
    ]
    if has_speed and speed_mass not in request.masses:
        quarks.append(Quarks(lattice, speed_mass, [], measures_speed=True, is_auxiliary=True))
    return [
        replace(observable, lattice=replace(lattice, hop=hop), draws=settings.quark_draws)
        for hop in hops
        for observable in quarks
    ]


def _logarithm(estimate: Estimate) -> Estimate:
    value = max(estimate.value, estimate.error)
    return estimate.mapped(math.log(value), 1 / value)


def _between(low: Findings, high: Findings, weight: Estimate) -> Findings:
    """The findings at the hop that lies so far from the lower to the higher, in its logarithm."""
    share = weight.value
    nearer = high if share > 0.5 else low
    findings = nearer | Findings()
    for name, first in low.estimates.items():
        rise = high.estimates[name] - first
        # What a line leaves of a quantity that goes as the hop, or as its inverse.
        curvature = abs(share * (1 - share) * rise.value) * _SPAN / 2
        estimate = first + weight * rise.value + (rise - rise.value) * share
        findings.estimates[name] = estimate.widened(curvature, f"interpolation of {name}")
    for name, first_draws in low.histories.items():
        findings.histories[name] = first_draws + share * (high.histories[name] - first_draws)
    return findings


def _tuned(
    low: Sequence[Findings], high: Sequence[Findings], place: int, light: Estimate, hop: float
) -> list[Findings]:
    """The findings at each mass where v = c, from those at this hop and at the higher one.

    The findings at this place have the speed.
    """
    slow, fast = (_logarithm(x[place].with_biases()[QUARK_SPEED]) for x in (low, high))
    rise = min(max((fast - slow).value, _SPAN * _LEAST_POWER), _SPAN * _MOST_POWER)
    share = (_logarithm(light) - slow).value / rise
    weight = (_logarithm(light) - slow - (fast - slow - (fast - slow).value) * share) / rise
    tuned = [_between(*pair, weight) for pair in zip(low, high, strict=True)]
    value = hop * math.exp(_SPAN * share)
    tuned[place].estimates |= {QUARK_SPEED: light, HOP: weight.mapped(value, _SPAN * value)}
    del tuned[place].biases[QUARK_SPEED], tuned[place].shifts[QUARK_SPEED]
    return tuned


def at_each_mass(
    quarks: Sequence[Quarks],
    findings: Sequence[Findings],
    glue: Findings,
    plaquette: float,
    request: Request[MasterSettings],
) -> list[Findings]:
    """The quarks' findings for each mass, with the hop and the speed that all the masses share.

    Where the flux tube gives no speed of light, the hop is tuned to that of one loop.
    """
    lattice, half = quarks[0].lattice, len(quarks) // 2
    place = next((k for k, observable in enumerate(quarks) if observable.measures_speed), 0)
    ones = np.ones_like(glue.estimates["energy"].replicas)
    if request.hop == TUNED:
        light = glue.with_biases().get(LIGHT)
        if light is None or math.isnan(light.value):
            light = Estimate(_one_loop_light(lattice.ansatz, plaquette) * ones)
        findings = _tuned(findings[:half], findings[half:], place, light, lattice.hop)
    elif request.hop or request.settings.speed_of_light:
        findings[place].estimates[HOP] = Estimate(lattice.hop * ones)
    shared = Findings()
    for group, entries in vars(findings[place]).items():
        if isinstance(entries, dict):
            vars(shared)[group] = {
                name: x for name, x in entries.items() if name in (HOP, QUARK_SPEED)
            }
    return [at_one_mass | shared for at_one_mass in findings[: len(request.masses)]]
