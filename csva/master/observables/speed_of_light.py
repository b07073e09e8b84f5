"""The speed of light c, from the flux tube: y sites are as far as the time y/c.

Two lines along x are parted either along y or in imaginary time. Lengthening them costs the energy
of a static pair that lies so far apart, which cannot depend on the direction. This is Klassen's
method (hep-lat/9803010). What free gluons make of it, through the lattice's errors, is divided out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from csva.cautions import Caution
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.draws import Configuration, Draw
from csva.master.lattice.action import action_of
from csva.master.lattice.free_field import sideways_logs
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.statistics.autocorrelation import with_scatter_of_draws
from csva.statistics.estimates import Estimate, Reals, linearised, pseudovalues
from csva.theory import matching
from csva_kernels.gauge import langevin, sideways, stacks
from csva_kernels.gauge.ansatz import TwistedModel

NAME = "speed_of_light"
LENGTHS, LAGS = (1, 3), 6
_DISTANCES = np.array([1, 2])
"""The second gives c. At 3 the loops are too small, in 3+1 dimensions, to give it to 5 %."""
_SMEARING = (0.4,) * 5


def speeds(in_space: Reals, in_time: Reals, times: Reals) -> Reals:
    """The speed at each distance, from what lengthening costs in space and at these times."""
    fine = np.linspace(0, times[-1], 1001)
    costs = np.maximum.accumulate(scipy.interpolate.CubicSpline(times, in_time)(fine))
    return _DISTANCES / np.maximum(np.interp(in_space, costs, fine), fine[1])


@dataclass(frozen=True)
class SpeedOfLight(Observable):
    ansatz: Ansatz
    coupling: float

    @cached_property
    def model(self) -> TwistedModel:
        bare = self.ansatz.bare
        return replace(bare, smearing=_SMEARING) if bare.dimension > 2 else bare

    @cached_property
    def lag(self) -> tuple[float, int]:
        """The time and the Langevin steps between two lines. Light goes about 0.6 sites in it."""
        scale, step = self.ansatz.scale, self.ansatz.scale.langevin_step
        steps = round(0.6 / matching.speed_of_light(scale.dimension, min(scale.coupling, 3)) / step)
        return steps * step / scale.light, steps

    @cached_property
    def _errors(self) -> Reals:
        """What the method finds for free gluons, over their speed."""
        theory = self.ansatz.theory.with_tadpole(1)
        speed = action_of(theory).stiffness() ** 0.5
        times = 0.6 / speed * np.arange(LAGS + 1)
        short, long = (
            sideways_logs(theory, self.model.smearing, R, _DISTANCES, times) for R in LENGTHS
        )
        return speeds(long[0] - short[0], long[1] - short[1], times) / speed

    @property
    def _uniform_cost(self) -> float:
        """The cost in a unit of time of the free gluon of no momentum, which SU(K) lacks."""
        weights = self.ansatz.theory.improvement.weights
        share = (
            (weights.electric + weights.neighbour) * self.coupling / 4 / self.ansatz.bare.size**2
        )
        return (LENGTHS[1] ** 2 - LENGTHS[0] ** 2) * share

    def measure(self, training: None, field: Configuration) -> Readings:
        (time, steps), state = self.lag, self.ansatz.model()
        h = time / steps * (self.ansatz.theory.kinetic_coefficient * self.coupling) / state.size
        links, no_tangents, lines, in_space = field.links, stacks.zeros(0, field.links), [], []
        # One step puts the first time at the same place within a step as the others.
        for k, count in enumerate([1] + [steps] * LAGS):
            links, _, observed, _ = langevin.evolved(
                state, links, field.weights, field.key(NAME, k), no_tangents, h, count
            )
            line, loops = sideways.lines_and_loops(
                self.model, LENGTHS, int(_DISTANCES[-1]), observed
            )
            lines.append(line)
            in_space.append(loops)
        return {"in_space": in_space, "in_time": sideways.loops_in_time(lines)}

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        in_space = np.mean(readings["in_space"], axis=0)[..., 1:]
        in_time = [readings["in_time"].diagonal(lag, 2, 3).mean(axis=-1) for lag in range(LAGS + 1)]
        loops = np.concatenate([in_space, np.stack(in_time, -1)], -1)
        return Sample({NAME: loops.reshape(len(loops), -1)})

    def reduce(self, series: Series) -> Findings:
        history, findings = series.history(NAME), Findings()
        times = self.lag[0] * np.arange(LAGS + 1, dtype=np.float64)

        def raw(loops: Reals, uniform: float = self._uniform_cost) -> Reals:
            short, long = np.log(np.maximum(loops, 1e-9)).reshape(2, -1)
            in_space, in_time = np.split(short - long, [len(_DISTANCES)])
            return speeds(in_space, in_time + uniform * times, times)

        means = series.replica_means(history)
        near, far = (pseudovalues(means, raw) / self._errors).T
        draws = linearised(history, lambda loops: raw(loops)[1] / self._errors[1])
        findings.add(NAME, with_scatter_of_draws(Estimate(far), draws), draws)
        speed, gapped = raw(means.mean(axis=0))[1], raw(means.mean(axis=0), 0)[1]
        # The lattice's errors fall as the square of the distance. A gap damps the uniform mode.
        findings.biases[NAME] = float(np.hypot(np.mean(near - far) / 3, (speed - gapped) / 2))
        is_reached = speed > 1.001 * _DISTANCES[1] / times[-1]
        if not (is_reached and series.metadata.phase.cold_start):
            text = (
                "no speed of light is found: it needs the weak phase, and loops clear of the noise"
            )
            findings.estimates[NAME], findings.biases = Estimate(np.full_like(far, np.nan)), {}
            findings.warnings.append(Caution("unresolved_potential", text, [NAME]))
        return findings
