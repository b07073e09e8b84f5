"""A theory at a truncation, as users meet it. Only here is a representation chosen.

Each is imported when it is chosen, so that a run loads nothing of the others.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

from csva.errors import InputError
from csva.numbers import Numbers
from csva.results.files import Pathlike
from csva.results.result import Result, load
from csva.results.state import State
from csva.results.tables import Report
from csva.scan.representation import Representation
from csva.scan.request import Names, Request, Wanted, request_for
from csva.scan.settings import one_of
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from optax import GradientTransformation

    from csva.loops.representation import LoopList

_COMMON_OPTIONS = {"precision", "devices"}
_MASTER_OPTIONS = {"matrix_size", "budget", "seed", "potential"}


class Buildable(Representation[Any], Protocol):
    """What a `System` asks of a representation besides its scans."""

    @property
    def counts(self) -> dict[str, int]: ...

    def prepare(self) -> None:
        """Do the work that all scans share, or refuse a size that cannot fit."""

    def summary(self) -> Report:
        """What `csva build` prints."""


class System:
    """The equations of one theory at one truncation. `csva.build` makes one."""

    def __init__(self, representation: Buildable) -> None:
        self._representation = representation
        self.theory, self.truncation = representation.theory, representation.truncation

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of observables of each kind, of generators and of terms."""
        return self._representation.counts

    def scan(
        self,
        couplings: Numbers,
        words: Names = None,
        spectrum: Names = None,
        *,
        mass: Numbers | None = None,
        mass2: float | None = None,
        method: str | None = None,
        precision: str | None = None,
        tolerance: float | None = None,
        svd_cutoff: float | None = None,
        optimizer: "GradientTransformation | None" = None,
        diagnostics: bool = False,
        devices: int = 1,
        stream: bool | None = None,
        start: Result | State | Pathlike | None = None,
        out: Pathlike | None = None,
        resume: bool = False,
        overwrite: bool = False,
        budget: float | None = None,
        seed: int | None = None,
        potential: bool = False,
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

        The master field takes float32 by default, shares its replicas among the devices, and has:
        budget: about how many seconds to spend in all. More give smaller errors.
        seed: the same one repeats a run on the same machine.
        potential: also find the static potential and the string tension.
        """
        options = {
            "method": method,
            "precision": precision,
            "tolerance": tolerance,
            "svd_cutoff": svd_cutoff,
            "devices": devices,
            "stream": stream,
            "optimizer": optimizer,
            "budget": budget,
            "seed": seed,
            "potential": potential or None,
        }
        wanted = Wanted(couplings, words, spectrum, mass, mass2, diagnostics)
        request = request_of(self, wanted, options)
        # JAX is imported here, after bad input has had its answer.
        from csva.scan import driver
        from csva.scan.recorder import Recorder

        recorder = Recorder(out, resume, overwrite)
        state = _starting_state(start)
        representation = _following(self._representation, state, out if resume else None)
        result = driver.scan(representation, request, state, recorder)
        return driver.warn_of(result)

    def show(self, word: str) -> Report:
        """A word's canonical form, its orders and its geodesic equations."""
        return loop_list_of(self, "showing a word's equations").show(word)

    def rank_generators(self, coupling: float) -> Report:
        """The loops of the next order, by the energy that each would gain as a generator."""
        return loop_list_of(self, "ranking generators").rank_generators(coupling)

    def with_best_generators(self, count: int, coupling: float) -> "System":
        """This system with the first `count` of `rank_generators` added."""
        return System(loop_list_of(self, "adding generators").with_best_generators(count, coupling))

    def __repr__(self) -> str:
        return repr(self._representation.summary())

    def _repr_html_(self) -> str:
        return self._representation.summary()._repr_html_()


def representation_named(given: object) -> str:
    name = "loops" if given is None else re.sub(r"[\s_-]*(field|list)$", "", str(given).lower())
    return one_of(
        "loops" if name.strip() == "loop" else name, "representation", ("loops", "master")
    )


def _given(options: Mapping[str, Any], representation: str) -> dict[str, Any]:
    """The options that were set, all of which must apply."""
    given = {
        name: value
        for name, value in options.items()
        if name != "representation" and value is not None and value is not False
    }
    given = {name: v for name, v in given.items() if not (isinstance(v, tuple | list) and not v)}
    for name in given.keys() - _COMMON_OPTIONS:
        owner = "master" if name in _MASTER_OPTIONS else "loops"
        if owner != representation:
            flag = name.replace("_generators", "_generator") if name[:3] in ("add", "rem") else name
            raise InputError(f"--{flag.replace('_', '-')} applies only to --representation {owner}")
    # For the loop list, no streaming is a choice too.
    keep = representation == "loops" and options.get("stream") is False
    return given | ({"stream": False} if keep else {})


def planned(theory: Theory, options: Mapping[str, Any]) -> System:
    """A system on which no work has been done, from the options of `build` that truncate."""
    name = representation_named(options.get("representation"))
    given = _given(options, name)
    if name == "master":
        from csva.master.representation import MasterField

        return System(MasterField.of(theory, given))
    from csva.loops.representation import LoopList

    return System(LoopList.of(theory, given))


def representation_of(system: System) -> Buildable:
    return system._representation


def loop_list_of(system: System, purpose: str) -> "LoopList":
    """The system's representation, for a purpose that only the loop list serves."""
    if system.truncation.representation != "loops":
        raise InputError(f"{purpose} needs the loop list, not {system.truncation.representation}")
    return cast("LoopList", system._representation)


def request_of(system: System, wanted: Wanted, options: Mapping[str, Any]) -> Request[Any]:
    """Check what a scan is asked for, and the options of `System.scan` that say how to run it."""
    given = _given(options, system.truncation.representation)
    return request_for(system.theory, system._representation.settings(given), wanted)


def tidy_cache(beginnings: Sequence[str], clear: bool) -> Report:
    """Remove the cache's entries that begin so, or all of them, and list the rest."""
    from csva.loops import housekeeping

    return housekeeping.tidy_cache(beginnings, clear)


def _starting_state(start: Result | State | Pathlike | None) -> State | None:
    if start is None or isinstance(start, State):
        return start
    state = (start if isinstance(start, Result) else load(start)).state
    if state is None:
        raise InputError("the result to start from holds no state: its scan reached no point")
    return state


def _following(representation: Buildable, start: State | None, out: Pathlike | None) -> Buildable:
    """A stored scan goes on with the defaults that it had, though they have changed since."""
    if representation.truncation.representation != "loops":
        return representation
    stored = load(out) if out and Path(out).expanduser().is_file() else start
    return representation if stored is None else cast("LoopList", representation).following(stored)


def build(
    theory: str,
    generators: int | None = None,
    observables: int | None = None,
    *,
    compact: Mapping[str, int] | None = None,
    terms: Mapping[str, float] | None = None,
    flavors: int | None = None,
    pi_flux: bool | None = None,
    fermion_generators: int | None = None,
    fermion_observables: int | None = None,
    length: int | None = None,
    prune: bool = False,
    approximate: bool = False,
    keep_curvature: bool = False,
    add_generators: Iterable[str] = (),
    remove_generators: Iterable[str] = (),
    representation: str = "loops",
    matrix_size: int | None = None,
) -> System:
    """Compile a theory such as "YM2h" or "QCD3e", or find it in the cache.

    generators, observables: the truncation's orders. `length` truncates by loop length instead.
    compact: periodic axes, as {"z": 2}.
    terms: extra loops in the action, as {"xxyXXY": -0.05}; each adds (K/λ) tr(2 - U - U†).
    pi_flux: give closed fermion paths the staggered sign, -1 for each plaquette enclosed.
        It is on by default. False gives Gordion's fermions.
    prune: drop the terms that are of higher order than the observables.
    approximate: factorise the words that are not kept, rather than drop them.
    keep_curvature: also keep every word of the curvature.
    add_generators, remove_generators: loops.
    representation: "loops", precise at strong coupling, or "master", which reaches weak coupling.
    matrix_size: the master field's K. Of the options above it takes only `terms`.
    """
    named = theory_named(theory, compact, flavors, terms, pi_flux)
    options = {
        "generators": generators,
        "observables": observables,
        "length": length,
        "prune": prune,
        "approximate": approximate,
        "keep_curvature": keep_curvature,
        "add_generators": add_generators,
        "remove_generators": remove_generators,
        "fermion_generators": fermion_generators,
        "fermion_observables": fermion_observables,
        "representation": representation,
        "matrix_size": matrix_size,
    }
    system = planned(named, options)
    representation_of(system).prepare()
    return system
