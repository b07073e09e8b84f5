"""The one-loop matching, against published values and a determinant that is taken numerically."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from csva.theory import matching


def test_the_speed_of_light_of_su3_is_that_of_anisotropic_monte_carlo():
    """Klassen, hep-lat/9803010: as the time step vanishes, 1/c = 1 + 1.002503 g²/6."""
    slope = 3 * matching.anisotropy(3) + matching.tadpole(3) / 3
    assert -slope / 2 == pytest.approx(1.002503 / 6, abs=2e-6)


def test_the_tadpole_is_the_zero_point_energy_of_free_gluons():
    k = 2 * np.pi * (np.arange(400) + 0.5) / 400
    frequencies = np.sqrt(np.add.outer(*2 * [4 * np.sin(k / 2) ** 2]))
    assert matching.tadpole(2) == pytest.approx(frequencies.mean() / 8, rel=1e-5)


def charged_energy(side, flux, mass):
    """For each site, of the off-diagonal gluons and ghosts of U(2) in a uniform field."""
    x, y = np.indices((side, side))
    phases = np.exp(1j * flux * np.array([-side * y * (x == side - 1), x]))
    background = phases[..., None, None] * np.diag([1, 0]) + np.diag([0, 1])

    def action(parts):
        w = (parts[0] + 1j * parts[1])[..., None, None]
        A = w * np.eye(2, k=1) + w.conj() * np.eye(2, k=-1)
        U, V = (np.eye(2) + 1j * A - A @ A / 2) @ background
        loops = U @ jnp.roll(V, -1, 0) @ (V @ jnp.roll(U, -1, 1)).conj().mT
        w = w[..., 0, 0]
        divergence = sum(w[m] - jnp.roll(phases[m].conj() * w[m], 1, m) for m in range(2))
        gauge_fixing = jnp.sum(divergence.real**2 + divergence.imag**2)
        return gauge_fixing - jnp.trace(loops, axis1=2, axis2=3).real.sum()

    n = 4 * side**2
    with jax.enable_x64(True):
        gluons = np.reshape(jax.jit(jax.hessian(action))(np.zeros((2, 2, side, side))), (n, n)) / 2
    sites = np.eye(side**2).reshape(-1, side, side)
    hops = sum(phases[m] * np.roll(sites, -1, m + 1) for m in range(2)).reshape(side**2, -1)
    ghosts = 4 * np.eye(side**2) - hops - hops.conj().T
    energies = [np.sqrt(np.linalg.eigvalsh(form) + mass**2).sum() for form in (gluons, ghosts)]
    return (energies[0] / 2 - energies[1]) / side**2  # A₀ cancels one of the two ghosts.


@pytest.mark.slow
def test_the_magnetic_integrand_is_that_of_the_lattice_action_in_a_uniform_field():
    """A gluon mass makes a small lattice enough. With the anisotropy this fixes both z."""
    side, mass = 12, 1.5
    flux = 2 * np.pi / side**2

    def integrand(t, one, cos):
        return np.exp(-t * mass**2) * (matching._magnetic(2, t, one, cos) - one * (one - cos))

    found = (charged_energy(side, flux, mass) - charged_energy(side, 0, mass)) / flux**2
    assert found == pytest.approx(matching._over_proper_time(integrand), rel=2e-3)
