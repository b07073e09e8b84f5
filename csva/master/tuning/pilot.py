"""A pilot walks in λ to a coupling, and finds there a first guess of ψ and the phase.

Its configurations are thrown away. The replicas begin afresh, and forget its guess as they tune.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.ansatz import Ansatz, ansatz_at
from csva.master.ansatz.metadata import Phase
from csva.master.ansatz.ridge import ridge
from csva.master.hmc.adaptation import SLACK, Warmup
from csva.master.hmc.chain import md_steps_for
from csva.master.hmc.links import Hardware, Links, first_links
from csva.master.hmc.streams import stream_of
from csva.master.hmc.topology import is_free_of_flux, plaquettes_of
from csva.master.lattice import plain_scales, scales
from csva.master.tuning import first_guesses
from csva.master.tuning.newton import Search, are_tame, length, newton_step, usual_step
from csva.statistics.estimates import Reals
from csva_kernels.gauge import hmc
from csva_kernels.tape.replicas import download

WALKERS = 2
"""They share one c. More would not shorten the replicas' tuning."""
UPDATES, _RATIO = 3, 1.35
"""The fewest Newton steps at a coupling, each of which may change c by a quarter, and the ratio of
one coupling to the next."""
_HEATING = 1.04
"""The ratio as the weak phase of three dimensions is heated. Smeared links roughen so fast there
that A grows a hundredfold from λ = 2.3 to 2.85, and a step with the old A overshoots as far."""
_SAMPLES = 8
"""A walk's steps add up to about so many."""
_MOST_UPDATES, _SETTLED = 15, 0.8
"""Steps go on until one is shorter than this share of the noise of one walker's."""
_LAG = 0.85
"""A state from weak coupling counts as ordered down to this share of the usual plaquette, as far as
the weak branch of YM3h reaches."""
_MOVED_BY_TERMS = 1.25
"""The factor by which terms are allowed to have moved a transition from its mean-field place."""


class Origin(NamedTuple):
    """A state from which to walk."""

    coupling: float
    links: Links
    coefficients: Mapping[str, float]
    """By generator, of any design."""


def stations(ansatz: Ansatz, start: float, end: float, ordered: bool) -> list[float]:
    """The couplings strictly between two at which a walk pauses."""
    ratio = _HEATING if ordered and end > start and ansatz.bare.dimension > 2 else _RATIO
    count = int(np.ceil(abs(np.log(end / start)) / np.log(ratio) - 1e-9))
    return np.geomspace(start, end, max(count, 1) + 1)[1:-1].tolist()


def first_station(ansatz: Ansatz, coupling: float) -> float:
    """Of a walk from λ = ∞."""
    strong = scales.strong_coupling(ansatz.bare.dimension)
    return coupling * max(strong / ansatz.action.weakest(coupling), 1)


