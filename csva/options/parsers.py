"""What checks the value of an option, and what joins the texts of a flag that is repeated."""

import math
import re
from collections.abc import Callable
from typing import Any

from csva.errors import InputError
from csva.numbers import plain, values_from, whole_number

_BETWEEN_PAIRS = re.compile(r"[,;](?![^(]*\))")
"""A comma or a semicolon, but for the one in W(2,3)."""


def one_of(what: str, *choices: str) -> Callable[[Any], str]:
    """A parser of one of these names, in any case. A type such as `np.float32` is its name."""

    def parse(given: Any) -> str:
        name = str(getattr(given, "__name__", given)).strip().lower()
        if name not in choices:
            raise InputError(f"unknown {what} {given!r}: choose {', '.join(choices)}")
        return name

    return parse


def count(what: str, least: int = 1, most: float = math.inf) -> Callable[[Any], int]:
    """A parser of a whole number between these bounds."""

    def parse(given: Any) -> int:
        number = whole_number(given, what)
        if least <= number <= most:
            return number
        if math.isfinite(most):
            raise InputError(f"{what} lies from {least} to {most}, not {number}")
        bound = f"be at least {least}, not" if least else "not be negative:"
        raise InputError(f"{what} must {bound} {number}")

    return parse


def numbers(what: str) -> Callable[[list[str]], list[float]]:
    """What makes one list of the lists and ranges that a repeated flag was given."""
    return lambda texts: [value for text in texts for value in values_from(text, what)]


def pairs(flag: str, form: str, read: Callable[[str, str], Any]) -> Callable[[list[str]], Any]:
    """What makes a dictionary of the pairs such as z=2 that a repeated flag was given."""

    def gather(texts: list[str]) -> dict[str, Any]:
        values: dict[str, Any] = {}
        for item in (item for text in texts for item in _BETWEEN_PAIRS.split(plain(text))):
            if not item.strip() and values:  # After a trailing comma.
                continue
            key, equals, value = (part.strip() for part in item.partition("="))
            if not equals:
                raise InputError(f"{flag} takes {form}, not {item!r}")
            if key in values:
                raise InputError(f"{flag} names {key!r} twice")
            values[key] = read(value, f"the value in {flag} {item!r}")
        return values

    return gather
