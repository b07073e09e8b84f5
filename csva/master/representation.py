"""The master field, as scans and `csva.System` meet it. JAX is imported only when work begins."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from csva.errors import InputError
from csva.master.model import loops
from csva.master.model.truncation import MasterTruncation, truncation_for
from csva.master.model.twist import twist_of
from csva.master.settings import MasterSettings, master_settings
from csva.master.state import MasterState
from csva.results.state import Checkpoint, State
from csva.results.text.tables import Report, Section, title_of
from csva.results.truncation import describe
from csva.scan.representation import Heading, Step
from csva.scan.request import Request
from csva.theory.theories import Theory

if TYPE_CHECKING:
    from csva.master.steps import MasterScan

_SAMPLED = "this is Monte Carlo of the twisted one-site model, not the variational algorithm"
_UNPROJECTED = "past the transition, masses and √σ lie about 5 % too high without --project"
_COUPLINGS = (0.01, 1e4)


def _check_projection(theory: Theory, request: Request[MasterSettings]) -> None:
    if not theory.hamiltonian:
        raise InputError(f"--project needs a Hamiltonian theory, and {theory.name} is Euclidean")
    if not (request.channels or request.settings.potential):
        raise InputError("--project improves --spectrum and --potential: ask for one of them")
    if request.momentum:
        raise InputError("--project applies only to levels at rest, without --momentum")


@dataclass(frozen=True)
class MasterField:
    theory: Theory
    truncation: MasterTruncation

    @classmethod
    def of(cls, theory: Theory, options: Mapping[str, Any]) -> "MasterField":
        return cls(theory, truncation_for(theory, options.get("matrix_size")))

    def settings(self, options: Mapping[str, Any]) -> MasterSettings:
        settings = master_settings(**options)
        if settings.potential and not (
            self.theory.hamiltonian and self.theory.lattice.dimension > 1
        ):
            raise InputError(
                f"{self.theory.name} has no static potential here: use YM2h or YM3h,"
                " or Creutz ratios in a Euclidean theory"
            )
        return settings

    def scan(self, request: Request[MasterSettings]) -> "MasterScan":
        from csva.master.steps import MasterScan

        return MasterScan(self.theory, self.truncation, request)

    def check(self, request: Request[MasterSettings], start: State | None) -> None:
        if request.diagnostics:
            raise InputError("--diagnostics applies only to --representation loops")
        if request.settings.project:
            _check_projection(self.theory, request)
        if start and not self.theory.hamiltonian:
            raise InputError(
                "a Euclidean master field takes no --start: its free energy needs a path from"
                " λ = ∞ or λ = 0"
            )
        if request.couplings[0] > _COUPLINGS[1] or request.couplings[-1] < _COUPLINGS[0]:
            raise InputError(
                f"the master field takes λ from {_COUPLINGS[0]:g} to {_COUPLINGS[1]:g};"
                " at stronger coupling the loop list is exact"
            )
        for text, query in request.words.items():
            loops.check_word(text, query, self.theory)
        self.scan(request).sampling(len(request.couplings) - 1)  # Refuses what cannot fit.

    def heading(self, request: Request[MasterSettings]) -> Heading:
        if not self.theory.hamiltonian:
            return Heading(self.counts, (_SAMPLED,))
        design = self.scan(request).designs[-1]
        weak = self.theory.lattice.dimension == 2 and not design.is_strong
        high = weak and not request.settings.project
        high &= bool(request.channels or request.settings.potential)
        return Heading(self.counts | {"generators": len(design.state())}, (_UNPROJECTED,) * high)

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
        d = self.theory.lattice.dimension
        twist = twist_of(d, self.truncation.matrix_size)
        flux = [twist.flux[m][n] for m in range(d) for n in range(m + 1, d)]
        columns: dict[str, list[Any]] = {name: [count] for name, count in self.counts.items()}
        if math.isfinite(twist.box):
            columns |= {"flux": [" ".join(map(str, flux))], "box": [f"{twist.box:.3g} sites"]}
        document = describe(self.theory, self.truncation) | {"counts": self.counts, "flux": flux}
        return Report([Section(title_of(self.theory, self.truncation), columns)], document)
