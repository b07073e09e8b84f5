"""Which of a point's quantities a warning puts in doubt."""

import re
from enum import Enum, auto

from csva.cautions import code_of, quantities_of
from csva.results.point import SPECTRA, Point, channel_key


class _Kind(Enum):
    GLUEBALL = auto()
    MESON = auto()
    STRING = auto()
    SEA = auto()
    ENERGY = auto()
    LOOP = auto()


_LEVELS, _QUARKS = {_Kind.GLUEBALL, _Kind.MESON}, {_Kind.MESON, _Kind.SEA}
_CONCERNED = {
    "unprojected": {_Kind.GLUEBALL},
    "infinite_frequency": _LEVELS,
    "frequency_not_real": _LEVELS,
    "spurious_level": _LEVELS,
    "unresolved_level": _LEVELS,
    "long_tails": _LEVELS,
    "basis_error": _LEVELS,
    "loop_exceeds_box": {_Kind.LOOP},
    "lines_too_short": {_Kind.STRING},
    "unresolved_potential": {_Kind.STRING},
    "box_too_small": {_Kind.GLUEBALL, _Kind.STRING, *_QUARKS},
    "pion_exceeds_box": _QUARKS,
    "gap_closed": _QUARKS,
    "sea_not_converged": _QUARKS,
    "solver_not_converged": _QUARKS,
    "crossed_transition": {_Kind.ENERGY},
}
"""By code, for a warning that names no quantities. Any other code concerns them all."""


def _kind(point: Point, name: str) -> _Kind:
    if name in point.spectrum:
        return _Kind.GLUEBALL
    if any(name == channel_key(family, c) for family in SPECTRA for c in getattr(point, family)):
        return _Kind.MESON
    if name in ("string_tension", "speed_of_light") or name.startswith("potential "):
        return _Kind.STRING
    if name in ("fermion_energy", "condensate") or re.fullmatch(r"[FGHI]\w*[fh]|aa|bb|cc", name):
        return _Kind.SEA
    return _Kind.ENERGY if name in ("energy", "S") else _Kind.LOOP


def is_about_everything(warning: str) -> bool:
    """Whether a warning puts the state itself in doubt, and with it every number."""
    return quantities_of(warning) is None and code_of(warning) not in _CONCERNED


def _concerns(warning: str, point: Point, quantity: str) -> bool:
    channel = quantity.partition("[")[0]
    if channel in ("pi_squared", "f_pi", "pion_squared"):
        pions = ["pi"] if "pi" in point.mesons else list(point.mesons)
        if any(_concerns(warning, point, channel_key("mesons", pion)) for pion in pions):
            return True
        kind = _Kind.MESON
    else:
        kind = _kind(point, channel)
    code, named = code_of(warning), quantities_of(warning)
    if named is None:
        return kind in _CONCERNED.get(code, {kind})
    sources = {quantity, channel}
    if channel.startswith("potential "):
        sources.add("string_tension")
    if code == "truncation_error" and kind in _QUARKS:
        sources.add(next(iter(point.values)))  # All quarks move in the glue.
        if kind == _Kind.SEA:  # Their energy is judged through its words.
            sources.update(word for word in point.values if _kind(point, word) == _Kind.SEA)
    return not sources.isdisjoint(named)


def warnings_about(point: Point, quantity: str) -> list[str]:
    """The warnings that put a quantity in doubt, which has its name among the point's errors."""
    return [warning for warning in point.warnings if _concerns(warning, point, quantity)]


def is_doubted(point: Point, quantity: str) -> bool:
    """Whether a warning is about this quantity, or `converge` has withheld its trust."""
    return point.trusted is False or bool(warnings_about(point, quantity))
