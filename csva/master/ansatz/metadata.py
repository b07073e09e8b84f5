"""All that fixes an ensemble: the action, the twist, the smearing, each ψ and each stream."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np
import xxhash

from csva import __version__
from csva.cautions import Caution, cautions_from, code_of
from csva.errors import StorageError
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice.action import action_of
from csva.master.lattice.scales import Scale, Smearing
from csva.master.lattice.twist import Twist
from csva.results.state import Packed, below
from csva.results.truncation import describe, theory_of
from csva.statistics.estimates import Jobs, Reals
from csva.theory import spelling
from csva.theory.lattice import Lattice

_REPLICA_KEYS = ("stream", "seed", "tuning", "step", "leaps", "residual", "free_energy", "version")
"""Under which files store the fields of a `Replica`."""
_SCALE_KEYS = ("flow_time", "coupling", "light")


class Phase(NamedTuple):
    """How the replicas begin, as the pilot found. Only `fixed_topology` enters their weight."""

    cold_start: bool
    """Whether they begin from the state at λ = 0, and not from that at λ = ∞."""
    fixed_topology: bool
    """Whether they are kept in the sector without magnetic flux."""
    step: float
    """Of the molecular dynamics."""
    guess: Reals
    """Of c."""
    metrics: Reals
    """G and A, between the terms of ln ψ."""
    warnings: tuple[Caution, ...] = ()
    """Of the choice between two phases."""


class Replica(NamedTuple):
    stream: str
    """Its random numbers follow from this, and from the number of the draw."""
    seed: int
    tuning: int
    """How many updates it had before it was frozen."""
    step: float
    md_steps: int
    residual: float = 0
    """What its tuning left undone: the late drift of c, or the error of the free energy's rule."""
    free_energy: float | None = None
    version: str = __version__

    def to_json(self) -> dict[str, Any]:
        return dict(zip(_REPLICA_KEYS, self, strict=True))

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> "Replica":
        return cls(*(document[key] for key in _REPLICA_KEYS))


class Psi(NamedTuple):
    """Each replica's ψ = exp(K Σ c W). A Euclidean theory has no generators W."""

    generators: list[str]
    c: Reals
    """[replica, generator]."""
    weights: Reals
    """[replica, i, j]: the matrix of ln ψ between the listed loops, which alone is sampled."""

    @classmethod
    def of(cls, ansatz: Ansatz, c: Reals) -> Self:
        """The ψ with these coefficients, in the basis that this ansatz gives a new one."""
        if not ansatz.theory.hamiltonian:
            return cls([], c, np.zeros((len(c), 0, 0)))
        state = ansatz.state()
        return cls([word.name for word in state.words], c, np.tensordot(c, state.weights, 1))


def _stored_scale(header: dict[str, Any]) -> Scale:
    """The scale with which a run was begun. Older files give it as a factor on the coupling."""
    guess = action_of(theory_of(header)).scale(header["lambda"])
    if "scale" in header:
        return guess._replace(**header["scale"])
    shift = header.get("scale_shift", 1)
    coupling, light = shift * guess.coupling, guess.light / shift
    return Scale.guessed(guess.dimension, guess.hamiltonian, coupling, light)


