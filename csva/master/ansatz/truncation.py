"""How large the master field's matrices and its basis are."""

from dataclasses import asdict, dataclass
from typing import Any, ClassVar, Self

from csva.errors import InputError
from csva.master.constants import regime_of
from csva.master.lattice.twist import twist_of
from csva.numbers import whole_number
from csva.theory.theories import Theory


@dataclass(frozen=True)
class MasterTruncation:
    representation: ClassVar[str] = "master"
    matrix_size: int
    rich: bool = False
    """With deeper smearing and more words than the coupling alone calls for."""

    def __str__(self) -> str:
        return f"K = {self.matrix_size} rich" if self.rich else f"K = {self.matrix_size}"

    def to_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self:
        return cls(**document)


def truncation_for(theory: Theory, matrix_size: int | None) -> MasterTruncation:
    if theory.lattice.compact_axes and not theory.one_plaquette:
        raise InputError("the master field has no compact axes: run this on the loop list")
    dimension = theory.lattice.dimension
    size = regime_of(dimension, theory.hamiltonian).size if matrix_size is None else matrix_size
    size = whole_number(size, "the matrix size")
    twist_of(dimension, size)
    return MasterTruncation(size)
