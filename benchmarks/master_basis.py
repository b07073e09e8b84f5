"""Is the master field's basis converged? Try larger ones, and operators outside the state's.

Every basis is measured on the same configurations with the same noise, so differences are precise.
"""

import argparse
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from csva.budget import cores
from csva.master import levels
from csva.master.coherent import WALKERS, CoherentState, Settling
from csva.master.ensemble import Ensemble, Sampling
from csva.master.hamiltonian import sides
from csva.master.model.design import Design, design_at
from csva.master.model.generators import Generators, Kind
from csva.master.model.truncation import MasterTruncation
from csva.master.statistics import Reals, mean_of, pseudovalues
from csva.theory.channels import Channel, channels_named
from csva.theory.theories import theory_named
from csva_kernels.master.replicas import Replicas

REPLICAS, SETTLING = 8, 10
Mask = NDArray[np.bool_]


def settled(theory: str, size: int, coupling: float) -> CoherentState:
    design = design_at(theory_named(theory), MasterTruncation(size), coupling)
    sampling = Sampling(Replicas(1, cores()), np.random.default_rng(0), np.float32, 1)
    hot = CoherentState.of(design, Ensemble.hot(sampling, design.bare, WALKERS), math.inf, {})
    state = sides(hot, coupling)[0].resized(REPLICAS)
    Settling(state, state.ridge(SETTLING)).settle(SETTLING)
    return state


def advance(state: CoherentState) -> None:
    state.improve(2 / SETTLING, state.ridge(SETTLING))


def lightest(forms: Reals) -> Reals:
    """Each replica's pseudovalue."""
    columns = levels.orthonormal(forms.mean(axis=0)[0], 1e-4)
    return pseudovalues(columns.T @ forms @ columns, lambda own: levels.modes(own)[0][0] ** 0.5)


def richer(state: CoherentState) -> Design:
    own = state.design
    return design_at(own.theory, replace(own.truncation, rich=True), state.coupling)


def bases(state: CoherentState, channel: Channel, rounds: int) -> None:
    design, rich = state.design, richer(state)
    usual, every = design.generators(channel), rich.generators(channel)
    trials = levels.trials_of(state, [channel] * len(every), every.parts, len(every))
    samples = []
    for _ in range(rounds):
        advance(state)
        samples.append(levels.sampled_forms(state, rich.spectral_model(channel), trials))
    forms = np.mean(samples, axis=0)

    def level_of(chosen: Mask) -> Reals:
        return lightest(forms[..., chosen, :][..., chosen])

    def among(words: Generators) -> Mask:
        return np.array([word in words.words for word in every.words])

    depths = np.isin(every.depths, usual.depths)
    choices = {
        "single plaquettes": among(usual) & [w.kind == Kind.SINGLE for w in every.words],
        "no words of two depths": among(usual) & [w.kind != Kind.MIXED for w in every.words],
        "all words at these depths": depths,
        "and one depth more": np.ones(len(every), bool),
    }
    base = level_of(among(usual))
    rows = {name: (int(own.sum()), level_of(own)) for name, own in choices.items()}
    print(f"{channel.name}: {mean_of(base).value:.3f} ± {mean_of(base).error:.3f}", end=" ")
    print(
        f"with {len(usual)} generators", "| basis | generators | change, % |", "|---" * 3, sep="\n"
    )
    for name, (count, level) in rows.items():
        change = mean_of(100 * (level - base) / base.mean())
        print(f"| {name} | {count} | {change.value:+.1f} ± {change.error:.1f} |", flush=True)


def outside(state: CoherentState, rounds: int) -> None:
    """⟨[H, O]⟩ is the energy's gradient along O, and tells what O would gain in the state."""
    design = richer(state)
    design = replace(design, smearing=design.smearing._replace(state=design.smearing.depths))
    wider = CoherentState.of(design, state.ensemble, state.coupling, state.named)
    wider.measure_metrics(len(design.state()))
    g = np.mean([wider.gradient_round(0.1, 0)[1] for _ in range(rounds)], axis=0)
    new = np.array([word.name not in state.named for word in design.state().words])
    # Only what the state's own terms cannot make up for.
    A = wider.metrics[1] + np.diag(wider.ridge(REPLICAS * rounds))
    along = np.linalg.solve(A[np.ix_(~new, ~new)], A[np.ix_(~new, new)])
    rest, stiffness = (
        g[:, new] - g[:, ~new] @ along,
        A[np.ix_(new, new)] - A[np.ix_(new, ~new)] @ along,
    )
    pulls = [mean.value / mean.error for mean in map(mean_of, rest.T)]
    gain = mean_of(pseudovalues(rest, lambda x: state.unit * x @ np.linalg.solve(stiffness, x) / 4))
    print(f"{new.sum()} operators outside the state's {len(state.named)}:")
    print(
        f"⟨[H, O]⟩ is {np.sqrt(np.mean(np.square(pulls))):.1f} errors from 0 in the rms, and",
        end=" ",
    )
    print(f"they would lower the energy by {gain.value:.1e} ± {gain.error:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theory", default="YM2h")
    parser.add_argument("--coupling", type=float, default=1.7)
    parser.add_argument("--size", type=int, default=45)
    parser.add_argument("--spectrum", default="A1+")
    parser.add_argument("--rounds", type=int, default=5)
    flags = parser.parse_args()
    state = settled(flags.theory, flags.size, flags.coupling)
    for channel in channels_named(flags.spectrum, state.design.theory):
        bases(state, channel, flags.rounds)
    outside(state, flags.rounds)


if __name__ == "__main__":
    main()