@dataclass
class Pilot:
    search: Search
    ordered: bool = False
    may_order: bool = True
    metrics: Reals = field(default_factory=lambda: np.zeros((2, 0, 0)))

    @classmethod
    def at(cls, ansatz: Ansatz, hardware: Hardware, stream: str, origin: Origin | None) -> "Pilot":
        streams = [stream_of(stream, k) for k in range(WALKERS)]
        coupling = origin.coupling if origin else np.inf
        chains = Warmup.begun(
            ansatz, hardware, streams, False, usual_step(ansatz, min(coupling, 9e9))
        )
        if origin:
            chains.restart(origin.links[np.arange(WALKERS) % len(origin.links)])
        known = origin.coefficients if origin else {}
        c = [known.get(word.name, 0.0) for word in ansatz.state().words]
        return cls(Search(ansatz, coupling, chains, np.tile(c, (WALKERS, 1))))

    @classmethod
    def from_guess(
        cls, ansatz: Ansatz, hardware: Hardware, stream: str, at: float, c: Mapping[str, float]
    ) -> "Pilot":
        """In the weak phase, at the guess's own coupling."""
        links = first_links(ansatz, [stream], True, hardware.dtype)
        pilot = cls.at(ansatz, hardware, stream, Origin(at, links, c))
        pilot.ordered = pilot.search.held = True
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
            search.c *= (search.coupling / coupling) ** (1 + (weakest >= scales.strong_coupling(1)))
            search.chains.steps *= min(coupling / search.coupling, 1) ** 0.5
        search.coupling = coupling

    def _find_phase(self) -> None:
        """Once Q freezes, walkers that are caught with flux begin again from λ = 0."""
        search, ansatz, chains = self.search, self.search.ansatz, self.search.chains
        workers, plaquettes = chains.hardware.workers, ansatz.action.plaquettes
        traces = workers.map(hmc.loops, (ansatz.bare, (plaquettes,)), (chains.links,))
        plaquette, d = traces[:, 0, 0].mean() / (2 * len(plaquettes)), ansatz.bare.dimension
        if ansatz.action.is_measured(search.coupling):
            smeared = plaquettes_of(workers, ansatz.bare, chains.links)[1]
            plaquette = plain_scales.plaquette_at(d, plain_scales.coupling_for(d, smeared))
        plaquette /= _LAG if self.ordered else 1
        self.ordered = self.may_order and bool(plaquette > scales.gap_plaquette(d))
        search.held = self.ordered and d > 1
        if search.held and not is_free_of_flux(workers, ansatz.bare, chains.links).all():
            search.begin(True, self._md_steps)

    def _keep_tame(self, sizes: Reals) -> NDArray[np.bool_]:
        """A walker with a far longer step is caught in a spike of ψ, and gets the other's links."""
        chains, tame = self.search.chains, are_tame(sizes)
        chosen = np.where(tame, np.arange(WALKERS), sizes.argmin())
        chains.links = chains.hardware.workers.chosen(chains.links, chosen)
        chains.steps = chains.steps[chosen]
        return tame

    def relax(self) -> None:
        """Until a step is mostly noise, with the generators that this coupling calls for."""
        search, ansatz = self.search, self.search.ansatz
        here = ansatz_at(ansatz.theory, ansatz.truncation, search.coupling, ansatz.shift)
        free = (ansatz.state().depths <= here.smearing.state[-1]) | ansatz.theory.one_plaquette
        for age in range(_MOST_UPDATES):
            gain = min(1, 3 / (age + 1))
            search.trajectory(self._md_steps, 0.6, SLACK)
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
            route = [first := first_station(ansatz, coupling)]
        for station in [*route, *stations(ansatz, first, coupling, self.ordered), coupling]:
            pilot._move_to(station)
            pilot.relax()
        return pilot

    def phase(self) -> Phase:
        search = self.search
        search.trajectory(self._md_steps, 0.6, SLACK)
        metrics = (self.metrics + search.metrics(search.c.shape[1])) / 2
        step = float(search.chains.steps.mean())
        return Phase(self.ordered, search.held, step, search.c[0], metrics)


def transition_window(ansatz: Ansatz, coupling: float) -> tuple[float, float] | None:
    """The couplings between which two phases may be stable, if this one lies there."""
    action, window = ansatz.action, scales.first_order_window(ansatz.theory)
    if not window:
        return None
    light, wider = (
        action.scale(coupling).light,
        1 if action.has_only_plaquettes else _MOVED_BY_TERMS,
    )
    ends = light * window[0] / wider, light * window[1] * wider
    return ends if ends[0] < coupling < ends[1] else None


def may_trap(ansatz: Ansatz, coupling: float) -> bool:
    """Whether the walk from λ = ∞ can leave eigenvalues in a second well."""
    return ansatz.action.has_second_well and first_station(ansatz, coupling) > coupling


def _by_the_plain_action(ansatz: Ansatz, hardware: Hardware, stream: str, coupling: float) -> Pilot:
    """An ordered state, in which the other terms are switched on only at the end."""
    effective = ansatz.action.scale(coupling).coupling
    plain = ansatz_at(ansatz.action.plain, ansatz.truncation, effective)
    origin = Pilot.at(plain, hardware, stream_of(stream, "plain"), None).walked(effective).origin
    pilot = Pilot.at(ansatz, hardware, stream, origin._replace(coupling=coupling))
    return pilot.walked(coupling).walked(coupling)


def pilots(
    ansatz: Ansatz, hardware: Hardware, stream: str, coupling: float, origin: Origin | None
) -> list[Pilot]:
    """One for each phase that may be the lowest, the likelier first.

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
