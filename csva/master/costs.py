"""What a scan will take in time and memory, from its tapes and this machine's pace.

A budget is turned into numbers of samples beforehand, not watched on the clock, so that a seed
repeats a run. For that the pace is measured once and kept in the cache.
"""

import json
import math
import time
from contextlib import suppress

import numpy as np

from csva import budget
from csva.errors import TooLargeError
from csva.master import euclidean
from csva.master.coherent import WALK_ROUNDS, WALKERS, stations
from csva.master.effort import REPLICAS, Costs
from csva.master.ensemble import Ensemble, Sampling, leaps
from csva.master.levels import FEW_NOISES, WHOLE_NOISES
from csva.master.model import scales
from csva.master.model.design import Design
from csva.master.projection import NOISES, pruned
from csva.master.settings import MasterSettings
from csva.master.strings import LAGS, TRAINING, LineSamples, longest_line
from csva.scan.request import Request
from csva.theory.channels import Channel
from csva_kernels.master import differences, moments, sampler, variations
from csva_kernels.master.lines import lines_tape, mixing_tape
from csva_kernels.master.replicas import Replicas
from csva_kernels.master.tape import Tape

_FORMAT = 1
_OVERHEAD = 1.45
"""Real tapes against the timed one: they miss the cache, and mix loops between their stages."""
_COMPILING = 1.8
"""Seconds for one kernel."""


def _timed(design: Design, sampling: Sampling) -> float:
    """Seconds for one product in every replica. The best of several is that of a quiet machine."""
    workers, model = sampling.workers, design.bare
    steps = np.random.default_rng(0).integers(0, 2 * model.dimension, (12, 64), np.uint8)
    sums = (tuple((path.tobytes(), 1.0) for path in steps),)
    share = math.ceil(REPLICAS / workers.processes / workers.workers)
    at_once = REPLICAS if workers.together else 1
    ensemble = Ensemble.hot(sampling._replace(random=np.random.default_rng(0)), model, at_once)
    times = []
    for _ in range(8):
        began = time.perf_counter()
        ensemble.traces(model, sums)
        times.append(time.perf_counter() - began)
    instructions = len(sampler.loops_tape(model, sums).stages[0].places)
    return _OVERHEAD * min(times) / instructions * (1 if workers.together else share)


def pace(design: Design, sampling: Sampling) -> float:
    workers, model = sampling.workers, design.bare
    parts = (workers.devices[0].device_kind, workers.processes, workers.workers, model.dimension)
    name = "-".join(map(str, (*parts, model.size, sampling.dtype.__name__))).replace("/", " ")
    path, found = budget.cache_folder() / "pace" / f"{name}.json", 0.0
    with suppress(OSError, ValueError, LookupError, TypeError):
        stored = json.loads(path.read_text())
        found = float(stored["seconds"]) if stored["format"] == _FORMAT else 0.0
    found = workers.agreed(found)
    if not 0 < found < math.inf:
        found = workers.agreed(_timed(design, sampling))
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps({"format": _FORMAT, "seconds": found}))
    return found


def _products(tape: Tape, repeats: int = 1, shared: int = 0) -> int:
    """With the stages after the shared ones repeated."""
    counts = [stage.products for stage in tape.stages]
    return sum(counts[:shared]) + repeats * sum(counts[shared:])


def _trajectory(design: Design, coupling: float) -> int:
    model = design.model() if design.theory.hamiltonian else design.bare
    usual = scales.usual_step(model.dimension, coupling, model.size)
    step = min(0.35, (0.9 if design.theory.hamiltonian else 0.7) * usual)
    return _products(sampler.trajectory_tape(model), leaps(step) + 1)


def _gradient(design: Design) -> int:
    tape = variations.gradient_tape(design.model())
    local = sum(tape.stages[k].products for k in variations.LOCAL_STAGES)
    return _products(tape) - local * design.is_strong


def spectral_products(design: Design, channel: Channel, count: int, noises: int) -> int:
    """For one sample of so many generators."""
    model = design.spectral_model(channel)
    tape = moments.moments_tape(model, len(design.model().loops))
    products = _products(tape, count, moments.SHARED_STAGES)
    if model.smooth:
        fields = differences.fields_tape(model)
        products += 2 * noises * _products(fields, count, differences.SHARED_STAGES)
    return products


