"""The share of a request that falls to each observable."""

from collections.abc import Sequence

from csva.master.ansatz.design import Design
from csva.master.observables.lines import Lines, longest_line
from csva.master.observables.quarks import Quarks
from csva.master.observables.wilson import WilsonQuarks
from csva.master.quarks.lattice import QuarkLattice
from csva.master.quarks.wilson import WilsonLattice
from csva.master.settings import MasterSettings
from csva.scan.request import Request
from csva.theory import spelling
from csva.theory.channels import Channel
from csva.theory.query import Query


def glue_words(design: Design, request: Request[MasterSettings]) -> dict[str, Query]:
    """The plaquette is first."""
    plaquette = spelling.spell(design.theory.plaquettes[0])
    own = {text: query for text, query in request.words.items() if not query.fermionic}
    return {plaquette: Query.of(plaquette, design.theory)} | own


def glue_channels(design: Design, request: Request[MasterSettings]) -> list[Channel]:
    """Quarks on a line have no glueballs."""
    return [] if request.masses and design.theory.one_plaquette else request.channels


def is_projected(design: Design, request: Request[MasterSettings]) -> bool:
    """By default, glueballs and the potential are projected where the coupling needs it."""
    settings = request.settings
    if settings.project is not None:
        return settings.project
    return bool(request.channels or settings.potential) and design.needs_projection


def lines_for(design: Design, coupling: float, request: Request[MasterSettings]) -> Lines | None:
    """All the couplings of a scan have the same lengths."""
    if not request.settings.potential:
        return None
    return Lines(design, coupling, longest_line(design, request.couplings[-1]))


def quarks_for(
    design: Design, coupling: float, request: Request[MasterSettings]
) -> Sequence[Quarks | WilsonQuarks]:
    if not design.theory.hamiltonian:
        lattice, masses = WilsonLattice(design, coupling), tuple(request.masses)
        return [WilsonQuarks(lattice, masses, mass, request.mesons) for mass in masses]
    mesons: list[str | Channel] = [*request.mesons, *request.channels]
    return [Quarks(QuarkLattice(design, coupling), mass, mesons) for mass in request.masses]
