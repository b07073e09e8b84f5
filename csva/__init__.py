"""Lattice Yang-Mills and QCD at N = ∞, by the coherent state variational algorithm.

The names in `__all__` are the public interface. Each is imported when it is first used, so
`import csva` loads neither numba nor JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from csva.errors import CsvaError, InputError, StorageError, TooLargeError

if TYPE_CHECKING:
    from csva import exact
    from csva.loading import load, merge
    from csva.loops.scan.function import GroundStateFunction
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.observables.field import Field
    from csva.results.eigenvalues import Eigenvalues
    from csva.results.figures.scans import plot
    from csva.results.figures.words import draw
    from csva.results.mode import Mode
    from csva.results.readouts import creutz_ratio, creutz_words, mass_ratios, masses_over_coupling
    from csva.results.result import Result
    from csva.results.state import State
    from csva.studies.chiral.result import ChiralLimit
    from csva.studies.chiral.study import chiral
    from csva.studies.continuum.result import Continuum
    from csva.studies.continuum.study import continuum
    from csva.studies.decays.result import Decay, Scattering
    from csva.studies.decays.scattering import scatter
    from csva.studies.decays.widths import decay
    from csva.studies.deconfinement.result import Deconfinement
    from csva.studies.deconfinement.study import deconfinement
    from csva.studies.dispersion.result import Dispersion
    from csva.studies.dispersion.study import dispersion
    from csva.studies.paper.result import Reproduction
    from csva.studies.paper.study import paper
    from csva.studies.precision.comparison import Comparison, compare
    from csva.studies.truncation.convergence import converge
    from csva.system import System, build, dry_run

__version__ = "0.2.0"
__all__ = [
    "ChiralLimit",
    "Comparison",
    "Continuum",
    "CsvaError",
    "Decay",
    "Deconfinement",
    "Dispersion",
    "Eigenvalues",
    "Ensemble",
    "Field",
    "GroundStateFunction",
    "InputError",
    "Mode",
    "Reproduction",
    "Result",
    "Scattering",
    "State",
    "StorageError",
    "System",
    "TooLargeError",
    "build",
    "chiral",
    "compare",
    "continuum",
    "converge",
    "creutz_ratio",
    "creutz_words",
    "decay",
    "deconfinement",
    "dispersion",
    "draw",
    "dry_run",
    "exact",
    "load",
    "mass_ratios",
    "masses_over_coupling",
    "merge",
    "paper",
    "plot",
    "scatter",
]

_HOMES = {
    "loading": ("load", "merge"),
    "loops.scan.function": ("GroundStateFunction",),
    "master.ensemble.ensemble": ("Ensemble",),
    "master.observables.field": ("Field",),
    "results.eigenvalues": ("Eigenvalues",),
    "results.figures.scans": ("plot",),
    "results.figures.words": ("draw",),
    "results.mode": ("Mode",),
    "results.readouts": ("creutz_ratio", "creutz_words", "mass_ratios", "masses_over_coupling"),
    "results.result": ("Result",),
    "results.state": ("State",),
    "studies.chiral.result": ("ChiralLimit",),
    "studies.chiral.study": ("chiral",),
    "studies.continuum.result": ("Continuum",),
    "studies.continuum.study": ("continuum",),
    "studies.decays.result": ("Decay", "Scattering"),
    "studies.decays.scattering": ("scatter",),
    "studies.decays.widths": ("decay",),
    "studies.deconfinement.result": ("Deconfinement",),
    "studies.deconfinement.study": ("deconfinement",),
    "studies.dispersion.result": ("Dispersion",),
    "studies.dispersion.study": ("dispersion",),
    "studies.paper.result": ("Reproduction",),
    "studies.paper.study": ("paper",),
    "studies.precision.comparison": ("Comparison", "compare"),
    "studies.truncation.convergence": ("converge",),
    "system": ("System", "build", "dry_run"),
}


def __getattr__(name: str) -> Any:
    if name == "exact":
        return import_module("csva.exact")
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"csva.{home}"), name)
    raise AttributeError(f"module 'csva' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
