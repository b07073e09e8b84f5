"""A forecast of a run's time, from the products in one force and from one timed tape.

It plans a study, shares a budget among couplings, and says at once that a request is out of reach.
Every kernel costs a nearly fixed number of the forces of its model. Within a coupling the
`schedule` goes by measured times, and no number depends on either.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from csva.master import calibration
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.links import Hardware, first_links
from csva.master.observables import projection
from csva.master.observables.glueballs import TRAINING_NOISES, later_noises, least_training
from csva.master.observables.hop import measures_light
from csva.master.observables.quarks import Quarks
from csva.master.observables.shares import glue_channels, is_projected, quarks_for
from csva.master.observables.wilson import WilsonQuarks
from csva.master.quarks.fat_links import TRAINING as SEA_TRAINING
from csva.master.run.length import LEAST_SAMPLES, LEAST_TUNING, RunLength, training_draws
from csva.master.settings import MasterSettings
from csva.master.tuning import coupling_paths, free_energy, pilot, wave_function
from csva.scan.request import Request
from csva.theory.channels import Channel
from csva_kernels.gauge import hmc
from csva_kernels.tape import serial

_GRADIENT, _ENERGY, _RESPONSES, _LIGHT = 8, 6, 16, 50
"""In forces, as the tapes of YM2h and YM3h have them: the tuning's gradient, the electric energy,
a copy's responses in one interval, and the speed of light."""
_WALK = 16
"""The updates of a pilot's walkers, with their metrics. A first-order transition takes thrice."""
_OVERHEAD = 1.45
"""Real tapes against the timed one: they miss the cache, and mix loops between their stages."""
_COMPILING = {"serial": 1.8, "direct": 5.0}
"""Seconds for one kernel, by executor, on the processor of docs/reference/performance.md."""
_TIMING = 0.15
"""Seconds that the timed tape is given."""
_SLOWEST = 1e10
"""Flop/s, below which no machine runs."""


class Costs(NamedTuple):
    """Products for each replica. They are the same on every machine."""

    fixed: float
    """The calibration, the pilot, and thermalising."""
    update: float
    draw: float
    """With all that every draw measures."""
    training: float = 0
    """What a training draw adds, which samples every generator."""
    later: float = 0
    """And what the others add."""
    least_training: int = 0
    kernels: float = 5.5
    """How many are compiled."""

    def of(self, run_length: RunLength) -> float:
        first = training_draws(run_length.tuning, self.least_training)
        later = max(run_length.samples - first, LEAST_SAMPLES - 1)
        drawing = first * (self.draw + self.training) + later * (self.draw + self.later)
        return self.fixed + run_length.tuning * self.update + drawing

    @property
    def least(self) -> float:
        return self.of(RunLength(LEAST_TUNING, LEAST_SAMPLES))

    def compiling(self, hardware: Hardware) -> float:
        """The seconds of compiling, the first time that an ansatz is used."""
        return _COMPILING[hardware.workers.executor] * self.kernels


def may_be_long(products: float, ansatz: Ansatz, replicas: int) -> bool:
    """Whether so many products in each replica could take a day, and are worth a `pace`."""
    return products * replicas * 6 * max(ansatz.bare.size, 40) ** 3 > _SLOWEST * 86_400


def pace(ansatz: Ansatz, hardware: Hardware, replicas: int) -> float:
    """Seconds for one product in every replica, as this machine is now."""
    workers, model = hardware.workers, ansatz.bare
    steps = np.random.default_rng(0).integers(0, 2 * model.dimension, (12, 64), np.uint8)
    sums = (tuple((path.tobytes(), 1.0) for path in steps),)
    at_once = workers.at_once(replicas)
    links = workers.upload(first_links(ansatz, ["pace"] * at_once, True, hardware.dtype))
    times = [0.0]
    while len(times) < 4 or workers.agreed(sum(times[2:])) < _TIMING:
        began = time.perf_counter()
        workers.map(hmc.loops, (model, sums), (links,))
        times.append(time.perf_counter() - began)
    instructions = len(serial.listing_of(hmc.loops_tape(model, sums)).stages[0].places)
    seconds = float(np.median(times[2:])) * math.ceil(replicas / at_once)
    return workers.agreed(_OVERHEAD * seconds / instructions)


def quark_products(quarks: Quarks | WilsonQuarks) -> tuple[float, float]:
    """The products of the sea and of its mesons. A hop takes four real ones, and a tape's three."""
    if isinstance(quarks, WilsonQuarks):
        hops = 4 * quarks.lattice.dimension * math.prod(quarks.lattice.shape)
        return 0, 4 / 3 * hops * quarks.usual_terms if quarks.is_solving else 0
    lattice = quarks.lattice
    column = 4 / 3 * 2 * lattice.dimension * lattice.spins * quarks.seas.degree
    return 3 * column, 0.7 * column * quarks.meson_columns


