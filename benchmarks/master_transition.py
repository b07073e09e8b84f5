"""Cool the master field through a transition and heat it again. A first-order one lags."""

import argparse
import logging
from typing import Any
from unittest.mock import patch

import csva
from csva.master import scan
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.hmc.topology import plaquettes_of
from csva.master.lattice import plain_scales, scales
from csva.master.tuning.phases import Job
from csva_kernels.tape.replicas import Replicas
from master import statistical


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--theory", default="YM3h")
    parser.add_argument("--action")
    parser.add_argument("--term", action="append", default=[], metavar="WORD=K")
    parser.add_argument("--matrix-size", type=int, default=37)
    parser.add_argument("--path", default="3.1,3,2.95,2.9,2.8,2.8,2.9,2.95,3,3.1")
    parser.add_argument("--samples", default="4")
    parser.add_argument("--replicas", type=int, default=8)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    terms = {word: float(k) for word, k in (own.split("=") for own in flags.term)}
    size = {"representation": "master", "matrix_size": flags.matrix_size}
    system = csva.build(flags.theory, action=flags.action, terms=terms, **size)
    print("| λ | energy | plaquette | σ | effective λ | settled |", "|---" * 6, sep="\n")
    result: Any = None
    theory, shift, ansatzes = system.theory, 1.0, []

    def lagging(job: Job, _: object) -> tuple[Job, None]:
        """The tadpole factor and the scale are those of the point before."""
        ansatzes.append(ansatz_at(theory, job.ansatz.truncation, job.coupling, shift))
        return job._replace(ansatz=ansatzes[-1]), None

    # A scan would try both sides at each coupling, and keep only the lower.
    with (
        patch.object(scales, "first_order_window", lambda _: None),
        patch.object(scan, "calibrated", lagging),
    ):
        for seed, coupling in enumerate(flags.path.split(",")):
            how = {"seed": seed, "samples": flags.samples, "replicas": flags.replicas}
            result = system.scan(coupling, start=result, potential=True, project=False, **how)
            (point,), ansatz = result.points, ansatzes[-1]
            smeared = plaquettes_of(Replicas(1, 1), ansatz.bare, result.state.links)[1]
            effective = plain_scales.coupling_for(ansatz.bare.dimension, smeared)
            theory = theory.with_tadpole(round(point.values["xyXY"], 2))
            if ansatz.action.is_measured(point.coupling):
                shift *= effective / ansatz.action.scale(point.coupling).coupling
            numbers = {"energy": point.energy, "xyXY": point.values["xyXY"]}
            numbers["string_tension"] = point.string_tension or 0
            cells = [
                f"{x:.4f} ± {statistical(point.to_json(), name):.4f}" for name, x in numbers.items()
            ]
            settled = "no" if "not_settled" in point.warning_codes else "yes"
            print("|", " | ".join([coupling, *cells, f"{effective:.2f}", settled]), "|", flush=True)


if __name__ == "__main__":
    main()
