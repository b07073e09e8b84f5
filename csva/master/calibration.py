"""The scale, the phase and the tadpole factor of an action, measured on small matrices.

They follow from the theory and the coupling, and from no seed, so that jobs can be merged.
"""

from collections.abc import Mapping
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from csva.cautions import Caution
from csva.master import forecast
from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.metadata import Phase
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.draws import chain_draws
from csva.master.hmc.links import Hardware
from csva.master.hmc.topology import plaquettes_of
from csva.master.lattice import plain_scales, scales
from csva.master.run.length import LEAST_TUNING
from csva.master.tuning import first_guesses
from csva.master.tuning.phases import Frozen, Job, Tuning
from csva.master.tuning.pilot import Pilot
from csva.theory.theories import Theory

_DRAWS = 8
_MOST_ROUNDS = 4
_SETTLED = 0.01
"""Of u₀⁴. It moves the rectangles' weight by about 1 %, and so leaves that share of their work."""


class Calibration(NamedTuple):
    theory: Theory
    """With its tadpole factor."""
    shift: float
    """The effective coupling, over that of mean field."""
    ordered: bool
    coefficients: Mapping[str, float]
    warnings: tuple[Caution, ...]

    def job(self, job: Job) -> Job:
        ansatz = ansatz_at(self.theory, job.ansatz.truncation, job.coupling, self.shift)
        return job._replace(ansatz=ansatz)

    def phase(self, job: Job, hardware: Hardware) -> Phase | None:
        """Of a calibrated job, whose pilot need not look for it. None if it must."""
        if not job.ansatz.action.is_measured(job.coupling):
            return None
        own = (job.ansatz, hardware, job.stream(None))
        if self.ordered:
            pilot = Pilot.from_guess(*own, job.coupling, self.coefficients)
        else:
            pilot = replace(Pilot.at(*own, None), may_order=False)
        return pilot.walked(job.coupling).phase()._replace(warnings=self.warnings)


def measured_plaquettes(frozen: Frozen, hardware: Hardware) -> tuple[float, float]:
    """Plain and smeared."""
    model, draws = frozen.metadata.ansatz.bare, islice(chain_draws(*frozen, hardware), _DRAWS)
    plaquettes = [plaquettes_of(hardware.workers, model, draw.links) for draw in draws]
    plain, smeared = np.mean(plaquettes, axis=0).tolist()
    return plain, smeared


def briefly_tuned(job: Job, hardware: Hardware, like: Phase | None = None) -> Frozen:
    tuning = Tuning.begun(job, hardware, like=like)
    while tuning.tuner.age < LEAST_TUNING:
        tuning.tuner.update()
    return tuning.frozen()


def _round(job: Job, hardware: Hardware, before: Calibration | None) -> tuple[Calibration, float]:
    """With how far the plaquette lies from the u₀⁴ that was used."""
    job = before.job(job) if before else job
    frozen = briefly_tuned(job, hardware, before and before.phase(job, hardware))
    metadata, action, coupling = frozen.metadata, job.ansatz.action, job.coupling
    (plaquette, smeared), shift = measured_plaquettes(frozen, hardware), 1.0
    theory = job.ansatz.theory.with_tadpole(round(plaquette, 3))
    miss = (theory.improvement.plaquette or 0) - (job.ansatz.theory.improvement.plaquette or 0)
    # Within the tolerance, the action stays the one that was measured.
    theory = theory if abs(miss) > _SETTLED else job.ansatz.theory
    d, ordered = job.ansatz.bare.dimension, metadata.phase.cold_start
    if action.is_measured(coupling):
        effective = plain_scales.coupling_for(d, smeared)
        ordered = plain_scales.plaquette_at(d, effective) > scales.gap_plaquette(d)
        shift = round(action.shift * effective / action.scale(coupling).coupling, 3)
    c = dict(zip(metadata.psi.generators, metadata.psi.c.mean(axis=0).tolist(), strict=True))
    return Calibration(theory, shift, ordered, c, metadata.phase.warnings), miss


def _from_the_plain_guess(ansatz: Ansatz, coupling: float) -> Calibration | None:
    effective = ansatz.action.scale(coupling).coupling
    plain = ansatz_at(ansatz.action.plain, ansatz.truncation, effective)
    if not (
        ansatz.action.is_measured(coupling) and (guess := first_guesses.nearest(plain, effective))
    ):
        return None
    c = {name: x * guess[0] / effective for name, x in guess[1].items()}
    return Calibration(ansatz.theory, 1, True, c, ())


def _settled(job: Job, hardware: Hardware, found: Calibration | None) -> Calibration:
    for _ in range(_MOST_ROUNDS):
        found, miss = _round(job, hardware._replace(dtype=np.float32), found)
        if abs(miss) <= _SETTLED:
            return found
    assert found
    text = f"the tadpole factor has not settled: its fourth power still moved by {miss:.2g}"
    return found._replace(warnings=(*found.warnings, Caution("not_settled", text)))


def _calibration(ansatz: Ansatz, coupling: float, hardware: Hardware) -> Calibration:
    """From the weak phase if the field stays well within it, and otherwise from both sides."""
    job = Job(ansatz, coupling, 0, forecast.CALIBRATING_REPLICAS, "float32", 1)
    if guess := _from_the_plain_guess(ansatz, coupling):
        found = _settled(job, hardware, guess)
        effective = found.job(job).ansatz.action.scale(coupling).coupling
        if first_guesses.is_weak(ansatz.theory, effective):
            return found
    return _settled(job, hardware, None)


_known: dict[tuple[Ansatz, float], Calibration] = {}


def calibrated(job: Job, hardware: Hardware) -> tuple[Job, Phase | None]:
    """The job with the design that its field calls for, and its phase if that is now known."""
    ansatz, coupling = job.ansatz, job.coupling
    if not ansatz.needs_calibration(coupling):
        return job, None
    size = min(ansatz.bare.size, plain_scales.SIZES[ansatz.bare.dimension])
    key = (ansatz_at(ansatz.theory, MasterTruncation(size), coupling), coupling)
    if key not in _known:
        _known[key] = _calibration(*key, hardware)
    job = _known[key].job(job)
    return job, _known[key].phase(job, hardware)
