"""The master field as a state: each replica's matrices, and its wave function's coefficients."""

import logging
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from csva.errors import InputError
from csva.master.model import loops
from csva.master.model.truncation import MasterTruncation
from csva.master.model.twist import twist_of
from csva.master.statistics import mean_of
from csva.results.state import Packed, State
from csva.results.truncation import Truncation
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

    def __getitem__(self, text: str) -> float:
        query = Query.of(text, self.theory)
        loops.check_word(text, query, self.theory)
        for name, value in self.values.items():
            if self._shape(Query.of(name, self.theory)) == self._shape(query):
                return value
        if not (plain := loops.among({text: query})):
            raise InputError(f"the word {text!r} was not measured: pass it in `words`")
        value, error = mean_of(self._traces(plain[text]))
        log.warning(
            "%s is from the last matrices alone, to ± %.1g: `words` does better", text, error
        )
        return value

    def _shape(self, query: Query) -> object:
        word = query.word
        return word if isinstance(word, str) else least_image(word, self.theory.lattice)[1]

    def _traces(self, loop: bytes) -> NDArray[np.float64]:
        from csva_kernels.master import sampler
        from csva_kernels.master.ansatz import Model
        from csva_kernels.master.replicas import Replicas

        size = self.truncation.matrix_size
        model = Model(size, twist_of(self.theory.lattice.dimension, size).flux, ())
        sums = (loops.averaged(loop, self.theory),)
        return Replicas(1, 1).map(sampler.loops, (model, sums), (self.links,))[:, 0, 0]

    def pack(self) -> Packed:
        header = {"generators": list(self.coefficients), "values": self.values}
        table = np.array(list(self.coefficients.values())).reshape(-1, len(self.links))
        return Packed(header, {"links": self.links, "steps": self.steps, "coefficients": table})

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
        held = arrays["links"], arrays["steps"], coefficients, header["values"]
        return cls(theory, truncation, coupling, mass, *held)
