"""Sparse polynomials and matrices, which hold the loop list's equations."""
