"""Small oscillations about the ground state, sorted by symmetry."""
