"""The `Field` of a user's observable: its wave function, other links, and the checks of its box."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva.master.observables import box
from harness import master, slow


@pytest.fixture(scope="module")
def plane():
    return master("YM2e", 13).sample(3, samples=4, seed=1)


def test_clock_and_shift_matrices_are_the_twisted_vacuum():
    size = 7
    phase = np.exp(2j * np.pi / size)
    links = np.array([np.diag(phase ** np.arange(size)), np.roll(np.eye(size), 1, axis=0)])
    twisted = csva.Field(links, [[1, 1 / phase], [phase, 1]])
    loops = jax.jit(lambda field: [field.loop("2x3"), field.smeared(2).loop("xyXY")])
    assert_allclose(loops(twisted), 1, atol=1e-5)
    assert_allclose(csva.Field(links).loop("2x3"), phase**6, atol=1e-5)
    assert_allclose(twisted.twist[0, 1], 1 / phase)


@pytest.mark.slow
def test_a_field_of_an_ensembles_links_is_that_ensembles(plane):
    def observable(field):
        return field.smeared(1).loop("2x1")

    fields = jax.vmap(lambda links: csva.Field(links, plane.twist))(plane.links[2, :])
    assert_allclose(jax.vmap(observable)(fields), plane.history(observable)[2], atol=1e-5)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: csva.Field(np.eye(3)), "shape"),
        (lambda: csva.Field(np.ones((2, 3, 3)), [[1, 1j], [1j, 1]]), "twist"),
        (lambda: csva.Field(np.ones((2, 3, 3))).with_links(np.ones((2, 4, 4))), "shape"),
        (lambda: csva.Field(np.ones((2, 3, 3))).log_psi(), "Hamiltonian ensemble"),
    ],
)
def test_what_is_no_field_is_refused(call, cause):
    with pytest.raises(csva.InputError, match=cause):
        call()


@pytest.mark.parametrize(("theory", "size"), [("YM1h", 13), slow("YM2h", 21)])
def test_the_gradient_of_psi_gives_the_electric_energy(theory, size):
    ensemble = master(theory, size).sample(4, samples=5, seed=2)

    def observable(field):
        gradient = field.log_psi_gradient()
        moved = field.links + 1j * gradient @ field.links
        along = jax.jvp(
            lambda links: field.with_links(links).log_psi(), (field.links,), (moved - field.links,)
        )[1]
        return jnp.einsum("aij,aji->", gradient, gradient).real, along

    squares, along = ensemble.history(observable)
    assert_allclose(along, squares, rtol=1e-4)
    # A result subtracts one number for each replica: the energy of the noise in its ψ.
    electric = squares / size**3 / ensemble.theory.lattice.dimension
    excess = electric - ensemble.result().history("aa")
    assert np.ptp(excess, axis=1).max() < 1e-4 * electric.mean() < 0.01 * np.ptp(electric)
    assert 0 < excess.mean() < 0.05 * electric.mean()


def test_an_observable_gets_the_checks_of_the_box_that_a_word_gets(plane, caplog):
    plane.measure(lambda field: field.loop("xyXY").real)
    assert "box" not in caplog.text
    (expected,) = (w for w in plane.result("7x1").warnings[0] if w.code == "loop_exceeds_box")
    caplog.clear()
    plane.measure(jax.jit(lambda f: f.smeared(1).loop("7x1").real + f.path("yyyyyyy")[0, 0].real))
    assert expected in caplog.text
    assert "the path yyyyyyy spans" in caplog.text
    assert expected in plane.eigenvalues("7x1").warnings


def test_an_observable_hears_of_a_broken_reduction(plane, caplog, monkeypatch):
    """The empty path stands in for an open one that has ordered: its trace is 1."""
    monkeypatch.setattr(box, "open_paths", lambda ansatz: [bytes([0, 1])])
    plane.measure(lambda field: field.loop("xyXY").real)
    assert "no longer stands for the lattice" in caplog.text
