"""A pilot walks in λ to a coupling, and finds there a first guess of ψ and the phase.

Its configurations are thrown away. The replicas begin afresh, and forget its guess as they tune.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master import constants
from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.metadata import Phase
from csva.master.ansatz.ridge import ridge
from csva.master.hmc.adaptation import Warmup, usual_step
from csva.master.hmc.chain import md_steps_for
from csva.master.hmc.flow_time import GradientFlow
from csva.master.hmc.links import Hardware, Links, first_links, mean_plaquette
from csva.master.hmc.streams import stream_of
from csva.master.hmc.topology import is_free_of_flux
from csva.master.tuning import first_guesses
from csva.master.tuning.newton import NewtonSearch, are_tame, length, newton_step
from csva.statistics.estimates import Reals
from csva.theory.transitions import GAP_PLAQUETTES
from csva_kernels.tape.replicas import download

WALKERS = 2
"""They share one c. More would not shorten the replicas' tuning."""
UPDATES = 3
"""The fewest Newton steps at a coupling, each of which may change c by a quarter."""
_SAMPLES = 8
"""A walk's steps add up to about so many."""
_MOST_UPDATES, _SETTLED = 15, 0.8
"""Steps go on until one is shorter than this share of the noise of one walker's."""
_STRONG_SCALING = 4
"""The coupling above which c falls as 1/λ²."""
_MOVED_BY_TERMS = 1.25
"""The factor by which terms are allowed to have moved a transition from its mean-field place."""


class Origin(NamedTuple):
    """A state from which to walk."""

    coupling: float
    links: Links
    coefficients: Mapping[str, float]
    """By generator, of any ansatz."""


def pauses(ansatz: Ansatz, start: float, end: float, is_ordered: bool) -> list[float]:
    """The couplings strictly between two at which a walk pauses."""
    is_heating = is_ordered and end > start and ansatz.bare.dimension > 2
    ratio = constants.HEATING_RATIO if is_heating else constants.PILOT_RATIO
    count = int(np.ceil(abs(np.log(end / start)) / np.log(ratio) - 1e-9))
    return np.geomspace(start, end, max(count, 1) + 1)[1:-1].tolist()


def first_pause(ansatz: Ansatz, coupling: float) -> float:
    """The coupling at which a walk from λ = ∞ first pauses."""
    return coupling * max(ansatz.action.regime.strong / ansatz.action.weakest(coupling), 1)


@dataclass
class Pilot:
    search: NewtonSearch
    is_ordered: bool = False
    may_order: bool = True
    metrics: Reals = field(default_factory=lambda: np.zeros((2, 0, 0)))

    @classmethod
    def at(cls, ansatz: Ansatz, hardware: Hardware, stream: str, origin: Origin | None) -> "Pilot":
        streams = [stream_of(stream, k) for k in range(WALKERS)]
        coupling = origin.coupling if origin else np.inf
        step = usual_step(ansatz.action, ansatz.bare.size, min(coupling, 9e9))
        chains = Warmup.begun(ansatz, hardware, streams, False, step)
        if origin:
            chains.restart(origin.links[np.arange(WALKERS) % len(origin.links)])
        known = origin.coefficients if origin else {}
        c = [known.get(word.name, 0.0) for word in ansatz.state().words]
        return cls(NewtonSearch(ansatz, coupling, chains, np.tile(c, (WALKERS, 1))))

    @classmethod
    def from_guess(
        cls, ansatz: Ansatz, hardware: Hardware, stream: str, at: float, c: Mapping[str, float]
    ) -> "Pilot":
        """A pilot in the weak phase, at the coupling of the guess c."""
        links = first_links(ansatz, [stream], True, hardware.dtype)
        pilot = cls.at(ansatz, hardware, stream, Origin(at, links, c))
        pilot.is_ordered = pilot.search.fixed_topology = True
        pilot.search.begin(True, pilot._md_steps)
        return pilot

    @property
    def origin(self) -> Origin:
        search = self.search
        names = [word.name for word in search.ansatz.state().words]
        coefficients = dict(zip(names, search.c[0], strict=True))
        return Origin(search.coupling, download(search.chains.links), coefficients)

    @property
    def _md_steps(self) -> int:
        return md_steps_for(float(np.median(self.search.chains.steps)))

    def _move_to(self, coupling: float) -> None:
        """Guess c: it goes as 1/λ² at strong coupling and as 1/λ at weak."""
        search = self.search
        if np.isfinite(search.coupling):
            weakest = search.ansatz.action.weakest(min(coupling, search.coupling))
            power = 2 if weakest >= _STRONG_SCALING else 1
            search.c *= (search.coupling / coupling) ** power
            search.chains.steps *= min(coupling / search.coupling, 1) ** 0.5
        search.coupling = coupling

    def _order(self) -> float:
        """How ordered the walkers are, which is 1 at the transition."""
        search, ansatz, chains = self.search, self.search.ansatz, self.search.chains
        workers, weak_t0 = chains.hardware.workers, ansatz.action.regime.weak_t0
        if weak_t0 and ansatz.action.is_calibrated(search.coupling):
            # Another action has another plaquette there, but the flow forgets the action.
            return GradientFlow(ansatz.bare, weak_t0).measured(workers, [chains.links]) / weak_t0
        return mean_plaquette(workers, ansatz, chains.links) / GAP_PLAQUETTES[ansatz.bare.dimension]

    def _find_phase(self) -> None:
        """Note the phase. Once Q freezes, walkers that are caught with flux begin again cold."""
        search, model, chains = self.search, self.search.ansatz.bare, self.search.chains
        edge = constants.HYSTERESIS if self.is_ordered else 1
        self.is_ordered = self.may_order and self._order() > edge
        search.fixed_topology = self.is_ordered and model.dimension > 1
        workers = chains.hardware.workers
        if search.fixed_topology and not is_free_of_flux(workers, model, chains.links).all():
            search.begin(True, self._md_steps)

    def _keep_tame(self, sizes: Reals) -> NDArray[np.bool_]:
        """Which walkers are tame. One that is caught in a spike of ψ gets the other's links."""
        chains, tame = self.search.chains, are_tame(sizes)
        chosen = np.where(tame, np.arange(WALKERS), sizes.argmin())
        chains.links = chains.hardware.workers.chosen(chains.links, chosen)
        chains.steps = chains.steps[chosen]
        return tame

    def relax(self) -> None:
        """Tune the generators that this coupling calls for, until a step is mostly noise."""
        search, ansatz = self.search, self.search.ansatz
        here = ansatz
        if search.coupling != ansatz.coupling:
            here = ansatz_at(ansatz.theory, ansatz.truncation, search.coupling)
        free = (ansatz.state().depths <= here.smearing.state[-1]) | ansatz.theory.one_plaquette
        for age in range(_MOST_UPDATES):
            gain = min(1, 3 / (age + 1))
            search.trajectory(self._md_steps, 0.6, constants.SLACK)
            if age % UPDATES == 0:
                self.metrics = search.metrics(int(free.sum()))
            metric = self.metrics[1] + np.diag(ridge(ansatz, 1))
            gradient = search.gradient(1) + ridge(ansatz, _SAMPLES) * search.c
            steps = newton_step(gradient, metric, free)
            noise = search.noise(self.metrics[1], metric)
            # Among steps that are mere noise, one may be short by chance.
            sizes = np.maximum(length(steps, metric), noise)
            step = steps[self._keep_tame(sizes)].mean(axis=0)
            search.move(np.tile(step, (WALKERS, 1)), metric, gain)
            if age + 1 >= UPDATES and length(step, metric) < _SETTLED * noise:
                break
        self._find_phase()

    def walked(self, coupling: float) -> "Pilot":
        """A new pilot, after small steps in λ."""
        chains = replace(self.search.chains, steps=self.search.chains.steps.copy())
        pilot = replace(self, search=replace(self.search, chains=chains, c=self.search.c.copy()))
        ansatz, first, route = self.search.ansatz, self.search.coupling, []
        if np.isinf(first):
            route = [first := first_pause(ansatz, coupling)]
        for pause in [*route, *pauses(ansatz, first, coupling, self.is_ordered), coupling]:
            pilot._move_to(pause)
            pilot.relax()
        return pilot

    def phase(self) -> Phase:
        search = self.search
        search.trajectory(self._md_steps, 0.6, constants.SLACK)
        metrics = (self.metrics + search.metrics(search.c.shape[1])) / 2
        step = float(search.chains.steps.mean())
        return Phase(self.is_ordered, search.fixed_topology, step, search.c[0], metrics)


