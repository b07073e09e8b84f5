"""What a scan is asked for, checked before any work is done."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from csva.errors import InputError
from csva.flow.settings import Settings
from csva.numbers import MOST_POINTS, couplings_from, masses_from
from csva.results.point import json_coupling
from csva.results.state import Query
from csva.spectrum.channels import Channel, channels_named
from csva.theory import Role, Theory
from csva.words import spelling

Names = Iterable[str] | str | None
_DEFAULT_MASS = 2.0


@dataclass(frozen=True)
class Request:
    couplings: list[float]
    masses: list[float]
    mass2: float | None
    words: dict[str, Query]
    channels: list[Channel]
    diagnostics: bool
    settings: Settings

    def to_json(self) -> dict[str, Any]:
        """Everything that decides the numbers. A resumed scan must agree on it."""
        settings = ("method", "precision", "tolerance", "svd_cutoff")
        return {
            "lambda": [json_coupling(coupling) for coupling in self.couplings],
            "mass": self.masses,
            "mass2": self.mass2,
            "words": list(self.words),
            "spectrum": [channel.name for channel in self.channels],
            "diagnostics": self.diagnostics,
        } | {name: getattr(self.settings, name) for name in settings}


def _standard_words(theory: Theory) -> list[str]:
    """Those of the plain energy."""
    terms = [term for term in theory.gauge_energy if term.role == Role.KINETIC]
    terms += [term for term in theory.fermion_energy if theory.flavors and term.word != "s"]
    words = [*theory.plaquettes, *(term.word for term in terms)]
    return [word if isinstance(word, str) else spelling.spell(word) for word in words]


def _masses(theory: Theory, mass: Any, mass2: Any) -> tuple[list[float], float | None]:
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


def request_for(
    theory: Theory,
    settings: Settings,
    couplings: Any,
    mass: Any = None,
    mass2: Any = None,
    words: Names = None,
    spectrum: Names = None,
    diagnostics: bool = False,
) -> Request:
    couplings = couplings_from(couplings)
    masses, mass2 = _masses(theory, mass, mass2)
    if len(couplings) * len(masses) > MOST_POINTS:
        raise InputError(f"a scan takes at most {MOST_POINTS} pairs of a coupling and a mass")
    texts = _standard_words(theory) + spelling.listed(words)
    queries = {text: Query.of(text, theory) for text in texts}
    channels = channels_named(spectrum, theory)
    return Request(couplings, masses, mass2, queries, channels, bool(diagnostics), settings)
