"""Is it the box or the basis that splits spin 2 in 3+1 dimensions?

The levels are taken without projection, with the usual words and with those that lie in one plane.
At a fixed matrix size the box shrinks fast with the coupling.
"""

import argparse

import numpy as np

from csva.master import levels
from csva.master.model.generators import Kind, Spelling
from csva.master.statistics import mean_of
from csva.theory.channels import channels_named
from master_basis import advance, lightest, settled


def is_planar(word: Spelling) -> bool:
    return word.kind != Kind.MIXED and len(set(word.name.lower()) & set("xyz")) == 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coupling", type=float)
    parser.add_argument("--size", type=int, default=43)
    parser.add_argument("--spectrum", default="E++,T2++")
    parser.add_argument("--rounds", type=int, default=2)
    flags = parser.parse_args()
    state = settled("YM3h", flags.size, flags.coupling)
    design = state.design
    channels = channels_named(flags.spectrum, design.theory)
    bases, tried = {}, {}
    for channel in channels:
        usual = design.generators(channel)
        every = design.basis(False).generators(channel, {Kind.SINGLE, Kind.PAIR, Kind.MIXED}, 100)
        own = {
            "usual": np.array([word in usual.words for word in every.words]),
            "planar": np.isin(every.depths, usual.depths) & list(map(is_planar, every.words)),
        }
        used = own["usual"] | own["planar"]
        tried[channel] = every.chosen(used.tolist())
        bases[channel] = {name: chosen[used] for name, chosen in own.items()}
    size, sums = max(map(len, tried.values())), dict.fromkeys(channels, np.zeros(1))
    for _ in range(flags.rounds):
        advance(state)
        for channel, own_words in tried.items():
            trials = levels.trials_of(state, [channel] * len(own_words), own_words.parts, size)
            forms = levels.sampled_forms(state, design.spectral_model(channel), trials)
            sums[channel] = sums[channel] + forms
    for channel, forms in sums.items():
        for name, chosen in bases[channel].items():
            level = mean_of(lightest(forms[..., chosen, :][..., chosen]))
            print(f"{channel.name}, {chosen.sum()} {name}: {level.value:.2f} ± {level.error:.2f}")


if __name__ == "__main__":
    main()
