"""Draws: one configuration of each replica, as a chain or a file gives them."""

from collections.abc import Callable, Iterator, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from csva.master.ansatz.metadata import Metadata
from csva.master.hmc import chain
from csva.master.hmc.links import Hardware, Links
from csva.master.hmc.streams import keys_of
from csva.statistics.estimates import Reals
from csva_kernels.gauge import stacks
from csva_kernels.tape.launches import per_replica
from csva_kernels.tape.replicas import ReplicaArray, download


class Configuration(NamedTuple):
    """What a measurement sees of one replica's draw. It may only pass these to kernels."""

    links: Array
    weights: Array
    """The matrix of ln ψ, or the factor of a Euclidean action."""
    key: Callable[..., Array]
    """Random numbers of this draw's own, for the purpose that its arguments name."""
    carried: Mapping[str, Array]
    """What the measurements of the draw before have left."""


class Draw(NamedTuple):
    """One configuration of each replica that is long enough to have it."""

    metadata: Metadata
    """That of those replicas alone."""
    present: NDArray[np.int64]
    """Their places in the ensemble."""
    number: int
    """In their chains."""
    links: ReplicaArray
    weights: ReplicaArray
    acceptance: Reals
    hardware: Hardware
    """Its type is that of the measurements, which may not be that of the links."""

    def apply(
        self, measurement: Callable[[Configuration], Any], carried: Mapping[str, ReplicaArray]
    ) -> Any:
        """A tree of `ReplicaArray` with the measurement of every replica."""
        replicas, dtype = self.metadata.replicas, np.dtype(self.hardware.dtype)

        def key(*purpose: object) -> Array:
            def keys(rows: NDArray[np.int64]) -> NDArray[np.uint32]:
                streams = [replicas[row].stream for row in rows]
                return keys_of(streams, "measurement", self.number, *purpose)

            return per_replica(keys)

        def measured(links: Array, weights: Array, carried: Mapping[str, Array]) -> Any:
            links = links if links.dtype == dtype else stacks.cast(dtype.name, links)
            return measurement(Configuration(links, weights, key, carried))

        return self.hardware.workers.apply(measured, self.links, self.weights, dict(carried))

    def map(self, measurement: Callable[[Configuration], Any]) -> Any:
        """The arrays [replica, ...] of a measurement that carries nothing, on the host."""
        return download(self.apply(measurement, {}))


def chain_draws(
    metadata: Metadata,
    links: Links | ReplicaArray,
    hardware: Hardware,
    first: int | NDArray[np.int64] = 0,
) -> Iterator[Draw]:
    """The draws that follow these links, without end. `first` is each replica's next number."""
    workers, every = hardware.workers, np.arange(len(metadata))
    target, state = chain.target_of(metadata), chain.state_of(workers, metadata, links)
    weights = workers.upload(chain.weights_of(metadata))
    for made in count():
        numbers = np.broadcast_to(first, every.shape) + made
        move = chain.advance(workers, target, state, chain.keys_of_draw(metadata, numbers))
        state, acceptance = move.state, download(move.acceptances) / metadata.thinning
        yield Draw(metadata, every, int(numbers[0]), state.links, weights, acceptance, hardware)
