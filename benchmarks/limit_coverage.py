"""How often the continuum fit's errors cover the truth, on the tests' synthetic studies."""

import argparse
import importlib
import sys
from itertools import product
from pathlib import Path

import numpy as np


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=20, help="of each shape")
    flags = parser.parse_args()
    sys.path.append(str(Path(__file__).parent.parent / "tests"))
    synthetic, random = importlib.import_module("synthetic"), np.random.default_rng(1)
    shapes = list(product(synthetic.LATTICE, synthetic.SIZE))
    print("| plan | within 1 error | by shape | within 2 | within 3 | refused |", "\n" + "|---" * 6)
    for plan in synthetic.PLANS:
        pulls = np.abs(
            [[synthetic.pulls(plan, *x, random) for _ in range(flags.studies)] for x in shapes]
        )
        one, two, three = (np.where(np.isnan(pulls), np.nan, pulls < n) for n in (1, 2, 3))
        studies, each = one.mean(axis=2), np.nanmean(one, axis=(1, 2))
        error = np.nanstd(studies) / studies.size**0.5
        print(
            f"| {plan} | {np.nanmean(one):.1%} ± {error:.1%} | {each.min():.0%} to {each.max():.0%}"
            f" | {np.nanmean(two):.1%} | {np.nanmean(three):.1%} | {np.isnan(pulls).mean():.1%} |"
        )


if __name__ == "__main__":
    main()
