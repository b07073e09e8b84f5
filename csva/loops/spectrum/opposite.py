"""Mesons whose quarks have masses of opposite signs, and so fill opposite sublattices.

Their paths have an even length. The one of no length is a chiral rotation, which costs no energy
if the quarks are massless.
"""

from csva.loops.generators import Shape, shapes_up_to
from csva.loops.observables.enumeration import Kind
from csva.loops.spectrum.modes import Forms
from csva.theory.alphabet import MARKER
from csva.theory.channels import Channel
from csva.theory.irreps import irreps_of
from csva.theory.lattice import Lattice
from csva.theory.momentum import Momentum


def even_shapes(lattice: Lattice, order: int) -> list[Shape]:
    return [
        Shape(bytes([MARKER]) + shape.word[1:], shape.order)
        for shape in shapes_up_to(order, lattice, Kind.BILINEAR)
        if len(shape.word) % 2
    ]


def pion_channel(lattice: Lattice, momentum: Momentum | None = None) -> Channel:
    return Channel(next(r for r in irreps_of(lattice, momentum) if set(r.characters) <= {0, 1}), 1)


def of_even_paths(forms: Forms) -> Forms:
    """The staggering commutes with these paths, which reverses the sign of its adjoint.

    The two halves change places too, so that a chiral rotation is in the one that may be singular.
    """
    return Forms(forms.metric, -forms.curvature, forms.bracket.conj().T)
