"""The interface of an observable, and the series of its samples."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.cautions import Caution
from csva.errors import OverflowedError
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.results.state import below
from csva.statistics.autocorrelation import Mixing, mixing_of, tau_int
from csva.statistics.estimates import Estimate, Reals, chain_weights, weighted
from csva_kernels.tape.replicas import download

Rows = Mapping[str, NDArray[Any]]
"""By name, an array with a row for each replica."""
_NONE: Rows = MappingProxyType({})
Readings = dict[str, Any]
"""By name, what the kernels of a measurement have returned."""


class Sample(NamedTuple):
    history: Rows = _NONE
    """Kept draw by draw."""
    summed: Rows = _NONE
    """Large arrays, of which only the mean is kept, so that memory does not grow."""
    trained: Rows = _NONE
    """What a training has found, for the later ones."""


@dataclass
class Series:
    metadata: Metadata
    length: int = 0
    """How many draws have been measured."""
    _histories: dict[str, list[Reals]] = field(default_factory=dict)
    _sums: dict[str, Reals] = field(default_factory=dict)
    _counts: dict[str, Reals] = field(default_factory=dict)
    trained: dict[str, NDArray[Any]] = field(default_factory=dict)
    carried: dict[str, Any] = field(default_factory=dict)
    """What one draw's measurements leave on the devices for the next."""
    carriers: NDArray[np.int64] | None = None
    """The replicas that have a row in that, if not all."""

    def _filled(self, value: float, like: NDArray[Any]) -> NDArray[Any]:
        return np.full((len(self.metadata), *like.shape[1:]), value, like.dtype)

    def add(self, draw: Draw, sample: Sample) -> None:
        if not all(np.isfinite(rows).all() for kind in sample for rows in kind.values()):
            raise OverflowedError(self.metadata.coupling)
        for name, rows in sample.history.items():
            self._histories.setdefault(name, []).append(self._filled(np.nan, rows))
            self._histories[name][-1][draw.present] = rows
        for name, rows in sample.summed.items():
            self._sums.setdefault(name, self._filled(0, rows))[draw.present] += rows
            self._counts.setdefault(name, np.zeros(len(self.metadata)))[draw.present] += 1
        for name, rows in sample.trained.items():
            self.trained.setdefault(name, self._filled(0, rows))[draw.present] = rows

    def __contains__(self, name: str) -> bool:
        return name in self._histories or name in self._sums

    def history(self, name: str, last: int = 0) -> Reals:
        """[replica, draw, ...], of all or of the last few draws. A short replica ends in NaN."""
        return np.stack(self._histories[name][-last:], 1)

    def count(self, name: str) -> float:
        """The number of samples, in all the replicas."""
        if name in self._counts:
            return float(self._counts[name].sum())
        return float(_lengths(self.history(name)).sum())

    def sums(self, name: str, replicas: NDArray[np.int64]) -> tuple[Reals, Reals]:
        """The sums of these replicas' samples so far, and how many those are."""
        if name not in self._sums:
            return np.zeros(len(replicas)), np.zeros(len(replicas))
        return self._sums[name][replicas], self._counts[name][replicas]

    def _weighted(self, sums: Reals, counts: Reals, history: Reals | None = None) -> Reals:
        """Each replica's mean, or if they are unequal their stand-ins."""
        metadata, means = self.metadata, (sums.T / np.maximum(counts, 1)).T
        tunings = np.array([replica.tuning for replica in metadata.replicas], float)
        if not (np.ptp(counts) or np.ptp(tunings)):
            return means
        tau = 0.5 if history is None else _usual_tau(history[counts > 0])
        has_psi = metadata.ansatz.theory.hamiltonian
        return weighted(means, chain_weights(counts, tau, tunings if has_psi else None))

    def replica_means(self, history: Reals) -> Reals:
        return self._weighted(np.nansum(history, axis=1), _lengths(history), history)

    def means(self, name: str) -> Reals:
        """Each replica's mean, as [replica, ...]."""
        if name in self._sums:
            return self._weighted(self._sums[name], self._counts[name])
        return self.replica_means(self.history(name))

    def pack(self) -> dict[str, NDArray[Any]]:
        histories = {name: self.history(name) for name in self._histories}
        kinds = {"history": histories, "sum": self._sums, "count": self._counts}
        kinds |= {"carried": self.trained}
        arrays = {f"{kind}/{k}": x.copy() for kind, rows in kinds.items() for k, x in rows.items()}
        # What is carried is never changed in place, and is too large to copy.
        return arrays | {f"resident/{name}": x for name, x in download(self.carried).items()}

    @classmethod
    def unpack(cls, metadata: Metadata, length: int, arrays: Rows) -> "Series":
        def of(kind: str) -> dict[str, Any]:
            return {name: x.copy() for name, x in below(kind, arrays).items()}

        trained, carried = of("carried"), of("resident")
        histories = {name: list(x.swapaxes(0, 1)) for name, x in of("history").items()}
        return cls(metadata, length, histories, of("sum"), of("count"), trained, carried)


