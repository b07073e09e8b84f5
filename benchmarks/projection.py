"""What projection leaves in YM2h's levels: from its time step, from ψ, and from a poor basis."""

import argparse
import logging
from unittest.mock import patch

import numpy as np

import csva
from csva.master.ansatz import ansatz
from csva.master.ansatz.generators import SmearedGenerators, WordKind
from csva.master.lattice import scales
from csva.master.observables.glueballs import Glueballs
from csva.master.observables.series import Series
from csva.results.point import Point
from csva.results.text.notation import with_error
from csva.statistics.estimates import Estimate, Reals
from csva.statistics.gevp import solve_gevp
from csva.theory.channels import Channel

COUPLING, SIZE, SCALARS = 1.7, 34, "A1+,A2-"


def scan(coupling: float, **how: object) -> Point:
    system = csva.build("YM2h", representation="master", matrix_size=SIZE)
    return system.scan(coupling, seed=1, **how).points[0]  # type: ignore[arg-type]


def logarithms(samples: int) -> tuple[dict[str, Reals], Point]:
    """Each replica's share in ln m and ln √σ."""
    point = scan(COUPLING, spectrum=SCALARS, potential=True, samples=samples)
    assert point.samples
    powers, found = dict.fromkeys(SCALARS.split(","), 1.0) | {"string_tension": 0.5}, {}
    for name, power in powers.items():
        own = point.samples.replicas[name]
        found[name] = power * (np.log(own.mean()) + own / own.mean() - 1)
    return found, point


def percent(logs: Reals) -> str:
    return with_error(100 * Estimate(logs).value, 100 * Estimate(logs).error)


def step(samples: int) -> dict[str, Reals]:
    """The same ψ, draws and interval, with fewer steps. A line in h² gives the limit."""
    scale = scales.Scale.guessed(2, True, COUPLING, 1)
    usual, h = scale.langevin_steps, scale.langevin_step
    counts, runs = np.array([usual, 4, 2]), []
    for count in counts:
        with (
            patch.object(scales.Scale, "langevin_steps", int(count)),
            patch.object(scales.Scale, "langevin_step", h * usual / count),
        ):
            runs.append(logarithms(samples)[0])
    print(f"| % | {' | '.join(f'{usual / n:g} h' for n in counts[1:])} | h, over its limit | χ² |")
    for name in runs[0]:
        logs = np.array([run[name] for run in runs])
        slopes, limits = np.polyfit((usual / counts) ** 2, logs, 1)
        miss = Estimate(logs[0] - limits - slopes)
        cells = [*map(percent, logs[1:] - logs[0]), percent(slopes)]
        print(
            f"| {name} | {' | '.join(cells)} | {(miss.value / miss.error) ** 2:.1f} |", flush=True
        )
    return runs[0]


def every_word(own: ansatz.Ansatz) -> SmearedGenerators:
    basis = own._state_basis
    return basis.generators(basis.scalar, {WordKind.SINGLE, WordKind.PAIR, WordKind.MIXED}, 100)


def single_plaquettes(own: ansatz.Ansatz) -> SmearedGenerators:
    every = every_word(own)
    return every.chosen([word.kind == WordKind.SINGLE for word in every.words])


def wave_function(samples: int, usual: dict[str, Reals]) -> None:
    """ψ with more terms and with fewer, and the same generators of the glueballs."""
    smearing_for = scales.Scale.smearing

    def deeper(*arguments: float) -> scales.Smearing:
        found = smearing_for(*arguments)  # type: ignore[arg-type]
        return found._replace(state=found.depths)

    print(f"| % | energy | {' | '.join(usual)} |")
    for terms, smearing in ((every_word, deeper), (single_plaquettes, smearing_for)):
        with (
            patch.object(ansatz, "_state", terms),
            patch.object(scales.Scale, "smearing", smearing),
        ):
            logs, point = logarithms(samples)
        cells = [with_error(point.energy, point.errors["energy"])]
        cells += [percent(logs[name] - usual[name]) for name in usual]
        print(f"| {terms.__name__} | {' | '.join(cells)} |", flush=True)


def poor(self: Glueballs, series: Series, channel: Channel) -> Reals:
    """The lightest combination, with a little of the third."""
    columns, forms = self._reduced(series, channel, True)
    vectors = (columns @ solve_gevp(forms.mean(axis=0))[1]).T
    return vectors[:1] + 0.3 * vectors[2]


def poor_basis(samples: int) -> None:
    """At λ = 4, where the loop list has converged."""
    loops = csva.build("YM2h", 6, 16)
    for asked in ({"spectrum": SCALARS}, {"spectrum": "B1-", "momentum": "pi,pi"}):
        right = loops.scan(4, **asked).points[0].spectrum
        with patch.object(Glueballs, "combinations", poor):
            point = scan(4, project_intervals=2, samples=samples, **asked)
        for name, table in point.plateaus.items():
            cells = [f"{row[0]:.2f}: {with_error(*row[1:3])}" for row in table]
            print(f"| {name} | {' | '.join(cells)} | loop list: {right[name][0]:.3f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["biases", "poor"])
    parser.add_argument("--samples", type=int, default=40)
    flags = parser.parse_args()
    logging.getLogger("csva").setLevel(logging.ERROR)
    if flags.part == "poor":
        poor_basis(flags.samples)
    else:
        wave_function(flags.samples, step(flags.samples))


if __name__ == "__main__":
    main()
