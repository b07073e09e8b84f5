"""The ridge r adds r c to the energy's gradient, and so keeps noise out of ψ's coefficients c."""

import numpy as np

from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.generators import WordKind
from csva.statistics.estimates import Reals
from csva.theory import spelling

LEAST_UPDATES = 12
"""The ridge weakens as a tuning goes on, but is never stronger than at its usual end."""


def ridge(ansatz: Ansatz, samples: float) -> Reals:
    """The ridge of each coefficient, which pulls to zero what these samples would leave noisy."""
    words = ansatz.state().words
    sizes = np.array([constants.USUAL_COEFFICIENTS[word.kind != WordKind.SINGLE] for word in words])
    if ansatz.theory.one_plaquette:
        # Samples say nothing of ψ where no eigenvalue lies. High windings dig wells there.
        driven = {spelling.spell(loop).lower() for loop, _ in ansatz.action.potential}
        turns = [1 if word.name.lower() in driven else word.length for word in words]
        sizes *= constants.FALL_PER_WINDING ** (np.array(turns) - 1.0)
    noise = constants.GRADIENT_NOISE / (samples * (ansatz.bare.size * sizes) ** 2)
    return np.maximum(noise, constants.LEAST_RIDGE)
