"""Is the master field's basis converged? Try larger ones, and operators outside the state's.

Every basis is measured on the same configurations with the same noise, so differences are precise.
"""

import argparse
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

import csva
from csva.analysis.eigenproblems import modes, orthonormal
from csva.analysis.estimates import Estimate, Reals, pseudovalues
from csva.master.model.design import Design, design_at
from csva.master.model.generators import Generators, Kind
from csva.master.observables.glueballs import WHOLE_NOISES, sampled_forms, trials_of
from csva.master.observables.series import Draw
from csva.master.optimise.newton import Search
from csva.master.optimise.ridge import ridge
from csva.master.optimise.warmup import Warmup
from csva.theory.channels import Channel, channels_named

Mask = NDArray[np.bool_]


def drawn(theory: str, size: int, coupling: float, samples: int) -> list[Draw]:
    system = csva.build(theory, representation="master", matrix_size=size)
    ensemble = system.sample(coupling, samples=f"12+{max(samples, 4)}")
    return list(ensemble._draws(1, 1, None))[:samples]


def mean_forms(draws: list[Draw], design: Design, channel: Channel, words: Generators) -> Reals:
    """[replica, (G, M, D), a, b]."""
    trials = trials_of(np.float32, [channel] * len(words), words.parts, len(words))
    model = design.spectral_model(channel)
    return np.mean([sampled_forms(draw, model, trials, WHOLE_NOISES, "") for draw in draws], 0)


def lightest(forms: Reals) -> Reals:
    """Each replica's pseudovalue."""
    columns = orthonormal(forms.mean(axis=0)[0], 1e-4, least=1)
    return pseudovalues(columns.T @ forms @ columns, lambda own: modes(own)[0][0] ** 0.5)


def richer(draw: Draw) -> Design:
    own = draw.description.design
    return design_at(own.theory, replace(own.truncation, rich=True), draw.description.coupling)


def bases(draws: list[Draw], channel: Channel) -> None:
    design, rich = draws[0].description.design, richer(draws[0])
    usual, every = design.generators(channel), rich.generators(channel)
    forms = mean_forms(draws, rich, channel, every)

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
    print(f"{channel.name}: {Estimate(base).value:.3f} ± {Estimate(base).error:.3f}", end=" ")
    print(
        f"with {len(usual)} generators", "| basis | generators | change, % |", "|---" * 3, sep="\n"
    )
    for name, (count, level) in rows.items():
        change = Estimate(100 * (level - base) / base.mean())
        print(f"| {name} | {count} | {change.value:+.1f} ± {change.error:.1f} |", flush=True)


def outside(draws: list[Draw]) -> None:
    """⟨[H, O]⟩ is the energy's gradient along O, and tells what O would gain in the state."""
    state, design = draws[0].description, richer(draws[0])
    design = replace(design, smearing=design.smearing._replace(state=design.smearing.depths))
    names, known = [word.name for word in design.state().words], state.generators
    new = np.array([name not in known for name in names])
    c = np.zeros((len(state), len(names)))
    c[:, [names.index(name) for name in known]] = state.c
    streams = [replica.stream for replica in state.replicas]
    chains = Warmup(draws[0].hardware, streams, draws[0].links, np.zeros(len(state)))
    wider, gradients = Search(design, state.coupling, chains, c), []
    for draw in draws:
        chains.links = draw.links
        gradients.append(wider.gradient(0.1))
    g = np.mean(gradients, axis=0)
    # Only what the state's own terms cannot make up for.
    A = wider.metrics(len(names))[1] + np.diag(ridge(design, len(state) * len(draws)))
    along = np.linalg.solve(A[np.ix_(~new, ~new)], A[np.ix_(~new, new)])
    rest, stiffness = (
        g[:, new] - g[:, ~new] @ along,
        A[np.ix_(new, new)] - A[np.ix_(new, ~new)] @ along,
    )
    pulls = [mean.value / mean.error for mean in map(Estimate, rest.T)]
    gain = Estimate(
        pseudovalues(rest, lambda x: state.unit * x @ np.linalg.solve(stiffness, x) / 4)
    )
    print(f"{new.sum()} operators outside the state's {len(known)}:")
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
    parser.add_argument("--samples", type=int, default=5)
    flags = parser.parse_args()
    draws = drawn(flags.theory, flags.size, flags.coupling, flags.samples)
    for channel in channels_named(flags.spectrum, draws[0].description.design.theory):
        bases(draws, channel)
    outside(draws)


if __name__ == "__main__":
    main()