def _usual_tau(history: Reals) -> float:
    """One τ_int for all the numbers of a history, so that their weights keep their relations."""
    columns = np.moveaxis(history.reshape(*history.shape[:2], -1), -1, 0)
    return float(np.median([tau_int(column) for column in columns[:: -(-len(columns) // 16)]]))


def _lengths(history: Reals) -> Reals:
    return np.isfinite(history.reshape(*history.shape[:2], -1)[..., 0]).sum(axis=1) * 1.0


@dataclass
class Findings:
    """What observables have found, under the names that a point's errors have."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    histories: dict[str, Reals] = field(default_factory=dict)
    mixing: dict[str, Mixing] = field(default_factory=dict)
    shifts: dict[str, float] = field(default_factory=dict)
    biases: dict[str, float] = field(default_factory=dict)
    follows: dict[str, str] = field(default_factory=dict)
    """For a quantity whose entry in `biases` has the same cause as another's, that other."""
    plateaus: dict[str, Reals] = field(default_factory=dict)
    flux_tube: dict[str, Reals] = field(default_factory=dict)
    warnings: list[Caution] = field(default_factory=list)

    def add(self, name: str, estimate: Estimate, history: Reals) -> None:
        self.estimates[name], self.histories[name] = estimate, history
        self.mixing[name] = mixing_of(history)

    def add_bias(self, name: str, size: float) -> None:
        """Add to a quantity's known bias, in quadrature."""
        self.biases[name] = math.hypot(self.biases.get(name, 0), size)

    def with_biases(self) -> dict[str, Estimate]:
        """The estimates, with their known biases."""
        return {
            name: x.widened(self.biases.get(name, 0), f"basis of {self.follows.get(name, name)}")
            for name, x in self.estimates.items()
        }

    def __or__(self, other: "Findings") -> "Findings":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Findings(*(a + b if isinstance(a, list) else a | b for a, b in pairs))


class Observable(ABC):
    """A training on the host, a pure measurement on the devices, and a reduction on the host."""

    carries: ClassVar[tuple[str, ...]] = ()
    """The readings that stay on the devices, as the next draw's `Configuration.carried`."""

    @property
    def parts(self) -> Sequence["Observable"]:
        """Others, whose samples this one reduces with its own."""
        return ()

    def train(self, draw: Draw, earlier: Series) -> Any:
        """What the measurement of this draw should know. It may learn from the earlier samples."""
        return None

    @abstractmethod
    def measure(self, training: Any, field: Configuration) -> Readings:
        """The readings of one replica's configuration."""

    def record(self, training: Any, readings: Readings, draw: Draw) -> Sample:
        """What is kept of the readings, which now have a row for each replica."""
        return Sample(readings)

    @abstractmethod
    def reduce(self, series: Series) -> Findings:
        """The numbers, each with every replica's share in it."""


def measure(draw: Draw, observables: Iterable[Observable], series: Series) -> None:
    """Add a draw to the series. All its measurements are queued before any is downloaded."""
    every = [part for observable in observables for part in (*observable.parts, observable)]
    trainings = [observable.train(draw, series) for observable in every]
    carriers = np.arange(len(series.metadata)) if series.carriers is None else series.carriers
    workers, staying = draw.hardware.workers, np.searchsorted(carriers, draw.present)
    carried = workers.chosen(workers.upload(series.carried), staying)

    def readings_of(field: Configuration) -> list[Readings]:
        return [x.measure(training, field) for x, training in zip(every, trainings, strict=True)]

    readings = draw.apply(readings_of, carried)
    for observable, of_one in zip(every, readings, strict=True):
        carried |= {name: of_one.pop(name) for name in observable.carries if name in of_one}
    for observable, training, of_one in zip(every, trainings, download(readings), strict=True):
        series.add(draw, observable.record(training, of_one, draw))
    series.carried, series.carriers = carried, draw.present
    series.length += 1
