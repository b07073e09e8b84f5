"""What a result needs to know of the approximation that made it."""

from dataclasses import replace
from typing import Any, ClassVar, Protocol, Self

from csva.theory.improvement import Improvement
from csva.theory.lattice import AXES
from csva.theory.theories import Theory, theory_named

DEFAULT_REPRESENTATION = "loops"
"""That of a document or a file that names none."""


class Truncation(Protocol):
    """The size of a representation, as a frozen value. Equal ones can share states."""

    representation: ClassVar[str]

    def __str__(self) -> str:
        """Short, for titles and legends."""

    def to_json(self) -> dict[str, Any]: ...

    @classmethod
    def from_json(cls, document: dict[str, Any]) -> Self: ...


def theory_of(document: dict[str, Any]) -> Theory:
    """The theory that `describe` has written down."""
    keys = ("theory", "compact", "flavors", "terms", "pi_flux")
    theory = theory_named(*(document[key] for key in keys))
    return replace(theory, improvement=Improvement.from_json(document))


def action_json(theory: Theory) -> dict[str, Any]:
    """The keys in which a study's JSON holds its action. The plain one has none."""
    terms = {"terms": dict(theory.extra_terms)} if theory.extra_terms else {}
    return terms | theory.improvement.to_json()


def with_action(document: dict[str, Any]) -> Theory:
    """The theory of a study's JSON, from its name and the keys of `action_json`."""
    terms, action = document.get("terms"), document.get("improvement")
    return theory_named(document["theory"], terms=terms, action=action)


def describe(theory: Theory, truncation: Truncation) -> dict[str, Any]:
    """The keys with which every JSON document and stored header begins."""
    lattice = theory.lattice
    document = {
        "theory": theory.name,
        "compact": {AXES[axis]: lattice.periods[axis] for axis in lattice.compact_axes},
        "flavors": theory.flavors,
        "terms": dict(theory.extra_terms),
        "pi_flux": theory.pi_flux,
        "truncation": truncation.to_json(),
    } | theory.improvement.to_json()
    if truncation.representation != DEFAULT_REPRESENTATION:
        document["representation"] = truncation.representation
    return document
