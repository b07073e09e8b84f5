"""What a user wrote for a scan, read once, and what they should hear before it begins."""

import logging
import re
from dataclasses import replace

from csva.numbers import values_from
from csva.options.scans import Wanted
from csva.theory import spelling
from csva.theory.momentum import momentum_from
from csva.theory.spins import channels_meant, lowest_spins
from csva.theory.theories import Theory

log = logging.getLogger("csva")


def understood(wanted: Wanted, theory: Theory) -> Wanted:
    """What is wanted, with a list for each text or iterator, and with channels for each J^PC."""
    names = spelling.listed(wanted.spectrum)
    momentum = momentum_from(wanted.momentum, theory.lattice)  # A spin is one at rest.
    channels: list[str] = []
    for name in (part for text in names for part in re.split(r"\s+(?=[A-Za-z]|\d\S)", text)):
        meant = channels_meant(name, theory)
        channels += meant if meant[0] in lowest_spins(theory) and not momentum else [name]
    return replace(
        wanted,
        couplings=values_from(wanted.couplings, "λ"),
        mass=None if wanted.mass is None else values_from(wanted.mass, "the mass"),
        words=spelling.listed(wanted.words),
        spectrum=channels,
        momentum=momentum.components if momentum else None,
    )


def announce(wanted: Wanted) -> None:
    """Say where the result will not look as it was asked for. `wanted` has been understood."""
    grids = {"couplings": wanted.couplings, "masses": wanted.mass}
    for name, given in grids.items():
        if isinstance(given, list) and given != (taken := sorted(set(given), reverse=True)):
            log.warning(
                "the %s are taken once each, from %g down to %g, and not as given:"
                " plot against the result's own (`result.%s` in Python)",
                name,
                taken[0],
                taken[-1],
                name,
            )
    for word in spelling.listed(wanted.words):
        if re.fullmatch(r"[A-DW-Zw-z]{4,}(\s+[A-DW-Zw-z]{2,})+", word):
            log.warning("%r is read as one word: put a comma between two", word)
