"""The twist, the smearing and the generators that a theory gets at one coupling."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray

from csva.master.ansatz.generators import Basis, Generators, Kind, SmearedLoop, basis_of
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice import scales
from csva.master.lattice.action import Action, action_of, with_likely_tadpole
from csva.master.lattice.twist import Twist, twist_of
from csva.theory.channels import Channel
from csva.theory.improvement import two_ends
from csva.theory.momentum import Momentum
from csva.theory.theories import Theory
from csva_kernels.gauge.ansatz import Model
from csva_kernels.gauge.frames import PLAIN, Frame

_PLAIN = {Kind.SINGLE, Kind.PAIR}
_WORDS_PER_DEPTH, _WIDE_WORDS_PER_DEPTH = 4, 3
"""More lower no light level measurably."""


@dataclass(frozen=True)
class Design:
    theory: Theory
    truncation: MasterTruncation
    twist: Twist
    smearing: scales.Smearing
    momentum: Momentum | None = None
    shift: float = 1
    """As in `Action`."""
    stored_loops: tuple[SmearedLoop, ...] | None = None
    """Those of a stored ψ, if they are not the ones that a new ψ would have."""

    @property
    def action(self) -> Action:
        return action_of(self.theory, self.shift)

    def needs_calibration(self, coupling: float) -> bool:
        return self.theory.improvement.name == "tadpole" or self.action.is_measured(coupling)

    @property
    def twist_phases(self) -> NDArray[np.complex128]:
        """z[μ, ν] of the theory's plaquette z U_μ U_ν U_μ† U_ν†, which takes up a flipped sign."""
        flux = np.array(self.twist.flux)
        signs = np.where(np.eye(len(flux)), 1, -1 if self.action.flipped else 1)
        return signs * np.exp(2j * np.pi * (flux - flux.T) / self.truncation.matrix_size)

    @cached_property
    def bare(self) -> Model:
        """Without smeared loops."""
        theory, size = self.theory, self.truncation.matrix_size
        frame = Frame(*two_ends(theory.improvement.weights)) if theory.has_improved_field else PLAIN
        return Model(size, self.twist.flux, self.action.potential, frame=frame)

    def basis(self, wide: bool) -> Basis:
        return basis_of(self.theory, self.smearing.depths, wide, self.model().loops)

    @cached_property
    def _state_basis(self) -> Basis:
        return basis_of(self.theory, self.smearing.state, False, ())

    def _model(self, loops: tuple[SmearedLoop, ...], depth: int) -> Model:
        return replace(self.bare, smearing=self.smearing.weights[:depth], loops=loops)

    def model(self) -> Model:
        """Of the wave function."""
        return self._model(self.stored_loops or self._state_basis.loops, self.smearing.state[-1])

    def spectral_model(self, channel: Channel) -> Model:
        """The wave function's smeared loops come first in it."""
        smooth = not (self.is_strong or self.theory.has_improved_field)
        basis = self.basis(self.is_wide(channel))
        model = replace(self._model(basis.loops, basis.depths[-1]), smooth=smooth)
        return replace(model, momentum=self.momentum.components) if self.momentum else model

    def grouped(self, channels: list[Channel]) -> list[list[Channel]]:
        """Those of one model share a compiled kernel, and a pass through the state."""
        models = dict.fromkeys(map(self.spectral_model, channels))
        return [[c for c in channels if self.spectral_model(c) == model] for model in models]

    def state(self) -> Generators:
        """The terms of a new ln ψ. Deep ones are few: their noise falls on the lightest modes."""
        return _state(self)

    @property
    def is_strong(self) -> bool:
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

    def generators(self, channel: Channel) -> Generators:
        every = _generators(self, channel)
        if self.theory.one_plaquette:
            return every
        depths = self.smearing.spectrum
        mixed = depths[1 : 2 + self.truncation.rich]
        return every.chosen(
            [word.depth in (mixed if word.kind == Kind.MIXED else depths) for word in every.words]
        )


@cache
def _state(design: Design) -> Generators:
    basis, more = design._state_basis, design.truncation.rich
    every = basis.generators(basis.scalar, _PLAIN | {Kind.MIXED}, 100)
    reach = {Kind.PAIR: 2 + more, Kind.MIXED: 1 + more}
    deepest = {kind: basis.depths[: n + 1][-1] for kind, n in reach.items()}
    return every.chosen([word.depth <= deepest.get(word.kind, word.depth) for word in every.words])


@cache
def _plain(design: Design, channel: Channel) -> Generators:
    return design.basis(False).generators(channel, _PLAIN, 3, design.momentum)


@cache
def _generators(design: Design, channel: Channel) -> Generators:
    wide, more = design.is_wide(channel), design.truncation.rich
    basis, most = design.basis(wide), _WORDS_PER_DEPTH * (1 + design.is_strong + more)
    if not _plain(design, channel).words:
        most = _WIDE_WORDS_PER_DEPTH * (1 + more)
        return basis.generators(channel, {Kind.WIDE}, most, design.momentum)
    mixed = more or not design.is_strong
    kinds = _PLAIN | {kind for kind, used in ((Kind.MIXED, mixed), (Kind.WIDE, wide)) if used}
    every = basis.generators(channel, kinds, most, design.momentum)
    return every.chosen([word.kind != Kind.WIDE or not word.depth for word in every.words])


def design_at(
    theory: Theory, truncation: MasterTruncation, coupling: float, shift: float = 1
) -> Design:
    """A tadpole factor that has yet to be found is guessed."""
    d, size = theory.lattice.dimension, truncation.matrix_size
    theory = with_likely_tadpole(theory, coupling)
    effective = action_of(theory, shift).scale(coupling).coupling
    smearing = scales.smearing_for(d, effective, size, truncation.rich)
    return Design(theory, truncation, twist_of(d, size), smearing, shift=shift)
