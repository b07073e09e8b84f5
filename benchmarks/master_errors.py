"""Set the scatter of master-field numbers over many seeds beside their statistical errors."""

import argparse
import logging
from collections import Counter

import numpy as np

import csva
from csva.statistics.estimates import Estimate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("theory")
    parser.add_argument("coupling", type=float)
    parser.add_argument("--matrix-size", type=int)
    parser.add_argument("--spectrum")
    parser.add_argument("--word")
    parser.add_argument("--potential", action="store_true")
    parser.add_argument("--project", action="store_true")
    parser.add_argument("--budget", type=float, help="for each seed")
    parser.add_argument("--samples")
    parser.add_argument("--replicas", type=int)
    parser.add_argument("--seeds", type=int, default=20)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    system = csva.build(flags.theory, representation="master", matrix_size=flags.matrix_size)
    options = {"budget": flags.budget, "potential": flags.potential, "project": flags.project}
    options |= {"samples": flags.samples, "replicas": flags.replicas}
    results = [
        system.scan(flags.coupling, flags.word, flags.spectrum, seed=seed, **options)
        for seed in range(flags.seeds)
    ]
    rows = [result.to_pandas().iloc[0] for result in results]
    print("| number | mean | scatter | rms error | ratio |\n|---|---|---|---|---|")
    for name in results[0].errors:
        values = np.array([row[name] for row in rows])
        samples = [result.points[0].samples for result in results]
        error = np.mean([Estimate(x.replicas[name]).statistical ** 2 for x in samples if x]) ** 0.5
        mean, scatter = values.mean(), values.std(ddof=1)
        print(f"| {name} | {mean:.4f} | {scatter:.2g} | {error:.2g} | {scatter / error:.2f} |")
    codes = Counter(code for result in results for code in set(result.warning_codes[0]))
    print(f"of {len(results)} runs, so many have each warning: {dict(codes)}")


if __name__ == "__main__":
    main()
