"""The energy and the Wilson loops, and the signs in them that a state must not be trusted."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from csva.cautions import Caution
from csva.master.ansatz.ansatz import Ansatz
from csva.master.ansatz.metadata import Metadata
from csva.master.hmc.draws import Configuration, Draw
from csva.master.lattice import paths
from csva.master.lattice.paths import Loops
from csva.master.observables import box
from csva.master.observables.series import Findings, Observable, Readings, Sample, Series
from csva.statistics import biases
from csva.statistics.autocorrelation import with_autocorrelation
from csva.statistics.estimates import Estimate, Reals, controlled, weighted
from csva.theory import spelling
from csva.theory.alphabet import Word
from csva.theory.query import Query
from csva.theory.transitions import GAP_PLAQUETTES, WEAK_PLAQUETTE
from csva_kernels.gauge import energies, hmc

_STRAYED = 10
"""Over K, the largest relative range of eight replicas' electric energies."""
_STUCK_SHARE = 0.01
"""Of the replicas, which may seem stuck by chance. So few move a mean by less than its error."""
_SIGMAS = 5
"""For a drift. With eight replicas, noise passes it once in 600 runs."""
_LEAST_DRIFTS = (0.003, 0.03)
"""Of the plaquette and of c. Smaller ones move no number by its usual error."""
_LEAST_ACCEPTANCES = (0.2, 0.45)
"""Of one replica and of all, where 0.78 is aimed at."""
_ANSATZ_PEAK, _ANSATZ_WIDTH = 0.007, 0.04
"""Fitted to how far YM1h misses its exact loops from λ = 4 to 0.5, at K = 21 and 55."""
_LINE_PEAK, _LINE_WIDTH = 0.009, 16
"""Fitted to YM1h's loops from λ = 2 to 3, at K = 21 and 34. The width is so many over √K."""
_UNCANCELLED = 0.25
"""Of what ψ leaves in the magnetic energy, the share that the electric one does not make up for.
Fitted to YM1h's energy from λ = 1.6 to 2.6, at K = 21."""
_T0_WIDTH = 0.15
"""Of the transition of YM2h, in ln t₀."""
_LEVEL_OVER_LOOP = 2.5
"""A mass's relative bias over a loop's, on the flanks of the transition of YM1h."""
_AT_THE_CUSP = 0.3
"""The share by which YM1h misses its exact masses where they vanish, at its transition."""
_WEAK_FLANK = 1.4
"""That miss reaches so many times as far into the weak phase as into the strong one."""


def size_error(ansatz: Ansatz, loop: Word, value: float) -> float:
    """What a finite K leaves in a loop, as a standard deviation.

    On random links an R × T rectangle has the trace (R + T - 1)/K², times the cosine of a phase
    from the twist, whose root mean square is 1/√2. It vanishes as the links order. On a line the
    corrections grow as the square of the winding.
    """
    if ansatz.theory.one_plaquette:
        coefficient = len(loop) ** 2 / 8
    else:
        coefficient = max(len(loop) / 2 - 1, 0) / math.sqrt(2)
    return coefficient * max(1 - abs(value), 0) / ansatz.bare.size**2


def _from_transition(ansatz: Ansatz, plaquette: float) -> float:
    """The distance, in widths, from the plaquette at which ln ψ is singular. Terms blur that."""
    distance = abs(plaquette - GAP_PLAQUETTES[ansatz.bare.dimension]) / _ANSATZ_WIDTH
    is_known = ansatz.action.has_only_plaquettes or ansatz.action.is_calibrated(ansatz.coupling)
    return distance / (1 if is_known else 4)


def ansatz_error(ansatz: Ansatz, plaquette: float) -> float:
    """What the limits of ψ leave in a loop, as a standard deviation."""
    if not ansatz.theory.hamiltonian:
        return 0
    distance = _from_transition(ansatz, plaquette)
    if ansatz.theory.one_plaquette and ansatz.action.has_only_plaquettes:
        return _LINE_PEAK / (1 + ansatz.bare.size * (distance / _LINE_WIDTH) ** 2) ** 2
    return _ANSATZ_PEAK / (1 + distance**2)


def level_share(series: Series) -> float:
    """What ψ and a finite K leave in a glueball's mass or in √σ, as a share of it."""
    ansatz, plaquette = series.metadata.ansatz, float(np.nanmean(series.history("loops")[..., 1]))
    at_weak_coupling = biases.PSI if ansatz.needs_projection else 0
    near_transition = _LEVEL_OVER_LOOP * ansatz_error(ansatz, plaquette)
    if ansatz.theory.one_plaquette and ansatz.action.has_only_plaquettes:
        width = _WEAK_FLANK if plaquette > GAP_PLAQUETTES[1] else 1
        distance = _from_transition(ansatz, plaquette) / width
        near_transition = min((1 + distance**2) ** -2, _AT_THE_CUSP)
    return math.hypot(near_transition, at_weak_coupling, ansatz.bare.size**-2)


