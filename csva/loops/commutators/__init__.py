"""Commutators of words with generators, as polynomials in the kept words."""
