"""The speed of light c, from the scalar glueball's dispersion: ω²(p) = m² + c²p².

One combination of generators is projected at rest and at a small momentum, on the same links and
with the same noise. So the difference is about as precise, for its size, as either energy.
"""

from dataclasses import dataclass, replace

import numpy as np

from csva.analysis import biases
from csva.analysis.eigenproblems import root
from csva.analysis.estimates import Estimate, Reals, linearised, pseudovalues
from csva.cautions import Caution
from csva.master.model import scales
from csva.master.observables.glueballs import Glueballs, sampled_forms, trials_of
from csva.master.observables.moving import falling_forms
from csva.master.observables.plateaus import squares_of
from csva.master.observables.projection import interval_of, pruned
from csva.master.observables.series import Draw, Findings, Sample, Series

NAME = "speed_of_light"


@dataclass(frozen=True)
class Light:
    glueballs: Glueballs
    coupling: float

    @property
    def momentum(self) -> float:
        design = self.glueballs.design
        return scales.small_momentum(design.bare.dimension, design.action.scale(self.coupling)[0])

    def _forms(self, draw: Draw, series: Series, p: float) -> Reals:
        """[replica, form], as `squares_of` takes them."""
        design, dtype = self.glueballs.design, draw.hardware.dtype
        basis = design.basis(design.is_wide(design.scalar))
        vector = self.glueballs.combinations(series, design.scalar)[0]
        weights = np.tensordot(vector, design.generators(design.scalar).weights, 1)
        momentum = (p, *[0.0] * (design.bare.dimension - 1))
        weights = (basis.wave(momentum) * weights)[None, : 1 + bool(p)]
        model = replace(design.spectral_model(design.scalar), momentum=momentum)
        trials = trials_of(dtype, [design.scalar], weights, 1)
        G, M, D = sampled_forms(draw, model, trials, 0, NAME)[..., 0, 0].T
        model, weights = pruned(model, weights)
        forms = falling_forms(draw, [(model, trials_of(dtype, [design.scalar], weights, 1))])[0]
        return np.column_stack([D, G, M, forms.reshape(len(forms), -1)])

    def sample(self, draw: Draw, earlier: Series) -> Sample:
        if earlier.length < self.glueballs.whole:
            return Sample()
        return Sample(
            {NAME: np.stack([self._forms(draw, earlier, p) for p in (0, self.momentum)], 1)}
        )

    def reduce(self, series: Series) -> Findings:
        reach, history, found = (
            interval_of(series.description)[0] / 2,
            series.history(NAME),
            Findings(),
        )

        def squares(forms: Reals) -> Reals:
            """c² at each half of the interval."""
            rest, moving = (squares_of(reach, own[:, None, None])[:, 0] for own in forms)
            return (moving - rest) / self.momentum**2

        every = pseudovalues(series.replica_means(history), squares).T
        first, light = root(Estimate(every[0])), root(Estimate(every[-1]))

        def last(forms: Reals) -> float:
            return float(max(squares(forms.reshape(2, -1))[-1], 1e-12) ** 0.5)

        found.add(NAME, light, linearised(history.reshape(*history.shape[:2], -1), last))
        found.shifts[NAME] = first.value - light.value
        found.biases[NAME] = biases.projected(light.value, found.shifts[NAME])
        if not Estimate(every[-1]).value > 2 * Estimate(every[-1]).error:
            text = f"the {NAME} is lost in the noise: raise the budget"
            found.warnings.append(Caution("unresolved_level", text))
        return found
