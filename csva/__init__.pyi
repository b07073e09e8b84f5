"""The public names, and where each is defined."""

from . import exact as exact
from .errors import CsvaError as CsvaError
from .errors import InputError as InputError
from .errors import StorageError as StorageError
from .errors import TooLargeError as TooLargeError
from .loading import load as load
from .loading import merge as merge
from .loops.scan.function import GroundStateFunction as GroundStateFunction
from .master.ensemble.ensemble import Ensemble as Ensemble
from .master.observables.field import Field as Field
from .results.eigenvalues import Eigenvalues as Eigenvalues
from .results.figures.scans import plot as plot
from .results.figures.words import draw as draw
from .results.mode import Mode as Mode
from .results.readouts import creutz_ratio as creutz_ratio
from .results.readouts import creutz_words as creutz_words
from .results.readouts import mass_ratios as mass_ratios
from .results.readouts import masses_over_coupling as masses_over_coupling
from .results.result import Result as Result
from .results.state import State as State
from .studies.chiral.result import ChiralLimit as ChiralLimit
from .studies.chiral.study import chiral as chiral
from .studies.continuum.result import Continuum as Continuum
from .studies.continuum.study import continuum as continuum
from .studies.decays.result import Decay as Decay
from .studies.decays.result import Scattering as Scattering
from .studies.decays.scattering import scatter as scatter
from .studies.decays.widths import decay as decay
from .studies.deconfinement.result import Deconfinement as Deconfinement
from .studies.deconfinement.study import deconfinement as deconfinement
from .studies.dispersion.result import Dispersion as Dispersion
from .studies.dispersion.study import dispersion as dispersion
from .studies.paper.result import Reproduction as Reproduction
from .studies.paper.study import paper as paper
from .studies.precision.comparison import Comparison as Comparison
from .studies.precision.comparison import compare as compare
from .studies.truncation.convergence import converge as converge
from .system import System as System
from .system import build as build
from .system import dry_run as dry_run

__version__: str
__all__: list[str]
