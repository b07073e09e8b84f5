"""The ridge r adds r c to the energy's gradient, and so keeps noise out of ψ's coefficients c."""

import numpy as np

from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.generators import WordKind
from csva.statistics.estimates import Reals
from csva.theory import spelling

_GRADIENT_NOISE = 3
"""The variance of one sample of the gradient, in units of A/K², as measured in YM2h."""
_USUAL_SIZES = (0.6, 0.1)
"""Of the coefficient of a single loop, and of a pair, in long runs of YM2h near λ = 1.5."""
_PER_WINDING = 0.35
"""On a line, about how the coefficients of long runs fall with each turn."""
LEAST_RIDGE = 2e-4
"""Below this A's smallest eigenvalues are noise."""
LEAST_UPDATES = 12
"""The ridge weakens as a tuning goes on, but is never stronger than at its usual end."""


def ridge(ansatz: Ansatz, samples: float) -> Reals:
    """It pulls to zero what so many samples would leave noisier than its usual size."""
    words = ansatz.state().words
    sizes = np.array([_USUAL_SIZES[word.kind != WordKind.SINGLE] for word in words])
    if ansatz.theory.one_plaquette:
        # Samples say nothing of ψ where no eigenvalue lies. High windings dig wells there.
        driven = {spelling.spell(loop).lower() for loop, _ in ansatz.action.potential}
        turns = [1 if word.name.lower() in driven else word.length for word in words]
        sizes *= _PER_WINDING ** (np.array(turns) - 1.0)
    noise = _GRADIENT_NOISE / (samples * (ansatz.bare.size * sizes) ** 2)
    return np.maximum(noise, LEAST_RIDGE)
