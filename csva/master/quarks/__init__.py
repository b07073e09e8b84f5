"""Quarks as a second variational problem on fixed glue: their lattice, their sea, and mesons."""
