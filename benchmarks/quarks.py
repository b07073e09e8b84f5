"""Quarks on the master field: their kernels beside sgemm, and their chiral and continuum limits.

Ensembles and results are kept in a folder, and a second run goes on from them. Every fit is an
unweighted polynomial, whose error comes from the replicas with all their correlations.
"""

import argparse
import logging
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import csva
from csva.budget import cores
from csva.master import workload
from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.hmc.links import first_links
from csva.master.hmc.streams import keys_of
from csva.master.lattice.scales import Scale
from csva.master.quarks.generators import GENERATORS
from csva.master.quarks.wilson import WilsonLattice
from csva.theory.theories import theory_named
from csva_kernels.fermions import wilson
from csva_kernels.tape.replicas import Replicas
from master import best_of, sgemm_rate

PLANE = {2.0: 34, 1.5: 55, 1.1: 70}
"""K at each λ: boxes of at least 16/√σ."""
MASSES = np.array([0.08, 0.06, 0.04, 0.02])
"""Over λ."""
TASTES = {2.0: 29, 1.5: 34, 1.1: 45}
"""K at each λ: boxes of about 11/√σ."""
LINE = (1, 0.5, 0.25, 0.125)
T_HOOFT = {"pi": 0.73706, "a0": 1.75373, "pi[1]": 2.74816}
"""M²/πg² at m² = g²/π, from Fateev, Lukyanov and Zamolodchikov (arXiv:0905.2280)."""
EUCLIDEAN = {1.4: (61, 8), 1.1: (79, 8), 0.85: (103, 6)}
"""K and the replicas at each λ."""
WILSON_MASSES = (0.13, 0.25, 0.37)
"""Above the critical one, over √σ."""
ROOT_TENSION = 0.1964
"""√σ/g²N in 2+1 dimensions, from Athenodorou and Teper (arXiv:1609.03873)."""


def kernels() -> None:
    print("| K | one meson on each core, s | real GFlop/s | sgemm at 2K |", "|---" * 4, sep="\n")
    for size in (34, 55, 89):
        call = workload.calls(size, cores(), np.float32)["mesons"]
        seconds = best_of(4, partial(Replicas(1, cores()).map, *call))
        # Four columns go through each series, by four steps, on 2K places.
        rate = cores() * (3 + GENERATORS) * 31 * 4 * 4 * 2 * (2 * size) ** 3 / seconds
        print(f"| {size} | {seconds:.2f} | {rate / 1e9:.0f} | {sgemm_rate(2 * size) / 1e9:.0f} |")
    lattice = WilsonLattice(ansatz_at(theory_named("YM3e"), MasterTruncation(61), 1.4), 1.4)
    streams, terms = list(map(str, range(cores()))), 100
    own = (first_links(lattice.ansatz, streams, True, np.float32), keys_of(streams))
    shared = (lattice.hops, np.array([0.0, 0.1, 0.2]), terms)
    work = partial(
        Replicas(1, cores()).map,
        wilson.propagators,
        (lattice.model, lattice.shape, lattice.spreading),
    )
    seconds = best_of(3, lambda: work(own, shared))
    rate = cores() * math.prod(lattice.shape) * terms * 6 * 2 * (2 * 61) ** 3 / seconds
    print(f"| Wilson, 61 | {seconds:.2f} | {rate / 1e9:.0f} | {sgemm_rate(2 * 61) / 1e9:.0f} |")


def fitted(x: Sequence[float] | np.ndarray, y: Any, degree: int) -> list[Any]:
    """The coefficients from the constant up."""
    return [row @ np.array(y) for row in np.linalg.pinv(np.vander(x, degree + 1, True))]


def shown(number: Any) -> str:
    number.gamma_method()
    return f"{number:2}"


def chi_squared(x: Any, y: Any, degree: int) -> float:
    """Of independent points, about their weighted fit."""
    for number in y:
        number.gamma_method()
    values, errors = np.transpose([(number.value, number.dvalue) for number in y])
    curve = np.polyval(np.polyfit(x, values, degree, w=1 / errors), x)
    return float(np.sum(((values - curve) / errors) ** 2))


def ensemble_in(
    folder: Path, theory: str, size: int, coupling: float, samples: int, replicas: int = 8
) -> Any:
    path = folder / f"{theory.replace('QCD', 'YM')}-{size}-{coupling:g}.h5"
    if not path.exists():
        system = csva.build(theory, representation="master", matrix_size=size)
        system.sample(coupling, samples=samples, replicas=replicas, seed=1, out=path)
    return csva.load(path)


def measured(path: Path, *where: Any, **asked: Any) -> Any:
    if not path.exists():
        ensemble_in(path.parent, *where).result(**asked).save(path)
    found: Any = csva.load(path)
    for code in {code for codes in found.warning_codes for code in codes}:
        print(f"{path.stem} warns of {code}")
    return found


