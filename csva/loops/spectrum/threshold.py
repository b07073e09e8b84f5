"""The scattering of two equal mesons at rest, at order 1/N.

Neither the quartic vertex nor an exchange has a meaning alone, since the exchanged meson is off
shell. Their sum has, if both come from the same coordinates:

    T = V(a, a, ā, ā) - V(ā, ā, ·) D(2M)⁻¹ V(a, a, ·) - 2 V(a, ā, ·) D(0)⁻¹ V(a, ā, ·),

where D(ω) is the vertex of two generators. A uniform wave of n quanta a site, over N, then has the
frequency M + T n/2.
"""

import numpy as np
import scipy

from csva.loops.spectrum.nests import Leg
from csva.loops.spectrum.opposite import pion_channel
from csva.loops.spectrum.widths import Decays
from csva.theory.channels import Channel
from csva.theory.projectors import projected


def threshold_amplitude(decays: Decays, channel: Channel, level: int) -> float:
    """N times the invariant amplitude, -(2M)² T, for a level that is no multiplet."""
    basis, cubic = decays.bands.basis, decays.vertices
    rest = np.zeros(basis.lattice.dimension)
    (meson,) = decays.legs(projected(basis.permutations, channel), slice(level, level + 1), rest)
    leaving = cubic.outgoing(meson)
    columns = projected(basis.permutations, pion_channel(basis.lattice))  # That of the scalars.
    exchanged = scipy.linalg.block_diag(columns, columns).T

    def exchange(start: tuple[Leg, Leg], end: tuple[Leg, Leg]) -> complex:
        carried = start[0].frequency + start[1].frequency
        out, back = ([Leg(v, rest, sign * carried) for v in exchanged] for sign in (-1, 1))
        kernel = [[cubic.between(a, b) for b in back] for a in out]
        response = np.linalg.solve(kernel, [cubic.between(*start, a) for a in out])
        return complex(np.dot([cubic.between(*end, b) for b in back], response))

    contact = decays.vertices_of(legs=4).between(meson, meson, leaving, leaving)
    direct = exchange((meson, meson), (leaving, leaving))
    crossed = exchange((meson, leaving), (meson, leaving))
    return float(-4 * meson.frequency**2 * (contact - direct - 2 * crossed).real)
