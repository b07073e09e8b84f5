"""√N g of ρ → ππ for massless quarks, with the basis, the matrix size and the coupling.

The ρ is the conserved current along x, at rest, and the pions are Goldstone's, with the momenta ±p.
The amplitude is g ε·(p₁ - p₂). Only where 2E = m_ρ is it free of the choice of coordinates for the
sea. The errors are the vertex's own, and leave out the noise of the normal modes.
"""

import argparse
import logging
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from csva.budget import cores
from csva.master.hmc.draws import Configuration
from csva.master.hmc.links import Hardware
from csva.master.lattice.twist import twist_eaters
from csva.master.observables.mesons import CUT, normal_modes, with_ward_identity
from csva.master.observables.quarks import Quarks
from csva.master.observables.series import Series, measure
from csva.master.quarks.generators import CORE, GENERATORS, generators_of, table_of
from csva.master.quarks.lattice import QuarkLattice, letters_of
from csva.results.text.notation import with_error
from csva.statistics.estimates import Estimate, Reals
from csva.statistics.gevp import orthonormal
from csva.theory.mesons import Bilinear
from csva_kernels.fermions import sea as quarks
from csva_kernels.fermions import vertices
from csva_kernels.fermions.dirac import Letters
from csva_kernels.tape.replicas import Replicas
from quarks import ensemble_in

CASES = {2: [(2, 34), (1.5, 34), (1.5, 55)], 3: [(2.85, 43)]}
"""λ and K, by the dimension of space."""
CURRENT = Bilinear(1, ((b"\0", 1.0), (b"\1", -1.0)))


def waves(lattice: QuarkLattice) -> tuple[Reals, Letters]:
    """The two least momenta that lie near x, and letters that end in exp(±ip·x) for each."""
    K, flux = lattice.ansatz.bare.size, np.array(lattice.ansatz.twist.flux)
    powers = np.array(list(product(range(K), repeat=2)))
    p = 2 * np.pi / K * ((powers @ (flux - flux.T)[:2] + K // 2) % K - K // 2)
    sizes = np.linalg.norm(p, axis=1)
    chosen = np.argsort(np.where(p[:, 0] > 0.8 * sizes, sizes, np.inf))[:2]
    sites, matrices = twist_eaters(lattice.ansatz.twist, K).conj(), []
    for own in powers[chosen]:
        wave = np.kron(np.eye(lattice.spins), np.matmul(*map(np.linalg.matrix_power, sites, own)))
        matrices += [wave, wave.conj().T]
    pairs = zip(lattice.letters, letters_of(matrices), strict=True)
    return p[chosen], Letters(*map(np.concatenate, pairs))


def lightest(forms: Reals, count: int) -> tuple[float, Reals]:
    """ω and [generator, (x, y)] among the first so many generators, with x G y = 1."""
    columns = np.eye(GENERATORS)[:, :count] @ orthonormal(forms[0, :count, :count], CUT, 1)
    squares, first, second = normal_modes(forms, columns)
    omega, sign = abs(squares[0]) ** 0.5, np.sign(forms[0, 0] @ first[:, 0])
    return omega, sign * np.stack([first[:, 0] * omega**0.5, second[:, 0] / omega**0.5], 1)


def case(ensemble: Any, every: int) -> None:
    metadata = ensemble._stored.metadata
    lattice = QuarkLattice(metadata.ansatz, metadata.coupling)
    hardware, d = Hardware(Replicas(1, cores()), np.float32), lattice.dimension
    draws = list(ensemble._source(every).draws(hardware))
    sea, series = Quarks(lattice, 0.0, []), Series(metadata)
    for draw in draws:
        measure(draw, [sea], series)
    shares = series.trained[sea.key("shares")][0]
    theta = sea.seas.theta(sea.seas.lowest(series.means(sea.key("moments")).mean(axis=0), 0))
    momenta, letters = waves(lattice)
    pions = [Bilinear(-1, ((bytes([3 * d + k]), 1.0),)) for k in range(4)]
    common = (*sea.series_for(theta), letters, sea.scaled(shares))

    def sampled(kernel: Any, mesons: list[Any], *rest: Any) -> list[Any]:
        table = table_of([generators_of(own, lattice) for own in mesons], lattice, shares)
        fixed = (lattice.model, lattice.depths, int(table.spreads.max()))

        def measurement(field: Configuration) -> Any:
            return kernel(*fixed, field.links, field.key("width"), *common, table, *rest)

        return [draw.map(measurement) for draw in draws]

    found = sampled(quarks.meson_forms, [CURRENT, "pi", *pions[::2]], 0.0, lattice.kappa)
    rho, rest, *moving = np.mean([own[0] for own in found], axis=(0, 1))
    # The slope of the inexact sea's energy is nearly the same for a slow pion.
    exact = with_ward_identity(rest, 0, np.zeros(GENERATORS))
    for count, (k, p) in product((CORE, GENERATORS), enumerate(momenta)):
        (mass, own), (energy, pion) = (
            lightest(rho, count),
            lightest(moving[k] + exact - rest, count),
        )
        legs = (np.array([own, pion * [1, -1], pion * [1, -1]]), np.array([1, 1, -1]))
        traces = np.mean(sampled(vertices.vertex, [CURRENT, *pions[2 * k : 2 * k + 2]], *legs), 0)
        # A staggered quark in three dimensions is two Dirac quarks, which share each meson.
        factor = lattice.kappa * energy * (mass * (d - 1) / 2) ** 0.5 / p[0] / mass ** ((3 - d) / 2)
        parts = sorted(map(Estimate, factor * traces.T), key=lambda part: -abs(part.value))
        cells = [f"{x:.2f}" for x in (energy / np.linalg.norm(p), 2 * energy / mass)]
        cells += [with_error(abs(part.value), part.error) for part in parts]
        where = f"{d}+1 | {lattice.coupling:g} | {lattice.ansatz.bare.size} | {count}"
        print(f"| {where} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="which keeps the ensembles")
    parser.add_argument("--dimension", type=int, choices=list(CASES), default=2)
    parser.add_argument("--every", type=int, default=3, help="of the 12 draws")
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    print("| | λ | K | generators | E/p | 2E/m_ρ | √N g, over √m_ρ in 2+1 | what must vanish |")
    for coupling, size in CASES[flags.dimension]:
        case(ensemble_in(flags.folder, f"YM{flags.dimension}h", size, coupling, 12), flags.every)


if __name__ == "__main__":
    main()
