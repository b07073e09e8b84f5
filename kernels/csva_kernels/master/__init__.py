"""Array code for a few unitary K × K matrices.

Formulas are written once as `polynomials` in the matrices, differentiated there, laid on a `tape`
and run by one small JAX loop, the `machine`. Traced directly, a third derivative of a smearing
chain takes XLA minutes to compile; the loop takes a third of a second whatever it runs.

A matrix is a real array [(Re, Im), K²]. Each function serves one replica, and `replicas` maps it.
"""
