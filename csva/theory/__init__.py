"""What is solved: the lattice, the energy, words and their spelling, point groups and channels."""
