"""Where the plaquette says that a state has passed from the strong phase to the weak one."""

from csva.theory.theories import Theory

GAP_PLAQUETTES = {1: 1 / 3, 2: 0.45, 3: 0.345, 4: 0.3}
"""By dimension, that of a Hamiltonian theory at which its eigenvalues open a gap. It is exact on a
line, is from scans through the transition in two and three dimensions, and a guess in four."""
WEAK_PLAQUETTE = 0.5
"""The same in a Euclidean theory. In four dimensions it lies in the first-order jump."""


def is_weak(theory: Theory, plaquette: float) -> bool:
    edge = GAP_PLAQUETTES[theory.lattice.dimension] if theory.hamiltonian else WEAK_PLAQUETTE
    return abs(plaquette) > edge
