"""The energy of YM2h at λ = 4, written from docs/method/glue.md alone."""

import jax
import jax.numpy as jnp
import numpy as np

K, FLUX, COUPLING = 21, 8, 4.0
KAPPA, Z = COUPLING / 4 / K, np.exp(2j * np.pi * FLUX / K)
SIZES, LEAPS = np.array([0.1, 0.6, 0.6]), 8


def dagger(a):
    return a.conj().mT


def dot(a, b):
    return jnp.einsum("...mij,...mij", a.conj(), b).real


def plaquette(U):
    return Z * U[0] @ U[1] @ dagger(U[0]) @ dagger(U[1])


def smeared(U, w):
    other, z = U[::-1], np.array([Z, Z.conjugate()])[:, None, None]
    staples = z.conj() * other @ U @ dagger(other) + z * dagger(other) @ U @ other
    X = U + w / 4 * (staples - U @ dagger(staples) @ U)
    return (3 * X - X @ dagger(X) @ X) / 2


def generators(U):
    P = plaquette(U)
    loops = jnp.stack([P @ P, P, plaquette(smeared(smeared(U, 0.3), 0.4))])
    return jnp.trace(loops, axis1=1, axis2=2).real


def gradient(f, U):
    slope = jax.jacrev(f)(U).conj() @ dagger(U)
    return (slope - dagger(slope)) / 2


def noise(random):
    a = random.normal(size=(2, K, K, 2)) @ [1, 1j]
    return (a - dagger(a)) / 2


@jax.jit
def trajectory(U, c, p, coin):
    def log_weight(U):
        return 2 * K * c @ generators(U)

    def leap(_, state, h=1.6 / K**0.5 / LEAPS):
        U, p = state
        angles, axes = jnp.linalg.eigh(-1j * p)
        half = axes * jnp.exp(0.5j * h * angles)[:, None] @ dagger(axes)
        p = p + h * gradient(log_weight, U := half @ U)
        angles, axes = jnp.linalg.eigh(-1j * p)
        return axes * jnp.exp(0.5j * h * angles)[:, None] @ dagger(axes) @ U, p

    V, q = jax.lax.fori_loop(0, LEAPS, leap, (U, p))
    change = (dot(q, q) - dot(p, p)) / 2 - log_weight(V) + log_weight(U)
    return jnp.where(coin < jnp.exp(-change), V, U)


@jax.jit
def measured(U, c, eta):
    """g, A, the energy, and the plaquette's identity."""
    v, X = jax.jvp(lambda U: gradient(generators, U), (U,), (eta @ U,))
    force, trace = K * jnp.tensordot(c, v, 1), generators(U)[1]
    A = dot(X[:, None], X[None]) / K**2
    g = A @ c - 2 * K / COUPLING * dot(v, v[1]) / (KAPPA * K**3)
    energy = (KAPPA * dot(force, force) + 2 * K / COUPLING * (K - trace)) / K**2
    laplacian = -4 * K * trace + 2 * Z.real * jnp.sum(abs(jnp.trace(U, axis1=1, axis2=2)) ** 2)
    return g, A, energy, laplacian + 2 * dot(force, v[1])


def replica(random, tuning=20, draws=20):
    U = np.linalg.qr(random.normal(size=(2, K, K, 2)) @ [1, 1j])[0]
    c, rows, metrics = np.array([0, 2 / COUPLING**2, 0]), [], []
    for t in range(-4, tuning + draws + 1):
        U = trajectory(U, c, noise(random), random.uniform())
        g, A, *row = map(np.asarray, measured(U, c, noise(random)))
        metrics.append(A)
        if 0 < t <= tuning:
            r = np.maximum(3 / (max(t, 12) * K**2 * SIZES**2), 2e-4)
            step = np.linalg.solve(np.mean(metrics, axis=0) + np.diag(r), g + r * c)
            c = c - min(1, 2.5 / t) / 2 * step
        rows += [row] * (t > tuning)
    energies, identities = np.transpose(rows)
    return np.polyfit(identities, energies, 1)[1]


def energy(seed=0, replicas=8):
    with jax.enable_x64(True):
        found = [replica(np.random.default_rng([seed, k])) for k in range(replicas)]
    return np.mean(found), np.std(found, ddof=1) / replicas**0.5