@dataclass(frozen=True)
class GroundState(Observable):
    ansatz: Ansatz
    words: dict[str, Query]
    """The plaquette is first."""

    @cached_property
    def _loops(self) -> dict[str, Word]:
        return paths.among(self.words)

    @cached_property
    def _open(self) -> list[Word]:
        return box.open_paths(self.ansatz)

    @cached_property
    def sums(self) -> tuple[Loops, ...]:
        words = [paths.averaged(word, self.ansatz.theory) for word in self._loops.values()]
        return (self.ansatz.action.potential, *words, *(((path, 1.0),) for path in self._open))

    def measure(self, training: None, field: Configuration) -> Readings:
        ansatz, links, plaquettes = self.ansatz, field.links, self.ansatz.action.plaquettes
        if ansatz.theory.hamiltonian:
            model = ansatz.model()
            local = energies.electric(model, plaquettes, links, field.weights, field.key("energy"))
        else:
            local = energies.action_identity(ansatz.bare, plaquettes, links, field.weights)
        return {"traces": hmc.loops(ansatz.bare, self.sums, links), "local": local}

    def record(self, training: None, readings: Readings, draw: Draw) -> Sample:
        traces, local, count = readings["traces"], readings["local"], 1 + len(self._loops)
        if not self.ansatz.theory.hamiltonian:
            local = np.stack([0 * local, local], 1)
        summed = {"acceptance": draw.acceptance, "open": np.sum(traces[:, count:] ** 2, axis=-1)}
        return Sample({"loops": traces[:, :count, 0], "local": local}, summed)

    def reduce(self, series: Series) -> Findings:
        metadata, ansatz, action = series.metadata, self.ansatz, self.ansatz.action
        potential, *traces = np.moveaxis(series.history("loops"), -1, 0)
        electric, *controls = np.moveaxis(series.history("local"), -1, 0)
        plain_electric = controls.pop() if ansatz.theory.has_improved_field else None
        potential, findings = (action.constant - potential) / metadata.coupling, Findings()

        def estimate(history: Reals) -> Estimate:
            quieter = controlled(history, controls)
            return with_autocorrelation(Estimate(series.replica_means(quieter)), quieter)

        def of_size(name: str) -> str:
            """The cause of a bias of K, whose phase depends on the twist and on the loop."""
            return f"K = {ansatz.bare.size} in {name}"

        plaquette = float(np.nanmean(traces[0]))
        psi_error = ansatz_error(ansatz, plaquette)
        size = sum(abs(w) * size_error(ansatz, loop, plaquette) for loop, w in action.potential)
        others: dict[int, tuple[Estimate, Reals]] = {}
        """The words that are no loops, by their length: AA, AxAX or S."""
        if ansatz.theory.hamiltonian:
            d, excess = ansatz.bare.dimension, _excess(metadata)[:, None]
            history = metadata.unit * (electric - excess) + potential
            energy, parts = estimate(history), {2: (electric - excess) / d}
            if plain_electric is not None:
                weights, square = ansatz.theory.improvement.weights, (plain_electric - excess) / d
                parts = {2: square, 4: (parts[2] - weights.electric * square) / weights.neighbour}
            # The energy is stationary, so its two parts move against each other.
            magnetic_bias = psi_error * action.constant / metadata.coupling
            energy = energy.widened(_UNCANCELLED * magnetic_bias, "ψ in energy")
            doubt = math.hypot(magnetic_bias, size / metadata.coupling) / metadata.unit
            for length, part in parts.items():
                others[length] = estimate(part).widened(doubt / d, "electric energy"), part
        else:
            energy, history = _free_energy(metadata), potential
        energy = energy.widened(size / metadata.coupling, of_size("energy"))
        findings.add("energy", energy, history)
        if not ansatz.theory.hamiltonian:
            others[1] = estimate(potential) - energy, potential - energy.value
        sampled = dict(zip(self._loops, traces, strict=True))
        for text, query in self.words.items():
            if text not in sampled:
                findings.add(text, *others[len(query.word)])
                continue
            loop = self._loops[text]
            history, name = action.sign(loop) * sampled[text], spelling.spell(loop)
            trace = estimate(history).widened(psi_error, f"ψ in {name}")
            trace = trace.widened(size_error(ansatz, loop, trace.value), of_size(name))
            findings.add(text, trace, history)
        findings.warnings += [*self._unsettled(series), *self._misfits(series, plaquette)]
        return findings

    def _unsettled(self, series: Series) -> Iterator[Caution]:
        metadata, causes = series.metadata, []
        plaquette, acceptance = series.history("loops")[..., 1], series.means("acceptance")
        rows = [row[np.isfinite(row)] for row in plaquette]
        halves = [np.array_split(row, 2) for row in rows if len(row) > 1]
        if len(halves) > 1:
            drift = Estimate(np.array([late.mean() - early.mean() for early, late in halves]))
            if drift.is_nonzero(_SIGMAS, _LEAST_DRIFTS[0]):
                causes.append(f"the plaquette drifts by {drift.value:.2g}")
        worst, mean = _LEAST_ACCEPTANCES
        is_any_stuck = np.mean(acceptance < worst) > _STUCK_SHARE and series.length > 3
        if is_any_stuck or acceptance.mean() < mean:
            causes.append("a replica is stuck")
        if self.ansatz.theory.hamiltonian:
            electric = np.nanmean(series.history("local")[..., 0], axis=1)
            electric *= metadata.unit / metadata.scale.light
            widest = _STRAYED * max(_usual_range(len(electric)) / _usual_range(8), 1)
            if np.ptp(electric) > widest / self.ansatz.bare.size * max(np.median(electric), 0.3):
                causes.append("a replica has strayed")
            drift = Estimate(np.array([replica.residual for replica in metadata.replicas]))
            if drift.is_nonzero(_SIGMAS, _LEAST_DRIFTS[1]):
                causes.append(f"ψ still moved by {drift.value:.0%} late in its tuning")
        for cause in causes:
            yield Caution("not_settled", f"the state has not settled ({cause}): raise the budget")

    def _misfits(self, series: Series, plaquette: float) -> Iterator[Caution]:
        """The warnings that the one-site model, or the way into its phase, has failed."""
        ansatz, metadata = self.ansatz, series.metadata
        d = ansatz.bare.dimension
        yield from box.broken_reduction(ansatz, series.means("open"))
        yield from box.too_large(ansatz, self._loops)
        weak = ansatz.action.weakest(metadata.coupling) < ansatz.action.regime.strong
        if ansatz.action.is_frustrated and weak:
            yield Caution(
                "frustrated",
                "this action prefers a field to none, and may order in a way that one twisted site"
                " cannot hold: trust it only at stronger coupling",
            )
        is_near, weak_t0 = _from_transition(ansatz, plaquette) < 1, ansatz.action.regime.weak_t0
        if weak_t0 and ansatz.action.is_calibrated(metadata.coupling):
            is_near = abs(math.log(ansatz.scale.flow_time / weak_t0)) < _T0_WIDTH
        if ansatz.theory.name == "YM2h" and is_near:
            text = "this is near the transition, where the ansatz for ψ may leave 0.01 in a loop"
            yield Caution("near_transition", text)
        is_weak = ansatz.action.is_surely_weak(metadata.coupling)
        if is_weak and plaquette < GAP_PLAQUETTES[d]:
            text = "the state has slipped to the strong-coupling phase, which is the higher here"
            yield Caution("not_settled", f"{text}: try another seed")
        jumps = not ansatz.theory.hamiltonian and ansatz.action.regime.first_order
        if jumps and (plaquette > WEAK_PLAQUETTE) != metadata.phase.cold_start:
            text = "the integral for the free energy has crossed a first-order transition"
            yield Caution("crossed_transition", f"{text}: the loops are sound, but it is not")
        yield from metadata.phase.warnings


def _usual_range(count: int) -> float:
    """The usual range of so many normal numbers, in standard deviations, by Blom's formula."""
    return 2 * NormalDist().inv_cdf((count - 0.375) / (count + 0.25))


def _excess(metadata: Metadata) -> Reals:
    """‖∇ δ ln ψ‖² of each replica: what the scatter of its c adds to the electric energy."""
    scatter, n = metadata.psi.c - metadata.psi.c.mean(axis=0), len(metadata)
    return np.einsum("ra,ab,rb->r", scatter, metadata.phase.metrics[0], scatter) * n / (n - 1)


def _free_energy(metadata: Metadata) -> Estimate:
    """The free energy, with the errors of the integral's rule and of K in the group's volume."""
    numbers = np.array([(r.free_energy, r.residual, r.tuning) for r in metadata.replicas], float)
    free, miss = (Estimate(x) for x in weighted(numbers[:, :2], numbers[:, 2]).T)
    K, d = metadata.ansatz.bare.size, metadata.ansatz.bare.dimension
    volume = d * math.log(K) / K**2 / 2 if metadata.phase.cold_start else 0
    return free.widened(
        math.hypot(max(miss.value**2 - miss.error**2, 0) ** 0.5, volume), f"free energy at K = {K}"
    )