def transition_window(ansatz: Ansatz, coupling: float) -> tuple[float, float] | None:
    """The couplings between which two phases may be stable, if this one lies there."""
    action, window = ansatz.action, ansatz.action.regime.first_order
    if not window:
        return None
    light = action.scale(coupling).light
    wider = 1 if action.has_only_plaquettes else _MOVED_BY_TERMS
    ends = light * window[0] / wider, light * window[1] * wider
    return ends if ends[0] < coupling < ends[1] else None


def may_trap(ansatz: Ansatz, coupling: float) -> bool:
    """Whether the walk from λ = ∞ can leave eigenvalues in a second well."""
    return ansatz.action.has_second_well and first_pause(ansatz, coupling) > coupling


def _by_the_plain_action(ansatz: Ansatz, hardware: Hardware, stream: str, coupling: float) -> Pilot:
    """A pilot in an ordered state, whose other terms are switched on only at the end."""
    effective = ansatz.action.scale(coupling).coupling
    plain = ansatz_at(ansatz.action.plain, ansatz.truncation, effective)
    origin = Pilot.at(plain, hardware, stream_of(stream, "plain"), None).walked(effective).origin
    pilot = Pilot.at(ansatz, hardware, stream, origin._replace(coupling=coupling))
    return pilot.walked(coupling).walked(coupling)


def pilots(
    ansatz: Ansatz, hardware: Hardware, stream: str, coupling: float, origin: Origin | None
) -> list[Pilot]:
    """A pilot for each phase that may be the lowest, the likelier first.

    Near a first-order transition, a phase is reached from where the other is unstable.
    """
    if not origin and (guess := first_guesses.nearest(ansatz, coupling)):
        return [Pilot.from_guess(ansatz, hardware, stream, *guess).walked(coupling)]
    start, window = Pilot.at(ansatz, hardware, stream, origin), transition_window(ansatz, coupling)
    if may_trap(ansatz, coupling):
        ordered = _by_the_plain_action(ansatz, hardware, stream_of(stream, "ordered"), coupling)
        return [ordered, replace(start, may_order=False).walked(coupling)]
    if not window:
        return [start.walked(coupling)]
    if ansatz.action.is_surely_weak(coupling):
        is_weak = origin and ansatz.action.is_surely_weak(origin.coupling)
        return [(start if is_weak else start.walked(window[0])).walked(coupling)]
    other = start.walked(window[1] if start.search.coupling < coupling else window[0])
    return [start.walked(coupling), other.walked(coupling)]
