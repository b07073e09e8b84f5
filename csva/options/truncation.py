"""The options that truncate the loop list. The cache of equations depends on this file."""

from collections.abc import Iterable
from dataclasses import dataclass

from csva.options.declaring import OptionGroup, option


@dataclass(frozen=True)
class TruncationOptions(OptionGroup):
    """A truncation as the user gave it, unchecked. None leaves an order to the theory's default."""

    title = "the loop list's truncation"
    only_for = "loops"

    generators: int | None = option(
        None,
        "The generator order: higher is more accurate. The default orders depend on the theory,"
        " and are 4 and 16 for YM2h.",
        "N",
    )
    observables: int | None = option(
        None, "The observable order: higher reaches weaker coupling.", "N"
    )
    fermion_generators: int | None = option(None, "The fermions' generator order.", "N")
    fermion_observables: int | None = option(None, "The fermions' observable order.", "N")
    length: int | None = option(
        None, "Keep the words of at most so many steps, whatever their order.", "N"
    )
    prune: bool = option(False, "Drop the terms that are of higher order than the observables.")
    approximate: bool = option(False, "Factorise the words that are not kept, and drop none.")
    keep_curvature: bool = option(False, "Also keep every word of the curvature.")
    add_generators: Iterable[str] = option(
        (),
        "Loops such as 2x2 to add to those of the generator order.",
        "LOOP",
        flag="--add-generator",
        gather=list,
    )
    remove_generators: Iterable[str] = option(
        (), "Loops to leave out.", "LOOP", flag="--remove-generator", gather=list
    )
