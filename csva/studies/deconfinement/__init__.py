"""The deconfinement temperature, from Euclidean slabs of several thicknesses."""
