"""The variational ansatz: the basis of operators, and the wave function ψ that is built on it."""
