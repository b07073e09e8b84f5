"""A theory at a truncation, as users meet it. Only here is a representation chosen.

Each is imported when it is chosen, so that a run loads nothing of the others.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Unpack, cast

from csva.errors import InputError
from csva.files.writing import Pathlike
from csva.numbers import Numbers, plain
from csva.results.result import Result, load
from csva.results.state import State
from csva.results.text.tables import Report
from csva.scan import options as groups
from csva.scan.representation import Representation
from csva.scan.request import Names, Request, Wanted, request_for
from csva.scan.settings import one_of
from csva.scan.wishes import announce, understood
from csva.theory.momentum import Components
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from csva.loops.representation import LoopList
    from csva.loops.scan.function import GroundStateFunction
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.representation import MasterField

_COMMON_OPTIONS = {"precision", "devices"}
_MASTER_OPTIONS = {
    "matrix_size",
    "potential",
    "project",
    "project_levels",
    "project_intervals",
    "speed_of_light",
    "executor",
    *groups.Sampling.__annotations__,
}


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
        momentum: Components | None = None,
        potential: bool = False,
        project: bool | None = None,
        project_levels: int | None = None,
        project_intervals: int | None = None,
        speed_of_light: bool = False,
        modes: bool = False,
        diagnostics: bool = False,
        flow: groups.Flow | None = None,
        sampling: groups.Sampling | None = None,
        hardware: groups.Hardware | None = None,
        files: groups.Files | None = None,
        **options: Unpack[groups.Options],
    ) -> Result:
        """Find the ground state at each coupling λ, and in QCD at each mass.

        Args:
            couplings: A number, a list, an array, or text such as `"10:2:0.25"`. The result has
                each once, from strong to weak, whatever their order here.
            words: Observables to report besides those of the energy, such as `"2x2"`.
            spectrum: `"all"`, channels such as `["A1+", "E-"]`, spins such as `"0++"`, or
                mesons such as `"pion"`, the Goldstone boson.
            mass: In QCD the fermion's, in the forms of `couplings`. By default 2.
            mass2: The second flavour's mass, if it differs from the first's.
            momentum: Of the spectrum, in radians a site along each axis, as `[0.4, 0]` or
                `"pi,pi/2"`. The channels are then those of its little group.
            potential: For the master field: also find the static potential and the string tension.
            project: For the master field: evolve the lightest levels and the potential in
                imaginary time, which lowers them by the few per cent that the basis misses. By
                default that is done at weak coupling. `False` gives quick, biased levels.
            project_levels: How many levels of each channel to project, from 1 to 3. By default 1.
            project_intervals: For how many intervals, of about one inverse glueball mass. By
                default 1. With more, each point's `plateaus` has the levels against time.
            speed_of_light: For the master field: also measure it, from the flux tube.
            modes: For the loop list: also keep each level's eigenvector, for `Result.mode`.
            diagnostics: For the loop list: also test each state's loop equations and positivity.
            flow: For the loop list, a dictionary. `method` is `"continuation"` (the default),
                `"newton"` or `"optax"`, with an `optimizer` of optax's. `tolerance` follows the
                precision by default. Newton ignores singular values below `svd_cutoff`. `stream`
                leaves the terms on disk; by default their size decides.
            sampling: For the master field, a dictionary. `budget` is the seconds to spend in all.
                In its place, `samples` is the number of draws of each of the `replicas`, which are
                by default 8 on a CPU and as many as fill a GPU. The same `seed`, samples and
                replicas repeat a run.
            hardware: A dictionary. `precision` is `"float64"` (the loop list's default),
                `"float32"` (the master field's) or `"mixed"`. The terms, or the replicas, are split
                over so many `devices`. The master field's `executor` is `"serial"`, `"direct"`
                or `"auto"`, which takes the first on a CPU and the second on a GPU.
            files: A dictionary. `start` is a result, a state or a file to begin from, in place of
                λ = ∞. `out` is a file that is kept up to date during the scan. `resume` goes on
                from what it holds, and `overwrite` replaces it.
            options: Any entry of those four dictionaries, by itself: `scan(2, budget=60, seed=1)`.

        Returns:
            A point for each coupling and mass. If the scan could not reach them all, `stopped`
            says why.
        """
        named = {"flow": flow, "sampling": sampling, "hardware": hardware, "files": files}
        how = groups.gathered(named, options)
        how |= {"potential": potential or None, "project": project}
        how |= {"speed_of_light": speed_of_light or None}
        how |= {"project_levels": project_levels, "project_intervals": project_intervals}
        start, out = how.pop("start", None), how.pop("out", None)
        resume, overwrite = how.pop("resume", False), how.pop("overwrite", False)
        wanted = understood(
            Wanted(couplings, words, spectrum, mass, mass2, diagnostics, momentum, modes),
            self.theory,
        )
        request = request_of(self, wanted, how)
        # JAX is imported here, after bad input has had its answer.
        from csva.scan import driver
        from csva.scan.recorder import Recorder

        with Recorder(out, resume, overwrite).claimed(request.settings) as recorder:
            state = _starting_state(start)
            representation = _following(self._representation, state, out if resume else None)
            announce(wanted)
            result = driver.scan(representation, request, state, recorder)
        return driver.warn_of(result)

    def function(
        self, words: Names = None, spectrum: Names = None, *, tolerance: float | None = None
    ) -> "GroundStateFunction":
        """Make the loop list's ground state a function that JAX can transform.

        Args:
            words: Observables to return besides those of the energy, as in `scan`.
            spectrum: Channels, spins, `"pi"` or `"all"`, as in `scan`.
            tolerance: Of each step of the flow. By default that of `scan` in the same precision.

        Returns:
            A function of λ, the mass and the terms' coefficients, in JAX's default precision.
        """
        wanted = understood(Wanted(1, words, spectrum), self.theory)
        return loop_list_of(self, "a differentiable function").function(wanted, tolerance)

    def sample(
        self,
        coupling: float,
        budget: float | None = None,
        *,
        seed: int | None = None,
        out: Pathlike | None = None,
        samples: int | str | None = None,
        replicas: int | None = None,
        thin: int | None = None,
        precision: str | None = None,
        devices: int = 1,
        executor: str = "auto",
        resume: bool = False,
        overwrite: bool = False,
    ) -> "Ensemble":
        """Tune the master field at one coupling, freeze it, and store its configurations.

        Args:
            coupling: λ.
            budget: Seconds to spend, on tuning and sampling together.
            seed: Jobs that are to be merged need different ones. By default 0.
            out: The file. Without one it is temporary, and lasts as long as the ensemble.
            samples: The number of draws of each replica, in place of a budget. By default 12.
            replicas: The number of independent chains. By default 8 on a CPU, and on a GPU as many
                as fill it.
            thin: Trajectories from one draw to the next. By default 1, or 4 if Euclidean.
            precision: `"float32"`, the default, or `"float64"`.
            devices: Split the replicas over so many.
            executor: As in `scan`.
            resume: If `out` exists, go on from it to the samples or the budget that are asked for.
            overwrite: Replace `out` if it exists.

        Returns:
            The ensemble, on which anything can then be measured.
        """
        if self.truncation.representation != "master":
            raise InputError("an ensemble is of the master field: give representation='master'")
        how: dict[str, Any] = {
            "budget": budget,
            "seed": seed,
            "samples": samples,
            "replicas": replicas,
        }
        how |= {"precision": precision, "devices": devices, "executor": executor}
        given = _given(how, "master")
        field = cast("MasterField", self._representation)
        return field.sample(coupling, given, thin, out, overwrite, resume)

    def show(self, word: str) -> Report:
        """Describe a word of the loop list.

        Args:
            word: In any spelling.

        Returns:
            Tables of its canonical form, orders and geodesic equations, with `to_json()`.
        """
        return loop_list_of(self, "showing a word's equations").show(word)

    def rank_generators(self, coupling: float) -> Report:
        """Rank the loops of the next order by the energy that each would gain as a generator.

        Args:
            coupling: Where to rank them.

        Returns:
            A table, with `to_json()`.
        """
        return loop_list_of(self, "ranking generators").rank_generators(coupling)

    def with_best_generators(self, count: int, coupling: float) -> "System":
        """Add the first loops of `rank_generators`.

        Args:
            count: How many.
            coupling: Where to rank them.

        Returns:
            A new system.
        """
        return System(loop_list_of(self, "adding generators").with_best_generators(count, coupling))

    def __repr__(self) -> str:
        return repr(self._representation.summary())

    def _repr_html_(self) -> str:
        return self._representation.summary()._repr_html_()


def representation_named(given: object) -> str:
    name = (
        "loops" if given is None else re.sub(r"[\s_-]*(field|list)$", "", plain(str(given)).lower())
    )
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
    # To do without these is a choice too.
    declined = "stream" if representation == "loops" else "project"
    return given | ({declined: False} if options.get(declined) is False else {})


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
    action: str | None = None,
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
    """Compile a theory at a truncation or find it in the cache, or set up its master field.

    Args:
        theory: Such as `"YM2h"` or `"QCD3e"`.
        generators: The generator order. The defaults of all orders depend on the theory.
        observables: The observable order.
        compact: Periodic axes, as `{"z": 2}`.
        action: `"wilson"` (the default), `"symanzik"`, whose lattice errors of order a² cancel in
            the classical theory, or `"tadpole"`, which also divides each link by its mean.
        terms: Extra loops in the action, as `{"1x2": -0.05}`. Each adds (K/λ) tr(2 - U - U†).
        flavors: In QCD, 1 (the default) or 2.
        pi_flux: Give closed fermion paths the staggered sign, -1 for each plaquette enclosed.
            It is on by default. False gives Gordion's fermions.
        fermion_generators: The fermions' generator order.
        fermion_observables: The fermions' observable order.
        length: Keep the words of at most so many steps, whatever their order.
        prune: Drop the terms that are of higher order than the observables.
        approximate: Factorise the words that are not kept, rather than drop them.
        keep_curvature: Also keep every word of the curvature.
        add_generators: Loops to add to those of the generator order.
        remove_generators: Loops to leave out.
        representation: `"loops"`, precise at strong coupling, or `"master"`, which samples and
            reaches weak coupling. Of the options above, that takes only `action` and `terms`.
        matrix_size: The master field's K.

    Returns:
        A system, ready to `scan`.
    """
    named = theory_named(theory, compact, flavors, terms, pi_flux, action)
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
