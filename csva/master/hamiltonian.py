"""One coupling of a Hamiltonian theory: settle the state, then measure it and its oscillations."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from csva.master import loops, scales
from csva.master.coherent import CoherentState, Round
from csva.master.design import Design
from csva.master.effort import Effort
from csva.master.ensemble import SLACK
from csva.master.history import History
from csva.master.levels import Levels, SpectrumSamples
from csva.master.measurement import Measurement, lower_phase
from csva.master.settings import MasterSettings
from csva.master.statistics import Estimate, Reals, controlled, mean_of
from csva.master.strings import TRAINING, LineSamples, longest_line
from csva.results.continuum import LONG_TAILS
from csva.scan.request import Request

_UNCONVERGED = 0.2
"""A level that lies further than this share below the core basis's has further to fall."""
_LONG_TAILS = 0.5
"""A larger `Levels.spread` means that a few configurations carry the mean."""
_NARROW = 0.9
"""So has one whose mass times the smearing's radius is less: it is wider than its generators."""


@dataclass
class _Run:
    state: CoherentState
    request: Request[MasterSettings]
    tick: Callable[[], object]
    ridge: Reals

    def __post_init__(self) -> None:
        self._history, self._age = History(self.state.design, loops.among(self.request.words)), 0
        self._rounds: list[Round] = []

    def settle(self, rounds: int) -> None:
        self.state.measure_metrics(self.state.c.shape[1])
        for k in range(rounds):
            self._improve(SLACK if k < 2 else 0)
            if k == rounds // 2:
                self.state.measure_metrics(self.state.c.shape[1])

    def _improve(self, slack: float = 0) -> Round:
        self._age += 1
        self.tick()
        return self.state.improve(min(1, 2.5 / self._age), self.ridge, slack)

    def measure(self) -> None:
        self._rounds.append(self._improve())
        self._history.record(self.state.ensemble, self._rounds[-1].acceptance)

    def ground_state(self) -> Measurement:
        state, theory = self.state, self.state.design.theory
        _, electric, control, c = (np.array(series) for series in zip(*self._rounds, strict=True))

        def estimate(series: Reals) -> Estimate:
            return mean_of(controlled(series, control).mean(axis=0))

        # The noise of c raises each replica's energy by κ‖∇ δ ln ψ‖², which their scatter measures.
        scatter, n = c - c.mean(axis=1, keepdims=True), c.shape[1]
        excess = np.einsum("sra,ab,srb->sr", scatter, state.metrics[0], scatter) * n / (n - 1)
        kinetic = theory.kinetic_coefficient * state.coupling * (electric - excess)
        series = self._history.values
        per_link = (electric - excess) / theory.lattice.dimension
        return Measurement(
            state.coupling,
            estimate(kinetic + self._history.potential / state.coupling),
            {text: estimate(series.get(text, per_link)) for text in self.request.words},
            state.ensemble,
            state.named,
            state.condition,
            warnings=tuple(self._history.warnings()),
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
    falling = [
        name
        for name, (masses, shifts, *_) in levels.items()
        if shifts[0].value - 2 * shifts[0].error > _UNCONVERGED * masses[0].value
        or 0 < masses[0].value * design.smearing.time**0.5 < _NARROW
    ]
    if falling:
        yield f"the lightest {', '.join(falling)} still falls with the basis: see `csva converge`"


def _settled(
    state: CoherentState,
    request: Request[MasterSettings],
    effort: Effort,
    tick: Callable[[], object],
) -> _Run:
    ridge = state.ridge(effort.settling + effort.ground + effort.later // 3)
    run = _Run(state.resized(effort.replicas), request, tick, ridge)
    run.settle(effort.settling)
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
    window = scales.first_order_window(design.theory)
    if window and window[0] < coupling < window[1]:
        other = start.walked(window[1] if start.coupling < coupling else window[0])
        sides = [start.walked(coupling), other.walked(coupling)]
        runs = [_settled(side, request, effort, tick) for side in sides]
        grounds = [run.ground_state() for run in runs]
        lower, warnings = lower_phase(*grounds)
        run = runs[lower is grounds[1]]
    else:
        run = _settled(start.walked(coupling), request, effort, tick)
    spectrum = SpectrumSamples(design, request.channels)
    lines = None
    if request.settings.potential:
        lines = LineSamples(design, coupling, longest_line(design, request.couplings[-1]))
        for k in range(TRAINING):
            lines.train(run.state, min(1, 3 / (k + 1)))
    for k in range(effort.later):
        if k >= effort.whole and effort.is_overdue():
            break
        run.measure()
        if lines:
            lines.sample(run.state)
        if k < effort.whole:
            spectrum.sample_whole(run.state)
        else:
            spectrum.sample_few(run.state)
    levels = spectrum.levels()
    found = replace(run.ground_state(), levels=levels)
    if lines:
        energies, tension, doubts = lines.potential()
        found = replace(found, potential=energies, string_tension=tension).warned(*doubts)
    return found.warned(*warnings, *_level_warnings(design, coupling, levels))
