"""The master field: the state as a few unitary matrices on one twisted site."""
