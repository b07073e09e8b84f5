"""The warm-up's measurements, which fix a job's scale before its costly kernels are compiled.

Mean field guesses the scale of an improved action too poorly, and its tadpole factor. So those and
its phase are first calibrated on small matrices, from no seed, so that jobs can be merged. Every
action's scale is then checked on the job's own replicas.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from csva.cautions import Caution
from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.metadata import Phase
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.draws import chain_draws
from csva.master.hmc.flow_time import GradientFlow
from csva.master.hmc.links import Hardware, mean_plaquette
from csva.master.lattice import scales
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import good_size
from csva.master.run.length import LEAST_TUNING
from csva.master.tuning import first_guesses
from csva.master.tuning.phases import Job, Tuning
from csva.master.tuning.pilot import Origin, Pilot
from csva.theory.theories import Theory

REPLICAS, DRAWS = 4, 8
_MOST_ROUNDS = 4
_SETTLED = 0.01
"""Of u₀⁴. It moves the rectangles' weight by about 1 %, and so leaves that share of their work."""


class Calibration(NamedTuple):
    theory: Theory
    """With its tadpole factor."""
    flow_time: float | None
    """t₀, unless it is left to mean field."""
    measured: float
    """t₀ as it was measured, which tells the phase even where it is no physical length."""
    coefficients: Mapping[str, float]
    warnings: tuple[Caution, ...]

    def job(self, job: Job) -> Job:
        ansatz = ansatz_at(self.theory, job.ansatz.truncation, job.coupling, self.flow_time)
        return job._replace(ansatz=ansatz)

    def phase(self, job: Job, hardware: Hardware) -> Phase | None:
        """The phase of a calibrated job, or None if its pilots must look for it."""
        ansatz, stream = job.ansatz, job.stream(None)
        if not ansatz.action.is_calibrated(job.coupling):
            return None
        if self.measured > (ansatz.action.regime.weak_t0 or 0):
            pilot = Pilot.from_guess(ansatz, hardware, stream, job.coupling, self.coefficients)
        else:
            pilot = replace(Pilot.at(ansatz, hardware, stream, None), may_order=False)
        return pilot.walked(job.coupling).phase()._replace(warnings=self.warnings)


def _flow(ansatz: Ansatz) -> GradientFlow:
    """A flow that is long enough to exclude the ansatz's scale."""
    guess = max(ansatz.scale.flow_time, constants.ROUGH_T0)
    return GradientFlow(ansatz.bare, 1.5 * constants.T0_TOLERANCE * guess)


def _round(job: Job, hardware: Hardware, before: Calibration | None) -> tuple[Calibration, float]:
    """(a calibration by a short run, how far its plaquette lies from the u₀⁴ that it has used)."""
    job = before.job(job) if before else job
    tuning = Tuning.begun(job, hardware, like=before and before.phase(job, hardware))
    while tuning.tuner.age < LEAST_TUNING:
        tuning.tuner.update()
    (metadata, links), ansatz, workers = tuning.frozen(), job.ansatz, hardware.workers
    draws = [draw.links for draw in islice(chain_draws(metadata, links, hardware), DRAWS)]
    plaquette = float(np.mean([mean_plaquette(workers, ansatz, links) for links in draws]))
    theory = ansatz.theory.with_tadpole(round(plaquette, 3))
    miss = (theory.improvement.plaquette or 0) - (ansatz.theory.improvement.plaquette or 0)
    # Within the tolerance, the action stays the one that was measured.
    theory = theory if abs(miss) > _SETTLED else ansatz.theory
    flow_time, measured = None, 0.0
    if ansatz.action.is_calibrated(job.coupling):
        measured = _flow(ansatz).measured(workers, draws)
        flow_time = _flow(ansatz).revised(ansatz.action.scale(job.coupling).flow_time, measured)
    c = dict(zip(metadata.psi.generators, metadata.psi.c.mean(axis=0).tolist(), strict=True))
    return Calibration(theory, flow_time, measured, c, metadata.phase.warnings), miss


