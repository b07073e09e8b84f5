"""Which of a point's quantities a warning puts in doubt."""

from csva.cautions import Code, code_of, quantities_of
from csva.results.point import Point
from csva.results.quantity import SCALARS, Kind, Quantity, channel_key, member_of

_LEVELS: set[Kind] = {"glueball", "meson"}
_QUARKS: set[Kind] = {"meson", "sea"}
_CONCERNED: dict[Code, set[Kind]] = {
    "unprojected": {"glueball"},
    "infinite_frequency": _LEVELS,
    "frequency_not_real": _LEVELS,
    "spurious_level": _LEVELS,
    "unresolved_level": _LEVELS,
    "long_tails": _LEVELS,
    "basis_error": _LEVELS,
    "loop_exceeds_box": {"loop"},
    "lines_too_short": {"string"},
    "unresolved_potential": {"string"},
    "box_too_small": {"glueball", "string", *_QUARKS},
    "pion_exceeds_box": _QUARKS,
    "gap_closed": _QUARKS,
    "sea_not_converged": _QUARKS,
    "solver_not_converged": _QUARKS,
    "crossed_transition": {"energy"},
}
"""By code, for a warning that names no quantities. Any other code concerns them all."""


def is_about_everything(warning: str) -> bool:
    """Whether a warning puts the state itself in doubt, and with it every number."""
    return quantities_of(warning) is None and code_of(warning) not in _CONCERNED


def _quantity(point: Point, name: str) -> Quantity:
    """The point's quantity of this name. One that it lacks is a scalar, or else a word."""
    if name in SCALARS:
        return SCALARS[name]
    measured = (quantity for quantity in point.measurements if quantity == name)
    return next(measured, None) or member_of("values", name)


def _concerns(warning: str, point: Point, name: str) -> bool:
    channel = name.partition("[")[0]
    quantity = _quantity(point, channel)
    if name in ("pi_squared", "f_pi"):
        pions = ["pi"] if "pi" in point.mesons else list(point.mesons)
        if any(_concerns(warning, point, channel_key("mesons", pion)) for pion in pions):
            return True
    code, named = code_of(warning), quantities_of(warning)
    if named is None:
        return code not in _CONCERNED or quantity.kind in _CONCERNED[code]
    sources = {name, channel}
    if quantity.group == "potential":
        sources.add("string_tension")
    if code == "truncation_error" and quantity.kind in _QUARKS:
        sources.add(next(iter(point.values)))  # All quarks move in the glue.
        if quantity.kind == "sea":  # Their energy is judged through its words.
            sources.update(q for q in point.measurements if (q.group, q.kind) == ("values", "sea"))
    return not sources.isdisjoint(named)


def warnings_about(point: Point, quantity: str) -> list[str]:
    """The warnings that put a quantity in doubt, which has its name among the point's errors."""
    return [warning for warning in point.warnings if _concerns(warning, point, quantity)]


def is_doubted(point: Point, quantity: str) -> bool:
    """Whether a warning is about this quantity, or `converge` has withheld its trust."""
    return point.trusted is False or bool(warnings_about(point, quantity))
