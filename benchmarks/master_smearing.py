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

from csva.master import levels
from csva.master.coherent import CoherentState
from csva.master.statistics import Reals, mean_of
from csva.theory.channels import Channel, channels_named
from csva_kernels.master import moments
from csva_kernels.master.ansatz import Model
from csva_kernels.master.polynomials import Matrix
from csva_kernels.master.smearing import BLOCK, Links
from master_basis import advance, lightest, settled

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


def with_numbers(model: TwoChains, *arguments: Any) -> Array:
    *usual, numbers = arguments
    tape = moments.moments_tape(model, model.held)
    stages = (s._replace(numbers=own) for s, own in zip(tape.stages, numbers, strict=True))
    with patch.object(moments, "moments_tape", return_value=tape._replace(stages=tuple(stages))):
        return moments.moments(model, 1, *usual)


class Trainer:
    def __init__(self, state: CoherentState, channel: Channel) -> None:
        self.state, self.channel = state, channel
        usual, held = state.design.spectral_model(channel), state.design.model().loops
        self.start, loops = np.array(usual.smearing), held + usual.loops
        model = TwoChains(**vars(usual), held=len(held), trained=usual.smearing)
        self.model = replace(model, loops=loops, smooth=False)  # Only one tape is patched.
        weights, n = state.design.generators(channel).parts, len(loops)
        places = np.r_[len(held) : n, n + len(held) : 2 * n + 1]
        self.weights = np.zeros((*weights.shape[:2], 2 * n + 1, 2 * n + 1))
        self.weights[..., places[:, None], places] = weights

    def forms(self, smearing: Reals, combinations: Reals, seed: int) -> Reals:
        """[replica, (G, M, D), a, b]."""
        state, count = self.state, len(combinations)
        model = replace(self.model, trained=tuple(smearing.tolist()))
        numbers = [stage.numbers for stage in moments.moments_tape(model, model.held).stages]
        weights = np.tensordot(combinations, self.weights, 1)
        trials = levels.trials_of(state, [self.channel] * count, weights, len(self.weights))
        sampling = state.ensemble.sampling._replace(random=np.random.default_rng(seed))
        own = (state.ensemble.links, state.weights(), sampling.seeds(len(state.ensemble)))
        forms = sampling.workers.map(
            with_numbers, (self.model,), own, (trials, state.ratio, 0, numbers)
        )
        return state.unit ** np.arange(3)[:, None, None] * forms[..., :count, :count]

    def gradient(self, smearing: Reals, seed: int) -> Reals:
        """Of the level's logarithm. The best combination need not follow, at first order."""
        forms = self.forms(smearing, np.eye(len(self.weights)), seed).mean(axis=0)
        columns = levels.orthonormal(forms[0], 1e-4)
        best = columns @ levels.modes(columns.T @ forms @ columns)[1][:, 0]

        def level(forms: Reals) -> float:
            return float(np.log(levels.modes(forms)[0][0]) / 2)

        here, slopes = level((best @ forms @ best)[:, None, None]), np.zeros(len(smearing))
        for k in np.flatnonzero(self.start != BLOCK):
            moved = smearing + DIFFERENCE * np.eye(len(smearing))[k]
            slopes[k] = (
                level(self.forms(moved, best[None], seed).mean(axis=0)) - here
            ) / DIFFERENCE
        return slopes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coupling", type=float, default=1.7)
    parser.add_argument("--size", type=int, default=45)
    parser.add_argument("--channel", default="A1+")
    parser.add_argument("--steps", type=int, default=10)
    parser.add_argument("--rounds", type=int, default=5, help="that judge the result")
    flags = parser.parse_args()
    state = settled("YM2h", flags.size, flags.coupling)
    trainer = Trainer(state, *channels_named(flags.channel, state.design.theory))
    smearing, adam = trainer.start, optax.adam(RATE)
    moments_so_far = adam.init(smearing)
    for step in range(flags.steps):
        advance(state)
        change, moments_so_far = adam.update(trainer.gradient(smearing, step), moments_so_far)
        smearing = smearing + np.asarray(change)
    every, samples = np.eye(len(trainer.weights)), []
    for seed in range(flags.steps, flags.steps + flags.rounds):
        advance(state)
        samples.append([trainer.forms(own, every, seed) for own in (trainer.start, smearing)])
    before, after = map(lightest, np.mean(samples, axis=0))
    change = mean_of(100 * (after - before) / before.mean())
    print(f"weights {trainer.start.round(2)} -> {smearing.round(2)}")
    print(f"{flags.channel} changes by {change.value:+.1f} ± {change.error:.1f} %")


if __name__ == "__main__":
    main()