def _from_the_plain_guess(ansatz: Ansatz) -> Calibration | None:
    """A start in the weak phase, from the plain action's stored coefficients."""
    effective = ansatz.scale.coupling
    plain = ansatz_at(ansatz.action.plain, ansatz.truncation, effective)
    guess = first_guesses.nearest(plain, effective)
    if not (guess and ansatz.action.is_calibrated(ansatz.coupling)):
        return None
    c = {name: x * guess[0] / effective for name, x in guess[1].items()}
    return Calibration(ansatz.theory, None, math.inf, c, ())


def _settled(job: Job, hardware: Hardware, calibration: Calibration | None) -> Calibration:
    """The calibration after as many rounds as its tadpole factor needs."""
    for _ in range(_MOST_ROUNDS):
        calibration, miss = _round(job, hardware._replace(dtype=np.float32), calibration)
        if abs(miss) <= _SETTLED:
            return calibration
    assert calibration
    text = f"the tadpole factor has not settled: its fourth power still moved by {miss:.2g}"
    return calibration._replace(warnings=(*calibration.warnings, Caution("not_settled", text)))


def _calibration(ansatz: Ansatz, hardware: Hardware) -> Calibration:
    """A calibration from the weak phase if the field stays well within it, or from both sides."""
    job = Job(ansatz, 0, REPLICAS, "float32", 1)
    if start := _from_the_plain_guess(ansatz):
        calibration = _settled(job, hardware, start)
        edge = action_of(ansatz.action.plain).scale(ansatz.action.regime.guessed_below)
        if calibration.measured >= edge.flow_time:
            return calibration
    return _settled(job, hardware, None)


def calibration_size(ansatz: Ansatz) -> int:
    """The size of the matrices on which an action is calibrated, or 0 if it is not."""
    d, size = ansatz.bare.dimension, float(ansatz.action.regime.calibration_size)
    if ansatz.action.is_calibrated(ansatz.coupling):
        size = max(size, scales.resolving_size(d, 1.5 * ansatz.scale.flow_time))
    elif ansatz.theory.improvement.name != "tadpole":
        return 0
    return good_size(d, min(math.ceil(size), ansatz.bare.size), 1) or ansatz.bare.size


_calibrations: dict[Ansatz, Calibration] = {}


def _calibrated(job: Job, hardware: Hardware) -> tuple[Job, Phase | None]:
    """(the job with its calibrated ansatz, its phase if that is now known)."""
    if not (size := calibration_size(job.ansatz)):
        return job, None
    small = ansatz_at(job.ansatz.theory, MasterTruncation(size), job.coupling)
    if small not in _calibrations:
        _calibrations[small] = _calibration(small, hardware)
    job = _calibrations[small].job(job)
    return job, _calibrations[small].phase(job, hardware)


def _checked(tuning: Tuning, hardware: Hardware) -> Ansatz:
    """The job's ansatz, or another if the first replicas' t₀ excludes its scale."""
    ansatz, workers = tuning.job.ansatz, hardware.workers
    if ansatz.bare.dimension not in (2, 3):  # A line has no t₀, and in four it settles too slowly.
        return ansatz
    flow, guess = _flow(ansatz), ansatz.scale.flow_time
    first = np.arange(min(tuning.job.replicas, REPLICAS))
    measured = flow.measured(workers, [workers.chosen(tuning.tuner.links, first)])
    flow_time = flow.revised(guess, measured)
    modes = len(first) * flow.undamped_modes(max(flow_time, constants.ROUGH_T0))
    noise = constants.T0_NOISE / math.sqrt(modes)
    miss = math.log(max(flow_time, constants.ROUGH_T0) / max(guess, constants.ROUGH_T0))
    if abs(miss) < math.hypot(math.log(constants.T0_TOLERANCE), 4 * noise):
        return ansatz
    rounded = 2.0 ** round(math.log2(flow_time))  # So that most seeds still agree.
    return ansatz_at(ansatz.theory, ansatz.truncation, ansatz.coupling, rounded)


def warmed_up(job: Job, hardware: Hardware, origin: Origin | None = None) -> Tuning:
    """The job's thermalised replicas, with the ansatz that their scale calls for."""
    job, phase = _calibrated(job, hardware)
    tuning = Tuning.begun(job, hardware, origin, phase)
    checked = job._replace(ansatz=_checked(tuning, hardware))
    if job.ansatz.theory.hamiltonian and checked.ansatz.smearing != job.ansatz.smearing:
        return Tuning.begun(checked, hardware, origin)
    return replace(tuning, job=checked)
