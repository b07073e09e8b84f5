"""Which of a point's quantities a warning puts in doubt. Most codes concern them all."""

import re

from csva.cautions import code_of
from csva.results.point import SPECTRA, Point, channel_key

_NAMING = {"truncation_error", "spurious_level", "frequency_not_real", "loop_exceeds_box"}
_NAMING |= {"unresolved_level", "long_tails", "basis_error"}
"""The text of these names the words or the channels."""
_GLUE, _MESON, _STRING, _SEA, _ENERGY, _LOOP = range(6)
_QUARKS = {_MESON, _SEA}
_KINDS = {
    "unprojected": {_GLUE},
    "infinite_frequency": {_GLUE, _MESON},
    "lines_too_short": {_STRING},
    "unresolved_potential": {_STRING},
    "box_too_small": {_GLUE, _STRING, *_QUARKS},
    "pion_exceeds_box": _QUARKS,
    "gap_closed": _QUARKS,
    "sea_not_converged": _QUARKS,
    "solver_not_converged": _QUARKS,
    "crossed_transition": {_ENERGY},
}


def _kind(point: Point, name: str) -> int:
    if name in point.spectrum:
        return _GLUE
    if any(name == channel_key(own, c) for own in SPECTRA for c in getattr(point, own)):
        return _MESON
    if name in ("string_tension", "speed_of_light") or name.startswith("potential "):
        return _STRING
    if name in ("fermion_energy", "condensate") or re.fullmatch(r"[FGHI]\w*[fh]|aa|bb|cc", name):
        return _SEA
    return _ENERGY if name in ("energy", "S") else _LOOP


def is_doubted(point: Point, quantity: str) -> bool:
    """Of a quantity by the result's own name for it. An excited level goes with its channel."""
    name = quantity.partition("[")[0]
    if name in ("pi_squared", "f_pi", "pion_squared"):
        return any(is_doubted(point, channel_key("mesons", own)) for own in point.mesons)
    kind = _kind(point, name)

    def concerns(warning: str) -> bool:
        code = code_of(warning)
        if code not in _NAMING:
            return kind in _KINDS.get(code, {kind})
        named = set(re.split(r"[\s,:]+", warning))
        # The quarks' energy is judged through its words, and all quarks move in the glue.
        words = {own for own in point.values if kind == _SEA == _kind(point, own)}
        words |= {next(iter(point.values))} if kind in _QUARKS else set()
        return not named.isdisjoint({name.rpartition(" ")[2], quantity, *words})

    return point.trusted is False or any(map(concerns, point.warnings))
