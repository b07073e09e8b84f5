"""Meson masses from the fall of Euclidean correlators, with Wilson quarks of one bare mass."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from csva.cautions import Caution
from csva.master.hmc.draws import Configuration, Draw
from csva.master.observables.quarks import level_doubts, pion_doubts
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.master.quarks.wilson import WilsonLattice
from csva.statistics import biases
from csva.statistics.autocorrelation import with_scatter_of_draws
from csva.statistics.estimates import Estimate, Reals, linearised, pseudovalues
from csva_kernels.fermions import wilson

MOST_TERMS = 2000
_WINDOW = (0.55, 0.8)
"""Over half the period, the two times whose ratio gives a mass: 1.4/√σ and 2.1/√σ."""
_FLOOR = 1e-8
"""The least share of its first value at which a correlator is clear of float32's rounding."""
_CONFINING_BOX = 3
"""Times √σ. At 2.3, in four dimensions, the ρ is as light as the pion."""
_OF_SIZE = 2
"""Over K², how far a mass lies above its exact value at infinite coupling."""
_OF_RESIDUAL = 0.2
"""Times the solver's residual, how far a mass lies from that of a much longer series."""
_SETTLING = 400
"""In four dimensions the smeared plaquette's deficit still grows over the first hundred."""


def window_of(pion: Reals) -> tuple[int, int, int]:
    """The time one step before the fitted window, and its two ends. Heavy quarks end it sooner."""
    early, late = (round(share * (len(pion) - 1)) for share in _WINDOW)
    late = min(late, max(int(np.cumprod(pion > _FLOOR * pion[0]).sum()) - 1, 2))
    early = min(early, late - 1)
    return max(2 * early - late, min(early - 1, 1)), early, late


def effective_mass(correlator: Reals, early: int, late: int) -> float:
    """The mass of the cosh through these two times. The last time is half the period."""
    half, signed = len(correlator) - 1, correlator * np.sign(correlator[early])
    fall = math.log(max(signed[early], 1e-300) / max(signed[late], 1e-9 * signed[early], 1e-300))
    mass = 10.0
    for _ in range(100):  # A contraction, from above.
        images = np.log1p(np.exp(-2 * mass * (half - np.array([early, late]))))
        mass = max((fall - images[0] + images[1]) / (late - early), 0)
    return mass


@dataclass(frozen=True)
class WilsonQuarks(Observable):
    lattice: WilsonLattice
    masses: tuple[float, ...]
    """One solve serves all of these, and is made by the lightest."""
    mass: float
    mesons: Sequence[str]

    @property
    def is_solving(self) -> bool:
        return self.mass == min(self.masses)

    @property
    def usual_terms(self) -> float:
        """For pricing a run. Light quarks take longer."""
        return 60 / self.lattice.scale if self.mass < 0 else 40

    def measure(self, training: None, field: Configuration) -> Readings:
        if not self.is_solving:
            return {}
        lattice, masses = self.lattice, np.array(self.masses)
        overlaps, residuals = wilson.propagators(
            lattice.model,
            lattice.shape,
            lattice.spreading,
            field.links,
            field.key("wilson"),
            lattice.hops,
            masses,
            MOST_TERMS,
        )
        return {"overlaps": overlaps, "residuals": residuals}

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        if not self.is_solving:
            return Sample()
        overlaps, names = readings["overlaps"], ("pi", *self.mesons)
        correlators = {f"correlator {n}": self.lattice.correlator(n, overlaps) for n in names}
        return Sample(correlators | {"residuals": readings["residuals"]})

    def _history(self, series: Series, name: str) -> Reals:
        return series.history(name)[:, :, self.masses.index(self.mass)]

    def reduce(self, series: Series) -> Findings:
        findings = Findings()
        pion = np.nanmean(self._history(series, "correlator pi"), axis=(0, 1))
        before, early, late = window_of(pion)
        pion_mass = effective_mass(pion, early, late)
        residual = float(np.nanmax(self._history(series, "residuals")))

        def masses(correlator: Reals) -> Reals:
            windows = (early, late), (before, early)
            return np.array([effective_mass(correlator, *window) for window in windows])

        for name in self.mesons:
            history = self._history(series, f"correlator {name}")
            in_window, sooner = pseudovalues(series.replica_means(history), masses).T
            draws = linearised(history, lambda correlator: masses(correlator)[0])
            level = with_scatter_of_draws(Estimate(in_window), draws)
            shift = Estimate(sooner - in_window)
            findings.add(name, level, draws)
            findings.shifts[name] = shift.value
            findings.biases[name] = self._bias(level.value, shift.value, pion_mass, residual)
            findings.warnings += level_doubts(name, level.value, level**2, shift, "with time")
        if "pi" in self.mesons:
            level, bias = findings.estimates["pi"], findings.biases["pi"]
            findings.estimates["pi_squared"] = level**2
            findings.mixing["pi_squared"] = findings.mixing["pi"]
            findings.biases["pi_squared"] = bias * max(2 * level.value, bias)
            findings.follows["pi_squared"] = "pi"
        findings.warnings += pion_doubts(pion_mass, self.lattice.ansatz.twist.box)
        findings.warnings += self._doubts(series, residual)
        return findings

    def _bias(self, mass: float, shift: float, pion_mass: float, residual: float) -> float:
        """What excited states, the matrix size, the box and the solver leave in a meson's mass.

        A quark that winds round the box costs half the pion's mass at each step, and a box that
        confines it suppresses it further. The powers were set against larger boxes.
        """
        lattice, box = self.lattice, self.lattice.ansatz.twist.box
        unconfined = (_CONFINING_BOX / (box * lattice.root_tension)) ** 2
        return math.hypot(
            biases.left_share(1) * shift,
            _OF_SIZE / lattice.ansatz.bare.size**2,
            unconfined * math.exp(-pion_mass * box / 2) * max(mass, lattice.scale),
            _OF_RESIDUAL * residual,
        )

    def _doubts(self, series: Series, residual: float) -> Iterator[Caution]:
        lattice, metadata = self.lattice, series.metadata
        if residual > wilson.TOLERANCE:
            text = "the quarks' solver has not converged, as at or past the critical mass"
            yield Caution("solver_not_converged", f"{text}: raise the mass")
        if (width := lattice.ansatz.twist.box * lattice.root_tension) < _CONFINING_BOX:
            text = f"the box is {width:.1f}/√σ across, too small to confine quarks"
            yield Caution("box_too_small", f"{text}: raise the matrix size")
        is_slow = lattice.dimension == 4 and metadata.phase.cold_start
        if is_slow and metadata.thinning * series.length < _SETTLING:
            text = f"long distances need {_SETTLING} trajectories here, to leave the ordered start"
            yield Caution("not_settled", f"{text}: use `csva sample` with --thin {_SETTLING // 4}")
