"""The oscillations about the last state of a scan, for their decays."""

from typing import cast

import numpy as np

from csva.loops.equations.model import Model
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.widths import Decays
from csva.loops.state import LoopState
from csva.results.state import State
from csva.theory.theories import Role


def decays_about(model: Model, state: State) -> Decays:
    """The decays of mesons in QCD, and otherwise of glueballs, in a state of this model's scan."""
    loop_state, theory, coupling = cast(LoopState, state), model.theory, state.coupling
    stage, table = model.stages[-1], loop_state.fermion or loop_state.gauge
    vector = np.append(table.values[0], [table.extras[name] for name in stage.algebra.extras])
    roles = {Role.KINETIC: coupling, Role.POTENTIAL: 1 / coupling, Role.HOPPING: 1}
    weights = stage.weights(roles | {Role.MASS: state.mass or 0})
    basis = Basis.of(stage.shapes, theory.lattice)
    return Decays(stage, basis, vector, weights, theory.kinetic_coefficient * coupling)
