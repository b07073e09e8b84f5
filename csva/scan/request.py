"""What a scan is asked for, checked before any work is done."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from csva.errors import InputError
from csva.numbers import MOST_POINTS, Numbers, couplings_from, masses_from
from csva.results.point import json_coupling
from csva.scan.settings import Settings
from csva.theory import spelling
from csva.theory.channels import Channel, channels_named
from csva.theory.query import Query
from csva.theory.theories import Role, Theory

Names = Iterable[str] | str | None
S = TypeVar("S", bound=Settings)
_DEFAULT_MASS = 2.0


@dataclass(frozen=True)
class Wanted:
    """The points and what to measure at them, as the user gave them, unchecked."""

    couplings: Numbers
    words: Names = None
    spectrum: Names = None
    mass: Numbers | None = None
    mass2: float | None = None
    diagnostics: bool = False


@dataclass(frozen=True)
class Request(Generic[S]):
    couplings: list[float]
    masses: list[float]
    mass2: float | None
    words: dict[str, Query]
    channels: list[Channel]
    diagnostics: bool
    settings: S

    def to_json(self) -> dict[str, Any]:
        """Everything that decides the numbers. A resumed scan must agree on it."""
        return {
            "lambda": [json_coupling(coupling) for coupling in self.couplings],
            "mass": self.masses,
            "mass2": self.mass2,
            "words": list(self.words),
            "spectrum": [channel.name for channel in self.channels],
            "diagnostics": self.diagnostics,
        } | self.settings.to_json()


def _standard_words(theory: Theory) -> list[str]:
    """Those of the plain energy."""
    terms = [term for term in theory.gauge_energy if term.role == Role.KINETIC]
    terms += [term for term in theory.fermion_energy if theory.flavors and term.word != "s"]
    words = [*theory.plaquettes, *(term.word for term in terms)]
    return [word if isinstance(word, str) else spelling.spell(word) for word in words]


def _masses(
    theory: Theory, mass: Numbers | None, mass2: float | None
) -> tuple[list[float], float | None]:
    if not theory.flavors:
        if mass is not None or mass2 is not None:
            raise InputError(
                f"{theory.name} is a pure gauge theory and takes no mass: use QCD{theory.name[2:]}"
            )
        return [], None
    second = None if mass2 is None else masses_from(mass2)
    if second and theory.flavors < 2:
        raise InputError("a second mass needs a second flavour: add --flavors 2")
    if second and len(second) > 1:
        raise InputError("the second flavour's mass is one number: scan the first flavour's")
    return masses_from(_DEFAULT_MASS if mass is None else mass), second[0] if second else None


def request_for(theory: Theory, settings: S, wanted: Wanted) -> Request[S]:
    couplings = couplings_from(wanted.couplings)
    masses, mass2 = _masses(theory, wanted.mass, wanted.mass2)
    if len(couplings) * len(masses) > MOST_POINTS:
        raise InputError(f"a scan takes at most {MOST_POINTS} pairs of a coupling and a mass")
    texts = _standard_words(theory) + spelling.listed(wanted.words)
    queries = {text: Query.of(text, theory) for text in texts}
    channels = channels_named(wanted.spectrum, theory)
    return Request(couplings, masses, mass2, queries, channels, bool(wanted.diagnostics), settings)
