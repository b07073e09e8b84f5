"""A forecast of a run's time, from the products on its tapes and from one timed tape.

It plans a study, shares a budget among couplings, and says at once that a request is out of reach.
Within a coupling the `schedule` goes by measured times, and no number depends on either.
"""

import math
import time
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from csva.master import calibration
from csva.master.ansatz.ansatz import Ansatz
from csva.master.constants import THERMALISATION
from csva.master.hmc.links import Hardware, first_links
from csva.master.observables import ground_state, projection, speed_of_light
from csva.master.observables.glueballs import TRAINING_NOISES, later_noises, least_training
from csva.master.observables.quarks import TRAINING as SEA_TRAINING
from csva.master.observables.quarks import Quarks
from csva.master.observables.shares import (
    glue_channels,
    glue_words,
    is_projected,
    quarks_for,
    static_potential_for,
)
from csva.master.observables.static_potential import TRAINING, StaticPotential
from csva.master.observables.wilson import WilsonQuarks
from csva.master.quarks.generators import GENERATORS
from csva.master.run.length import LEAST_SAMPLES, LEAST_TUNING, RunLength, training_draws
from csva.master.settings import MasterSettings
from csva.master.tuning import coupling_paths, first_guesses, free_energy, pilot, wave_function
from csva.scan.request import Request
from csva.theory.channels import Channel
from csva_kernels.gauge import differences, energies, hmc, moments, moving, variations
from csva_kernels.gauge.lines import lines_tape, mixing_tape, strings_tape
from csva_kernels.tape import serial
from csva_kernels.tape.stages import Tape

_OVERHEAD = 1.45
"""Real tapes against the timed one: they miss the cache, and mix loops between their stages."""
_COMPILING = {"serial": 1.8, "direct": 5.0}
"""Seconds for one kernel, by executor, on the processor of docs/reference/performance.md."""
_TUNING_KERNELS = 4
_TIMING = 0.15
"""Seconds that the timed tape is given."""
_SLOWEST = 1e10
"""Flop/s, below which no machine runs."""


class Costs(NamedTuple):
    """Products for each replica. They are the same on every machine."""

    fixed: float
    """The pilot, and thermalising."""
    update: float
    draw: float
    """With all that every draw measures."""
    first_pass: float = 0
    """What a draw adds if it samples every generator."""
    later: float = 0
    """And what the others add."""
    least_training: int = 0
    kernels: float = _TUNING_KERNELS
    """How many are compiled."""

    def of(self, run_length: RunLength) -> float:
        first = training_draws(run_length.tuning, self.least_training)
        later = max(run_length.samples - first, LEAST_SAMPLES - 1)
        drawing = first * (self.draw + self.first_pass) + later * (self.draw + self.later)
        return self.fixed + run_length.tuning * self.update + drawing

    @property
    def least(self) -> float:
        return self.of(RunLength(LEAST_TUNING, LEAST_SAMPLES))

    def compiling(self, hardware: Hardware) -> float:
        """Seconds, the first time that a design is used."""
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
    instructions = len(serial.program_of(hmc.loops_tape(model, sums)).stages[0].places)
    seconds = float(np.median(times[2:])) * math.ceil(replicas / at_once)
    return workers.agreed(_OVERHEAD * seconds / instructions)


def _products(tape: Tape, repeats: int = 1, shared: int = 0) -> int:
    """With the stages after the shared ones repeated."""
    counts = [stage.products for stage in tape.stages]
    return sum(counts[:shared]) + repeats * sum(counts[shared:])


def _gradient(ansatz: Ansatz) -> int:
    tape = variations.gradient_tape(ansatz.model())
    local = sum(tape.stages[k].products for k in variations.LOCAL_STAGES)
    return _products(tape) - local * ansatz.is_strong


def spectral_products(ansatz: Ansatz, channel: Channel, count: int, noises: int) -> int:
    """For one sample of so many generators."""
    model = ansatz.spectral_model(channel)
    tape = moments.moments_tape(model, len(ansatz.model().loops))
    products = _products(tape, count, moments.SHARED_STAGES)
    if model.smooth:
        fields = differences.fields_tape(model, False)
        products += 2 * noises * _products(fields, count, differences.SHARED_STAGES)
    return products


