"""The matrix code against NumPy, symmetry, and finite differences of the energy."""

from dataclasses import replace
from functools import partial
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import unitary_group

from csva.master.ansatz.ansatz import ansatz_at
from csva.master.ansatz.generators import WordKind, basis_of
from csva.master.ansatz.truncation import MasterTruncation
from csva.master.lattice.twist import twist_eaters, twist_of
from csva.theory import paths, spelling
from csva.theory.channels import all_channels
from csva.theory.momentum import momentum_from
from csva.theory.theories import theory_named
from csva_kernels.gauge import (
    differences,
    group,
    hmc,
    langevin,
    lines,
    moments,
    moving,
    responses,
    variations,
)
from csva_kernels.gauge.ansatz import Trials, TwistedModel, listed
from csva_kernels.gauge.frames import PLAIN, Frame
from csva_kernels.gauge.waves import with_momentum
from csva_kernels.tape import machine
from csva_kernels.tape.polynomials import Derivative, inputs
from csva_kernels.tape.stages import record


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def packed(matrices):
    matrices = np.asarray(matrices)
    return np.stack([matrices.real, matrices.imag], -3).reshape(*matrices.shape[:-2], 2, -1)


def unpacked(array):
    K = machine.size_of(array)
    return np.asarray(array[..., 0, :] + 1j * array[..., 1, :]).reshape(*array.shape[:-2], K, K)


def haar(count, size, seed=0):
    return unitary_group.rvs(size, count, random_state=seed).reshape(count, size, size)


def loop_values(model):
    links = inputs(model.dimension)
    run = jax.jit(
        partial(machine.evaluate, record((links, model.smeared_loops(model.links(links)))))
    )
    return lambda matrices: run(packed(matrices))


def test_a_tape_computes_its_polynomial():
    a, b = x = inputs(2)
    tape = record((x, [2j * (a @ b.dagger).dagger @ a - b.dagger + 0.5 * a, a.dagger @ b.dagger]))
    A, B = matrices = np.random.default_rng(0).normal(size=(2, 5, 5, 2)) @ [1, 1j]
    expected = [2j * B @ A.conj().T @ A - B.conj().T + A / 2, (B @ A).conj().T]
    np.testing.assert_allclose(unpacked(machine.evaluate(tape, packed(matrices))), expected)


@pytest.mark.slow
def test_derivatives_through_smearing_and_blocking_equal_finite_differences():
    ansatz = ansatz_at(theory_named("YM2h"), MasterTruncation(13, rich=True), 4)
    model = ansatz.spectral_model(all_channels(ansatz.theory)[0])
    assert 0 in model.smearing
    U, n = haar(2, 13), len(model.loops)
    eta = group.gaussian(jax.random.key(0), packed(U))
    weights = np.random.default_rng(0).normal(size=(n, 2, 169))
    links, turn, seeds = inputs(2), inputs(2), inputs(n)
    loops = model.smeared_loops(model.links(links))
    forward = Derivative(links, group.velocities(turn, links))(loops)
    tape = record((links + turn + seeds, forward + group.gradient(loops, seeds, links)))
    found = machine.evaluate(tape, packed(U), eta, weights)
    values, h = loop_values(model), 1e-6
    difference = (
        (values(expm(h * unpacked(eta)) @ U) - values(expm(-h * unpacked(eta)) @ U)) / 2 / h
    )
    np.testing.assert_allclose(found[:n], difference, atol=1e-6)
    assert np.sum(found[n:] * eta) == pytest.approx(float(np.sum(difference * weights)), rel=1e-7)


