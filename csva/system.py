"""A theory at a truncation, as users meet it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from csva.equations.model import Model
from csva.errors import InputError
from csva.flow.settings import settings_for
from csva.numbers import whole_number
from csva.results.files import Pathlike
from csva.results.result import Result
from csva.results.sheets import system_sheet, word_sheet
from csva.results.state import State
from csva.results.tables import Section, Sheet
from csva.scan.request import Names, request_for
from csva.theory import theory_named
from csva.truncation import truncation_for


class System:
    """The equations of one theory at one truncation. `csva.build` makes one."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self.theory, self.truncation = model.theory, model.truncation

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of observables of each kind, of generators and of terms."""
        return self._model.counts

    def scan(
        self,
        couplings: Any,
        words: Names = None,
        spectrum: Names = None,
        *,
        mass: Any = None,
        mass2: float | None = None,
        method: str = "continuation",
        precision: str = "float64",
        tolerance: float | None = None,
        svd_cutoff: float | None = None,
        optimizer: Any = None,
        diagnostics: bool = False,
        devices: int = 1,
        stream: bool | None = None,
        start: Result | State | Pathlike | None = None,
        out: Pathlike | None = None,
        resume: bool = False,
        overwrite: bool = False,
    ) -> Result:
        """Find the ground state at each coupling λ, and in QCD at each mass.

        couplings, mass: a number, a list, an array, or text such as "10:2:0.25".
        words: observables to report besides those of the energy.
        spectrum: "all", or channels such as ["A1+", "E-"].
        mass2: the second flavour's mass, if it differs from the first's.
        method: "continuation", "newton" (with `svd_cutoff`) or "optax" (with `optimizer`).
        precision: "float64", "float32" or "mixed". The default tolerance follows it.
        diagnostics: also test each state's loop equations and positivity.
        devices, stream: split the terms over so many devices, or leave them on disk.
        start: a stored state to begin from, in place of λ = ∞.
        out: a file that is kept up to date during the scan; `resume` goes on from it.
        """
        settings = settings_for(
            method, precision, tolerance, svd_cutoff, devices, stream, optimizer
        )
        request = request_for(
            self.theory, settings, couplings, mass, mass2, words, spectrum, diagnostics
        )
        # JAX is imported here, after bad input has had its answer.
        from csva.scan import driver, journal

        record = journal.Journal(out, resume, overwrite)
        return driver.warn_of(driver.scan(self._model, request, _starting_state(start), record))

    def show(self, word: str) -> Sheet:
        """A word's canonical form, its orders and its geodesic equations."""
        return word_sheet(self._model, word)

    def rank_generators(self, coupling: float) -> Sheet:
        """The loops of the next order, by the energy that each would gain as a generator."""
        request = request_for(self.theory, settings_for(), coupling)
        if math.isinf(request.couplings[-1]):
            raise InputError("no generator gains anything at λ = ∞: rank at a finite coupling")
        from csva.scan.ranking import gains

        ranked = [
            {"loop": str(s), "order": s.order, "gain": g} for s, g in gains(self._model, request)
        ]
        columns = {key: [line[key] for line in ranked] for key in ranked[0]}
        title = f"Energy gained by one more generator at λ = {request.couplings[-1]:g}"
        return Sheet(
            [Section(title, columns)], {"lambda": request.couplings[-1], "candidates": ranked}
        )

    def with_best_generators(self, count: int, coupling: float) -> "System":
        """This system with the first `count` of `rank_generators` added."""
        if whole_number(count, "the number of generators to add") < 1:
            raise InputError(f"the number of generators to add must be at least 1, not {count}")
        ranked = self.rank_generators(coupling).to_json()["candidates"][: int(count)]
        added = (*self.truncation.add_generators, *(line["loop"] for line in ranked))
        return System(Model(self.theory, replace(self.truncation, add_generators=added)))

    def __repr__(self) -> str:
        return repr(system_sheet(self._model))

    def _repr_html_(self) -> str:
        return system_sheet(self._model)._repr_html_()


def model_of(system: System | str) -> Model:
    """A system's equations, or those of a theory at its default truncation."""
    if isinstance(system, System):
        return system._model
    theory = theory_named(system)
    return Model(theory, truncation_for(theory))


def _starting_state(start: Result | State | Pathlike | None) -> State | None:
    if start is None or isinstance(start, State):
        return start
    from csva.results.storage import load

    state = (start if isinstance(start, Result) else load(start)).state
    if state is None:
        raise InputError("the result to start from holds no state: its scan reached no point")
    return state


def build(
    theory: str,
    generators: int | None = None,
    observables: int | None = None,
    *,
    compact: Mapping[str, int] | None = None,
    terms: Mapping[str, float] | None = None,
    flavors: int | None = None,
    pi_flux: bool = False,
    fermion_generators: int | None = None,
    fermion_observables: int | None = None,
    length: int | None = None,
    prune: bool = False,
    approximate: bool = False,
    keep_curvature: bool = False,
    add_generators: Iterable[str] = (),
    remove_generators: Iterable[str] = (),
) -> System:
    """Compile a theory such as "YM2h" or "QCD3e", or find it in the cache.

    generators, observables: the truncation's orders. `length` truncates by loop length instead.
    compact: periodic axes, as {"z": 2}.
    terms: extra loops in the action, as {"xxyXXY": -0.05}; each adds (K/λ) tr(2 - U - U†).
    pi_flux: give closed fermion paths the staggered sign, -1 for each plaquette enclosed.
    prune: drop the terms that are of higher order than the observables.
    approximate: factorise the words that are not kept, rather than drop them.
    keep_curvature: also keep every word of the curvature.
    add_generators, remove_generators: loops.
    """
    named = theory_named(theory, compact, flavors, terms, pi_flux)
    truncation = truncation_for(
        named,
        generators,
        observables,
        length=length,
        prune=prune,
        approximate=approximate,
        keep_curvature=keep_curvature,
        add_generators=add_generators,
        remove_generators=remove_generators,
        fermion_generators=fermion_generators,
        fermion_observables=fermion_observables,
    )
    return System(Model(named, truncation).compiled())
