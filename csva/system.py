"""A theory at a truncation, as users meet it. Only here is a representation chosen.

Each is imported when it is chosen, so that a run loads nothing of the others.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, cast

from csva.errors import InputError
from csva.files.writing import Pathlike
from csva.numbers import Numbers
from csva.options.declaring import among, applying_to, taking
from csva.options.scans import FILES, SAMPLE, SCAN, SETTINGS, WANTED, FileOptions, Names, Wanted
from csva.options.systems import BUILD, THEORY, TRUNCATION, representation_named
from csva.results.result import Result, load
from csva.results.state import State
from csva.results.text.tables import Report
from csva.scan.representation import Representation
from csva.scan.request import Request, request_for
from csva.scan.user_input import announce, understood
from csva.theory.theories import Theory, theory_named

if TYPE_CHECKING:
    from csva.loops.representation import LoopList
    from csva.loops.scan.function import GroundStateFunction
    from csva.master.ensemble.ensemble import Ensemble
    from csva.master.representation import MasterField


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

    @taking(SCAN)
    def scan(
        self, couplings: Numbers, words: Names = None, spectrum: Names = None, **options: Any
    ) -> Result:
        """Find the ground state at each coupling λ, and in QCD at each mass.

        Each list may be a Python list, an array, or text as on the command line.

        Returns:
            A point for each coupling and mass. If the scan could not reach them all, `stopped`
            says why.
        """
        wanted = Wanted(couplings, words, spectrum, **among(options, WANTED))
        wanted, files = understood(wanted, self.theory), FileOptions(**among(options, FILES))
        request = request_of(self, wanted, options)
        # JAX is imported here, after bad input has had its answer.
        from csva.scan import driver
        from csva.scan.recorder import Recorder

        recorder = Recorder(files)
        with recorder.claimed(request.settings):
            state = _starting_state(files.start)
            resumed = files.out if files.resume else None
            representation = _following(self._representation, state, resumed)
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

    @taking(SAMPLE)
    def sample(self, coupling: float, budget: float | None = None, **options: Any) -> "Ensemble":
        """Tune the master field at one coupling, freeze it, and store its configurations.

        Without `out` the file is temporary, and lasts as long as the ensemble. A resumed ensemble
        goes on to the samples or the budget that are asked for.

        Args:
            coupling: λ.

        Returns:
            The ensemble, on which anything can then be measured.
        """
        if self.truncation.representation != "master":
            raise InputError("an ensemble is of the master field: give representation='master'")
        field = cast("MasterField", self._representation)
        return field.sample(coupling, options | {"budget": budget})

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


def planned(theory: Theory, options: Mapping[str, Any]) -> System:
    """A system on which no work has been done, from the options of `build` that truncate."""
    name = representation_named(among(options, TRUNCATION).get("representation", "loops"))
    given = applying_to(name, {**options, "representation": None}, TRUNCATION)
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
    """The checked request, with the settings that are among these options of `System.scan`."""
    given = applying_to(system.truncation.representation, options, SETTINGS)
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


@taking(BUILD)
def build(
    theory: str, generators: int | None = None, observables: int | None = None, **options: Any
) -> System:
    """Compile a theory at a truncation or find it in the cache, or set up its master field.

    The master field takes no order of the loop list, and no compact axis.

    Args:
        theory: Such as `"YM2h"` or `"QCD3e"`.

    Returns:
        A system, ready to `scan`.
    """
    orders = {"generators": generators, "observables": observables}
    system = planned(theory_named(theory, **among(options, THEORY)), options | orders)
    representation_of(system).prepare()
    return system


@taking(BUILD)
def dry_run(
    theory: str, generators: int | None = None, observables: int | None = None, **options: Any
) -> Report:
    """Forecast what `build` would take for a loop list, from small builds at lower orders.

    Args:
        theory: Such as `"YM2h"` or `"QCD3e"`.

    Returns:
        Tables of the counts, the time, the memory and the disk, with `to_json()`.
    """
    orders = {"generators": generators, "observables": observables}
    system = planned(theory_named(theory, **among(options, THEORY)), options | orders)
    return loop_list_of(system, "a dry run").dry_run()