@pytest.mark.slow
def test_a_wave_on_one_site_is_that_on_a_lattice_of_several():
    """Block matrices hold a lattice of 5 × 3 sites, with the same links on each."""
    ansatz = ansatz_at(theory_named("YM2h"), MasterTruncation(8), 2)
    small = replace(ansatz.model(), smearing=(0.3, 0, 0.4), loops=((3, bytes([0, 3, 1, 2])),))
    large = replace(small, size=8 * 15, flux=((0, 15 * small.flux[0][1]), (0, 0)))
    momentum = 2 * np.pi * np.array([1 / 5, -1 / 3])
    angles = np.array(list(product(range(5), range(3)))) @ momentum
    shifts = [np.kron(np.roll(np.eye(5), x, 1), np.roll(np.eye(3), 1 - x, 1)) for x in (1, 0)]
    U, parts = haar(2, 8), np.random.default_rng(0).normal(size=(2, 3, 8, 8, 2)) @ [1, 1j]

    def spread(cosines, sines):
        waves = (np.diag(np.cos(angles)), np.diag(np.sin(angles)))
        return np.kron(waves[0][None], cosines) + np.kron(waves[1][None], sines)

    def response(model, p, matrices, given):
        links, turn, seed = inputs(2), inputs(2), inputs(1)
        loops = model.smeared_loops(model.links(links))
        forward = Derivative(links, group.velocities(turn, links))(loops)
        stage = (turn + seed, forward + group.gradient(loops, seed, links))
        ((own, wanted),) = with_momentum([stage], links, p)
        tape = record(([*links, *own], wanted))
        return unpacked(machine.evaluate(tape, packed(matrices), packed(given)))

    blocks = [np.kron(shift, link) for shift, link in zip(shifts, U, strict=True)]
    found = spread(*np.split(response(small, momentum, U, parts), 2))
    np.testing.assert_allclose(found, response(large, (), blocks, spread(*parts)), atol=1e-10)


@pytest.mark.parametrize(("name", "size"), [("YM2h", 13), ("YM3h", 23), ("YM4h", 49)])
def test_every_loop_of_twist_eaters_is_one(name, size):
    theory = theory_named(name)
    ansatz = ansatz_at(theory, MasterTruncation(size), 4)
    d = theory.lattice.dimension
    words = ["xyXY", "xxyXXY", "xyxYXyXY", "xyzXYZ", "xyzwXZYW"][: d + 1]
    images = (paths.images(spelling.read_loop(w, theory.lattice), theory.lattice) for w in words)
    sums = tuple(((image, 1.0),) for own in images for image in own[:12])
    traces = hmc.loops(ansatz.bare, sums, packed(twist_eaters(twist_of(d, size), size)))
    np.testing.assert_allclose(traces, [[1, 0]] * len(sums), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "size"), [("YM2h", 13), ("YM3h", 23)])
