"""From a theory and a coupling to frozen replicas, in the phase of lowest energy."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csva.analysis.estimates import Estimate
from csva.cautions import Caution
from csva.errors import OverflowedError
from csva.master.effort import LEAST_TUNING
from csva.master.model.description import Description, Phase
from csva.master.model.design import Design
from csva.master.observables.ground_state import GroundState
from csva.master.observables.series import Draw, Series, measure
from csva.master.optimise import free_energy, paths
from csva.master.optimise.pilot import Origin, pilots
from csva.master.optimise.wave_function import WaveFunctions
from csva.master.sampling.chain import next_draw
from csva.master.sampling.links import Hardware, Links
from csva.master.sampling.streams import stream_of
from csva.master.schedule import Schedule
from csva.results.truncation import describe
from csva.theory import spelling
from csva.theory.query import Query
from csva.theory.transitions import WEAK_PLAQUETTE

Tuner = WaveFunctions | free_energy.FreeEnergies
_TRIAL_DRAWS = 4
_APART = 0.02
"""Phases whose plaquettes are nearer than this are one: the known transitions jump by over 0.04."""


class Job(NamedTuple):
    """New replicas that are asked for."""

    design: Design
    coupling: float
    seed: int
    replicas: int
    precision: str
    thinning: int

    def stream(self, origin: Origin | None) -> str:
        """From all that defines the job. More replicas, or more draws, only add to fewer."""
        start = origin and [origin.coupling, float(origin.links[0, 0, 0, 0])]
        where = describe(self.design.theory, self.design.truncation)
        return stream_of(where, self.coupling, self.seed, self.precision, self.thinning, start)


class Frozen(NamedTuple):
    description: Description
    links: Links
    """From which the draws begin."""


class Side(NamedTuple):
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
    """On a few draws that are no part of the chains."""
    (description, links), theory = frozen, frozen.description.design.theory
    name, every = spelling.spell(theory.plaquettes[0]), np.arange(len(description))
    ground = GroundState(description.design, {name: Query.of(name, theory)})
    series = Series(description)
    for number in range(-_TRIAL_DRAWS, 0):
        links, chances = next_draw(hardware.workers, description, links, 0 * every + number)
        measure(Draw(description, every, number, links, chances, hardware), [ground], series)
    found = ground.reduce(series).estimates
    return Side(found["energy"], Estimate(found[name].replicas))


def _phases(job: Job, hardware: Hardware, stream: str, origin: Origin | None) -> list[Phase]:
    if not job.design.theory.hamiltonian:
        return list(map(free_energy.phase_of, paths.sides_of(job.design, job.coupling)))
    return [own.phase() for own in pilots(job.design, hardware, stream, job.coupling, origin)]


def tuned(
    job: Job,
    hardware: Hardware,
    schedule: Schedule,
    origin: Origin | None = None,
    like: Phase | None = None,
    progress: Callable[[Callable[[], Frozen]], object] = bool,
) -> tuple[Frozen, int]:
    """With the number of forces that it took. `progress` may freeze a copy after any update."""
    design, stream = job.design, job.stream(origin)
    streams = [stream_of(stream, "replica", k) for k in range(job.replicas)]
    kind = WaveFunctions if design.theory.hamiltonian else free_energy.FreeEnergies
    phases = [like] if like else _phases(job, hardware, stream, origin)
    # The choice between two phases needs errors.
    phases = phases[: 2 if job.replicas > 1 else 1]
    tuners: list[Tuner] = [kind(design, job.coupling, hardware, streams, own) for own in phases]
    kept, warnings = 0, phases[0].warnings

    def frozen(tuner: Tuner | None = None) -> Frozen:
        description, links = (tuner or tuners[kept]).frozen(job.seed, job.precision, job.thinning)
        if not all(np.isfinite(x).all() for x in (description.c, links)):
            raise OverflowedError(job.coupling)
        return Frozen(
            replace(description, phase=description.phase._replace(warnings=warnings)), links
        )

    for tuner in tuners:
        for _ in range(LEAST_TUNING):
            with schedule.lap():
                tuner.update()
    if tuners[1:]:
        sides = [_tried(frozen(tuner), hardware) for tuner in tuners]
        kept, warnings = lower_phase(*sides)
        if design.action.has_second_well:
            more = ". This action has a second well, so the true state may lie between the two"
            warnings = tuple(Caution(own.code, own + more) for own in warnings)
        if not (warnings or design.theory.hamiltonian):
            # Both ended in one phase, so take the integral that began in it.
            kept = int((abs(sides[0].plaquette.value) > WEAK_PLAQUETTE) != phases[0].ordered)
    while schedule.keeps_tuning(tuners[kept].age):
        progress(frozen)
        with schedule.lap():
            tuners[kept].update()
    return frozen(), sum(tuner.forces for tuner in tuners)
