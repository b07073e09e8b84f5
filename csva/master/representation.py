"""The master field, as scans and `csva.System` meet it. JAX is imported only when work begins."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from csva.errors import InputError
from csva.master.ansatz.truncation import MasterTruncation, truncation_for
from csva.master.lattice.action import action_of
from csva.master.lattice.twist import twist_of
from csva.master.quarks.glue import check_quarks, glue_of
from csva.master.settings import MasterSettings, master_settings
from csva.master.state import MasterState, is_due
from csva.master.validation import check_potential, check_request, heading_of
from csva.numbers import couplings_from
from csva.options.declaring import among, parsed
from csva.options.scans import FILES, SETTINGS, EnsembleOptions, FileOptions
from csva.results.record import Record
from csva.results.state import Checkpoint, State
from csva.results.text.tables import Report, Section, title_of
from csva.results.truncation import describe
from csva.scan.representation import Heading, Step
from csva.scan.request import Request
from csva.theory.theories import Theory

if TYPE_CHECKING:
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.scan import MasterScan

_COUPLINGS = (0.01, 1e4)
"""Beyond them float32 cannot tell a plaquette from 1, or from 0."""


@dataclass(frozen=True)
class MasterField:
    theory: Theory
    truncation: MasterTruncation

    @classmethod
    def of(cls, theory: Theory, options: Mapping[str, Any]) -> "MasterField":
        if theory.flavors:
            check_quarks(theory)
        return cls(theory, truncation_for(theory, options.get("matrix_size")))

    def settings(self, options: Mapping[str, Any]) -> MasterSettings:
        settings = master_settings(**options)
        check_potential(self.theory, settings)
        return settings

    def _replicas(self, settings: MasterSettings) -> int:
        from csva.master.memory import usual_replicas
        from csva.scan.devices import placement

        placement(settings)  # It says why JAX cannot start.
        return settings.replicas or usual_replicas(self.truncation.matrix_size, settings.devices)

    def settled(
        self, request: Request[MasterSettings], stored: Record | None = None
    ) -> Request[MasterSettings]:
        """The request with its number of replicas: its own, the stored scan's, or the device's."""
        replicas = stored.request.get("replicas") if stored is not None else None
        settings = replace(request.settings, replicas=replicas or self._replicas(request.settings))
        return replace(request, settings=settings)

    def scan(self, request: Request[MasterSettings]) -> "MasterScan":
        from csva.master.scan import MasterScan

        return MasterScan(self.theory, self.truncation, self.settled(request))

    def quark_scale(self, coupling: float) -> float:
        """About √σ, before anything is measured."""
        from csva.master.ansatz.ansatz import ansatz_at
        from csva.master.quarks.lattice import QuarkLattice

        ansatz = ansatz_at(glue_of(self.theory), self.truncation, coupling)
        return round(QuarkLattice(ansatz, coupling).scale, 2)

    def _check_couplings(self, couplings: list[float]) -> None:
        if couplings[0] > _COUPLINGS[1] or couplings[-1] < _COUPLINGS[0]:
            raise InputError(
                f"the master field takes λ from {_COUPLINGS[0]:g} to {_COUPLINGS[1]:g};"
                " at stronger coupling the loop list is exact"
            )
        weakest = action_of(glue_of(self.theory)).weakest(couplings[-1])
        if weakest < _COUPLINGS[0] * (1 - 1e-9):
            raise InputError(
                f"with these terms λ = {couplings[-1]:g} is as weak as {weakest:.2g} without them,"
                f" and the master field ends at {_COUPLINGS[0]:g}"
            )

    def check(self, request: Request[MasterSettings], start: State | None) -> None:
        check_request(self.theory, request)
        if start and not self.theory.hamiltonian:
            raise InputError(
                "a Euclidean master field takes no --start: its free energy needs a path from"
                " λ = ∞ or λ = 0"
            )
        self._check_couplings(request.couplings)
        if (count := len(request.settings.samples)) not in (0, 1, len(request.couplings)):
            raise InputError(f"--samples takes one number, or one for each coupling, not {count}")
        self.scan(request).hardware(len(request.couplings) - 1)  # Refuses what cannot fit.

    def heading(self, request: Request[MasterSettings]) -> Heading:
        return heading_of(self.scan(request).ansatzes[-1], request)

    def reopened(self, request: Request[MasterSettings], stored: Record) -> Checkpoint | None:
        """Where a finished scan goes on, if it is now asked for more samples."""
        state, settings = stored.state, request.settings
        if stored.stopped or not isinstance(state, MasterState):
            return None
        more = settings.samples or (settings.budget or 0) > (stored.request["budget"] or 0)
        if more and len(state.runs) < len(request.couplings):
            raise InputError(
                "cannot add samples to a scan that was stored in format 2, without its chains:"
                " begin another with --start"
            )
        is_open = any(is_due(run, k, settings) for k, run in state.runs.items())
        return Checkpoint(state, len(request.couplings)) if is_open else None

    def sample(self, coupling: float, options: Mapping[str, Any]) -> "Ensemble":
        """A new or resumed ensemble, from the options of `System.sample`."""
        settings = master_settings(**among(options, SETTINGS), fewest_replicas=1)
        output = FileOptions(**among(options, FILES))
        thinning = parsed(options, EnsembleOptions).get("thin")
        couplings = couplings_from(coupling)
        if couplings[1:]:
            raise InputError("an ensemble has one coupling: make one for each")
        self._check_couplings(couplings)
        from csva.master.ansatz.ansatz import ansatz_at
        from csva.master.ensemble import production
        from csva.master.ensemble.ensemble import Ensemble
        from csva.master.scan import thinning_for
        from csva.master.tuning.phases import Job

        ansatz = ansatz_at(glue_of(self.theory), self.truncation, couplings[0])
        thinning = thinning or thinning_for(self.theory)
        replicas = self._replicas(settings)
        job = Job(ansatz, settings.seed, replicas, settings.precision, thinning)
        return Ensemble._made(partial(production.make, job, settings, output=output), output)

    def steps(
        self, request: Request[MasterSettings], start: State | None, checkpoint: Checkpoint | None
    ) -> Iterator[Step]:
        assert start is None or isinstance(start, MasterState)
        return self.scan(request).steps(start, checkpoint)

    @property
    def counts(self) -> dict[str, int]:
        return {
            "matrices": self.theory.lattice.dimension,
            "matrix_size": self.truncation.matrix_size,
        }

    def prepare(self) -> None:
        """What is compiled depends on the couplings, so it waits for the scan."""

    def summary(self) -> Report:
        twist = twist_of(self.theory.lattice.dimension, self.truncation.matrix_size)
        flux = twist.planes
        columns: dict[str, list[Any]] = {name: [count] for name, count in self.counts.items()}
        if math.isfinite(twist.box):
            columns |= {"flux": [" ".join(map(str, flux))], "box": [f"{twist.box:.3g} sites"]}
        document = describe(self.theory, self.truncation) | {"counts": self.counts, "flux": flux}
        return Report([Section(title_of(self.theory, self.truncation), columns)], document)
