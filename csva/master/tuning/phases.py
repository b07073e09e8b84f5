"""From a theory and a coupling to frozen replicas, in the phase of lowest energy."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from csva.cautions import Caution
from csva.errors import OverflowedError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata, Phase
from csva.master.hmc.draws import chain_draws
from csva.master.hmc.links import Hardware, Links
from csva.master.hmc.streams import stream_of
from csva.master.observables.ground_state import GroundState
from csva.master.observables.series import Observable, Series, measure
from csva.master.run.length import LEAST_TUNING
from csva.master.run.schedule import DrawTimes, Schedule, working_seconds
from csva.master.tuning import coupling_paths, free_energy
from csva.master.tuning.pilot import Origin, pilots
from csva.master.tuning.wave_function import WaveFunctions
from csva.results.truncation import describe
from csva.statistics.estimates import Estimate
from csva.theory import spelling
from csva.theory.query import Query
from csva.theory.transitions import WEAK_PLAQUETTE
from csva_kernels.tape.replicas import ReplicaArray

Tuner = WaveFunctions | free_energy.FreeEnergies
_TRIAL_DRAWS = 4
_APART = 0.02
"""Phases whose plaquettes are nearer than this are one: the known transitions jump by over 0.04."""


class Job(NamedTuple):
    """New replicas that are asked for."""

    ansatz: Ansatz
    seed: int
    replicas: int
    precision: str
    thinning: int

    @property
    def coupling(self) -> float:
        return self.ansatz.coupling

    def stream(self, origin: Origin | None) -> str:
        """The job's random stream, which leaves out how many replicas and draws it has."""
        start = origin and [origin.coupling, float(origin.links[0, 0, 0, 0])]
        where = describe(self.ansatz.theory, self.ansatz.truncation)
        return stream_of(where, self.coupling, self.seed, self.precision, self.thinning, start)


class Frozen(NamedTuple):
    metadata: Metadata
    links: ReplicaArray
    """From which the draws begin."""


class Side(NamedTuple):
    """What a trial run has found on one side of a transition."""

    energy: Estimate
    plaquette: Estimate


def lower_phase(usual: Side, other: Side) -> tuple[int, tuple[Caution, ...]]:
    """Which of two states to keep, and a warning if they differ.

    The other one is kept only if its energy is clearly the lower.
    """
    if not usual.plaquette.differs_from(other.plaquette, 4, _APART):
        return 0, ()
    clear = usual.energy.differs_from(other.energy, 2, 0)
    kept = int(clear and other.energy.value < usual.energy.value)
    left = (other, usual)[kept]
    text = (
        "the states that come from strong and from weak coupling disagree, as at a first-order"
        f" transition: the other has the plaquette {left.plaquette.value:.3f}, and the energy"
        f" {left.energy.value:.4f} ± {left.energy.error:.1g}, which is"
        f" {'' if clear else 'not clearly '}higher"
    )
    return kept, (Caution("phases_disagree", text),)


def _tried(frozen: Frozen, hardware: Hardware) -> Side:
    """The energy and the plaquette, from a few draws that are no part of the chains."""
    metadata, theory = frozen.metadata, frozen.metadata.ansatz.theory
    name = spelling.spell(theory.plaquettes[0])
    ground = GroundState(metadata.ansatz, {name: Query.of(name, theory)})
    series = Series(metadata)
    for draw in islice(chain_draws(*frozen, hardware, -_TRIAL_DRAWS), _TRIAL_DRAWS):
        measure(draw, [ground], series)
    estimates = ground.reduce(series).estimates
    return Side(estimates["energy"], Estimate(estimates[name].replicas))


