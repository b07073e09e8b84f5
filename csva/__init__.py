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
    from csva.master.ensemble import Ensemble
    from csva.master.observables.field import Field
    from csva.results.figures.scans import plot
    from csva.results.figures.words import draw
    from csva.results.mode import Mode
    from csva.results.readouts import creutz_ratio, creutz_words, mass_ratios, masses_over_coupling
    from csva.results.result import Result
    from csva.results.state import State
    from csva.results.studies.continuum import Continuum
    from csva.results.studies.decay import Decay, Scattering
    from csva.results.studies.deconfinement import Deconfinement
    from csva.results.studies.density import Eigenvalues
    from csva.results.studies.dispersion import Dispersion
    from csva.studies.continuum import continuum
    from csva.studies.convergence import converge
    from csva.studies.decays import decay
    from csva.studies.deconfinement import deconfinement
    from csva.studies.dispersion import dispersion
    from csva.studies.precision import Comparison, compare
    from csva.studies.scattering import scatter
    from csva.system import System, build

__version__ = "0.2.0"
__all__ = [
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
    "Result",
    "Scattering",
    "State",
    "StorageError",
    "System",
    "TooLargeError",
    "build",
    "compare",
    "continuum",
    "converge",
    "creutz_ratio",
    "creutz_words",
    "decay",
    "deconfinement",
    "dispersion",
    "draw",
    "exact",
    "load",
    "mass_ratios",
    "masses_over_coupling",
    "merge",
    "plot",
    "scatter",
]

_HOMES = {
    "results.studies.continuum": ("Continuum",),
    "loading": ("load", "merge"),
    "loops.scan.function": ("GroundStateFunction",),
    "master.ensemble": ("Ensemble",),
    "master.observables.field": ("Field",),
    "results.studies.density": ("Eigenvalues",),
    "studies.continuum": ("continuum",),
    "results.studies.decay": ("Decay", "Scattering"),
    "results.studies.deconfinement": ("Deconfinement",),
    "studies.deconfinement": ("deconfinement",),
    "studies.scattering": ("scatter",),
    "studies.decays": ("decay",),
    "results.studies.dispersion": ("Dispersion",),
    "studies.dispersion": ("dispersion",),
    "results.mode": ("Mode",),
    "results.figures.words": ("draw",),
    "results.figures.scans": ("plot",),
    "results.readouts": ("creutz_ratio", "creutz_words", "mass_ratios", "masses_over_coupling"),
    "results.result": ("Result",),
    "results.state": ("State",),
    "studies.convergence": ("converge",),
    "studies.precision": ("Comparison", "compare"),
    "system": ("System", "build"),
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
