"""Formulas in a few unitary K × K matrices, and the machine that runs them.

A formula is written once as `polynomials` in the matrices, differentiated there, laid on a tape in
`stages`, and run by the `machine` with its `serial` or its `direct` executor. Traced as it stands,
a third derivative of a smearing chain would take XLA minutes to compile.

A matrix is a real array [(Re, Im), K²]. `launches` compiles a function of one replica, and
`replicas` maps it over many.
"""
