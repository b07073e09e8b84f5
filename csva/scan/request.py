"""What a scan is asked for, checked before any work is done."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from csva.errors import InputError
from csva.numbers import (
    MOST_POINTS,
    Numbers,
    couplings_from,
    masses_from,
    plain,
    real_number,
    values_from,
)
from csva.options.scans import TUNED, Wanted
from csva.results.point import json_coupling
from csva.scan.settings import Settings
from csva.theory import spelling
from csva.theory.channels import Channel, channels_named
from csva.theory.lattice import AXES
from csva.theory.mesons import MOVING, PARTNER, meson_meant, mesons_of
from csva.theory.momentum import Momentum, momentum_from
from csva.theory.query import Query
from csva.theory.theories import Role, Theory

S = TypeVar("S", bound=Settings)
_DEFAULT_MASS = 2.0
_HOPS = (0.05, 5)


@dataclass(frozen=True)
class Request(Generic[S]):
    couplings: list[float]
    masses: list[float]
    mass2: float | None
    words: dict[str, Query]
    channels: list[Channel]
    diagnostics: bool
    settings: S
    momentum: Momentum | None = None
    """Of the spectrum, whose channels are then its little group's. None at rest."""
    modes: bool = False
    mesons: tuple[str, ...] = ()
    """Those that are asked for by name."""
    studied: int = 0
    """If a study of the loop list asks: how many levels of each sign under C it will report."""
    hop: float | str | None = None
    """A number or `TUNED`, if one was asked for."""

    def to_json(self) -> dict[str, Any]:
        """Everything that decides the numbers. A resumed scan must agree on it."""
        return {
            "lambda": [json_coupling(coupling) for coupling in self.couplings],
            "mass": self.masses,
            "mass2": self.mass2,
            "words": list(self.words),
            "spectrum": [channel.name for channel in self.channels],
            "momentum": self.momentum and list(self.momentum.components),
            "modes": self.modes or None,
            **({"mesons": list(self.mesons)} if self.mesons else {}),
            **({"hop": self.hop} if self.hop else {}),
            "diagnostics": self.diagnostics,
        } | self.settings.to_json()


def _has_wilson_quarks(theory: Theory, settings: Settings) -> bool:
    """Whether these are a Euclidean master field's quarks, whose bare mass may be negative."""
    is_sampled = getattr(settings, "names_mesons", False)
    return bool(is_sampled and theory.flavors and not theory.hamiltonian)


def _standard_words(theory: Theory, wilson: bool) -> list[str]:
    """The words of the plain energy, which every result reports."""
    terms = [term for term in theory.gauge_energy if term.role == Role.KINETIC]
    if theory.flavors and not wilson:
        terms += [term for term in theory.fermion_energy if term.word != "s"]
    words = [*theory.plaquettes, *(term.word for term in terms)]
    return [word if isinstance(word, str) else spelling.spell(word) for word in words]


def _masses(
    theory: Theory, mass: Numbers | None, mass2: float | None, wilson: bool
) -> tuple[list[float], float | None]:
    """The first flavour's masses, from heavy to light, and the second flavour's if it has one."""
    if not theory.flavors:
        if mass is not None or mass2 is not None:
            raise InputError(
                f"{theory.name} is a pure gauge theory and takes no mass: use QCD{theory.name[2:]}"
            )
        return [], None
    second = None if mass2 is None else values_from(mass2, "the mass")
    if second and theory.hamiltonian and max(second) < 0:
        second = [-size for size in masses_from([-value for value in second])]
    elif second:
        second = masses_from(second)
    if second and theory.flavors < 2:
        raise InputError("a second mass needs a second flavour: add --flavors 2")
    if second and len(second) > 1:
        raise InputError("the second flavour's mass is one number: scan the first flavour's")
    given = _DEFAULT_MASS if mass is None else mass
    if wilson:
        return sorted(set(values_from(given, "the mass")), reverse=True), None
    return masses_from(given), second[0] if second else None


def hop_from(given: object) -> float | str:
    """The hop that a user gave: a number, or `TUNED`."""
    if isinstance(given, str) and plain(given).lower() == TUNED:
        return TUNED
    with suppress(InputError):
        if _HOPS[0] <= (hop := real_number(given, "the hop")) <= _HOPS[1]:
            return hop
    raise InputError(
        f"the hop is `tuned`, or a number from {_HOPS[0]} to {_HOPS[1]}, not {given!r}"
    )