def test_each_generator_transforms_in_its_channel(name, size):
    """Turn the links and the twist, so this also finds a smearing that breaks the symmetry."""
    theory = theory_named(name)
    ansatz, d = ansatz_at(theory, MasterTruncation(size), 4), theory.lattice.dimension
    U, flux = haar(d, size), np.array(ansatz.twist.flux)
    channels = all_channels(theory)

    def values(matrices, own_flux):
        found = {}
        for alike in ansatz.grouped(channels):
            model = ansatz.spectral_model(alike[0])
            model = TwistedModel(size, tuple(map(tuple, own_flux)), (), model.smearing, model.loops)
            P = unpacked(listed(loop_values(model)(matrices)))
            traces = np.einsum("iab,jba->ij", P, P)
            for c in alike:
                W = np.tensordot(ansatz.generators(c).weights, traces, 2)
                assert np.abs(W.imag if c.conjugation > 0 else W.real).max() < 1e-9
                found[c] = W.real + W.imag
        return found

    before = values(U, flux)
    assert all(len(W) >= 3 and np.abs(W).min() > 1e-9 for W in before.values())
    symmetries = theory.lattice.point_group
    for g in (1, len(symmetries) // 2, len(symmetries) - 3):
        steps = symmetries[g][::2]
        axes, signs = [s // 2 for s in steps], np.array([1 - 2 * (s & 1) for s in steps])
        turned = [U[a] if s > 0 else U[a].conj().T for a, s in zip(axes, signs, strict=True)]
        form = (flux - flux.T)[np.ix_(axes, axes)] * np.outer(signs, signs)
        after = values(turned, np.triu(form))
        for c in channels:
            if abs(c.irrep.characters[g]) == c.irrep.dimension:
                sign = c.irrep.characters[g] / c.irrep.dimension
                np.testing.assert_allclose(after[c], sign * before[c], atol=1e-9, err_msg=c.name)
            else:
                assert c.irrep.dimension > 1


@pytest.mark.parametrize(
    ("size", "planes"),
    [
        (23, [12, -18, 15]),
        (43, [23, -15, 32]),
        (61, [32, -40, 46]),
        (71, [39, -18, 47]),
        (173, [83, -105, 50]),
    ],
)
def test_twists_in_space_are_those_with_which_links_have_been_stored(size, planes):
    """From the search of csva at commit dcd691e."""
    assert twist_of(3, size).planes == planes


@pytest.mark.parametrize("momentum", [None, "pi/2,0,0"])
def test_a_multiplets_basis_does_not_depend_on_the_eigenvectors_of_lapack(momentum, monkeypatch):
    theory, eigh, random = theory_named("YM3h"), np.linalg.eigh, np.random.default_rng(0)
    basis, moving = basis_of(theory, (0,), False, ()), momentum_from(momentum, theory.lattice)

    def shaken(matrix):
        """Another processor's rounding, which turns every degenerate eigenspace."""
        noise = 1e-13 * random.normal(size=matrix.shape)
        return eigh(matrix + noise + noise.T)

    def weights():
        channels = [c for c in all_channels(theory, moving) if c.irrep.dimension > 1][:6]
        found = (basis.generators(c, {WordKind.SINGLE, WordKind.PAIR}, 9, moving) for c in channels)
        return np.concatenate([generators.weights.ravel() for generators in found])

    usual = weights()
    monkeypatch.setattr(np.linalg, "eigh", shaken)
    assert usual.any()
    np.testing.assert_allclose(weights(), usual, atol=1e-8)


class OnePlaquette:
    """U(2), where the energy along a flow is an integral over two eigenvalues."""

    model = TwistedModel(2, ((0,),), ((b"\0", 2.0),), (), ((0, b"\0"), (0, b"\0\0")))
    coupling, grid = 2.5, 2 * np.pi * np.arange(14) / 14
    angles = np.array(list(product(grid, grid + np.pi / 14)))

    def __init__(self, odd):
        self.odd = odd
        self.state = self.matrix({(0, 4): 0.2, (1, 4): -0.04, (0, 1): 0.01}, 1)
        self.generator = self.matrix({(0, 4): 0.5, (0, 0): 0.3}, -1 if odd else 1)
        vandermonde = np.sin(np.diff(self.angles)[:, 0] / 2) ** 2
        weights = vandermonde * np.exp(4 * self.trace(self.state, False, self.angles).sum(1))
        self.weights = weights / weights.sum()

    @staticmethod
    def matrix(entries, sign):
        w = np.zeros((5, 5))
        for (i, j), x in entries.items():
            w[i, j], w[i + 2, j + 2 * (j < 4)] = x / 4, sign * x / 4
        return w + w.T

    @staticmethod
    def trace(w, odd, theta):
        P = jnp.exp(1j * theta[..., None] * np.array([1, 2, -1, -2, 0])) - np.array([1, 1, 1, 1, 0])
        total = jnp.einsum("...i,ij,...j->...", P, w, P)
        return total.imag if odd else total.real

    def energy(self, t):
        velocity = jax.grad(lambda theta: self.trace(self.generator, self.odd, theta).sum())

        def flow(theta):
            return theta + t * velocity(theta)

        def stretch(theta):
            return jax.jvp(flow, (theta,), (jnp.ones(2),))[1]

        def log_psi(theta):
            gap, moved = (jnp.sin((x[0] - x[1]) / 2) for x in (theta, flow(theta)))
            jacobian = 2 * jnp.log(jnp.abs(moved / gap)) + jnp.log(stretch(theta)).sum()
            return 2 * self.trace(self.state, False, theta).sum() - jacobian / 2

        def local(theta):
            kinetic = jnp.sum((jax.grad(log_psi)(theta) / stretch(theta)) ** 2)
            return self.coupling / 2 * kinetic - 4 / self.coupling * jnp.cos(flow(theta)).sum()

        return self.weights @ jax.vmap(local)(self.angles)

    def moments(self):
        """⟨W Lⁿ W⟩ for n = 1, 2, 3, with L = -∇² - 2 ∇S·∇ on the eigenvalues."""

        def W(theta):
            return self.trace(self.generator, self.odd, theta).sum()

        def log_weight(theta):
            gap = jnp.sin((theta[0] - theta[1]) / 2)
            return jnp.log(gap**2) + 4 * self.trace(self.state, False, theta).sum()

        def LW(theta):
            drift = jax.grad(log_weight)(theta) @ jax.grad(W)(theta)
            return -jnp.trace(jax.hessian(W)(theta)) - drift

        def local(theta):
            slopes = [jnp.sum(jax.grad(f)(theta) ** 2) for f in (W, LW)]
            return jnp.array([slopes[0], LW(theta) ** 2, slopes[1]])

        return self.weights @ jax.jit(jax.vmap(local))(self.angles)

    def mean(self, function, noises):
        """Over the eigenvalues, and over noises whose second moments are exact."""
        links = packed(np.exp(1j * self.angles)[:, None, :, None] * np.eye(2))
        each = jax.vmap(lambda U: jax.vmap(partial(function, U))(noises).mean(axis=0))
        return np.tensordot(self.weights, jax.jit(each)(links), 1)


_PAULI = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
NOISES = packed(2**0.5 * 1j * np.concatenate([_PAULI, -_PAULI]))[:, None]


@pytest.fixture
def given_noise(monkeypatch):
    """A kernel's seed stands for its noise."""
    monkeypatch.setattr(group, "key_of", lambda noise: noise)
    monkeypatch.setattr(jax.random, "fold_in", lambda noise, _: noise)
    monkeypatch.setattr(group, "z2_noise", lambda noise, links: noise)


@pytest.mark.slow
@pytest.mark.parametrize("local", [0.0, 1.0])
def test_the_gradient_is_the_slope_of_the_energy(local, given_noise):
    system, h = OnePlaquette(odd=False), 1e-4

    def gradient(links, eta):
        ratio = jnp.asarray(system.coupling**-2)
        some = jnp.asarray(local > 0)
        return variations.gradient(system.model, links, system.state, eta, local, some, ratio)

    slope = system.coupling / 2 * 8 * np.sum(system.mean(gradient, NOISES) * system.generator)
    energy = jax.jit(system.energy)
    assert abs(slope) > 0.01
    assert slope == pytest.approx(float(energy(h) - energy(-h)) / (2 * h), rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("odd", "smooth"), [(False, True), (True, True), (True, False)])
def test_the_curvature_is_the_second_difference_of_the_energy(
    odd, smooth, given_noise, monkeypatch
):
    monkeypatch.setattr(differences, "_ACROSS", 3e-4)
    system, h = OnePlaquette(odd), 3e-4
    trials = Trials(jnp.asarray(system.generator[None, None]), jnp.array([odd]), 1)

    def forms(links, eta):
        arguments = (links, system.state, eta, trials, system.coupling**-2, 2)
        return moments.moments(replace(system.model, smooth=smooth), *arguments)[:, 0, 0]

    G, M, D = system.mean(forms, NOISES) * [2, 4, 8]
    first, second, third = system.moments().tolist()
    assert (G, M) == pytest.approx((first, second), rel=1e-6)
    energy = jax.jit(system.energy)
    curvature = float(energy(h) - 2 * energy(0.0) + energy(-h)) / h**2
    assert D == pytest.approx(4 * curvature / system.coupling - third, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [False, True])
def test_the_responses_to_a_generator_itself_are_its_moments(odd, given_noise, monkeypatch):
    system = OnePlaquette(odd)
    trials = Trials(jnp.asarray(system.generator[None, None]), jnp.array([odd]), 1)
    monkeypatch.setattr(responses, "_ACROSS", 3e-3)

    def overlaps(links, eta):
        def run(tangents, along):
            own = (links, system.state, eta, tangents, along)
            return responses.responses(system.model, system.model, 1, *own, trials, 1)

        steps = jnp.array([0.005, -0.005])
        fields = run(jnp.zeros_like(links)[None], steps[0]).fields
        return jax.vmap(partial(run, fields))(steps).overlaps[:, 0, :, 0]

    first, second, _ = system.moments().tolist()
    found = system.mean(overlaps, NOISES) * [2, 4]
    assert found.mean(axis=0) == pytest.approx([first, second], rel=1e-4)
    # A scalar couples to its own square, so one sign of the step would not do.
    assert (abs(found[0, 1] / second - 1) > 3e-4) == (not odd)


@pytest.mark.slow
def test_without_a_drift_the_diffusion_damps_a_link_and_its_tangent_by_the_casimir():
    """At λ = ∞, tr U is an eigenfunction of L with the eigenvalue K."""
    K, count, model = 12, 600, replace(OnePlaquette.model, size=12)
    U = packed(np.eye(K, dtype=complex)[None])
    field, seeds = packed(1j * np.eye(K)[None, None]), np.arange(2 * count, dtype=np.uint32)

    h = jnp.asarray(0.15 / K)

    def traces(seed):
        found = langevin.evolved(model, U, np.zeros((5, 5)), seed, field, h, 6)
        return group.traces(found.links)[0, 0], group.traces(found.tangents)[0, 0, 1]

    links, tangents = jax.jit(jax.vmap(traces))(seeds.reshape(count, 2))
    assert abs(links.mean() - np.exp(-0.9)) < 4 * links.std() / count**0.5 < 0.01
    np.testing.assert_allclose(tangents, 1, rtol=1e-4)  # A phase commutes with the noise.


@pytest.mark.slow
@pytest.mark.parametrize("frame", [PLAIN, Frame(0.8, 0.3)])
def test_a_moving_tangent_is_the_difference_of_two_copies_on_a_lattice_of_several_sites(
    frame,
    monkeypatch,
):
    """Block matrices hold three sites along x, with the same links and the same noise on each."""
    K, w, h, seed = 8, np.zeros((3, 3)), 0.01, np.array([0, 1], np.uint32)
    w[0, 2] = w[2, 0] = w[1, 2] = w[2, 1] = 0.3
    w[0, 0] = w[1, 1] = 0.1
    ansatz, angles = ansatz_at(theory_named("YM2h"), MasterTruncation(K), 2), np.arange(3) / 1.5
    small = replace(ansatz.model(), smearing=(0.3,), loops=((1, bytes([0, 3, 1, 2])),), frame=frame)
    large = replace(small, size=3 * K, flux=((0, 3 * small.flux[0][1]), (0, 0)))
    U, keys = haar(2, K), jax.random.split(jax.random.key(0))
    parts = np.array([group.gaussian(key, packed(U)) for key in keys]) / K**0.5
    waving = replace(small, momentum=(2 * np.pi / 3, 0))
    found = moving.evolved(waving, packed(U), w, seed, parts[None], jnp.asarray(h), 2)

    def spread(cosines, sines, turns=np.pi):
        waves = (np.diag(f(turns * angles))[None] for f in (np.cos, np.sin))
        return packed(sum(map(np.kron, waves, map(unpacked, (cosines, sines)))))

    def noise_of(links, key, *_):
        noise = (2 * h * (1 - frame.diagonal * h * K / 6)) ** 0.5 * group.gaussian(key, packed(U))
        noise = jnp.kron(np.eye(3)[None, None], noise.reshape(2, 2, K, K))
        return noise.reshape(links.shape)

    monkeypatch.setattr(langevin, "noise_of", noise_of)
    monkeypatch.setattr(langevin, "_APART", 1e-6)
    blocks = packed([np.kron(np.roll(np.eye(3), x, 1), U[1 - x]) for x in (1, 0)])
    right = langevin.evolved(large, blocks, w / 3, seed, spread(*parts)[None], jnp.asarray(h), 2)
    for own, other in ((found.onward, right.onward), (found.tangents, right.tangents)):
        np.testing.assert_allclose(spread(*own[0]), other[0], atol=1e-4)


@pytest.mark.slow
def test_the_improved_frames_forms_tend_to_the_plain_ones(monkeypatch):
    """They agree only when summed over a basis of noises, and over the lattice's inversion."""
    K, w, U = 3, np.zeros((5, 5)), haar(2, 3)
    w[-1, :-1] = w[:-1, -1] = 0.3
    units, plaquettes = np.eye(2 * K * K).reshape(-1, 2, K, K), (b"\0\2\1\3", b"\1\3\0\2")
    basis = packed((units - units.mT) / 2 + 1j * (units + units.mT) / 2)
    loops = tuple((1, loop) for loop in plaquettes)
    plain = TwistedModel(K, ((0, 1), (0, 0)), ((plaquettes[0], 2.0),), (0.3,), loops)
    trials = Trials(jnp.array([w, np.diag([1, 1, 1, 1, 0])])[:, None], jnp.zeros(2, bool), 2)
    monkeypatch.setattr(group, "key_of", lambda seed: seed)
    monkeypatch.setattr(group, "z2_noise", lambda eta, _: eta)
    noises = np.tile(np.concatenate([0 * basis[:1], basis]), (2, 1, 1, 1))
    links = packed([U, U.conj().mT]).repeat(len(noises) // 2, 0)
    shares = np.tile([1 - len(basis)] + [1] * len(basis), 2)

    def forms(model, given):
        links, eta = given
        slopes = jax.lax.map(
            lambda x: variations.gradient(model, links, w, eta, x, True, 0.7), jnp.array([0.0, 1.0])
        )
        return moments.moments(model, links, w, eta, trials, 0.7, 0), slopes

    def summed(model):
        every = jax.lax.map(partial(forms, model), (links, noises))
        return jax.tree.map(lambda x: np.tensordot(shares, x, 1), every)

    improved = summed(replace(plain, frame=Frame(1, 1e-12)))
    jax.tree.map(partial(np.testing.assert_allclose, atol=1e-6), improved, summed(plain))


def test_a_plucked_line_is_the_sum_over_the_link_that_is_moved():
    model, (X, Y), R = ansatz_at(theory_named("YM2h"), MasterTruncation(8), 2).bare, haar(2, 8), 5
    z = np.exp(2j * np.pi * model.flux[0][1] / 8)
    moved = Y @ X @ Y.conj().T / z - z * Y.conj().T @ X @ Y
    power, u = partial(np.linalg.matrix_power, X), (np.arange(R) + 0.5) / R
    terms = [power(k) @ moved @ power(R - 1 - k) for k in range(R)]
    right = np.tensordot([u * (1 - u), u * (1 - u) * (1 - 2 * u)], terms, 1)
    found = unpacked(machine.evaluate(lines.strings_tape(model, R), packed([X, Y])))
    np.testing.assert_allclose(
        found.reshape(3, R, 2, 8, 8)[:, -1, 0], [power(R), *right], atol=1e-12
    )
