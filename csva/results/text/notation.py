"""A number with its error, as physicists write it."""

import math

_MOST_DIGITS = 8
"""A smaller error is rounded up to the last of these."""
_DIGITS_IF_UNKNOWN = 3


def with_error(value: float, error: float) -> str:
    """3.768(29): the bracket holds two digits of the error, in the value's last places.

    An unknown error, which is NaN, gives 3.77(?), and an exact number 0.25(0).
    """
    if not math.isfinite(value):
        return "-" if math.isnan(value) else f"{value:g}"
    if not math.isfinite(error):
        return _bracketed(f"{value:#.{_DIGITS_IF_UNKNOWN}g}", "?")
    if error <= 1e-13 * abs(value):
        return _bracketed(f"{value + 0.0:.7g}", "0")
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    largest = math.floor(math.log10(max(abs(value), error)))
    if largest < -4 or place > 0 or largest >= _MOST_DIGITS:
        return f"{with_error(value / 10.0**largest, error / 10.0**largest)}e{largest}"
    if place < (last := largest + 1 - _MOST_DIGITS):
        return f"{value:.{-last}f}({math.ceil(error / 10.0**last)})"
    digits = f"{error:.1f}" if place == -1 else round(error / 10.0**place)
    return f"{round(value, -place) + 0.0:.{-place}f}({digits})"


def _bracketed(number: str, error: str) -> str:
    """The bracket stands before the exponent."""
    digits, _, exponent = number.partition("e")
    return f"{digits.removesuffix('.')}({error})" + (f"e{int(exponent)}" if exponent else "")