@dataclass(frozen=True, eq=False)
class Metadata:
    ansatz: Ansatz
    precision: str
    thinning: int
    """Trajectories from one draw to the next."""
    phase: Phase
    replicas: tuple[Replica, ...]
    psi: Psi
    tuner: Packed | None = None
    """What an unfinished tuning needs to go on."""
    seconds: float = 0
    """That the tuning of an ensemble has taken from its budget."""

    def __len__(self) -> int:
        return len(self.replicas)

    @property
    def coupling(self) -> float:
        return self.ansatz.coupling

    @property
    def scale(self) -> Scale:
        return self.ansatz.scale

    @property
    def unit(self) -> float:
        """κK, the electric energy of one link's flux."""
        return self.ansatz.theory.kinetic_coefficient * self.coupling

    @property
    def has_current_basis(self) -> bool:
        """Whether new replicas would tune their ψ in the basis of these."""
        ansatz, psi = self.ansatz, self.psi
        if not psi.generators:
            return True
        if ansatz.stored_loops or [word.name for word in ansatz.state().words] != psi.generators:
            return False
        return np.allclose(Psi.of(ansatz, psi.c).weights, psi.weights)

    @property
    def name(self) -> str:
        """A name for these replicas, by which numbers are known to come from the same ones."""
        streams = " ".join(replica.stream for replica in self.replicas)
        theory, size = self.ansatz.theory.name, self.ansatz.truncation.matrix_size
        return f"{theory} {self.coupling:g} K{size} {xxhash.xxh3_64_hexdigest(streams.encode())}"

    @property
    def jobs(self) -> Jobs:
        """The replicas' identity. A job's chains stay together, and it is named after the first."""
        groups = [list(group) for _, group in groupby(self.replicas, lambda replica: replica.seed)]
        return tuple((group[0].stream[:16], len(group)) for group in groups)

    def of_replicas(self, chosen: Any) -> Self:
        psi = self.psi._replace(c=self.psi.c[chosen], weights=self.psi.weights[chosen])
        return replace(self, replicas=tuple(self.replicas[k] for k in chosen), psi=psi, tuner=None)

    @staticmethod
    def joined(parts: "Sequence[Metadata]") -> "Metadata":
        """The metadata of all these parts' replicas. They agree in what they have `shared`."""
        replicas = tuple(replica for part in parts for replica in part.replicas)
        c = np.vstack([part.psi.c for part in parts])
        psi = parts[0].psi._replace(c=c, weights=np.vstack([part.psi.weights for part in parts]))
        return replace(parts[0], replicas=replicas, psi=psi, tuner=None)

    def shared(self) -> dict[str, Any]:
        """What ensembles must agree on to be merged, in JSON's types."""
        ansatz, smearing = self.ansatz, self.ansatz.smearing
        loops = ansatz.model().loops if self.psi.generators else ()
        return describe(ansatz.theory, ansatz.truncation) | {
            "lambda": self.coupling,
            "precision": self.precision,
            "thinning": self.thinning,
            "action": [[spelling.spell(loop), weight] for loop, weight in ansatz.action.potential],
            "flipped": ansatz.action.flipped,
            "twist": ansatz.twist.to_json(),
            "smearing": smearing._asdict() | {"time": smearing.time if smearing.weights else None},
            "loops": [[depth, spelling.spell(loop)] for depth, loop in loops],
            "generators": self.psi.generators,
            "sector": "Q = 0" if self.phase.fixed_topology else "free",
        }

    def pack(self) -> Packed:
        phase = self.phase
        header = self.shared() | {
            "scale": {key: getattr(self.scale, key) for key in _SCALE_KEYS},
            "pilot": {
                "ordered": phase.cold_start,
                "step": phase.step,
                "warnings": phase.warnings,
                "warning_codes": list(map(code_of, phase.warnings)),
            },
            "replicas": [replica.to_json() for replica in self.replicas],
        }
        arrays = {"psi/coefficients": self.psi.c, "pilot/guess": phase.guess}
        arrays |= {"pilot/metrics": phase.metrics}
        if self.psi.generators:
            arrays["psi/weights"] = self.psi.weights
        if self.seconds:
            header["tuning_seconds"] = self.seconds
        if self.tuner:
            header["tuner"] = self.tuner.header
            arrays |= {f"tuner/{name}": array for name, array in self.tuner.arrays.items()}
        return Packed(header, arrays)

    @classmethod
    def unpack(cls, packed: Packed) -> Self:
        header, arrays = packed
        smearing: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in header["smearing"].items()
        }
        smearing["time"] = smearing["time"] or np.inf
        ansatz = Ansatz(
            theory_of(header),
            MasterTruncation.from_json(header["truncation"]),
            header["lambda"],
            _stored_scale(header),
            Twist.from_json(header["twist"]),
            Smearing(**smearing),
        )
        if ansatz.action.flipped != header["flipped"]:
            raise StorageError("this version of csva would not give the stored links their signs")
        lattice = Lattice((1,) * ansatz.bare.dimension)
        loops = tuple((depth, spelling.read(text, lattice)[1]) for depth, text in header["loops"])
        if loops and loops != ansatz.model().loops:
            ansatz = replace(ansatz, stored_loops=loops)
        pilot = header["pilot"]
        phase = Phase(
            pilot["ordered"],
            header["sector"] != "free",
            pilot["step"],
            arrays["pilot/guess"],
            arrays["pilot/metrics"],
            cautions_from(pilot["warnings"], pilot["warning_codes"]),
        )
        replicas = tuple(map(Replica.from_json, header["replicas"]))
        c = arrays["psi/coefficients"]
        psi = Psi(header["generators"], c, arrays.get("psi/weights", np.zeros((len(c), 0, 0))))
        tuner = Packed(header["tuner"], below("tuner", arrays)) if "tuner" in header else None
        precision, thinning = header["precision"], header["thinning"]
        seconds = header.get("tuning_seconds", 0)
        return cls(ansatz, precision, thinning, phase, replicas, psi, tuner, seconds)
