"""Numbers as people type them: couplings, masses, ranges and orders.

A number has a decimal point. Commas, semicolons and spaces part a list, and a comma that could
have been meant as a decimal one is refused.
"""

import logging
import math
import operator
import re
import unicodedata
from collections.abc import Iterable
from decimal import Context, Decimal, localcontext
from typing import Any

from csva.errors import InputError

Numbers = float | str | Iterable[float | str]
"""A number, a list or an array, or text such as "10:2:0.25"."""
MOST_POINTS = 10_000
_LONGEST_BUDGET = 366 * 86_400
_NUMBER = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_SECONDS = {"d|days?": 86_400, "h|hrs?|hours?": 3600, "m|mins?|minutes?": 60, "s|secs?|seconds?": 1}
_AMOUNT = r"(?:\d+(?:\.\d+)?|\.\d+)(?:e[+-]?\d+)?"
_WITH_UNITS = re.compile("".join(rf"(?:({_AMOUNT})\s*(?:{unit})[\s,]*)?" for unit in _SECONDS))
_SLURM_WITH_DAYS = re.compile(r"(\d+)-(\d\d?)(?::([0-5]?\d))?(?::([0-5]?\d))?")
_SLURM_CLOCK = re.compile(r"()(\d+):(\d\d?):(\d\d?)")
"""Each of these has a group for the days, the hours, the minutes and the seconds."""
_GIGABYTES = {"mb?": 1e-3, "gb?": 1, "mib": 2**20 / 1e9, "gib": 2**30 / 1e9, "tb?": 1e3}
log = logging.getLogger("csva")


def plain(text: str) -> str:
    """The text in ASCII's digits, signs and spaces, without invisible marks or outer quotes."""
    text = unicodedata.normalize("NFKC", text).replace("∞", "inf")
    text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip().strip("'\"`‘’“”").strip()


def items_of(given: Numbers) -> list[float | str]:
    """The items of a list of whole numbers, which may be text or a single number."""
    if isinstance(given, str):
        return list(re.split(r"[,\s]+", plain(given).strip("[], ")))
    return list(given) if isinstance(given, Iterable) else [given]


def whole_number(given: Any, what: str) -> int:
    """The integer that a number or a text is. A refusal calls it `what`."""
    try:
        if isinstance(given, str):
            # 1.000 may be a thousand.
            number = None if re.search(r"\.\d{3}$", plain(given)) else Decimal(plain(given))
            if number is not None and number.adjusted() < 100 and number == int(number):
                return int(number)
        if isinstance(given, float) and given.is_integer():
            return int(given)
        if not isinstance(given, bool):
            return operator.index(given)
    except (TypeError, ValueError, ArithmeticError):
        pass
    raise InputError(f"{what} must be a whole number, not {given!r}")


def switch(given: Any, what: str) -> bool:
    """Whether a switch is on. Text is refused, because Python takes "no" for true."""
    if isinstance(given, str):
        raise InputError(f"{what} is True or False, not the text {given!r}")
    return bool(given)


def real_number(given: Any, what: str) -> float:
    """The float that a number or a text is. It may be infinite."""
    try:
        if isinstance(given, str):
            text = plain(given).lower()
            value = float(text) if _NUMBER.fullmatch(text) else math.nan
        else:
            unreal = isinstance(given, bool) or "complex" in str(getattr(given, "dtype", ""))
            # float32(0.1) means 0.1, which is what it prints.
            value = math.nan if unreal else float(str(given) if hasattr(given, "dtype") else given)
    except (TypeError, ValueError):
        value = math.nan
    if math.isnan(value):
        form = " with a decimal point" if isinstance(given, str) and "," in given else ""
        raise InputError(f"{what} must be a number{form}, not {given!r}")
    return value


def positive_number(given: Any, what: str) -> float:
    """The positive and finite float that a number or a text is."""
    value = real_number(given, what)
    if not 0 < value < math.inf:
        raise InputError(f"{what} must be positive and finite, not {given!r}")
    return value


def seconds_from(text: str) -> float:
    """The seconds in 900, 15min, 1h30m or 1d, or in Slurm's 0:15:00, 1-12 or 1-12:30:00."""
    typed, what = plain(text).lower(), "the budget"
    if match := re.fullmatch(r"(\d+):(\d\d?)", typed):  # Minutes to Slurm, and hours to LSF.
        either = f"{match[1]}h{match[2]}m or {match[1]}m{match[2]}s"
        raise InputError(f"{what} {text!r} is ambiguous: write {either}")
    for spelling in (_WITH_UNITS, _SLURM_WITH_DAYS, _SLURM_CLOCK):
        if match := spelling.fullmatch(typed):
            parts = zip(match.groups(), _SECONDS.values(), strict=True)
            return sum(size * float(amount) for amount, size in parts if amount)
    if not _NUMBER.fullmatch(typed):
        raise InputError(
            f"{what} must be a number of seconds, or a time such as 15min, 1h30m, 1d, 1:30:00 or"
            f" 1-12:00:00, not {text!r}"
        )
    return float(typed)


