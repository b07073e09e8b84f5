"""The scale, the twist, the smearing and the generators that a theory gets at one coupling."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from csva.master import constants
from csva.master.ansatz.generators import (
    SmearedBasis,
    SmearedGenerators,
    SmearedLoop,
    WordKind,
    basis_of,
)
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice.action import Action, action_of, with_likely_tadpole
from csva.master.lattice.scales import Scale, Smearing
from csva.master.lattice.twist import Twist, twist_of
from csva.theory.channels import Channel
from csva.theory.improvement import two_ends
from csva.theory.momentum import Momentum
from csva.theory.theories import Theory
from csva_kernels.gauge.ansatz import TwistedModel
from csva_kernels.gauge.frames import PLAIN, Frame

_PLAIN = {WordKind.SINGLE, WordKind.PAIR}


@dataclass(frozen=True)
class Ansatz:
    theory: Theory
    truncation: MasterTruncation
    coupling: float
    scale: Scale
    twist: Twist
    smearing: Smearing
    momentum: Momentum | None = None
    stored_loops: tuple[SmearedLoop, ...] | None = None
    """Those of a stored ψ, if they are not the ones that a new ψ would have."""

    @property
    def action(self) -> Action:
        return action_of(self.theory)

    @property
    def twist_phases(self) -> NDArray[np.complex128]:
        """z[μ, ν] of the theory's plaquette z U_μ U_ν U_μ† U_ν†, which takes up a flipped sign."""
        flux = np.array(self.twist.flux)
        signs = np.where(np.eye(len(flux)), 1, -1 if self.action.flipped else 1)
        return signs * np.exp(2j * np.pi * (flux - flux.T) / self.truncation.matrix_size)

    @cached_property
    def bare(self) -> TwistedModel:
        """The kernels' model of the twisted site and its action, without smeared loops."""
        theory, size = self.theory, self.truncation.matrix_size
        frame = Frame(*two_ends(theory.improvement.weights)) if theory.has_improved_field else PLAIN
        return TwistedModel(size, self.twist.flux, self.action.potential, frame=frame)

    def basis(self, wide: bool) -> SmearedBasis:
        return basis_of(self.theory, self.smearing.depths, wide, self.model().loops)

    @cached_property
    def _state_basis(self) -> SmearedBasis:
        return basis_of(self.theory, self.smearing.state, False, ())

    def _model(self, loops: tuple[SmearedLoop, ...], depth: int) -> TwistedModel:
        return replace(self.bare, smearing=self.smearing.weights[:depth], loops=loops)

    def model(self) -> TwistedModel:
        """The kernels' model of the wave function."""
        return self._model(self.stored_loops or self._state_basis.loops, self.smearing.state[-1])

    def spectral_model(self, channel: Channel) -> TwistedModel:
        """The kernels' model of a channel's generators. The wave function's loops come first."""
        smooth = not (self.is_strong or self.theory.has_improved_field)
        basis = self.basis(self.is_wide(channel))
        model = replace(self._model(basis.loops, basis.depths[-1]), smooth=smooth)
        return replace(model, momentum=self.momentum.components) if self.momentum else model

    def grouped(self, channels: list[Channel]) -> list[list[Channel]]:
        """The channels in groups that share a model, a kernel and a pass through the state."""
        models = dict.fromkeys(map(self.spectral_model, channels))
        return [[c for c in channels if self.spectral_model(c) == model] for model in models]

    def state(self) -> SmearedGenerators:
        """The terms of a new ln ψ. Deep ones are few: their noise falls on the lightest modes."""
        return _state(self)

    @property
    def is_strong(self) -> bool:
        """Whether a glueball is so small that the least smearing serves."""
        return (
            len(self.smearing.depths) <= 3 + self.truncation.rich and not self.theory.one_plaquette
        )

    @property
    def needs_projection(self) -> bool:
        """Whether no basis of smeared loops dresses a level rightly at short distances."""
        return self.theory.hamiltonian and self.bare.dimension > 1 and not self.is_strong

    def is_wide(self, channel: Channel) -> bool:
        """Whether the channel needs rectangles.

        Plaquettes alone may miss it. And at strong coupling, where a state is a few small loops,
        smearing does not make up for having only a word or two.
        """
        plain = len(_plain(self, channel)) / len(self.smearing.depths)
        return plain == 0 or (self.is_strong and plain <= 2)

    def generators(self, channel: Channel) -> SmearedGenerators:
        every = _generators(self, channel)
        if self.theory.one_plaquette:
            return every
        depths = self.smearing.spectrum
        mixed = depths[1 : 2 + self.truncation.rich]
        return every.chosen(
            [
                word.depth in (mixed if word.kind == WordKind.MIXED else depths)
                for word in every.words
            ]
        )


@cache
def _state(ansatz: Ansatz) -> SmearedGenerators:
    basis, extra = ansatz._state_basis, int(ansatz.truncation.rich)
    every = basis.generators(basis.scalar, _PLAIN | {WordKind.MIXED}, 100)
    reach = {WordKind.PAIR: 2 + extra, WordKind.MIXED: 1 + extra}
    deepest = {kind: basis.depths[: n + 1][-1] for kind, n in reach.items()}
    return every.chosen([word.depth <= deepest.get(word.kind, word.depth) for word in every.words])


@cache
def _plain(ansatz: Ansatz, channel: Channel) -> SmearedGenerators:
    """A channel's first few generators that are made of plaquettes alone."""
    return ansatz.basis(False).generators(channel, _PLAIN, 3, ansatz.momentum)


@cache
def _generators(ansatz: Ansatz, channel: Channel) -> SmearedGenerators:
    is_wide, is_rich = ansatz.is_wide(channel), ansatz.truncation.rich
    basis, kinds = ansatz.basis(is_wide), set(_PLAIN)
    if not _plain(ansatz, channel).words:
        most = constants.WIDE_WORDS_PER_DEPTH * (1 + is_rich)
        return basis.generators(channel, {WordKind.WIDE}, most, ansatz.momentum)
    if is_rich or not ansatz.is_strong:
        kinds.add(WordKind.MIXED)
    if is_wide:
        kinds.add(WordKind.WIDE)
    most = constants.WORDS_PER_DEPTH * (1 + ansatz.is_strong + is_rich)
    every = basis.generators(channel, kinds, most, ansatz.momentum)
    return every.chosen([word.kind != WordKind.WIDE or not word.depth for word in every.words])


def ansatz_at(
    theory: Theory, truncation: MasterTruncation, coupling: float, flow_time: float | None = None
) -> Ansatz:
    """The ansatz for a measured t₀, or for its guess. A missing tadpole factor is guessed."""
    theory, size = with_likely_tadpole(theory, coupling), truncation.matrix_size
    scale = action_of(theory).scale(coupling)
    if flow_time is not None:
        scale = scale._replace(flow_time=flow_time)
    twist, smearing = twist_of(scale.dimension, size), scale.smearing(size, truncation.rich)
    return Ansatz(theory, truncation, coupling, scale, twist, smearing)