def ensemble_costs(ansatz: Ansatz, thinning: int, replicas: int) -> Costs:
    """The costs of tuning and sampling, with nothing measured."""
    coupling, action = ansatz.coupling, ansatz.action
    if not ansatz.theory.hamiltonian:
        forces = 1.3 * (free_energy.md_steps_of(ansatz, coupling) + 1)
        trajectory = forces * hmc.force_products(ansatz.bare)
        update = (coupling_paths.nodes_of(action) + 1) * trajectory
        sides = len(coupling_paths.sides_of(ansatz, coupling))
        updates = sides * free_energy.SETTLING + (sides - 1.0) * LEAST_TUNING
    else:
        force = hmc.force_products(ansatz.model())
        trajectory = (wave_function.md_steps_of(ansatz) + 1) * force
        update, walk = trajectory + _GRADIENT * force, _WALK * pilot.WALKERS / replicas
        is_near = pilot.transition_window(ansatz, coupling) and not action.is_surely_weak(coupling)
        has_sides = is_near or pilot.may_trap(ansatz, coupling)
        updates = 2 * LEAST_TUNING + 6 * walk if has_sides else 2.5 + walk
    if size := calibration.calibration_size(ansatz):
        rounds = 2 if ansatz.theory.improvement.name == "tadpole" else 1
        small = updates + rounds * (LEAST_TUNING + calibration.DRAWS / 2)
        # Small products are less efficient. The job's own pilot then knows its phase.
        share = calibration.REPLICAS / replicas * (size / ansatz.bare.size) ** 2.5
        updates = share * small + min(updates, LEAST_TUNING)
    return Costs(updates * update, update, thinning * trajectory)


def _moments(ansatz: Ansatz, channel: Channel, generators: int, noises: int) -> float:
    """The products in one sample of so many generators' moments."""
    model = ansatz.spectral_model(channel)
    forces = 2.4 + 6.2 * generators + (noises * (0.7 + 1.35 * generators) if model.smooth else 0)
    return forces * hmc.force_products(model)


def _projection(ansatz: Ansatz, channels: list[Channel], settings: MasterSettings) -> float:
    """The products in one draw's Langevin evolution, and in its responses."""
    force, levels = hmc.force_products(ansatz.model()), settings.project_levels
    evolution = (2 * ansatz.scale.langevin_steps + 4) * force
    if ansatz.momentum and channels:  # A moving tangent costs nearly four copies.
        return settings.project_intervals * evolution * (1.5 + 5 * levels * len(channels))
    interval = evolution * (1 + levels * len(channels))
    for group in ansatz.grouped(channels):
        responses = _RESPONSES * hmc.force_products(ansatz.spectral_model(group[0]))
        interval += (1 + levels * len(group)) * responses
    return projection.TANGENTS * settings.project_intervals * interval


def with_measurements(costs: Costs, ansatz: Ansatz, request: Request[MasterSettings]) -> Costs:
    """These costs of an ensemble, with those of measuring what the request asks for."""
    settings, quarks = request.settings, quarks_for(ansatz, ansatz.coupling, request)
    sea = sum(quark_products(observable)[0] for observable in quarks)
    draw = costs.draw + sum(sum(quark_products(observable)) for observable in quarks)
    if not ansatz.theory.hamiltonian:
        return costs._replace(draw=draw, kernels=costs.kernels + (2 if quarks else 0))
    channels, projected = glue_channels(ansatz, request), is_projected(ansatz, request)
    groups, force = ansatz.grouped(channels), hmc.force_products(ansatz.model())
    draw += _ENERGY * force
    kernels = costs.kernels + 1.5 * len(groups)
    kernels += 3 * len({x.seas.degree for x in quarks if isinstance(x, Quarks)})
    if settings.potential:  # Its lines take about half a force for each step of their smearing.
        draw += 0.4 * ansatz.scale.line_depths(ansatz.twist.box)[-1] * force
        kernels += 1
    if measures_light(ansatz, request):
        draw, kernels = draw + _LIGHT * force, kernels + 2
    training = sum(
        _moments(ansatz, c, len(ansatz.generators(c)), TRAINING_NOISES) for c in channels
    )
    levels, noises = settings.project_levels, later_noises(projected)
    later = sum(_moments(ansatz, group[0], levels * len(group), noises) for group in groups)
    if projected:
        later += _projection(ansatz, channels, settings)
        kernels += 1.5 + len(groups)
    fixed, least = costs.fixed + SEA_TRAINING * sea, least_training(ansatz) if channels else 0
    return Costs(fixed, costs.update, draw, training, later, least, kernels)
