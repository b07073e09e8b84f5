"""The static potential from open lines, and the string tension from its slope.

The lowest level at each length is an upper bound for an exact ψ, and of first order in its error.
The first draw only shapes the flux tube, and is left out of the mean.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from jax import Array

from csva.cautions import Caution
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.draws import Configuration, Draw
from csva.master.lattice import scales
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.statistics import biases
from csva.statistics.estimates import Estimate, Reals, pseudovalues
from csva.statistics.gevp import orthonormal
from csva.statistics.string_fit import window_for
from csva.theory import matching
from csva_kernels.gauge import lines
from csva_kernels.gauge.ansatz import TwistedModel

TRAINING = 5
"""Steps that shape the flux tube. More lower no energy."""
_TADPOLE_GROWTH = 1.06
"""1 - plaquette over its leading order, in YM3h from λ = 2.5 to 2.9, to 3 %."""
_CUT = 1e-6
"""Directions in which the lines' normalised overlap is smaller than this are rounding."""


def _lowest(forms: Reals) -> tuple[float, Reals]:
    """The lowest energy of the GEVP of these correlation matrices, and its vector."""
    columns = orthonormal(forms[0], _CUT, least=1)
    values, vectors = np.linalg.eigh(columns.T @ forms[1] @ columns)
    return values[0], columns @ vectors[:, 0]


class LineTraining(NamedTuple):
    mixture: Reals
    is_first: bool


@dataclass(frozen=True)
class StaticPotential(Observable):
    ansatz: Ansatz
    longest: int

    @cached_property
    def depths(self) -> tuple[int, ...]:
        return self.ansatz.scale.line_depths(self.ansatz.twist.box)

    @cached_property
    def model(self) -> TwistedModel:
        weight = scales.line_weight(self.ansatz.bare.dimension)
        return replace(self.ansatz.bare, smearing=(weight,) * self.depths[-1])

    def _forms(self, mixture: Reals, step: int, field: Configuration) -> Array:
        key = field.key("lines", step)
        return lines.line_forms(self.model, self.depths, self.longest, field.links, key, mixture)

    def _trained(self, draw: Draw) -> Reals:
        """The mixture of smearing depths that suits a line of about the fitted length."""
        longest = min(self.ansatz.scale.longest_line(self.ansatz.twist.box), self.longest)
        length = max(longest * 2 // 3, 2)
        alpha = np.eye(len(self.depths))[len(self.depths) // 2 - 1]
        for k in range(TRAINING):
            forms = draw.map(partial(self._forms, alpha, k))[:, length - 1].mean(axis=0)
            if not np.isfinite(forms).all():
                return np.full_like(alpha, np.nan)
            best, norm = _lowest(forms)[1], forms[0] @ alpha
            change = best * (alpha @ norm) / (best @ norm) - alpha
            # The trial states are linear in the change, which is trusted while it is the smaller.
            size = math.sqrt(max(change @ forms[0] @ change, 0) / (alpha @ norm))
            alpha = alpha + min(1, 3 / (k + 1)) * change / length / max(size, 1)
            alpha /= alpha.sum()
        return alpha

    def mixture(self, series: Series) -> Reals:
        return series.trained["mixture"][0]

    def train(self, draw: Draw, earlier: Series) -> LineTraining:
        if earlier.length:
            return LineTraining(self.mixture(earlier), False)
        return LineTraining(self._trained(draw), True)

    def measure(self, training: LineTraining, field: Configuration) -> Readings:
        return {} if training.is_first else {"forms": self._forms(training.mixture, 0, field)}

    def record(self, training: LineTraining, readings: Readings, draw: Draw) -> Sample:
        alpha = training.mixture
        if training.is_first:
            return Sample(trained={"mixture": np.tile(alpha, (len(draw.present), 1))})
        return Sample({"line": alpha @ readings["forms"] @ alpha}, {"lines": readings["forms"]})

    def reduce(self, series: Series, projected: Reals | None = None) -> Findings:
        """The potential and σ. `projected` has pseudovalues of V, with NaN where unresolved."""
        metadata, findings = series.metadata, Findings()

        def energies(forms: Reals) -> Reals:
            return metadata.unit * np.array([_lowest(of_length)[0] for of_length in forms])

        bounds, line = pseudovalues(series.means("lines"), energies), series.history("line")
        history = metadata.unit * line[..., 1] / line[..., 0]
        d, scale = self.ansatz.bare.dimension, metadata.scale
        window = window_for(bounds, d, scale.light)
        # Lüscher's term is proportional to c. In 2+1 dimensions that moves √σ by under 0.3 %.
        if window.luescher and d == 3:
            plaquette = 1 - _TADPOLE_GROWTH * matching.tadpole(d) * scale.coupling
            speed = matching.speed_of_light(d, scale.coupling, plaquette)
            window = window._replace(luescher=speed * window.luescher)
        if window.is_short:
            text = f"lines of {self.longest} sites are too short for the string tension"
            findings.warnings.append(
                Caution("lines_too_short", f"{text}: raise the matrix size", ["string_tension"])
            )
        potentials, tension = bounds, window.tension(bounds, bounds)
        share = 2 * biases.UNPROJECTED_TENSION if self.ansatz.needs_projection else 0
        bias = share * abs(tension.value)
        if projected is not None:
            potentials, reach = projected, int(np.cumprod(np.isfinite(projected[0])).sum())
            unprojected, fitted = tension.value, min(window.last, reach)
            if fitted > window.first:
                window = window._replace(last=fitted)
                unprojected = float(window.slopes(bounds).mean())
                tension = window.tension(projected, bounds)
                bias = biases.projected(2 * tension.value, unprojected - tension.value)
            else:
                text = f"projection resolves the potential only up to R = {reach}"
                advice = "so the string tension is not projected: raise the budget"
                findings.warnings.append(
                    Caution("unresolved_potential", f"{text}, {advice}", ["string_tension"])
                )
            findings.shifts["string_tension"] = unprojected - tension.value
        for k, column in enumerate(potentials.T):
            findings.add(f"potential {k + 1}", Estimate(column), history[..., k])
        findings.add("string_tension", tension, window.slopes(history))
        if bias:
            findings.biases = {f"potential {R}": R * bias for R in range(1, self.longest + 1)}
            findings.follows = dict.fromkeys(findings.biases, "string_tension")
            findings.biases["string_tension"] = bias
        return findings
