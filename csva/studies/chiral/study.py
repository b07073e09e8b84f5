"""From an ensemble and a few masses to massless quarks."""

from typing import TYPE_CHECKING, Any, Union

from csva.errors import InputError
from csva.numbers import masses_from
from csva.options.declaring import taking
from csva.options.scans import TUNED
from csva.options.studies import CHIRAL
from csva.results.result import Result
from csva.studies.chiral.result import ChiralLimit

if TYPE_CHECKING:
    from csva.master.ensemble.ensemble import Ensemble


def _measured(ensemble: "Ensemble", options: dict[str, Any]) -> Result:
    """The quarks at each mass on an ensemble, with the string tension and both speeds."""
    theory = ensemble.theory
    if not (theory.hamiltonian and theory.lattice.dimension in (2, 3)):
        raise InputError(f"massless quarks need an ensemble of YM2h or YM3h, not of {theory.name}")
    if "mass" not in options or len(masses_from(options["mass"])) < 2:
        raise InputError("massless quarks need two or more masses, as in --mass 0.06,0.04,0.02")
    options = {"spectrum": "pi,rho", "hop": TUNED} | options
    return ensemble.result(potential=True, speed_of_light=True, **options)


@taking(CHIRAL)
def chiral(source: Union["Ensemble", Result], **options: Any) -> ChiralLimit:
    """Take mesons, F_π and the condensate to massless quarks, in units of √σ.

    By default the mesons are `pi` and `rho`, and the hop is tuned. Three masses give a parabola.

    Args:
        source: An ensemble of `YM2h` or `YM3h`, on which the quarks are measured. Or a result that
            has a potential and several masses, which takes no options.

    Returns:
        The limits at each coupling of the source.
    """
    from csva.master.ensemble.ensemble import Ensemble

    if isinstance(source, Ensemble):
        return ChiralLimit(_measured(source, options))
    if not isinstance(source, Result):
        raise InputError("massless quarks need an ensemble or a result, such as `csva.load` gives")
    for name in (name for name in options if options[name] and name != "overwrite"):
        raise InputError(f"a result is fitted as it was measured, and takes no {CHIRAL[name].flag}")
    return ChiralLimit(source)
