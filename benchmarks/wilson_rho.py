"""m_ρ of QCD4e at b = 0.36, on one configuration for each core, beside Bali and Bursa's.

It calls the kernels itself, since at this size an ensemble's free energy would take longer than
the quarks. The chains begin just beyond the coupling, where long distances disorder soonest.
"""

import argparse
import time

import numpy as np

from csva.budget import cores
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.constants import SLACK
from csva.master.hmc.adaptation import Warmup, usual_step
from csva.master.hmc.chain import Target
from csva.master.hmc.links import Hardware, mean_plaquette
from csva.master.observables.wilson import MOST_TERMS, effective_mass, window_of
from csva.master.quarks.wilson import WilsonLattice
from csva.master.tuning.free_energy import md_steps_of
from csva.results.text.notation import with_error
from csva.statistics.estimates import Estimate
from csva.theory.theories import theory_named
from csva_kernels.fermions import wilson
from csva_kernels.tape.replicas import Replicas

COUPLING, HOT = 1 / 0.36, 2.84
MASSES = np.array([-0.668, -0.72, -0.773])
SPACING = 0.2093
"""a√σ of Bali and Bursa (arXiv:0806.2278), which is that of b = 0.36 to 2 %."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=289)
    parser.add_argument("--trajectories", type=int, default=20, help="at each of the two couplings")
    flags = parser.parse_args()
    ansatz = ansatz_at(theory_named("YM4e"), MasterTruncation(flags.size), COUPLING)
    workers, began = Replicas(1, cores()), time.monotonic()
    streams, step = (
        list(map(str, range(max(cores(), 2)))),
        usual_step(ansatz.action, flags.size, COUPLING / 2),
    )
    chains = Warmup.begun(ansatz, Hardware(workers, np.float32), streams, True, step)
    each, md_steps = np.ones(len(streams)), 2 * md_steps_of(ansatz, COUPLING)
    chains.thermalise(Target(ansatz.bare, md_steps // 2), each / 2.5, cold_start=True)
    for coupling in (HOT, COUPLING):
        for k in range(flags.trajectories):
            slack = SLACK * (coupling == HOT and k < 5)
            chains.advance(
                Target(ansatz.bare, md_steps), each / coupling, 0.1 * (coupling == HOT), slack
            )
        print(f"λ = {coupling:.3f}: plaquette {mean_plaquette(workers, ansatz, chains.links):.4f}")
    lattice = WilsonLattice(ansatz, COUPLING)
    shared = (lattice.hops, MASSES, MOST_TERMS)
    fixed, own = (lattice.model, lattice.shape, lattice.spreading), (chains.links, chains.keys())
    overlaps, residuals = workers.map(wilson.propagators, fixed, own, shared)
    correlators = np.array([lattice.correlator(name, overlaps) for name in ("pi", "rho")])
    before, *window = window_of(correlators[0, :, 0].mean(axis=0))
    for times in (window, (before, window[0])):
        pions, rhos = np.apply_along_axis(effective_mass, -1, correlators, *times)
        print(f"times {times}: m_π", pions.round(3).tolist(), "m_ρ", rhos.round(3).tolist())
        limits = [np.polyfit(x**2, y, 1)[1] for x, y in zip(pions, rhos, strict=True)]
        found = Estimate(np.array(limits) / SPACING)
        print(f"m_ρ/√σ = {with_error(found.value, found.error)}, by a line in m_π²")
    seconds = time.monotonic() - began
    print(f"Bali and Bursa: 1.670(24). Residual {residuals.max():.1g}, in {seconds:.0f} s")


if __name__ == "__main__":
    main()
