"""Physical numbers made from a result's loops and frequencies."""

import numpy as np

from csva.errors import InputError
from csva.numbers import whole_number
from csva.results import lookup
from csva.results.ratios import WithErrors, in_units, relative_error
from csva.results.record import Column
from csva.results.result import Result
from csva.theory.channels import all_channels


def creutz_words(width: int, height: int | None = None) -> list[str]:
    """List what `creutz_ratio` needs among a scan's `words`.

    Args:
        width: The rectangle's side along x.
        height: Its side along y. By default the width.

    Returns:
        Four rectangles, as words.
    """
    sides = [
        whole_number(side, "a rectangle's side")
        for side in (width, width if height is None else height)
    ]
    if min(sides) < 1:
        raise InputError(f"a rectangle's sides are at least 1, not {min(sides)}")
    r, t = sides
    corners = ((r, t), (r - 1, t - 1), (r - 1, t), (r, t - 1))
    return ["x" * a + "y" * b + "X" * a + "Y" * b if a and b else "1" for a, b in corners]


_RESOLVED = 2
"""Errors by which a loop must differ from zero for a ratio to have a logarithm."""


def creutz_ratio(
    result: Result, width: int, height: int | None = None, *, errors: bool = False
) -> Column | WithErrors:
    """χ(R, T) = -ln[W(R, T) W(R-1, T-1) / W(R-1, T) W(R, T-1)].

    In a Euclidean theory it tends to the string tension, in lattice units, as the rectangle
    grows.

    Args:
        result: A scan that had `creutz_words(width, height)` among its words.
        width: R.
        height: T. By default R.
        errors: Return a pair of the values and their errors, which keep the loops' correlations.
            They are NaN for a result without errors.

    Returns:
        χ at each point. It is NaN where the ratio is not positive, or where a sampled loop lies
        within two errors of zero.
    """
    powers = [
        pair
        for pair in zip(creutz_words(width, height), (1, 1, -1, -1), strict=True)
        if pair[0] != "1"
    ]
    with np.errstate(all="ignore"):
        chi = -np.log(np.prod([result[word] ** power for word, power in powers], axis=0))
        if result.errors and result.truncation.representation == "master":
            sizes = [np.abs(result[word]) / result.errors[word] for word, _ in powers]
            chi = np.where(np.min(sizes, axis=0) > _RESOLVED, chi, np.nan)
        return (chi, relative_error(result, powers) + 0 * chi) if errors else chi


def _lightest(result: Result) -> dict[str, Column]:
    """By channel, the mass of the lightest glueball at each point."""
    if result.momentum:
        raise InputError("this result has a momentum, so its levels are energies and not masses")
    if not result.spectrum:
        raise InputError("this result has no glueball spectrum: scan with spectrum='all'")
    return {name: modes[:, 0] for name, modes in result.spectrum.items() if modes.size}


def masses_over_coupling(
    result: Result, *, errors: bool = False
) -> dict[str, Column] | dict[str, WithErrors]:
    """Each channel's lightest glueball over the continuum coupling g²N, which is λ/a in 2+1D.

    H = N[(λ/4) tr E² + tr(2 - U - U†)/λ] is the Kogut-Susskind Hamiltonian with λ = g²N a,
    with the speed of light 1, so ω/λ is m/g²N with no further factor.

    Args:
        result: A scan with a spectrum.
        errors: As in `creutz_ratio`.

    Returns:
        By channel, an array over the points.
    """
    ratios = {name: masses / result.couplings for name, masses in _lightest(result).items()}
    if not errors:
        return ratios
    return {name: in_units(result, name, "lambda") for name in ratios}


def _scalar(result: Result) -> str:
    """The channel of the vacuum."""
    channels = all_channels(result.theory)
    return next(c.name for c in channels if c.conjugation == 1 and set(c.irrep.characters) == {1})


def mass_ratios(
    result: Result, to: str | None = None, *, errors: bool = False
) -> dict[str, Column] | dict[str, WithErrors]:
    """Each channel's lightest glueball over that of one channel.

    Args:
        result: A scan with a spectrum.
        to: That channel. By default the scalar.
        errors: As in `creutz_ratio`.

    Returns:
        By channel, an array over the points.
    """
    lightest = _lightest(result)
    if to is None:
        to = _scalar(result)
        if to not in lightest:
            raise InputError(
                f"this result lacks the scalar {to}: scan it, or name a channel in `to`"
            )
    unit = lookup.column(result, to)
    ratios = {name: masses / unit for name, masses in lightest.items()}
    if not errors:
        return ratios
    return {
        n: (x, np.abs(x) * relative_error(result, [(n, 1), (to, -1)])) for n, x in ratios.items()
    }
