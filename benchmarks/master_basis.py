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
from csva.master.coherent import WALKERS, CoherentState
from csva.master.design import Design, design_at
from csva.master.ensemble import SLACK, Ensemble, Sampling
from csva.master.generators import Generators, Kind
from csva.master.statistics import Reals, mean_of, pseudovalues
from csva.master.truncation import MasterTruncation
from csva.theory.channels import Channel, channels_named
from csva.theory.theories import theory_named
from csva_kernels.master import moments
from csva_kernels.master.replicas import Replicas

REPLICAS, SETTLING = 8, 14
Mask = NDArray[np.bool_]


def settled(design: Design, coupling: float) -> CoherentState:
    sampling = Sampling(Replicas(1, cores()), np.random.default_rng(0), np.float32, 1)
    hot = CoherentState.of(design, Ensemble.hot(sampling, design.bare, WALKERS), math.inf, {})
    state = hot.walked(coupling).resized(REPLICAS)
    state.measure_metrics(state.c.shape[1])
    for k in range(SETTLING):
        state.improve(min(1, 2.5 / (k + 1)), state.ridge(SETTLING), SLACK * (k < 2))
    return state


def sample(
    state: CoherentState, design: Design, channel: Channel, own: Generators, scale: float, seed: int
) -> Reals:
    """The weights of the smearing steps beyond the state's are multiplied by `scale`."""
    model, fixed = design.spectral_model(channel), design.smearing.state[-1]
    smearing = model.smearing[:fixed] + tuple(scale * w for w in model.smearing[fixed:])
    sampling = state.ensemble.sampling._replace(random=np.random.default_rng(seed))
    odd = np.full(len(own), channel.conjugation < 0)
    forms = sampling.workers.map(
        moments.moments,
        (replace(model, smearing=smearing), 1),
        (state.ensemble.links, state.weights(), sampling.seeds(REPLICAS)),
        (moments.Trials(own.parts.astype(np.float32), odd, len(own)), state.ratio),
    )
    unit = design.theory.kinetic_coefficient * state.coupling
    return unit ** np.arange(3)[:, None, None] * forms


def lightest(forms: Reals, chosen: Mask) -> Reals:
    """Each replica's pseudovalue."""
    forms = forms[..., chosen, :][..., chosen]
    columns = levels.orthonormal(forms.mean(axis=0)[0], 1e-4)
    return pseudovalues(columns.T @ forms @ columns, lambda own: levels.modes(own)[0][0] ** 0.5)


def richer(state: CoherentState) -> Design:
    own = state.design
    return design_at(own.theory, replace(own.truncation, rich=True), state.coupling)


def bases(state: CoherentState, channel: Channel, rounds: int) -> None:
    design, rich = state.design, richer(state)
    usual, every = design.generators(channel), rich.generators(channel)
    trials = [(rich, every, 1.0), (design, usual, 0.5), (design, usual, 1.5)]
    samples = []
    for k in range(rounds):
        state.improve(2.5 / (SETTLING + k), state.ridge(SETTLING))
        samples.append([sample(state, own, channel, g, scale, k) for own, g, scale in trials])
    forms, *scaled = (np.mean(own, axis=0) for own in zip(*samples, strict=True))

    def among(words: Generators) -> Mask:
        return np.array([word in words.words for word in every.words])

    shapes = {word.name.split("@")[0] for word in usual.words}
    choices = {
        "single plaquettes": among(usual) & [w.kind == Kind.SINGLE for w in every.words],
        "its core": among(usual.chosen(usual.core.tolist())),
        "one depth more": np.array(
            [w.kind != Kind.MIXED and w.name.split("@")[0] in shapes for w in every.words]
        ),
        "twice the words": every.depths <= usual.depths.max(),
        "both": np.ones(len(every), bool),
    }
    base = lightest(forms, among(usual))
    rows = {name: (int(own.sum()), lightest(forms, own)) for name, own in choices.items()}
    for (*_, scale), own in zip(trials[1:], scaled, strict=True):
        rows[f"deep weights × {scale}"] = (len(usual), lightest(own, np.ones(len(usual), bool)))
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
    unit = design.theory.kinetic_coefficient * state.coupling
    gain = mean_of(pseudovalues(rest, lambda x: unit * x @ np.linalg.solve(stiffness, x) / 4))
    print(f"{new.sum()} operators outside the state's {len(state.named)}:")
    print(
        f"⟨[H, O]⟩ is {np.sqrt(np.mean(np.square(pulls))):.1f} errors from 0 in the rms, and",
        end=" ",
    )
    print(f"they would lower the energy by {gain.value:.1e} ± {gain.error:.1e}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theory", default="YM2h")
    parser.add_argument("--coupling", type=float, default=1.6)
    parser.add_argument("--size", type=int, default=46)
    parser.add_argument("--spectrum", default="A1+")
    parser.add_argument("--rounds", type=int, default=6)
    flags = parser.parse_args()
    theory = theory_named(flags.theory)
    state = settled(design_at(theory, MasterTruncation(flags.size), flags.coupling), flags.coupling)
    for channel in channels_named(flags.spectrum, theory):
        bases(state, channel, flags.rounds)
    outside(state, flags.rounds)


if __name__ == "__main__":
    main()