def plane(folder: Path, samples: int) -> None:
    """The pion alone. `csva continuum QCD2h` takes the limits."""
    print("| λ | K | m_π² at 0 | its slope | the curvature's share | GMOR |", "\n" + "|---" * 6)
    for coupling, size in PLANE.items():
        where, masses = ("QCD2h", size, coupling, samples), coupling * MASSES
        own = measured(
            folder / f"pions-{coupling:g}.h5", *where, mass=masses, spectrum="pi", every=2
        )
        square = fitted(masses, own.obs("pi_squared"), 2)
        f_pi, condensate = (fitted(masses, own.obs(n), 2)[0] for n in ("f_pi", "condensate"))
        row = [
            *square[:2],
            square[2] * masses[0] / square[1],
            f_pi**2 * square[1] / (-2 * condensate),
        ]
        print(f"| {coupling:g} | {size} |", " | ".join(map(shown, row)), "|", flush=True)


def tastes(folder: Path, samples: int) -> None:
    """How far each partner's m² lies above the pion's, over λ², with a line in λ to the limit."""
    names, rows = ("pi_1link", "pi_2link"), []
    for coupling, size in TASTES.items():
        where, asked = ("QCD2h", size, coupling, samples), {"spectrum": ["pi", *names]}
        own = measured(
            folder / f"tastes-{coupling:g}.h5", *where, mass=coupling * MASSES[0], **asked
        )
        rows.append([(own.obs(n)[0] ** 2 - own.obs("pi_squared")[0]) / coupling**2 for n in names])
    print("| |", " | ".join(f"λ = {c:g}" for c in TASTES), "| limit | χ² |")
    for name, y in zip(names, np.transpose(rows), strict=True):
        cells = " | ".join(map(shown, [*y, fitted(list(TASTES), y, 1)[0]]))
        print(f"| {name} | {cells} | {chi_squared(list(TASTES), y, 1):.1f} |")


def line(folder: Path, samples: int) -> None:
    """With g² = λ/2. The fits are parabolas in the lattice spacing, √λ."""
    rows = []
    for coupling in LINE:
        where, g = ("QCD1h", 144, coupling, samples), (coupling / 2) ** 0.5
        mesons = measured(
            folder / f"line-{coupling:g}.h5", *where, mass=g / np.pi**0.5, spectrum="pi,a0"
        )
        massless = measured(folder / f"massless-{coupling:g}.h5", *where, mass=0)
        rows.append(
            [mesons.obs(name)[0] / g for name in T_HOOFT] + [massless.obs("condensate")[0] / g]
        )
    exact = {name: (np.pi * x) ** 0.5 for name, x in T_HOOFT.items()}
    exact["condensate"], x = -((12 * np.pi) ** -0.5), np.sqrt(LINE)
    print("| over g |", " | ".join(f"λ = {c:g}" for c in LINE), "| limit | χ² | 't Hooft |")
    for (name, right), y in zip(exact.items(), np.transpose(rows), strict=True):
        cells = " | ".join(map(shown, [*y, fitted(x, y, 2)[0]]))
        print(f"| {name} | {cells} | {chi_squared(x, y, 2):.1f} | {right:.4f} |")


def chiral_rho(folder: Path, coupling: float, size: int, replicas: int) -> list[Any]:
    """The plaquette, and m_ρ of Wilson quarks at m_π = 0 by a parabola and by a line in m_π²."""
    where, d = ("QCD3e", size, coupling, 4, replicas), 3
    (plaquette,) = measured(folder / f"loops-{d}-{coupling:g}.h5", *where).obs("plaquette")
    # Near the critical mass, which only has to be known well enough to stay above it.
    critical = -1.6 * d * (1 - plaquette.value**0.25)
    masses = critical + Scale.guessed(d, False, coupling, 1).root_tension * np.array(WILSON_MASSES)
    asked = {"mass": masses.round(3), "spectrum": "pi,rho"}
    own = measured(folder / f"wilson-{d}-{coupling:g}.h5", *where, **asked)
    x, y = own.obs("pi_squared"), own.obs("rho")
    for mass, pion, rho in zip(own.masses, own.obs("pi"), y, strict=True):
        print(f"λ = {coupling:g}, m = {mass:g}: m_π = {shown(pion)}, m_ρ = {shown(rho)}")

    def through(points: Sequence[int]) -> Any:
        return sum(y[i] * math.prod(x[j] / (x[j] - x[i]) for j in points if j != i) for i in points)

    return [plaquette, through((0, 1, 2)), through((0, 2))]


def euclid(folder: Path) -> None:
    """QCD3e in units of the mean-field coupling λ/plaquette, with a straight line in that."""
    rows = [chiral_rho(folder, coupling, *how) for coupling, how in EUCLIDEAN.items()]
    x = [coupling / row[0].value for coupling, row in zip(EUCLIDEAN, rows, strict=True)]
    print("| m_ρ/√σ |", " | ".join(f"λ = {c:g}" for c in EUCLIDEAN), "| limit | χ² |")
    for k, name in ((1, "parabola"), (2, "line")):
        y = [row[k] / own / ROOT_TENSION for row, own in zip(rows, x, strict=True)]
        cells = " | ".join(map(shown, [*y, fitted(x, y, 1)[0]]))
        print(f"| {name} | {cells} | {chi_squared(x, y, 1):.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["kernels", "plane", "tastes", "line", "euclid"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--samples", type=int, default=12)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    if flags.part == "kernels":
        kernels()
    elif flags.part == "euclid":
        euclid(flags.folder)
    else:
        {"plane": plane, "tastes": tastes, "line": line}[flags.part](flags.folder, flags.samples)


if __name__ == "__main__":
    main()
