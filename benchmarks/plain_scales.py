"""Measure the plain actions' smeared plaquettes, by which other actions are given their scale."""

import json

import numpy as np

from csva.budget import cores
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.calibration import briefly_tuned, measured_plaquettes
from csva.master.hmc.links import Hardware
from csva.master.lattice import plain_scales
from csva.master.tuning.phases import Job
from csva.scan.environment import scanning
from csva.theory.theories import theory_named
from csva_kernels.tape.replicas import Replicas

COUPLINGS = {
    2: (5, 4, 3, 2.5, 2.2, 2, 1.7, 1.4, 1.1, 0.8),
    3: (6, 4.5, 3.5, 3.2, 2.9, 2.75, 2.5, 2),
}


def row(d: int, coupling: float) -> list[float]:
    ansatz = ansatz_at(theory_named(f"YM{d}h"), MasterTruncation(plain_scales.SIZES[d]), coupling)
    hardware = Hardware(Replicas(1, cores()), np.float32)
    frozen = briefly_tuned(Job(ansatz, coupling, 0, 4, "float32", 1), hardware)
    found = [coupling, *(round(x, 4) for x in measured_plaquettes(frozen, hardware))]
    print(d, *found, flush=True)
    return found


if __name__ == "__main__":
    with scanning(x64=True):
        table = {f"YM{d}h": [row(d, x) for x in own] for d, own in COUPLINGS.items()}
    plain_scales.FILE.write_text(json.dumps(table).replace("], ", "],\n") + "\n")