def _interval(
    ansatz: Ansatz,
    channels: list[Channel],
    levels: int,
    lines: StaticPotential | None,
    coupling: float,
) -> int:
    model, forces = ansatz.model(), 2 * ansatz.scale.langevin_steps + 4
    count = (1 + levels * len(channels)) * _products(hmc.trajectory_tape(model), forces)
    for group in ansatz.grouped(channels):
        own = projection.pruned(ansatz.spectral_model(group[0]), ansatz.generators(group[0]).parts)
        values = hmc.trajectory_tape(own[0]).stages[1].products + 2 * len(own[0].loops)
        count += (1 + levels * len(group)) * (sum(projection.NOISES) + 14 + 4 * levels) * values
    if lines:
        count += _products(mixing_tape(lines.model, lines.depths))
        count += (projection.LAGS + 1) * _products(strings_tape(lines.model, lines.longest))
    return count


def _moving(ansatz: Ansatz, count: int, intervals: int, coupling: float) -> int:
    """The diffusion of so many tangents with a momentum. Their overlaps cost little beside it."""
    assert ansatz.momentum
    model = replace(ansatz.model(), momentum=ansatz.momentum.components)
    half = ansatz.scale.langevin_steps // 2
    forces = 2 * ((2 * intervals + 1) * half + 1)
    return forces * _products(moving.force_tape(model), count, moving.SHARED_STAGES)


def quark_products(quarks: Quarks | WilsonQuarks) -> tuple[float, float]:
    """For the sea and for its mesons. A hop takes four real products where a tape takes three."""
    if isinstance(quarks, WilsonQuarks):
        hops = 4 * quarks.lattice.dimension * math.prod(quarks.lattice.shape)
        return 0, 4 / 3 * hops * quarks.usual_terms * quarks.is_solving
    lattice, meson_columns = quarks.lattice, 12 + 4 * GENERATORS * len(quarks.mesons)
    column = 4 / 3 * 2 * lattice.dimension * lattice.spins * quarks.seas.degree
    return 3 * column, 0.7 * column * meson_columns * bool(quarks.mesons)


def ensemble_costs(
    ansatz: Ansatz, route: tuple[float, float], thinning: int, replicas: int
) -> Costs:
    """With nothing measured, at the last coupling of the route, from the state at the first."""
    coupling, costs = route[1], _plain_costs(ansatz, route, thinning, replicas)
    if not (size := calibration.calibration_size(ansatz)):
        return costs
    small = _plain_costs(ansatz, (math.inf, coupling), 1, calibration.REPLICAS)
    rounds = 1 + (ansatz.theory.improvement.name == "tadpole")
    is_weak = ansatz.scale.coupling <= ansatz.action.regime.guessed_below
    fixed = (LEAST_TUNING * small.update if is_weak else small.fixed) + rounds * LEAST_TUNING * (
        small.update + small.draw
    )
    ratio = size / ansatz.bare.size
    fixed *= calibration.REPLICAS / replicas * ratio**2.5  # Small products are less efficient.
    if ansatz.action.is_calibrated(coupling):  # Its pilot then makes no walk.
        return costs._replace(fixed=fixed + LEAST_TUNING * costs.update)
    return costs._replace(fixed=fixed + costs.fixed)


