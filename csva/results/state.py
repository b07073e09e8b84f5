"""A ground state in any representation, and the place from which a scan goes on."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from numpy.typing import NDArray

from csva.results.truncation import Truncation
from csva.theory.theories import Theory


class Packed(NamedTuple):
    """What a state holds besides its theory, truncation, coupling and mass."""

    header: dict[str, Any]
    """In JSON's types. The keys `lambda` and `mass` are taken."""
    arrays: dict[str, NDArray[Any]]


def below(group: str, arrays: Mapping[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The arrays whose path begins with the group's, by the rest of it."""
    return {k.removeprefix(f"{group}/"): v for k, v in arrays.items() if k.startswith(f"{group}/")}


@dataclass(frozen=True, eq=False, repr=False)
class State(ABC):
    """A ground state. `state["xxyXXY"]` is the value of any kept word, in any spelling."""

    theory: Theory
    truncation: Truncation
    coupling: float
    """Its λ."""
    mass: float | None
    """In QCD, its fermion mass."""

    @abstractmethod
    def __getitem__(self, text: str) -> float: ...

    @abstractmethod
    def pack(self) -> Packed: ...

    @classmethod
    @abstractmethod
    def unpack(
        cls,
        theory: Theory,
        truncation: Truncation,
        coupling: float,
        mass: float | None,
        packed: Packed,
    ) -> Self: ...

    def __repr__(self) -> str:
        mass = "" if self.mass is None else f", m = {self.mass:g}"
        return f"<State of {self.theory.name} at λ = {self.coupling:g}{mass}>"


@dataclass(frozen=True)
class Checkpoint:
    """Where an unfinished scan stands."""

    state: State
    done: int = 0
    """How many of the couplings are finished."""
    details: dict[str, Any] = field(default_factory=dict)
    """The representation's own, in JSON's types. The keys `state` and `done` are taken."""