def _stretch(design: Design, request: Request[MasterSettings], coupling: float) -> int:
    model = design.model()
    forces = 2 * scales.diffusion_steps(model.dimension, coupling) + 4
    count = (1 + len(request.channels)) * _products(sampler.trajectory_tape(model), forces)
    count += _gradient(design)
    for group in design.grouped(request.channels):
        own = pruned(design.spectral_model(group[0]), design.generators(group[0]).parts)[0]
        values = sampler.trajectory_tape(own).stages[1].products + 2 * len(own.loops)
        count += (1 + len(group)) * (2 * sum(NOISES) + 8) * values
    if request.settings.potential:
        lines = LineSamples(design, coupling, longest_line(design, request.couplings[-1]))
        count += _products(mixing_tape(lines.model, lines.depths))
        count += (LAGS + 1) * model.dimension * lines.longest
    return count


def costs_of(
    design: Design, request: Request[MasterSettings], route: tuple[float, float], pace: float
) -> Costs:
    """For the last coupling of the route, from the state at the first. Compiling is left out."""
    theory, channels, (start, coupling) = design.theory, request.channels, route
    if not theory.hamiltonian:
        round_ = (
            1.3 * pace * _trajectory(design, coupling) * len(euclidean.sides_of(design, coupling))
        )
        return Costs(0, round_ * (euclidean.nodes_of(design) + 0.7), round_)
    model = design.model()
    round_ = pace * (_trajectory(design, coupling) + _gradient(design))
    metrics = pace * _products(variations.metric_tape(model), len(design.state()), 1)
    first = min(start, max(coupling, scales.strong_coupling(theory.lattice.dimension)))
    window = scales.first_order_window(theory)
    near = bool(window and window[0] < coupling < window[1])
    sides = 1 + (near and not scales.is_surely_weak(theory, coupling))
    pauses = len(stations(first, coupling)) + 2 + 2 * near
    walk = (
        (pauses * WALK_ROUNDS * round_ + (0.7 * pauses + 2 * sides) * metrics) * WALKERS / REPLICAS
    )

    def spectrum(group: list[Channel], count: int, noises: int) -> float:
        wide = design.is_wide(group[0])
        return pace * spectral_products(design, group[0], count, noises) * (1.25 if wide else 1)

    lines = 0.0
    if request.settings.potential:
        samples = LineSamples(design, coupling, longest_line(design, request.couplings[-1]))
        tape = lines_tape(samples.model, samples.depths, samples.longest)
        lines = 1.2 * pace * _products(tape, len(samples.depths), 2)
    least = int(np.clip(round((48 / model.size) ** 2), max(model.dimension - 1, 1), 5))
    whole = sum(spectrum([c], len(design.generators(c)), WHOLE_NOISES) for c in channels)
    few = sum(spectrum(group, len(group), FEW_NOISES) for group in design.grouped(channels))
    stretch = pace * _stretch(design, request, coupling) if request.settings.project else 0
    fixed = walk + TRAINING * lines
    return Costs(fixed, sides * round_, round_ + lines, whole, few, least, stretch)


def compiling(design: Design, request: Request[MasterSettings]) -> float:
    """Seconds, the first time that a design is used."""
    shapes = len(design.grouped(request.channels))
    kernels = 2 + 1.5 * (design.theory.hamiltonian + shapes) + request.settings.potential
    return _COMPILING * (kernels + request.settings.project * (1.5 + shapes))


def memory_of(design: Design, channels: list[Channel], itemsize: int) -> float:
    """Bytes for one replica at work: its registers, and what it keeps of every generator."""
    model, d = design.bare, design.theory.lattice.dimension
    matrices = sampler.trajectory_tape(model).registers + 8 * d
    if design.theory.hamiltonian:
        matrices = variations.gradient_tape(design.model()).registers + 6 * d * len(design.state())
    for channel in channels:
        model = design.spectral_model(channel)
        count, parts = design.generators(channel).parts.shape[:2]
        held = parts * (30 * len(model.loops) + 18 * d * count)
        tape = moments.moments_tape(model, len(design.model().loops))
        held += (differences.fields_tape(model).registers + 4 * d * parts * count) * model.smooth
        matrices = max(matrices, tape.registers + held)
    return 2 * itemsize * model.size**2 * matrices


def batch_for(needed: float, workers: Replicas, size: int) -> int:
    """Generators at a time, given one replica's bytes. Refuses a size that cannot fit."""
    if not workers.together:
        room, needed = budget.memory_limit(), 0.5e9 + needed * min(workers.workers, REPLICAS)
    else:
        room = (workers.devices[0].memory_stats() or {}).get("bytes_limit", math.inf)
        needed *= math.ceil(REPLICAS / workers.processes / len(workers.devices))
    if needed > room:
        raise TooLargeError(
            f"matrices of size {size} need {needed / 1e9:.3g} GB here, and there are"
            f" {room / 1e9:.3g} GB: lower the matrix size to about"
            f" {int(size * (0.8 * room / needed) ** 0.5)}"
        )
    return int(np.clip(room / needed / 2, 1, 32)) if workers.together else 1