def _plain_costs(ansatz: Ansatz, route: tuple[float, float], thinning: int, replicas: int) -> Costs:
    """Without a calibration."""
    start, coupling = route
    if not ansatz.theory.hamiltonian:
        md_steps, nodes = (
            free_energy.md_steps_of(ansatz, coupling),
            coupling_paths.nodes_of(ansatz.action) + 1,
        )
        trajectory = 1.3 * _products(hmc.trajectory_tape(ansatz.bare), md_steps + 1)
        sides, update = len(coupling_paths.sides_of(ansatz, coupling)), nodes * trajectory
        fixed = (sides * free_energy.SETTLING + (sides - 1) * LEAST_TUNING) * update
        return Costs(fixed, update, thinning * trajectory)
    model, md_steps = ansatz.model(), wave_function.md_steps_of(ansatz)
    trajectory = _products(hmc.trajectory_tape(model), md_steps + 1)
    update = trajectory + _gradient(ansatz)
    metrics = _products(variations.metric_tape(model), len(ansatz.state()), 1)
    near, trap = pilot.transition_window(ansatz, coupling), pilot.may_trap(ansatz, coupling)
    sides = 1 + bool(trap or (near and not ansatz.action.is_surely_weak(coupling)))
    first = min(start, pilot.first_pause(ansatz, coupling))
    pauses = len(pilot.pauses(ansatz, first, coupling, False)) + 2
    pauses += len(pilot.pauses(ansatz, near[0], coupling, True)) + 3 if near else 0
    pauses *= 1 + trap
    if math.isinf(start) and (guess := first_guesses.nearest(ansatz, coupling)):
        pauses = len(pilot.pauses(ansatz, guess[0], coupling, True)) + 2
    walk = pauses * pilot.UPDATES * update + (0.7 * pauses + sides) * metrics
    fixed = walk * pilot.WALKERS / replicas + sides * THERMALISATION * trajectory
    return Costs(fixed + (sides - 1) * (LEAST_TUNING + 3) * update, update, thinning * trajectory)


def with_measurements(
    costs: Costs, ansatz: Ansatz, coupling: float, request: Request[MasterSettings]
) -> Costs:
    sums = ground_state.GroundState(ansatz, glue_words(ansatz, request)).sums
    channels, quarks = glue_channels(ansatz, request), quarks_for(ansatz, coupling, request)
    draw = costs.draw + _products(hmc.loops_tape(ansatz.bare, sums))
    if not ansatz.theory.hamiltonian:
        draw += sum(quark_products(own)[1] for own in quarks)
        return costs._replace(draw=draw, kernels=costs.kernels + 1 + 2 * bool(quarks))
    draw += _products(energies.electric_tape(ansatz.model()), energies.NOISES, 2)
    fixed, lines = costs.fixed, static_potential_for(ansatz, coupling, request)
    project, levels = is_projected(ansatz, request), request.settings.project_levels
    if lines:
        tape = lines_tape(lines.model, lines.depths, lines.longest)
        own = 1.2 * _products(tape, len(lines.depths), 2)
        fixed, draw = fixed + TRAINING * own, draw + own

    for own_quarks in quarks:
        sea, mesons = quark_products(own_quarks)
        fixed, draw = fixed + SEA_TRAINING * sea, draw + sea + mesons

    def spectrum(channel: Channel, count: int, noises: int) -> float:
        return spectral_products(ansatz, channel, count, noises) * (1 + ansatz.is_wide(channel) / 4)

    groups = ansatz.grouped(channels)
    whole = sum(spectrum(c, len(ansatz.generators(c)), TRAINING_NOISES) for c in channels)
    later = sum(spectrum(group[0], levels * len(group), later_noises(project)) for group in groups)
    intervals, resting = request.settings.project_intervals, [] if ansatz.momentum else channels
    if project and channels and ansatz.momentum:
        later += _moving(ansatz, levels * len(channels), intervals, coupling)
    if has_light := request.settings.speed_of_light:
        forces = 2 * (
            speed_of_light.LAGS * speed_of_light.SpeedOfLight(ansatz, coupling).lag[1] + 1
        )
        draw += _products(hmc.trajectory_tape(ansatz.model()), forces)
    if project and (resting or lines):
        intervals = projection.TANGENTS * (intervals if resting else 1)
        later += intervals * _interval(ansatz, resting, levels, lines, coupling)
    kernels = 1.5 * (1 + len(groups)) + bool(lines) + project * (1.5 + len(groups)) + 2 * has_light
    kernels += len({own.seas.degree for own in quarks if isinstance(own, Quarks)}) * 3
    least = least_training(ansatz) if channels else 0
    return Costs(fixed, costs.update, draw, whole, later, least, costs.kernels + kernels)
