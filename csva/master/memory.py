"""How the replicas are shared out over a machine, and the refusal of a size that cannot fit it.

The estimate here answers before anything is compiled. While a run goes on, the memory that each
compiled program reports decides how many replicas are worked on at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from csva import budget
from csva.errors import TooLargeError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.hmc.links import Hardware
from csva.master.observables.quarks import Quarks
from csva.master.observables.wilson import WilsonQuarks
from csva.master.run.length import REPLICAS
from csva.master.settings import MasterSettings
from csva.theory.channels import Channel
from csva_kernels.devices.placement import chosen_devices, memory_of
from csva_kernels.gauge.hmc import force_products
from csva_kernels.tape.replicas import Replicas, usual_executor

_LIBRARIES = 0.5e9
"""Bytes: the peak of a run, extrapolated to K = 0."""
_FULL_BATCH = 2**21
"""The entries of one matrix in all the replicas of a chunk. At 16 MB in float32, a GPU takes
several times as long over a sum of two such as over its launch."""
_REGISTERS = 3
"""Of a tape with second derivatives, for each product of its model's force: from 2.2 to 3.1."""
_MOST_USUAL = 512
_PROGRAM_SHARE = 0.5
"""Of a device's free memory. The rest holds what one kernel has left for the next."""


def usual_replicas(size: int, devices: int) -> int:
    """The default number of replicas: enough for an error on a CPU, and to fill each GPU."""
    if usual_executor() == "serial":
        return -(-REPLICAS // devices) * devices
    filling = 2 ** math.floor(math.log2(_FULL_BATCH / 2 / size**2))
    return devices * int(np.clip(filling, REPLICAS, _MOST_USUAL))


def batch_for(size: int, replicas: int, devices: int) -> int:
    """How many a device takes at once: its share in equal chunks, which divide further."""
    share = -(-replicas // devices)
    batch = math.ceil(share / math.ceil(share * size**2 / _FULL_BATCH))
    return batch if batch <= 8 else 8 * math.ceil(batch / 8)


def _matrices_at_work(
    ansatz: Ansatz, channels: list[Channel], quarks: Sequence[Quarks | WilsonQuarks]
) -> int:
    """The matrices of one replica: its longest tape's registers, and its generators' fields."""
    d, counts = ansatz.bare.dimension, [force_products(ansatz.bare) + 8 * ansatz.bare.dimension]
    if ansatz.theory.hamiltonian:
        counts.append(_REGISTERS * force_products(ansatz.model()) + 6 * d * len(ansatz.state()))
    for channel in channels:
        model = ansatz.spectral_model(channel)
        generators, parts = ansatz.generators(channel).parts.shape[:2]
        fields = 30 * len(model.loops) + 20 * d * generators
        counts.append(parts * (_REGISTERS * force_products(model) + fields))
    # Every mass's propagator at every frequency, and its copy as the times are taken.
    wilson = [x for x in quarks if isinstance(x, WilsonQuarks)]
    return max(counts + [8 * math.prod(x.lattice.shape) * len(x.masses) for x in wilson])


def memory_for(
    ansatz: Ansatz,
    channels: list[Channel],
    dtype: type,
    quarks: Sequence[Quarks | WilsonQuarks] = (),
) -> tuple[float, float]:
    """Bytes of one replica: (its state, with the copies that a step makes; its temporaries)."""
    matrix = 2 * np.dtype(dtype).itemsize * ansatz.bare.size**2
    state = (20 + 3 * len(channels)) * ansatz.bare.dimension
    return matrix * state, matrix * _matrices_at_work(ansatz, channels, quarks)


def peak_memory(
    ansatz: Ansatz, channels: list[Channel], hardware: Hardware, replicas: int
) -> float:
    """A run's bytes in all, if the memory sets no limit."""
    state, at_work = memory_for(ansatz, channels, hardware.dtype)
    return _LIBRARIES + replicas * state + hardware.workers.at_once(replicas) * at_work


def hardware_for(
    ansatz: Ansatz,
    channels: list[Channel],
    dtype: type,
    settings: MasterSettings,
    replicas: int = REPLICAS,
    quarks: Sequence[Quarks | WilsonQuarks] = (),
) -> Hardware:
    """The workers for these replicas, or a refusal if not even one can be worked on."""
    size, devices, (device,) = ansatz.bare.size, settings.devices, chosen_devices(1)
    state, at_work = memory_for(ansatz, channels, dtype, quarks)
    if device.platform == "cpu":
        room, occupied = budget.memory_limit(), _LIBRARIES + state * replicas
    else:
        room, occupied = memory_of(device), state * math.ceil(replicas / devices)
    executor = usual_executor() if settings.executor == "auto" else settings.executor
    share = 1 if executor == "serial" else _PROGRAM_SHARE
    if (needed := occupied + at_work / share) > room:
        raise TooLargeError(
            f"{replicas} replicas of size {size} need {needed / 1e9:.3g} GB here, and there are"
            f" {room / 1e9:.3g} GB: lower the matrix size to about"
            f" {int(size * (0.8 * room / needed) ** 0.5)}"
            + (", or the number of replicas" if state * replicas > at_work else "")
        )
    batch = batch_for(size, replicas, devices)
    return Hardware(
        Replicas(devices, budget.cores(), executor, batch, share * (room - occupied)), dtype
    )
