"""One coupling of a Hamiltonian theory: settle the state, then measure it and its oscillations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from csva.master.coherent import CoherentState, Round, Settling
from csva.master.effort import LEAST_STRETCHES, Effort
from csva.master.history import History
from csva.master.levels import Levels, SpectrumSamples
from csva.master.measurement import Measurement, lower_phase
from csva.master.model import loops, scales
from csva.master.model.design import Design
from csva.master.projection import Projection
from csva.master.settings import MasterSettings
from csva.master.statistics import Estimate, Reals, controlled, mean_of
from csva.master.strings import TRAINING, LineSamples, longest_line
from csva.results.studies.continuum import LONG_TAILS
from csva.scan.request import Request

_UNCONVERGED = 0.2
"""A level that lies further than this share below the core basis's has further to fall."""
_NARROW = 0.9
"""So has one whose mass times the smearing's radius is less: it is wider than its generators."""
_LONG_TAILS = 0.5
"""A larger `Levels.spread` means that a few configurations carry the mean."""
_STRAYED = 10
"""Over K, the largest relative range of the replicas' electric energies."""


@dataclass
class _Run:
    state: CoherentState
    request: Request[MasterSettings]
    settling: Settling

    def __post_init__(self) -> None:
        self._history = History(self.state.design, loops.among(self.request.words))
        self._rounds: list[Round] = []

    def project(self, projection: Projection, effort: Effort) -> None:
        for k in range(effort.stretches):
            if k >= LEAST_STRETCHES and effort.is_overdue():
                break
            self.settling.improve_on(projection.advance())

    def measure(self) -> None:
        self._rounds.append(self.settling.improve())
        self._history.record(self.state.ensemble, self._rounds[-1].acceptance)

    def ground_state(self) -> Measurement:
        state, theory = self.state, self.state.design.theory
        _, electric, control, c = (np.array(series) for series in zip(*self._rounds, strict=True))

        def estimate(series: Reals) -> Estimate:
            return mean_of(controlled(series, control).mean(axis=0))

        # The noise of c raises each replica's energy by κ‖∇ δ ln ψ‖², which their scatter measures.
        scatter, n = c - c.mean(axis=1, keepdims=True), c.shape[1]
        excess = np.einsum("sra,ab,srb->sr", scatter, state.metrics[0], scatter) * n / (n - 1)
        kinetic = state.unit * (electric - excess)
        series = self._history.values
        per_link = (electric - excess) / theory.lattice.dimension
        energy = estimate(kinetic + self._history.potential / state.coupling)
        warnings, own = self._history.warnings(), state.unit * electric.mean(axis=0)
        if np.ptp(own) > _STRAYED / state.design.bare.size * max(np.median(own), 0.3):
            warnings.append("the state has not settled (a replica has strayed): raise the budget")
        return Measurement(
            state.coupling,
            energy,
            {text: estimate(series.get(text, per_link)) for text in self.request.words},
            state.ensemble,
            state.named,
            state.condition,
            warnings=tuple(warnings),
        )


def concerns_levels(warning: str) -> bool:
    """Rather than the state."""
    return warning.startswith(("the levels of", "the lightest"))


def _level_warnings(design: Design, coupling: float, levels: dict[str, Levels]) -> Iterator[str]:
    least = scales.smallest_size(design.theory.lattice.dimension, coupling)
    if design.truncation.matrix_size < least:
        yield (
            f"the glueball does not fit the box of {design.twist.box:.0f} sites: raise the matrix"
            f" size to {math.ceil(least):.3g} or more"
        )
    if unresolved := [name for name, found in levels.items() if not found.resolved]:
        yield f"the levels of {', '.join(unresolved)} are lost in the noise: raise the budget"
    if tailed := [name for name, found in levels.items() if found.spread > _LONG_TAILS]:
        yield (
            f"the levels of {', '.join(tailed)} {LONG_TAILS}, and their errors may be"
            " several times too small: raise the matrix size"
        )
    unprojected = not all(found.late for found in levels.values())
    if unprojected and design.theory.lattice.dimension > 2 and not design.is_strong:
        yield "the levels of this coupling lie about a third too high: add --project"

    def falls(found: Levels) -> bool:
        (mass, _), (shift, error) = found.masses[0], found.late or found.shifts[0]
        narrow = not found.late and 0 < mass * design.smearing.time**0.5 < _NARROW
        return narrow or shift - 2 * error > _UNCONVERGED * mass

    falling = [name for name, found in levels.items() if falls(found)]
    if falling:
        yield f"the lightest {', '.join(falling)} still falls with the basis: see `csva converge`"


def sides(start: CoherentState, coupling: float) -> list[CoherentState]:
    """Near a first-order transition, a phase is reached from where the other is unstable."""
    theory = start.design.theory
    window = scales.first_order_window(theory)
    if not (window and window[0] < coupling < window[1]):
        return [start.walked(coupling)]
    if scales.is_surely_weak(theory, coupling):
        weak = start if scales.is_surely_weak(theory, start.coupling) else start.walked(window[0])
        return [weak.walked(coupling)]
    other = start.walked(window[1] if start.coupling < coupling else window[0])
    return [start.walked(coupling), other.walked(coupling)]


def _settled(
    state: CoherentState,
    request: Request[MasterSettings],
    effort: Effort,
    tick: Callable[[], object],
) -> _Run:
    ridge = state.ridge(effort.settling + effort.ground + (effort.later + effort.stretches) // 3)
    state = state.resized(effort.replicas)
    run = _Run(state, request, Settling(state, ridge, tick))
    run.settling.settle(effort.settling)
    for _ in range(effort.ground):
        run.measure()
    return run


def measure(
    start: CoherentState,
    coupling: float,
    request: Request[MasterSettings],
    effort: Effort,
    tick: Callable[[], object],
) -> Measurement:
    """`tick` is called once a round."""
    design = start.design
    warnings: tuple[str, ...] = ()
    run, *others = (_settled(side, request, effort, tick) for side in sides(start, coupling))
    if others:
        grounds = [run.ground_state(), others[0].ground_state()]
        lower, warnings = lower_phase(*grounds)
        run = others[0] if lower is grounds[1] else run
    spectrum = SpectrumSamples(design, request.channels)
    lines = None
    if request.settings.potential:
        lines = LineSamples(design, coupling, longest_line(design, request.couplings[-1]))
        for k in range(TRAINING):
            lines.train(run.state, min(1, 3 / (k + 1)))
    for k in range(effort.later):
        if k > effort.whole and effort.is_overdue():
            break
        run.measure()
        if lines:
            lines.sample(run.state)
        if k < effort.whole:
            spectrum.sample_whole(run.state)
        else:
            spectrum.sample_few(run.state)
    if effort.stretches:
        run.project(Projection(run.state, spectrum, lines), effort)
    levels = spectrum.levels()
    found = replace(run.ground_state(), levels=levels)
    if lines:
        energies, tension, doubts, shift = lines.potential()
        found = replace(found, potential=energies, string_tension=tension, tension_shift=shift)
        found = found.warned(*doubts)
    return found.warned(*warnings, *_level_warnings(design, coupling, levels))
