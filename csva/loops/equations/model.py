"""A theory at one truncation, with its stages compiled when they are first needed."""

from dataclasses import dataclass, replace
from functools import cached_property

from csva.loops.equations.forecast import check_fits
from csva.loops.equations.geodesics import Geodesics, geodesics_of
from csva.loops.equations.stage import Stage
from csva.loops.equations.stages import fermion_entry, fermion_stage, gauge_entry, gauge_stage
from csva.loops.equations.variations import ground_variations
from csva.loops.observables.enumeration import Kind
from csva.loops.truncation import LoopTruncation
from csva.theory.theories import Theory


@dataclass(frozen=True)
class Model:
    theory: Theory
    truncation: LoopTruncation

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle the theory and the truncation: another process finds the rest in the cache."""
        return Model, (self.theory, self.truncation)

    @cached_property
    def gauge(self) -> Stage:
        if not gauge_entry(self.theory, self.truncation).exists:
            check_fits(self.theory, self.truncation)
        return gauge_stage(self.theory, self.truncation)

    @cached_property
    def fermion(self) -> Stage:
        if not fermion_entry(self.theory, self.truncation, self.gauge).exists:
            check_fits(self.theory, self.truncation, self.gauge)
        return fermion_stage(self.theory, self.truncation, self.gauge)

    @cached_property
    def lowered(self) -> "Model":
        """The model with the same observables, and with generators one order lower."""
        order = self.truncation.generators - 2
        return Model(self.theory, replace(self.truncation, generators=order, fallback=False))

    @property
    def stages(self) -> list[Stage]:
        return [self.gauge, self.fermion] if self.theory.flavors else [self.gauge]

    def stage(self, fermionic: bool) -> Stage:
        return self.fermion if fermionic else self.gauge

    @cached_property
    def _opened(self) -> dict[str, Geodesics]:
        return {}

    def geodesics(self, stage: Stage, verify: bool = True) -> Geodesics:
        if stage.label not in self._opened:
            self._opened[stage.label] = geodesics_of(stage, verify)
        return self._opened[stage.label]

    def compiled(self) -> "Model":
        """This model, with all its equations in the cache."""
        for stage in self.stages:
            self.geodesics(stage)
            ground_variations(stage)
        if self.truncation.fallback:
            self.lowered.compiled()
        return self

    @property
    def counts(self) -> dict[str, int]:
        names = {Kind.LOOP: "loops", Kind.E_LOOP: "e_loops", Kind.EE_LOOP: "ee_loops"}
        counts = {name: self.gauge.observables.count(kind) for kind, name in names.items()}
        counts |= {"generators": len(self.gauge.shapes), "terms": self.geodesics(self.gauge).count}
        if self.theory.flavors:
            counts["bilinears"] = self.fermion.observables.count(Kind.BILINEAR)
            counts["e_bilinears"] = self.fermion.observables.count(Kind.E_BILINEAR)
            counts["fermion_generators"] = len(self.fermion.shapes)
            counts["fermion_terms"] = self.geodesics(self.fermion).count
        return counts
