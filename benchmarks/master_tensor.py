"""Is it the box or the basis that splits spin 2 in 3+1 dimensions?

The levels are taken without projection, with the usual words and with those that lie in one plane.
At a fixed matrix size the box shrinks fast with the coupling.
"""

import argparse

import numpy as np

from csva.analysis.estimates import Estimate
from csva.master.model.generators import Kind, Spelling
from csva.theory.channels import channels_named
from master_basis import drawn, lightest, mean_forms


def is_planar(word: Spelling) -> bool:
    return word.kind != Kind.MIXED and len(set(word.name.lower()) & set("xyz")) == 2


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("coupling", type=float)
    parser.add_argument("--size", type=int, default=43)
    parser.add_argument("--spectrum", default="E++,T2++")
    parser.add_argument("--samples", type=int, default=2)
    flags = parser.parse_args()
    draws = drawn("YM3h", flags.size, flags.coupling, flags.samples)
    design = draws[0].description.design
    for channel in channels_named(flags.spectrum, design.theory):
        usual = design.generators(channel)
        every = design.basis(False).generators(channel, {Kind.SINGLE, Kind.PAIR, Kind.MIXED}, 100)
        own = {
            "usual": np.array([word in usual.words for word in every.words]),
            "planar": np.isin(every.depths, usual.depths) & list(map(is_planar, every.words)),
        }
        used = own["usual"] | own["planar"]
        forms = mean_forms(draws, design, channel, every.chosen(used.tolist()))
        for name, mask in own.items():
            chosen = mask[used]
            level = Estimate(lightest(forms[..., chosen, :][..., chosen]))
            print(f"{channel.name}, {chosen.sum()} {name}: {level.value:.2f} ± {level.error:.2f}")


if __name__ == "__main__":
    main()
