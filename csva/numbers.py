"""Numbers as people type them: couplings, masses, ranges and orders."""

import math
import operator
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

from csva.errors import InputError

Numbers = float | str | Iterable[float | str]
"""A number, a list or an array, or text such as "10:2:0.25"."""
MOST_POINTS = 10_000
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)


def plain(text: str) -> str:
    """The text in ASCII's digits, signs and spaces."""
    text = unicodedata.normalize("NFKC", text).replace("∞", "inf")
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def whole_number(given: Any, what: str) -> int:
    try:
        if isinstance(given, str):
            return int(plain(given))
        if isinstance(given, float) and given.is_integer():
            return int(given)
        if not isinstance(given, bool):
            return operator.index(given)
    except (TypeError, ValueError):
        pass
    raise InputError(f"{what} must be a whole number, not {given!r}")


def real_number(given: Any, what: str) -> float:
    """One number. Alone, it cannot be a list, so a comma in it is a decimal comma."""
    try:
        if isinstance(given, str):
            text = plain(given).lower().replace(",", ".")
            value = float(text) if _NUMBER.fullmatch(text) else math.nan
        else:
            unreal = isinstance(given, bool) or "complex" in str(getattr(given, "dtype", ""))
            # float32(0.1) means 0.1, which is what it prints.
            value = math.nan if unreal else float(str(given) if hasattr(given, "dtype") else given)
    except (TypeError, ValueError):
        value = math.nan
    if math.isnan(value):
        raise InputError(f"{what} must be a number, not {given!r}")
    return value


def positive_number(given: Any, what: str) -> float:
    value = real_number(given, what)
    if not 0 < value < math.inf:
        raise InputError(f"{what} must be positive and finite, not {given!r}")
    return value


def couplings_from(given: Numbers) -> list[float]:
    """Distinct values of λ, from strong to weak."""
    values = _values(given, "λ")
    if values[-1] <= 0:
        raise InputError(f"λ must be positive, not {values[-1]:g}")
    if values[-1] < 1e-6 or any(1e100 < value < math.inf for value in values):
        raise InputError("λ must lie between 1e-6 and 1e100, or be inf")
    return values


def masses_from(given: Numbers) -> list[float]:
    """Distinct masses, from heavy to light."""
    values = _values(given, "the mass")
    if values[-1] < 0:
        raise InputError(f"the mass must not be negative: {values[-1]:g}")
    if values[0] > 1e100:
        raise InputError("the mass must be finite: the fermion energy grows with it")
    return values


def _values(given: Any, what: str) -> list[float]:
    if isinstance(given, str):
        values = _from_text(given, what)
    elif getattr(given, "ndim", 1) == 0 or not hasattr(given, "__iter__"):
        values = [real_number(given, what)]
    elif getattr(given, "ndim", 1) > 1:
        raise InputError(f"{what} must be a flat list, not an array of shape {given.shape}")
    else:
        values = []
        for item in given.__array__() if hasattr(given, "__array__") else given:
            values += _from_text(item, what) if isinstance(item, str) else [real_number(item, what)]
            _check_count(len(values), what)
    if not values:
        raise InputError(f"no value of {what} was given")
    return sorted(set(values), reverse=True)


def _check_count(count: float, what: str) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a scan takes at most {MOST_POINTS} values of {what}, not {count:.6g}")


def _from_text(given: str, what: str) -> list[float]:
    text = re.sub(r"\s*:\s*", ":", plain(given).strip("[]() "))
    if ";" in text or re.fullmatch(r"\d+(,\d+)?:\d+(,\d+)?:[+-]?\d+(,\d+)?", text):
        items = re.split(r"[;\s]+", text)  # Commas can only be decimal here.
    else:
        _refuse_decimal_comma(text, what)
        items = re.split(r"[,\s]+", text)
    values: list[float] = []
    for item in filter(None, items):
        values += _from_range(item, what) if ":" in item else [real_number(item, what)]
        _check_count(len(values), what)
    return values


def _refuse_decimal_comma(text: str, what: str) -> None:
    """Lists run downward, so `4,3` is a list. `2,5` could as well be 2.5."""
    for item in text.split():
        match = re.fullmatch(r"(\d+),(\d+),?", item)
        if match and "." not in text:
            whole, rest = match.groups()
            if int(rest) > int(whole) or (rest.startswith("0") and len(rest) > 1):
                raise InputError(
                    f"{what} {item!r} is ambiguous: write {whole}.{rest} for one value,"
                    f" or '{whole}, {rest}' for two"
                )


def _from_range(text: str, what: str) -> list[float]:
    """start:stop:step with both ends, in decimal arithmetic so that 0.1 steps stay round."""
    parts = [real_number(part, f"each part of the range {text!r}") for part in text.split(":")]
    if len(parts) != 3:
        raise InputError(f"a range of {what} is start:stop:step, not {text!r}")
    if not all(map(math.isfinite, parts)) or parts[2] == 0:
        raise InputError(f"the range {text!r} needs finite ends and a step that is not zero")
    start, stop, step = (Decimal(repr(part)) for part in parts)
    step = step.copy_sign(stop - start)
    _check_count(float((stop - start) / step) + 1, what)
    return [float(start + k * step) for k in range(int((stop - start) / step) + 1)] + [float(stop)]
