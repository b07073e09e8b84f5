"""QCD1h without loops or generators: Hartree-Fock on a ring, which is exact at N = ∞.

Gauss's law eliminates the gauge field, and leaves the energy tr hρ + (λ/8) Σ |x - y| |ρ_xy|² of the
quarks' density matrix. It moves as i dρ/dt = [h + Σ(ρ), ρ], with Σ(ρ)_xy = (λ/4) |x - y| ρ_xy.
Linearised, that is the Bethe-Salpeter equation.
"""

import numpy as np
import scipy.integrate
import scipy.linalg
import scipy.optimize


def commutator(a, b):
    return a @ b - b @ a


class Ring:
    def __init__(self, coupling, mass, sites=96):
        x, self.sites, self.mass = np.arange(sites), sites, mass
        distance = np.minimum(x, sites - x)
        self.string = coupling / 4 * scipy.linalg.circulant(distance)
        k = 2 * np.pi * x / sites

        def field(angle):
            """At each k: the parts that go with the hopping, and with the mass."""
            parts = (np.sin(angle), np.cos(angle))
            pull = [np.fft.fft(distance * np.fft.ifft(part)).real * coupling / 8 for part in parts]
            return np.sin(k) - pull[0], mass - pull[1]

        def energy(angle):
            hop, stagger = field(angle)
            total = (np.sin(k) + hop) @ np.sin(angle) + (mass + stagger) @ np.cos(angle)
            return -total / 2, stagger * np.sin(angle) - hop * np.cos(angle)

        start = np.arctan2(np.sin(k), mass + np.sqrt(coupling) / 4)
        angle = scipy.optimize.minimize(energy, start, jac=True, method="BFGS").x
        angle = scipy.optimize.root(lambda a: energy(a)[1], angle, tol=1e-13).x
        hop, stagger = field(angle)
        self.condensate = -np.cos(angle).mean() / 2
        # The mass joins k to k + π. A quark has the energy `level`, and so has a hole.
        self.level = (hop * np.sin(angle) + stagger * np.cos(angle))[: sites // 2]
        waves = np.exp(1j * np.outer(k[: sites // 2], x)) / np.sqrt(sites)
        half = np.pi / 4 - angle[: sites // 2, None] / 2
        self.empty = waves * (np.cos(half) + np.sin(half) * (-1) ** x)
        self.filled = waves * (np.sin(half) - np.cos(half) * (-1) ** x)
        self.density = self.filled.T @ self.filled.conj()

    def mesons(self, step):
        """At momentum 2π step / sites: the energies, and each one's δρ for one quantum a site."""
        n = self.sites // 2
        ahead = (np.arange(n) + step) % n
        pairs = np.concatenate(
            [
                self.empty[ahead, :, None] * self.filled[:, None].conj(),
                self.filled[ahead, :, None] * self.empty[:, None].conj(),
            ]
        ).reshape(2 * n, -1)
        kernel = (pairs.conj() * self.string.ravel()) @ pairs.T
        kernel += np.diag(np.tile(self.level[ahead] + self.level, 2))
        inverses, vectors = scipy.linalg.eigh(np.diag(np.repeat([1.0, -1.0], n)), kernel)
        energies, vectors = 1 / inverses[: n - 1 : -1], vectors[:, : n - 1 : -1]
        changes = (vectors * np.sqrt(energies * self.sites)).T @ pairs
        return energies, changes.reshape(n, self.sites, self.sites)

    def drive(self, parent, first, second):
        """|V| in i dα/dt = ω α + V α₁ α₂, from the equation of motion at second order."""
        rho = self.density
        source = commutator(self.string * first, second) + commutator(self.string * second, first)
        both, holes = first @ second + second @ first, np.eye(self.sites) - rho
        source += commutator(self.string * (holes @ both @ holes - rho @ both @ rho), rho)
        return abs(np.vdot(parent, commutator(source, rho))) / self.sites

    def frequency(self, change, quanta, duration=120):
        """Of the full motion, begun with so many quanta a site of a meson at rest."""
        turn = np.sqrt(quanta) * commutator(change + change.conj().T, self.density)
        start = scipy.linalg.expm(turn) @ self.density @ scipy.linalg.expm(-turn)
        hops = np.roll(np.eye(self.sites), 1, axis=1)
        free = (hops - hops.T) / 2j + self.mass * np.diag((-1.0) ** np.arange(self.sites))

        def motion(_, rho):
            rho = rho.reshape(start.shape)
            return -1j * commutator(free + self.string * rho, rho).ravel()

        times = np.linspace(0, duration, 400)
        options = {"method": "DOP853", "rtol": 1e-9, "atol": 1e-11}
        path = scipy.integrate.solve_ivp(
            motion, times[[0, -1]], start.ravel(), t_eval=times, **options
        )
        phase = np.unwrap(np.angle(commutator(change, self.density).conj().ravel() @ path.y))
        # The window hides the other frequencies.
        return -np.polyfit(times, phase, 1, w=np.hanning(len(times)) ** 2)[0]
