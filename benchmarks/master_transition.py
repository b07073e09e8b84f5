"""Cool the master field through a transition and heat it again. A first-order one lags."""

import argparse
import logging
from typing import Any
from unittest.mock import patch

import csva
from csva.master import calibration
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.tuning import pilot
from csva.master.tuning.phases import Job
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
    terms = {word: float(k) for word, k in (term.split("=") for term in flags.term)}
    system = csva.build(
        flags.theory,
        action=flags.action,
        terms=terms,
        representation="master",
        matrix_size=flags.matrix_size,
    )
    print("| λ | energy | plaquette | σ | t₀ | settled |", "|---" * 6, sep="\n")
    result: Any = None
    theory, flow_time = system.theory, None

    def lagging(job: Job, _: object) -> tuple[Job, None]:
        """The job with the tadpole factor and the scale of the point before."""
        ansatz = ansatz_at(theory, job.ansatz.truncation, job.coupling, flow_time)
        return job._replace(ansatz=ansatz), None

    # A scan would try both sides at each coupling, and keep only the lower.
    with (
        patch.object(pilot, "transition_window", return_value=None),
        patch.object(calibration, "_calibrated", lagging),
    ):
        for seed, coupling in enumerate(flags.path.split(",")):
            result = system.scan(
                coupling,
                start=result,
                potential=True,
                project=False,
                seed=seed,
                samples=flags.samples,
                replicas=flags.replicas,
            )
            (point,) = result.points
            numbers = {name: x.value for name, x in point.measurements.items()}
            theory = theory.with_tadpole(round(numbers["xyXY"], 2))
            flow_time = None if theory.has_plain_action else numbers.get("flow_scale")
            cells = [
                f"{numbers[name]:.4f} ± {statistical(point.to_json(), name):.4f}"
                if name in numbers
                else "beyond the box"
                for name in ("energy", "xyXY", "string_tension", "flow_scale")
            ]
            settled = "no" if "not_settled" in point.warning_codes else "yes"
            print("|", " | ".join([coupling, *cells, settled]), "|", flush=True)


if __name__ == "__main__":
    main()
