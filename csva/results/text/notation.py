"""A number with its error, as physicists write it."""

import math


def with_error(value: float, error: float) -> str:
    """3.768(29): the bracket holds two digits of the error, in the value's last places."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return "-" if math.isnan(value) else f"{value:.7g}(?)"
    if error <= 1e-13 * abs(value):
        return f"{value:.7g}(0)"
    place = int(f"{error:.1e}".partition("e")[2]) - 1
    largest = math.floor(math.log10(max(abs(value), error)))
    if largest < -4 or place > 0:
        return f"{with_error(value / 10.0**largest, error / 10.0**largest)}e{largest}"
    digits = f"{error:.1f}" if place == -1 else round(error / 10.0**place)
    return f"{round(value, -place) + 0.0:.{-place}f}({digits})"
