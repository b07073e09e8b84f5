"""Flat directions: combinations of generators along which the energy hardly curves.

To follow the minimum along one takes a flow so fast that it drives the highest observables out of
range, and they then turn the curvature singular. So continuation damps them.
"""

import numpy as np

from csva.loops.equations.model import Model
from csva.loops.flow.landscape import Reals

BLUR = 0.04
"""Dropped words move the curvature's lowest eigenvalue by about so much at weak coupling."""
_ONE_PLAQUETTE = 0.2
"""Over the cube of the number of generators. The cost then stays below their own error."""
_COST = 1 / 8
"""How far the plaquette falls behind, over the cut-off."""


def cutoff_of(model: Model) -> float:
    """The gauge curvature below which a direction is flat, or 0 if none is to be damped.

    A curvature that lacks some of its words turns singular for that reason, and a truncation with
    a fallback has a better way to go on.
    """
    truncation, generators = model.truncation, len(model.gauge.shapes)
    is_whole = truncation.keep_curvature or truncation.observables >= 4 * truncation.generators
    if truncation.fallback or not (is_whole and generators):
        return 0.0
    return _ONE_PLAQUETTE / generators**3 if model.theory.one_plaquette else BLUR


def lowest_eigenvalue(curvature: Reals) -> float:
    """The lowest eigenvalue of the symmetrised curvature."""
    return float(np.linalg.eigvalsh(curvature + curvature.T)[0] / 2)


def plaquette_lag(curvature: Reals, cutoff: float) -> float:
    """How far the damping has held the plaquette back.

    A direction's curvature measures the part of the state that it could still move, and the flow
    leaves that part behind once it is as small as the cut-off.
    """
    if not cutoff:
        return 0.0
    return _COST * float(np.clip(cutoff - lowest_eigenvalue(curvature), 0, cutoff))
