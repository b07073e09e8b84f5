"""Array code for a few unitary K × K matrices.

Formulas are written once as `polynomials` in the matrices, differentiated there, laid on a `tape`
and run by the `machine`, with its `serial` or its `direct` executor. Traced as it stands, a third
derivative of a smearing chain would take XLA minutes to compile.

A matrix is a real array [(Re, Im), K²]. Each function serves one replica. `launches` compiles it,
and `replicas` maps it.
"""
