"""The share of a request that falls to each observable."""

from collections.abc import Sequence

from csva.master.ansatz.ansatz import Ansatz
from csva.master.observables.hop import staggered_quarks
from csva.master.observables.quarks import Quarks
from csva.master.observables.static_potential import StaticPotential
from csva.master.observables.wilson import WilsonQuarks
from csva.master.quarks.wilson import WilsonLattice
from csva.master.settings import MasterSettings
from csva.scan.request import Request
from csva.theory import spelling
from csva.theory.channels import Channel
from csva.theory.query import Query


def glue_words(ansatz: Ansatz, request: Request[MasterSettings]) -> dict[str, Query]:
    """The plaquette is first."""
    plaquette = spelling.spell(ansatz.theory.plaquettes[0])
    loops = {text: query for text, query in request.words.items() if not query.fermionic}
    return {plaquette: Query.of(plaquette, ansatz.theory)} | loops


def glue_channels(ansatz: Ansatz, request: Request[MasterSettings]) -> list[Channel]:
    """Quarks on a line have no glueballs."""
    return [] if request.masses and ansatz.theory.one_plaquette else request.channels


def is_projected(ansatz: Ansatz, request: Request[MasterSettings]) -> bool:
    """By default, glueballs and the potential are projected where the coupling needs it."""
    settings = request.settings
    if settings.project is not None:
        return settings.project
    return bool(request.channels or settings.potential) and ansatz.needs_projection


def static_potential_for(
    ansatz: Ansatz, coupling: float, request: Request[MasterSettings]
) -> StaticPotential | None:
    """The static potential, if it is asked for. All a scan's couplings have the same lengths."""
    if not request.settings.potential:
        return None
    scale = ansatz.action.scale(request.couplings[-1]) if request.couplings[1:] else ansatz.scale
    return StaticPotential(ansatz, scale.longest_line(ansatz.twist.box))


def quarks_for(
    ansatz: Ansatz, coupling: float, request: Request[MasterSettings]
) -> Sequence[Quarks | WilsonQuarks]:
    if not ansatz.theory.hamiltonian:
        lattice, masses = WilsonLattice(ansatz, coupling), tuple(request.masses)
        return [WilsonQuarks(lattice, masses, mass, request.mesons) for mass in masses]
    return staggered_quarks(ansatz, coupling, request)
