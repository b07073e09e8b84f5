"""Train the weights of the generators' smearing with optax, and judge them on new configurations.

The gradient is a finite difference on common configurations and noises. The tape's numbers are
arguments here, so that other weights need no compiling.
"""

import argparse
from dataclasses import dataclass, replace
from typing import Any
from unittest.mock import patch

import numpy as np
import optax
from jax import Array

from csva.analysis.eigenproblems import modes, orthonormal
from csva.analysis.estimates import Estimate, Reals
from csva.master.model.design import Design
from csva.master.observables.glueballs import trials_of
from csva.master.observables.series import Draw
from csva.theory.channels import Channel, channels_named
from csva_kernels.master import moments, serial
from csva_kernels.master.ansatz import Model
from csva_kernels.master.polynomials import Matrix
from csva_kernels.master.smearing import BLOCK, Links
from master_basis import drawn, lightest

DIFFERENCE, RATE = 0.02, 0.025


@dataclass(frozen=True)
class TwoChains(Model):
    """The first `held` smeared loops are the state's, and keep its smearing."""

    held: int = 0
    trained: tuple[float, ...] = ()

    def smeared_loops(self, links: Links) -> list[Matrix]:
        own = Model(self.size, self.flux, (), self.trained, self.loops[self.held :])
        state = replace(own, smearing=self.smearing, loops=self.loops[: self.held])
        return state.smeared_loops(links) + own.smeared_loops(links)


def numbers_of(model: TwoChains) -> list[Reals]:
    program = serial.program_of(moments.moments_tape(model, model.held))
    return [stage.numbers for stage in program.stages]


def with_numbers(model: TwoChains, *arguments: Any) -> Array:
    """Other weights leave a tape's instructions in their places, so it is compiled only once."""
    *usual, numbers = arguments
    program = serial.program_of(moments.moments_tape(model, model.held))
    stages = (s._replace(numbers=own) for s, own in zip(program.stages, numbers, strict=True))
    with patch.object(serial, "program_of", return_value=program._replace(stages=tuple(stages))):
        return moments.moments(model, 1, *usual)


class Trainer:
    def __init__(self, design: Design, channel: Channel) -> None:
        self.channel = channel
        usual, held = design.spectral_model(channel), design.model().loops
        self.start, loops = np.array(usual.smearing), held + usual.loops
        model = TwoChains(**vars(usual), held=len(held), trained=usual.smearing)
        self.model = replace(model, loops=loops, smooth=False)  # Only one tape is patched.
        weights, n = design.generators(channel).parts, len(loops)
        places = np.r_[len(held) : n, n + len(held) : 2 * n + 1]
        self.weights = np.zeros((*weights.shape[:2], 2 * n + 1, 2 * n + 1))
        self.weights[..., places[:, None], places] = weights

    def forms(self, smearing: Reals, combinations: Reals, draw: Draw) -> Reals:
        """[replica, (G, M, D), a, b]."""
        state, count = draw.description, len(combinations)
        model = replace(self.model, trained=tuple(smearing.tolist()))
        weights = np.tensordot(combinations, self.weights, 1)
        trials = trials_of(np.float32, [self.channel] * count, weights, len(self.weights))
        own = (draw.links, state.weights, draw.keys("smearing"))
        shared = (trials, 1 / (state.unit * state.coupling), 0, numbers_of(model))
        forms = draw.hardware.workers.map(with_numbers, (self.model,), own, shared)
        return state.unit ** np.arange(3)[:, None, None] * forms[..., :count, :count]

    def gradient(self, smearing: Reals, draw: Draw) -> Reals:
        """Of the level's logarithm. The best combination need not follow, at first order."""
        forms = self.forms(smearing, np.eye(len(self.weights)), draw).mean(axis=0)
        columns = orthonormal(forms[0], 1e-4, least=1)
        best = columns @ modes(columns.T @ forms @ columns)[1][:, 0]

        def level(forms: Reals) -> float:
            return float(np.log(modes(forms)[0][0]) / 2)

        here, slopes = level((best @ forms @ best)[:, None, None]), np.zeros(len(smearing))
        for k in np.flatnonzero(self.start != BLOCK):
            moved = smearing + DIFFERENCE * np.eye(len(smearing))[k]
            slopes[k] = (
                level(self.forms(moved, best[None], draw).mean(axis=0)) - here
            ) / DIFFERENCE
        return slopes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coupling", type=float, default=1.7)
    parser.add_argument("--size", type=int, default=45)
    parser.add_argument("--channel", default="A1+")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--samples", type=int, default=5, help="that judge the result")
    flags = parser.parse_args()
    draws = drawn("YM2h", flags.size, flags.coupling, flags.steps + flags.samples)
    design = draws[0].description.design
    trainer = Trainer(design, *channels_named(flags.channel, design.theory))
    smearing, adam = trainer.start, optax.adam(RATE)
    moments_so_far = adam.init(smearing)
    for draw in draws[: flags.steps]:
        change, moments_so_far = adam.update(trainer.gradient(smearing, draw), moments_so_far)
        smearing = smearing + np.asarray(change)
    every = np.eye(len(trainer.weights))
    samples = [
        [trainer.forms(own, every, draw) for own in (trainer.start, smearing)]
        for draw in draws[flags.steps :]
    ]
    before, after = map(lightest, np.mean(samples, axis=0))
    change = Estimate(100 * (after - before) / before.mean())
    print(f"weights {trainer.start.round(2)} -> {smearing.round(2)}")
    print(f"{flags.channel} changes by {change.value:+.1f} ± {change.error:.1f} %")


if __name__ == "__main__":
    main()
