"""From flags to the arguments of the Python interface."""

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from csva.cli.arguments import DEFAULT_COUPLINGS
from csva.errors import InputError
from csva.numbers import plain, real_number, values_from, whole_number

_BETWEEN_PAIRS = re.compile(r"[,;]\s*(?=[A-Za-z]|\d+\s*[x×*])")


def _pairs(
    given: list[str] | None, flag: str, form: str, read: Callable[[str, str], Any]
) -> dict[str, Any]:
    pairs: dict[str, Any] = {}
    for item in (item for text in given or () for item in _BETWEEN_PAIRS.split(plain(text))):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals:
            raise InputError(f"{flag} takes {form}, not {item!r}")
        if key in pairs:
            raise InputError(f"{flag} names {key!r} twice")
        pairs[key] = read(value, f"the value in {flag} {item!r}")
    return pairs


def terms(flags: Namespace) -> dict[str, float]:
    return _pairs(flags.term, "--term", "WORD=K", real_number)


def theory(flags: Namespace) -> dict[str, Any]:
    return {
        "compact": _pairs(flags.compact, "--compact", "AXIS=LENGTH", whole_number),
        "action": flags.action,
        "terms": terms(flags),
        "flavors": flags.flavors,
        "pi_flux": flags.pi_flux,
    }


def truncation(flags: Namespace) -> dict[str, Any]:
    names = ("generators", "observables", "fermion_generators", "fermion_observables", "length")
    options = {
        name: getattr(flags, name) for name in (*names, "prune", "approximate", "keep_curvature")
    }
    options |= {"representation": flags.representation, "matrix_size": flags.matrix_size}
    return options | {
        "add_generators": flags.add_generator or (),
        "remove_generators": flags.remove_generator or (),
    }


def momentum(flags: Namespace) -> str | None:
    if len(flags.momentum or ()) > 1:
        raise InputError("a scan has one --momentum: for several, use `csva dispersion`")
    return flags.momentum and flags.momentum[0]


def masses(flags: Namespace) -> list[float] | None:
    return flags.mass and [x for text in flags.mass for x in values_from(text, "the mass")]


def points(flags: Namespace) -> dict[str, Any]:
    return {
        "couplings": [
            x for text in flags.couplings or [DEFAULT_COUPLINGS] for x in values_from(text, "λ")
        ],
        "mass": masses(flags),
        "mass2": flags.mass2,
        "words": flags.word,
        "spectrum": flags.spectrum,
        "momentum": momentum(flags),
    }


def part(text: str) -> tuple[int, int]:
    """(which, from 0, and of how many)."""
    match = re.fullmatch(r"(\d+)\s*/\s*(\d+)", plain(text))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise InputError(f"--part takes I/N with I from 1 to N, not {text!r}")
    return int(match[1]) - 1, int(match[2])
