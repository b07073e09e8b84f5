"""At N = ∞ quarks do not act back, so a theory with them has the ensembles of one without."""

from dataclasses import replace

from csva.errors import InputError
from csva.master.lattice.action import action_of
from csva.theory.theories import Theory, check_improvement, theory_named

_NO_POTENTIAL = (("x", -1.0),)
"""A line has no plaquette. Its one link is as random as that of this one-plaquette model."""


def glue_of(theory: Theory) -> Theory:
    if not theory.flavors:
        return theory
    plain = theory_named(theory.name.replace("QCD", "YM"))
    terms = _NO_POTENTIAL if plain.one_plaquette else theory.extra_terms
    return replace(plain, extra_terms=terms, improvement=theory.improvement)


def with_quarks(glue: Theory) -> Theory:
    if glue.one_plaquette and glue.extra_terms != _NO_POTENTIAL:
        raise InputError("the one-plaquette model has no quarks: make an ensemble of QCD1h")
    theory = replace(theory_named(glue.name.replace("YM", "QCD")), improvement=glue.improvement)
    check_improvement(theory)
    return theory if glue.one_plaquette else replace(theory, extra_terms=glue.extra_terms)


def check_quarks(theory: Theory) -> None:
    refusals = {
        "Euclidean quarks below three dimensions": not theory.hamiltonian
        and theory.lattice.dimension < 3,
        "second flavour (--flavors)": theory.flavors > 1,
        "quarks with --no-pi-flux": not theory.pi_flux,
        "quarks on a compact axis": theory.lattice.compact_axes,
    }
    for what in (what for what, is_asked in refusals.items() if is_asked):
        raise InputError(f"the master field has no {what}: run this on the loop list")
    if action_of(glue_of(theory)).flipped:
        raise InputError("these terms prefer plaquettes of -1, which cancel the quarks' π flux")
