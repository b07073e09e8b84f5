"""The loop list as the rest of csva meets it. JAX is imported only once a scan begins."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from csva.errors import InputError
from csva.loops.equations.forecast import forecast
from csva.loops.equations.geodesics import build_part
from csva.loops.equations.model import Model
from csva.loops.equations.sizing import duration, gigabytes
from csva.loops.flow.settings import LoopSettings, loop_settings
from csva.loops.scan.reader import WordReader
from csva.loops.spectrum.empty import empty_channels
from csva.loops.truncation import LoopTruncation, TruncationOptions, completed, plain_truncation
from csva.loops.word_report import word_report
from csva.numbers import whole_number
from csva.options.scans import TUNED, Wanted
from csva.results.record import Record
from csva.results.state import Checkpoint, State
from csva.results.text.tables import Report, Section, title_of
from csva.results.truncation import describe
from csva.scan.representation import Heading, Step
from csva.scan.request import Request, request_for
from csva.theory import paths
from csva.theory.mesons import PARTNER
from csva.theory.spelling import listed, spell
from csva.theory.theories import Theory, check_plain_quarks

if TYPE_CHECKING:
    from csva.loops.flow.resident import Resident
    from csva.loops.scan.function import GroundStateFunction


class LoopList:
    """A `Representation` whose equations are compiled when they are first needed."""

    def __init__(
        self, theory: Theory, truncation: LoopTruncation, plain: LoopTruncation | None = None
    ) -> None:
        """`plain` is the truncation before a default was completed."""
        check_plain_quarks(theory)
        self.theory, self.truncation, self.model = theory, truncation, Model(theory, truncation)
        self._plain = plain or truncation
        self._resident: Resident | None = None

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle no device's arrays: another process places the equations for itself."""
        return LoopList, (self.theory, self.truncation, self._plain)

    def resident(self, settings: LoopSettings) -> "Resident":
        """The equations on the devices. Only those of the last scan's precision and place stay."""
        from csva.loops.flow.resident import Resident
        from csva.scan.devices import placement

        where = placement(settings)
        if not (self._resident and self._resident.serves(settings, where)):
            self._resident = Resident(settings, where)
        return self._resident

    def leave_devices(self) -> None:
        self._resident = None

    @classmethod
    def of(cls, theory: Theory, options: Mapping[str, Any]) -> "LoopList":
        """The loop list for the options of `csva.build` that say how to truncate."""
        plain = plain_truncation(theory, declared := TruncationOptions(**options))
        return cls(theory, completed(theory, plain, declared), plain)

    def following(self, stored: State | Record) -> "LoopList":
        """This loop list with a stored scan's flux and generators, where it has the defaults."""
        theory = self.theory
        if theory.flavors and not theory.flux_chosen:
            theory = replace(theory, pi_flux=stored.theory.pi_flux)
        truncation = self._plain if stored.truncation == self._plain else self.truncation
        same = (theory, truncation) == (self.theory, self.truncation)
        return self if same else LoopList(theory, truncation)

    def settings(self, options: Mapping[str, Any]) -> LoopSettings:
        return loop_settings(**options)

    def check(self, request: Request[LoopSettings], start: State | None) -> None:
        first, name = request.couplings[0], self.theory.improvement.name
        if start and self.theory.improvement.is_open:
            raise InputError("the tadpole action changes with λ, so the loop list takes no --start")
        if request.hop == TUNED and self.theory.extra_terms:
            raise InputError("with extra terms, --hop tuned needs --representation master")
        if request.momentum and self.theory.has_improved_field:
            raise InputError(f"with the {name} action, a momentum needs --representation master")
        if start and request.settings.method == "continuation" and first > start.coupling:
            raise InputError(
                f"continuation runs from strong to weak coupling, so from a state at"
                f" λ = {start.coupling:g} it cannot reach λ = {first:g}"
            )
        for fermionic in (False, True)[: len(self.model.stages)]:
            WordReader(self.model, request.words, fermionic)  # This needs no equations yet.

    def heading(self, request: Request[LoopSettings]) -> Heading:
        from csva.loops.flow.resident import open_terms
        from csva.loops.scan.validity import cautions
        from csva.scan.devices import placement

        for stage in self.model.stages:
            open_terms(self.model, stage, placement(request.settings))
        channels = request.channels
        empty = empty_channels(self.model, channels, request.momentum) if channels else {}
        words = self._mode_words() if request.modes else {}
        return Heading(self.counts, cautions(self.model), empty, words)

    def _mode_words(self) -> dict[str, list[list[str]]]:
        """The images of each generator's word, by family, in the order of each `Basis`."""
        lattice = self.theory.lattice
        return {
            family: [[spell(w) for w in paths.images(s.word, lattice)] for s in stage.shapes]
            for family, stage in zip(("spectrum", "mesons"), self.model.stages, strict=False)
        }

    def steps(
        self, request: Request[LoopSettings], start: State | None, checkpoint: Checkpoint | None
    ) -> Iterator[Step]:
        from csva.loops.scan.steps import steps
        from csva.loops.scan.tadpoles import tadpole_steps

        resident = self.resident(request.settings)
        if self.theory.improvement.is_open:
            return tadpole_steps(self.model, request, resident, checkpoint)
        return steps(self.model, request, resident, start, checkpoint)

    def function(self, wanted: Wanted, tolerance: float | None) -> "GroundStateFunction":
        """The wanted words and spectrum as a function, in JAX's default precision."""
        if self.theory.improvement.is_open:
            raise InputError(
                "the tadpole action changes with λ: a function needs action='symanzik'"
            )
        import jax

        from csva.loops.scan.function import function_of
        from csva.scan.environment import scanning

        x64 = jax.enable_x64.value
        settings = loop_settings(precision="float64" if x64 else "float32", tolerance=tolerance)
        request = request_for(self.theory, settings, wanted)
        if PARTNER in request.mesons:
            raise InputError(f"a function's mesons are at rest, and {PARTNER} is not: use scan")
        self.check(request, None)
        if request.channels and "all" not in map(str.lower, listed(wanted.spectrum)):
            self._refuse_empty(request)
        with scanning(x64):
            return function_of(self.model, request, self.resident(settings))

    def _refuse_empty(self, request: Request[LoopSettings]) -> None:
        """Refuse a channel that has no level in any family."""
        empty = empty_channels(self.model, request.channels, None)
        stages = zip(("spectrum", "mesons"), self.model.stages, strict=False)
        families = [family for family, stage in stages if stage.shapes]
        for name in (channel.name for channel in request.channels):
            if all(name in empty.get(family, {}) for family in families):
                order = empty[families[-1]][name] or "higher than can be listed"
                raise InputError(f"{name} is empty here: it needs generator order {order}")

    @property
    def counts(self) -> dict[str, int]:
        return self.model.counts

    def prepare(self) -> None:
        self.model.compiled()

    def summary(self) -> Report:
        counts = self.counts
        size = sum(self.model.geodesics(stage).nbytes for stage in self.model.stages)
        columns = {name: [count] for name, count in counts.items() if count}
        title = title_of(self.theory, self.truncation)
        section = Section(title, columns | {"size": [f"{size / 1e6:.2f} MB"]})
        return Report([section], describe(self.theory, self.truncation) | {"counts": counts})

    def dry_run(self) -> Report:
        """The counts, the time, the memory and the disk of a build, without making it."""
        cost = forecast(self.theory, self.truncation)
        counts = {}
        for prefix, size in zip(("", "fermion_"), cost.sizes, strict=False):
            counts[f"{prefix}observables"] = round(size.words)
            counts[f"{prefix}generators"] = round(size.generators)
            counts[f"{prefix}terms"] = round(size.terms)
        amounts = {"memory": cost.memory, "disk": cost.disk, "scan_memory": cost.scan_memory}
        shown = {name: [f"{n:.2g}" if n > 999 else n] for name, n in counts.items()}
        needs = {"time on one core": [duration(cost.seconds)]}
        needs |= {name.replace("_", " "): [gigabytes(n)] for name, n in amounts.items()}
        verdict = "This process can neither build nor scan it."
        if cost.can_build:
            verdict = f"This process can build it, {'and' if cost.can_scan else 'but not'} scan it."
        title = f"{title_of(self.theory, self.truncation)}: a forecast"
        document: dict[str, Any] = {"counts": counts, "core_seconds": round(cost.seconds, 1)}
        document |= {f"{name}_bytes": round(amount) for name, amount in amounts.items()}
        document |= {"can_build": cost.can_build, "can_scan": cost.can_scan}
        return Report(
            [Section(title, shown), Section("What it needs", needs, [verdict])],
            describe(self.theory, self.truncation) | document,
        )

    def build_part(self, part: int, parts: int) -> Report:
        """Compile one share of the equations. `part` counts from 0."""
        blocks = sum(build_part(stage, part, parts) for stage in self.model.stages)
        title = f"Part {part + 1} of {parts} has {blocks} blocks ready"
        section = Section(f"{title}; a build without --part joins them", {})
        return Report([section], {"part": part + 1, "parts": parts, "blocks": blocks})

    def show(self, word: str) -> Report:
        return word_report(self.model, word)

    def rank_generators(self, coupling: float) -> Report:
        request = request_for(self.theory, loop_settings(), Wanted(coupling))
        if math.isinf(request.couplings[-1]):
            raise InputError("no generator gains anything at λ = ∞: rank at a finite coupling")
        if self.theory.improvement.is_open:
            raise InputError("the tadpole action changes with λ: rank with --action symanzik")
        from csva.loops.scan.ranking import ranking_report

        return ranking_report(Model(self.theory, self._plain), request)

    def with_best_generators(self, count: int, coupling: float) -> "LoopList":
        if whole_number(count, "the number of generators to add") < 1:
            raise InputError(f"the number of generators to add must be at least 1, not {count}")
        ranked = self.rank_generators(coupling).to_json()["candidates"][: int(count)]
        added = (*self._plain.add_generators, *(line["loop"] for line in ranked))
        return LoopList(self.theory, replace(self._plain, add_generators=added))