def rehearsed(
    frozen: Frozen,
    hardware: Hardware,
    observables_of: Callable[[Metadata], list[Observable]],
    least_training: int = 0,
) -> DrawTimes:
    """The times of a training draw and of a later one, by two that are no part of the chains.

    They take only as many replicas as are worked on at once. The observables train on one draw.
    """
    workers, count = hardware.workers, len(frozen.metadata)
    few = np.arange(workers.at_once(count))
    metadata = frozen.metadata.of_replicas(few)
    series, observables = Series(metadata), observables_of(metadata)
    times = [working_seconds()]
    for draw in islice(chain_draws(metadata, workers.chosen(frozen.links, few), hardware, -2), 2):
        measure(draw, observables, series)
        times.append(working_seconds())
    training, later = np.diff(times) * -(-count // len(few))
    return DrawTimes(training, later, least_training)


def _phases(job: Job, hardware: Hardware, stream: str, origin: Origin | None) -> list[Phase]:
    if not job.ansatz.theory.hamiltonian:
        return list(map(free_energy.phase_of, coupling_paths.sides_of(job.ansatz, job.coupling)))
    return [pilot.phase() for pilot in pilots(job.ansatz, hardware, stream, job.coupling, origin)]


def _tuner_class(ansatz: Ansatz) -> type[Tuner]:
    return WaveFunctions if ansatz.theory.hamiltonian else free_energy.FreeEnergies


@dataclass
class Tuning:
    """A job's replicas while they adapt. It can be stored and resumed after any update."""

    job: Job
    tuner: Tuner
    warnings: tuple[Caution, ...]
    """Of the choice of phase."""
    forces_in_vain: int = 0
    """Those that were evaluated in the phase that was not kept."""

    @classmethod
    def begun(
        cls, job: Job, hardware: Hardware, origin: Origin | None = None, like: Phase | None = None
    ) -> "Tuning":
        """A new tuning in the given phase, or in the lowest that the pilots find."""
        ansatz, stream = job.ansatz, job.stream(origin)
        streams = [stream_of(stream, "replica", k) for k in range(job.replicas)]
        phases = [like] if like else _phases(job, hardware, stream, origin)
        # The choice between two phases needs errors.
        phases = phases[: 2 if job.replicas > 1 else 1]
        begin = _tuner_class(ansatz).begun
        tunings = [
            cls(job, begin(ansatz, hardware, streams, phase), phases[0].warnings)
            for phase in phases
        ]
        if not tunings[1:]:
            return tunings[0]
        for tuning in tunings:
            for _ in range(LEAST_TUNING):
                tuning.tuner.update()
        sides = [_tried(tuning.frozen(), hardware) for tuning in tunings]
        kept, warnings = lower_phase(*sides)
        if ansatz.action.has_second_well:
            more = ". This action has a second well, so the true state may lie between the two"
            warnings = tuple(Caution(warning.code, warning + more) for warning in warnings)
        if not (warnings or ansatz.theory.hamiltonian):
            # Both ended in one phase, so take the integral that began in it.
            kept = int((abs(sides[0].plaquette.value) > WEAK_PLAQUETTE) != phases[0].cold_start)
        return cls(job, tunings[kept].tuner, warnings, tunings[1 - kept].tuner.forces)

    @classmethod
    def resumed(cls, metadata: Metadata, links: Links, hardware: Hardware) -> "Tuning":
        """The tuning that goes on from what `frozen` gave before it had ended."""
        assert metadata.tuner
        tuner = _tuner_class(metadata.ansatz).resumed(metadata, links, hardware)
        in_vain = metadata.tuner.header["forces_in_vain"]
        job = job_like(metadata, metadata.replicas[0].seed, len(metadata))
        return cls(job, tuner, metadata.phase.warnings, in_vain)

    @property
    def forces(self) -> int:
        return self.tuner.forces + self.forces_in_vain

    def updates(
        self, schedule: Schedule, rehearse: Callable[[Frozen], DrawTimes]
    ) -> Iterator[None]:
        return schedule.updates(self.tuner.update, self.tuner.age, lambda: rehearse(self.frozen()))

    def frozen(self, resumable: bool = False) -> Frozen:
        """The replicas as they now are. The tuning may go on."""
        job, tuner = self.job, None
        metadata = self.tuner.frozen(job.seed, job.precision, job.thinning)
        if not np.isfinite(metadata.psi.c).all():
            raise OverflowedError(job.coupling)
        if resumable:
            tuner = self.tuner.pack()
            tuner.header["forces_in_vain"] = self.forces_in_vain
        phase = metadata.phase._replace(warnings=self.warnings)
        return Frozen(
            replace(metadata, ansatz=job.ansatz, phase=phase, tuner=tuner), self.tuner.links
        )


def job_like(metadata: Metadata, seed: int, replicas: int) -> Job:
    return Job(metadata.ansatz, seed, replicas, metadata.precision, metadata.thinning)