def _hop(theory: Theory, given: object, couplings: list[float]) -> float | str | None:
    if given is None:
        return None
    if not (theory.flavors and theory.hamiltonian):
        raise InputError(f"--hop is that of Hamiltonian quarks, and {theory.name} has none")
    hop = hop_from(given)
    if hop == TUNED and (math.isinf(couplings[0]) or theory.lattice.compact_axes):
        raise InputError(
            "a speed of light needs a finite λ and no compact axis: give --hop a number"
        )
    return hop


def _momentum(theory: Theory, wanted: Wanted) -> Momentum | None:
    momentum = momentum_from(wanted.momentum, theory.lattice)
    if wanted.momentum is not None and not spelling.listed(wanted.spectrum):
        raise InputError("a momentum belongs to the spectrum: add --spectrum all")
    for axis in theory.lattice.compact_axes if momentum else ():
        if momentum and momentum.components[axis] and axis not in theory.center_axes:
            raise InputError(
                f"a term of the action winds axis {AXES[axis]}, so the momentum along it must be 0"
            )
    return momentum


def _mesons(
    theory: Theory, settings: Settings, wanted: Wanted
) -> tuple[tuple[str, ...], list[str]]:
    """The mesons that the spectrum names, or that `all` holds at rest, and its other names."""
    names = spelling.listed(wanted.spectrum)
    named, known = list(filter(None, map(meson_meant, names))), mesons_of(theory)
    if named and not theory.flavors:
        raise InputError(
            f"{named[0]} is a meson, and {theory.name} has no quarks: use QCD, or --mass"
        )
    if named and not (theory.hamiltonian or _has_wilson_quarks(theory, settings)):
        cure = "--representation master" if theory.lattice.dimension > 2 else f"{theory.name[:-1]}h"
        raise InputError(f"{theory.name} is Euclidean and has no spectrum here: use {cure}")
    for name in set(named) - set(known):
        raise InputError(f"{theory.name} has no {name}: its mesons are {', '.join(known)}")
    for name in (name for name in named if wanted.momentum and name not in MOVING):
        raise InputError(
            f"the meson {name} is at rest, and takes no --momentum: {', '.join(MOVING)} and the"
            " channels do"
        )
    if named and wanted.modes:
        raise InputError(f"--modes covers channels, and not a meson by name such as {named[0]}")
    is_sampled = getattr(settings, "names_mesons", False)
    if not is_sampled and (lacking := [name for name in named if name not in ("pi", PARTNER)]):
        raise InputError(f"the meson {lacking[0]} needs --representation master")
    if theory.flavors and not wanted.momentum and any(name.lower() == "all" for name in names):
        named += known if is_sampled else ["pi"]
    others = [name for name in names if not meson_meant(name)]
    if _has_wilson_quarks(theory, settings):
        named, others = named or ["pi", "rho"], [name for name in others if name.lower() != "all"]
    return tuple(dict.fromkeys(named)), others


def request_for(theory: Theory, settings: S, wanted: Wanted) -> Request[S]:
    """The request for what is wanted of a theory, which is refused if it makes no sense."""
    couplings = couplings_from(wanted.couplings)
    wilson = _has_wilson_quarks(theory, settings)
    masses, mass2 = _masses(theory, wanted.mass, wanted.mass2, wilson)
    if len(couplings) * len(masses) > MOST_POINTS:
        raise InputError(f"a scan takes at most {MOST_POINTS} pairs of a coupling and a mass")
    texts = _standard_words(theory, wilson) + spelling.listed(wanted.words)
    queries = {text: Query.of(text, theory) for text in texts}
    mesons, others = _mesons(theory, settings, wanted)
    momentum = _momentum(theory, wanted)
    channels = channels_named(others, theory, momentum)
    if wanted.modes and (mass2 or 0) < 0:
        raise InputError("--modes does not cover mesons whose quarks have opposite masses")
    if wanted.modes and not channels:
        raise InputError("normal modes belong to the spectrum: add --spectrum all")
    if wanted.modes and not getattr(settings, "gives_modes", False):
        raise InputError("--modes applies only to --representation loops")
    return Request(
        couplings,
        masses,
        mass2,
        queries,
        channels,
        bool(wanted.diagnostics),
        settings,
        momentum,
        bool(wanted.modes),
        mesons,
        hop=_hop(theory, wanted.hop, couplings),
    )
