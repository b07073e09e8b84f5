"""The master field as a state: each replica's matrices, and its wave function's coefficients."""

import logging
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice import paths
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import twist_of
from csva.master.quarks.glue import glue_of
from csva.master.settings import MasterSettings
from csva.results.state import Packed, State, below
from csva.results.truncation import Truncation
from csva.statistics.estimates import Estimate
from csva.theory.equivalence import least_image
from csva.theory.query import Query
from csva.theory.theories import Theory

log = logging.getLogger("csva")


@dataclass(frozen=True, eq=False, repr=False)
class MasterState(State):
    """A word that the scan reported has that value. Another loop is read off the matrices."""

    truncation: MasterTruncation
    links: NDArray[np.floating]
    """[replica, axis, (Re, Im), K²]."""
    steps: NDArray[np.float64]
    """Each replica's step size."""
    coefficients: dict[str, NDArray[np.float64]]
    """By generator, for each replica: ψ = exp(K Σ c W)."""
    values: dict[str, float]
    twist: tuple[tuple[int, ...], ...]
    """The flux with which the links were sampled."""
    flipped: bool = False
    """Whether they were sampled with the sign of every plaquette reversed."""
    runs: dict[int, Packed] = field(default_factory=dict)
    """By the number of the point: its chains and series, to which a resumed scan can add."""

    def __getitem__(self, text: str) -> float:
        query = Query.of(text, self.theory)
        paths.check_word(text, query, self.theory)
        for name, value in self.values.items():
            if self._shape(Query.of(name, self.theory)) == self._shape(query):
                return value
        if not (plain := paths.among({text: query})):
            raise InputError(f"the word {text!r} was not measured: pass it in `words`")
        sign = action_of(self.theory).sign(plain[text]) if self.flipped else 1
        trace = Estimate(sign * self._traces(plain[text]))
        log.warning(
            "%s is from the last matrices alone, to ± %.1g: `words` does better", text, trace.error
        )
        return trace.value

    def _shape(self, query: Query) -> object:
        word = query.word
        return word if isinstance(word, str) else least_image(word, self.theory.lattice)[1]

    def _traces(self, loop: bytes) -> NDArray[np.float64]:
        from csva_kernels.gauge import hmc
        from csva_kernels.gauge.ansatz import TwistedModel
        from csva_kernels.tape.replicas import Replicas

        model = TwistedModel(self.truncation.matrix_size, self.twist, ())
        sums = (paths.averaged(loop, glue_of(self.theory)),)
        return Replicas(1, 1).map(hmc.loops, (model, sums), (self.links,))[:, 0, 0]

    def pack(self) -> Packed:
        header = {
            "generators": list(self.coefficients),
            "values": self.values,
            "twist": self.twist,
            "flipped": self.flipped,
            "runs": {str(k): run.header for k, run in self.runs.items()},
        }
        table = np.array(list(self.coefficients.values())).reshape(-1, len(self.links))
        arrays = {
            f"runs/{k}/{name}": x for k, run in self.runs.items() for name, x in run.arrays.items()
        }
        return Packed(
            header, {"links": self.links, "steps": self.steps, "coefficients": table} | arrays
        )

    @classmethod
    def unpack(
        cls,
        theory: Theory,
        truncation: Truncation,
        coupling: float,
        mass: float | None,
        packed: Packed,
    ) -> Self:
        assert isinstance(truncation, MasterTruncation)
        header, arrays = packed
        coefficients = dict(zip(header["generators"], arrays["coefficients"], strict=True))
        # Format 2 has no twist. Its twists are the pinned ones.
        flux = (
            header.get("twist") or twist_of(theory.lattice.dimension, truncation.matrix_size).flux
        )
        runs = {
            int(k): Packed(run, below(f"runs/{k}", arrays)) for k, run in header["runs"].items()
        }
        return cls(
            theory,
            truncation,
            coupling,
            mass,
            arrays["links"],
            arrays["steps"],
            coefficients,
            header["values"],
            tuple(map(tuple, flux)),
            header["flipped"],
            runs,
        )


def is_due(run: Packed, index: int, settings: MasterSettings) -> bool:
    """Whether these settings ask for more draws than a stored point has had."""
    if run.header.get("unfinished"):
        return True
    if settings.budget is not None:
        return settings.budget > (run.header["budget"] or 0)
    wanted = settings.run_length_at(index)
    return bool(settings.samples and wanted and wanted.samples > run.header["samples"])
