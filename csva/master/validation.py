"""What the master field can be asked to measure, and what it says before it does."""

import math
from typing import TYPE_CHECKING

from csva.errors import InputError
from csva.master.lattice import paths
from csva.master.settings import MasterSettings
from csva.scan.representation import Heading
from csva.scan.request import Request
from csva.theory.theories import Theory

if TYPE_CHECKING:
    from csva.master.ansatz.ansatz import Ansatz

_HEAVIEST = 100
"""Beyond this mass, float32 would lose a meson's binding energy."""
_HEAVIEST_WILSON = 10
"""Beyond this one, a correlator falls below rounding within two sites."""
_WILSON = "the quarks are Wilson's, unlike the loop list's: the mass is 1/2κ - d, and is bare"
_SAMPLED = "this is Monte Carlo of the twisted one-site model, not the variational algorithm"
_UNPROJECTED = "unprojected glueballs and √σ lie about 5 % too high here, which their errors hold"
_QUARKS = "mesons are not projected: their errors hold what that and the sea's ansatz may leave"


def check_request(theory: Theory, request: Request[MasterSettings]) -> None:
    settings = request.settings
    if request.diagnostics:
        raise InputError("--diagnostics applies only to --representation loops")
    check_potential(theory, settings)
    if settings.project and not theory.hamiltonian:
        raise InputError(f"--project needs a Hamiltonian theory, and {theory.name} is Euclidean")
    if settings.project and not (request.channels or settings.potential):
        raise InputError("--project improves --spectrum and --potential: ask for one of them")
    if max(settings.project_levels, settings.project_intervals) > 1 and not request.channels:
        raise InputError("--project-levels and --project-intervals need a --spectrum of glueballs")
    has_speed = theory.hamiltonian and (theory.flavors or theory.lattice.dimension in (2, 3))
    if settings.hop_smearing and theory.name not in ("QCD2h", "QCD3h"):
        raise InputError(f"--hop-smearing is for the quarks of QCD2h and QCD3h, not {theory.name}")
    if settings.quark_draws and not (theory.flavors and theory.hamiltonian):
        raise InputError(f"--quark-draws is for staggered quarks, and {theory.name} has none")
    if settings.speed_of_light and not has_speed:
        raise InputError(f"--speed-of-light is measured in YM2h and YM3h, not in {theory.name}")
    if max(request.masses, default=0) > _HEAVIEST:
        raise InputError(f"the master field takes a mass up to {_HEAVIEST}: use the loop list")
    lightest = -theory.lattice.dimension / 2
    if not (theory.hamiltonian or all(lightest < m <= _HEAVIEST_WILSON for m in request.masses)):
        raise InputError(
            f"a Wilson quark's bare mass lies between {lightest:g} and {_HEAVIEST_WILSON}"
        )
    if theory.flavors and request.momentum and not theory.hamiltonian:
        raise InputError("Wilson quarks take no --momentum")
    is_at_edge = request.momentum and math.pi in request.momentum.components
    if theory.flavors and request.channels and is_at_edge:
        raise InputError(
            "at the zone's edge the master field has mesons by name alone: pi, rho and a0 with this"
            " --momentum, or others such as pi_1link without one"
        )
    if settings.project and theory.name == "QCD1h":
        raise InputError("--project improves glueballs and the potential, and QCD1h has neither")
    for text, query in request.words.items():
        paths.check_word(text, query, theory)


def check_potential(theory: Theory, settings: MasterSettings) -> None:
    if settings.potential and not (theory.hamiltonian and theory.lattice.dimension > 1):
        raise InputError(
            f"{theory.name} has no static potential here: use YM2h or YM3h,"
            " or Creutz ratios in a Euclidean theory"
        )


def heading_of(ansatz: "Ansatz", request: Request[MasterSettings]) -> Heading:
    """From the ansatz of the weakest coupling."""
    from csva.master.observables.shares import is_projected  # It imports JAX.

    model, settings = ansatz.bare, request.settings
    counts = {"matrices": model.dimension, "matrix_size": model.size}
    notes: tuple[str, ...] = ()
    if request.masses and not ansatz.theory.hamiltonian:
        notes += (_WILSON,)
    elif request.masses and ansatz.needs_projection:
        notes += (_QUARKS,)
    if not ansatz.theory.hamiltonian:
        return Heading(counts, (_SAMPLED, *notes), twist=ansatz.twist.planes)
    high = model.dimension == 2 and ansatz.needs_projection and not is_projected(ansatz, request)
    if high and (request.channels or settings.potential):
        notes += (_UNPROJECTED,)
    return Heading(counts | {"generators": len(ansatz.state())}, notes, twist=ansatz.twist.planes)
