"""All that a scan knows of the way in which the state is held."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from csva.results.point import Point
from csva.results.state import Checkpoint, State
from csva.results.truncation import Truncation
from csva.scan.request import Request, S
from csva.theory.theories import Theory


@dataclass(frozen=True)
class Heading:
    """What a result says besides its points. `Record` describes each field."""

    counts: dict[str, int]
    notes: tuple[str, ...] = ()
    empty_channels: dict[str, dict[str, int | None]] = field(default_factory=dict)
    mode_words: dict[str, list[list[str]]] = field(default_factory=dict)
    twist: list[int] | None = None


@dataclass(frozen=True)
class Step:
    """A stretch of work after which a scan can be stored or interrupted."""

    checkpoint: Checkpoint | None
    """From which the rest can be resumed. None in the last step, and only there."""
    points: tuple[Point, ...] = ()
    """Those that are new, with their values and warnings."""
    state: State | None = None
    """At the last of those points."""
    evaluations: int = 0
    """Spent in this step."""
    stopped: str | None = None
    """In the last step: where and why points are missing, to follow the word "stopped"."""
    first: int | None = None
    """The place of the first of the points, if they may replace earlier ones."""
    request: dict[str, Any] = field(default_factory=dict)
    """What the request left open, and the work has now decided."""


class Representation(Protocol[S]):
    """A theory at one truncation, whose scans take settings of type S."""

    @property
    def theory(self) -> Theory: ...

    @property
    def truncation(self) -> Truncation: ...

    def settings(self, options: Mapping[str, Any]) -> S:
        """Check the options of `System.scan` that say how to run. Those left out get defaults."""

    def check(self, request: Request[S], start: State | None) -> None:
        """Raise `InputError`, before any long work, if this cannot be done.

        The starting state is known to have this theory and truncation.
        """

    def heading(self, request: Request[S]) -> Heading:
        """Asked for once, before the steps of a scan that is not resumed."""

    def steps(
        self, request: Request[S], start: State | None, checkpoint: Checkpoint | None
    ) -> Iterator[Step]:
        """Go on from the checkpoint, or else from the starting state, or else from λ = ∞.

        JAX has 64-bit types meanwhile unless the precision is float32.
        """
