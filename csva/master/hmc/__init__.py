"""Hybrid Monte Carlo: the chains, their step and its adaptation, and their topology."""
