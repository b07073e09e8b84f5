"""The options that choose a theory and the way in which its state is held."""

import re
from collections.abc import Mapping
from dataclasses import dataclass

from csva.numbers import plain, real_number, whole_number
from csva.options.declaring import OptionGroup, option, options_of
from csva.options.parsers import one_of, pairs
from csva.options.truncation import TruncationOptions


@dataclass(frozen=True)
class TheoryOptions(OptionGroup):
    """The keywords of `theory_named`."""

    title = "theory"

    compact: Mapping[str, int] | None = option(
        None,
        'Periodic axes with their lengths, such as z=2, which in Python is `{"z": 2}`.',
        "AXIS=LENGTH",
        gather=pairs("--compact", "AXIS=LENGTH", whole_number),
    )
    action: str | None = option(
        None,
        "`wilson` (the default); `symanzik`, whose lattice errors of order a² cancel in the"
        " classical theory; or `tadpole`, which also divides each link by its mean.",
        "NAME",
    )
    terms: Mapping[str, float] | None = option(
        None,
        'Extra loops in the action, such as 1x2=-0.05, which in Python is `{"1x2": -0.05}`. Each'
        " adds (K/λ) tr(2 - U - U†).",
        "WORD=K",
        flag="--term",
        gather=pairs("--term", "WORD=K", real_number),
    )
    flavors: int | None = option(None, "In QCD, 1 (the default) or 2.", "N")
    pi_flux: bool | None = option(
        None,
        "Give closed fermion paths the staggered sign, -1 for each plaquette enclosed. It is on by"
        " default, and off for Gordion's fermions.",
    )


def representation_named(given: object) -> str:
    """`loops` or `master`, from either of those or from "loop list" or "master field"."""
    name = re.sub(r"[\s_-]*(field|list)$", "", plain(str(given)).lower())
    return one_of("representation", "loops", "master")("loops" if name == "loop" else name)


@dataclass(frozen=True)
class RepresentationOptions(OptionGroup):
    title = "representation"

    representation: str = option(
        "loops",
        "`loops`, which is precise at strong coupling, or `master`, which samples and reaches weak"
        " coupling.",
        "NAME",
    )


@dataclass(frozen=True)
class MatrixOptions(OptionGroup):
    title = "representation"
    only_for = "master"

    matrix_size: int | None = option(None, "The master field's K. By default about 55.", "K")


THEORY = options_of(TheoryOptions)
REPRESENTATION = options_of(RepresentationOptions) | options_of(MatrixOptions)
TRUNCATION = REPRESENTATION | options_of(TruncationOptions)
BUILD = THEORY | TRUNCATION