def budget_from(given: Any) -> float:
    """The seconds of a budget, which is a number of them or a text that `seconds_from` reads."""
    seconds = seconds_from(given) if isinstance(given, str) else real_number(given, "the budget")
    if seconds <= 0:
        raise InputError(f"the budget must be positive, not {given!r}")
    if seconds > _LONGEST_BUDGET:
        raise InputError(f"the budget of {seconds:g} seconds is more than a year")
    return seconds


def gigabytes_from(text: str) -> float:
    """The gigabytes in 2, 2G or 2000MB."""
    what = "the memory in GB"
    for unit, size in _GIGABYTES.items():
        if match := re.fullmatch(rf"(.*\d)\s*({unit})", plain(text).lower()):
            return size * positive_number(match[1], what)
    return positive_number(text, what)


def couplings_from(given: Numbers) -> list[float]:
    """The distinct values of λ that were given, from strong to weak."""
    values = sorted(set(values_from(given, "λ")), reverse=True)
    if values[-1] <= 0:
        raise InputError(f"λ must be positive, not {values[-1]:g}")
    if values[-1] < 1e-6 or any(1e100 < value < math.inf for value in values):
        raise InputError("λ must lie between 1e-6 and 1e100, or be inf")
    return values


def masses_from(given: Numbers) -> list[float]:
    """The distinct masses that were given, from heavy to light."""
    values = sorted(set(values_from(given, "the mass")), reverse=True)
    if values[-1] < 0:
        raise InputError(f"the mass must not be negative: {values[-1]:g}")
    if values[0] > 1e100:
        raise InputError("the mass must be finite: the fermion energy grows with it")
    return values


def values_from(given: Any, what: str) -> list[float]:
    """The numbers in a number, a list, an array or a text, in the order given."""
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
    return values


def _check_count(count: float, what: str) -> None:
    if count > MOST_POINTS:
        raise InputError(f"a scan takes at most {MOST_POINTS} values of {what}, not {count:.6g}")


def _from_text(given: str, what: str) -> list[float]:
    text = re.sub(r"\s*:\s*", ":", plain(given).strip("[]{}() "))
    _refuse_decimal_comma(text, what)
    values: list[float] = []
    for item in filter(None, re.split(r"[,;\s]+", text)):
        values += _from_range(item, what) if ":" in item else [real_number(item, what)]
        _check_count(len(values), what)
    return values


def _refuse_decimal_comma(text: str, what: str) -> None:
    """Lists run downward, so `4,3` is one. `2,5`, `4,3; 2` and `5:2:1,0` could hold decimals."""
    if thousands := re.search(r"(?<![\d.,])\d+[, ]0\d\d\S*", text):
        raise InputError(f"{what} {thousands[0]!r} is ambiguous: write it without a separator")
    for item in [] if "." in text else re.split(r"[\s;:]+", text):
        if match := re.fullmatch(r"([+-]?\d+),(\d+),?", item):
            whole, rest = match.groups()
            if int(rest) > int(whole) or re.match(r"0\d", rest) or re.search("[;:].", text):
                raise InputError(
                    f"{what} {item!r} is ambiguous: write {whole}.{rest} for one value,"
                    f" or '{whole}, {rest}' for two"
                )


def _from_range(text: str, what: str) -> list[float]:
    """The values of start:stop:step with both ends. They are decimal, so that 0.1 stays round."""
    parts = [real_number(part, f"each part of the range {text!r}") for part in text.split(":")]
    if len(parts) != 3:
        raise InputError(f"a range of {what} is start:stop:step, not {text!r}")
    if not all(map(math.isfinite, parts)) or parts[2] == 0:
        raise InputError(f"the range {text!r} needs finite ends and a step that is not zero")
    with localcontext(Context(prec=28, traps=[])):  # Not the caller's, which may have few digits.
        start, stop, step = (Decimal(repr(part)) for part in parts)
        step = step.copy_sign(stop - start)
        steps = (stop - start) / step
        _check_count(float(steps) + 1, what)
        # Julia and MATLAB put the step in the middle.
        if steps != int(steps) and stop and float((abs(step) - start) / stop).is_integer():
            log.warning("the range %s is read as start:stop:step, so it ends at %s", text, stop)
        values = [float(start + k * step) for k in range(int(steps) + 1)]
    return values if values[-1] == float(stop) else [*values, float(stop)]
