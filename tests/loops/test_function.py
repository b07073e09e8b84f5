"""`System.function`: a scan's numbers, and their derivatives. Each transformation is a program to
compile, so the tests share few."""

import logging
import operator

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree

import csva
from csva.results.lookup import every_column
from csva_kernels.devices.jitting import known_options
from csva_kernels.devices.placement import Placement
from csva_kernels.sparse.chunks import sparse_flow
from csva_kernels.sparse.transposing import ReversibleFlow, transposed_flow
from harness import faults, master

FINE = 1e-12
"""A tolerance at which differences of scans have nine digits."""
POINT = np.array([4.0, 1.0, 0.1])
"""λ, the mass and the rectangle's coefficient."""
WANTED = {"words": "2x1,FxyXYf", "spectrum": "A1+,E-,pi"}


@pytest.fixture(autouse=True)
def double_precision():
    with jax.enable_x64(True):
        yield


def compiled(function):
    """Under `jit`, without the optimisation that would take far longer than these tests run."""
    quick = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    return jax.jit(function, compiler_options=known_options(quick))


def qcd(rectangle):
    orders = {"fermion_generators": 3, "fermion_observables": 8}
    return csva.build("QCD2h", 4, 12, terms={"xxyXXY": rectangle}, **orders)


def scanned(system, coupling, **options):
    columns = every_column(system.scan(coupling, **options).points)
    return {name: column[0] for name, column in columns.items()}


def slope(function, step=1e-3):
    """At 0, by central differences of fourth order."""
    near, far = (function(n * step) - function(-n * step) for n in (1, 2))
    return (8 * near - far) / (12 * step)


@pytest.fixture(scope="module")
def derivatives():
    """Of every number in QCD: (its value, and its gradient in the forward and the reverse mode)."""
    with jax.enable_x64(True):
        solve = qcd(0.0).function(**WANTED, tolerance=1e-10)

        @compiled
        def both_modes(solve, point):
            values, tangent = jax.linearize(
                lambda x: solve(x[0], mass=x[1], terms={"1x2": x[2]}), point
            )
            flat, by_name = ravel_pytree(values)
            adjoint = jax.linear_transpose(tangent, point)
            (rows,) = jax.vmap(lambda row: adjoint(by_name(row)))(jnp.eye(len(flat)))
            return (
                values,
                jax.vmap(tangent)(jnp.eye(3)),
                dict(zip(sorted(values), rows, strict=True)),
            )

        return jax.tree.map(np.asarray, both_modes(solve, POINT))


@pytest.mark.slow
def test_values_and_derivatives_are_those_of_a_scan(derivatives):
    values, forward, reverse = derivatives
    assert {"energy", "2x1", "condensate", "A1+", "A1+[1]", "mesons E-", "pi"} <= values.keys()

    def scan(point):
        numbers = scanned(qcd(point[2]), point[0], mass=point[1], tolerance=FINE, **WANTED)
        return np.array([numbers[name] for name in values])

    np.testing.assert_allclose(list(values.values()), scan(POINT), rtol=1e-9, atol=1e-9)
    expected = np.transpose([slope(lambda h, e=e: scan(POINT + h * e)) for e in np.eye(3)])
    assert np.isfinite(expected).all()
    for mode in (forward, reverse):
        np.testing.assert_allclose([mode[name] for name in values], expected, atol=1e-7, rtol=1e-7)


@pytest.mark.slow
def test_hellmann_and_feynmans_theorem_holds_to_the_truncations_error(derivatives):
    """H = λ (aa + bb)/4 + 2 (1 - plaquette)/λ + 4K (1 - rectangle)/λ, and the quarks add m ψ̄ψ."""
    (values, _, gradient), (coupling, mass, k) = derivatives, POINT
    errors = qcd(k).scan(coupling, "2x1", mass=mass).points[0].errors
    potential = (2 * (1 - values["xyXY"]) + 4 * k * (1 - values["2x1"])) / coupling
    by_coupling, _, by_term = gradient["energy"]
    cases = [
        (by_coupling, (values["energy"] - 2 * potential) / coupling, errors["xyXY"] / 4),
        (by_term, 4 * (1 - values["2x1"]) / coupling, errors["2x1"]),
        (gradient["fermion_energy"][1], values["condensate"], errors["condensate"]),
    ]
    for derivative, expectation, error in cases:
        assert abs(derivative - expectation) < error < 0.02 * abs(expectation)


@pytest.mark.slow
def test_derivatives_are_those_of_the_exact_one_plaquette_hamiltonian():
    system, couplings = csva.build("YM1h"), np.array([6.0, 4.0])
    solve, errors = system.function(spectrum="A1+"), system.scan(couplings, spectrum="A1+").errors
    names = ("energy", "x", "A1+")

    @compiled
    def slopes(solve, couplings):
        return jax.vmap(jax.jacrev(lambda c: [solve(c)[name] for name in names]))(couplings)

    for name, derivative in zip(names, slopes(solve, couplings), strict=True):
        exact = slope(lambda h, name=name: csva.exact.value("YM1h", name, couplings + h))
        # The truncation's error falls at most as λ to the power of -24.
        bound = 24 * errors[name] / couplings
        assert (abs(derivative - exact) < bound).all(), name
        assert (bound < 0.01 * abs(exact)).all(), name
    # The equations are arguments of the program, and none of its constants.
    program = jax.make_jaxpr(operator.call)(solve, 4.0)
    assert sum(constant.size for constant in program.consts) == 0
    assert sum(argument.size for argument in program.in_avals) > system.counts["terms"]


@pytest.mark.slow
def test_first_and_second_derivatives_are_those_of_the_exact_plane():
    """The free energy is 2/λ - 1/λ²."""
    system, coupling = csva.build("YM2e", 4, 16), 8.0
    solve = system.function()
    first, second = compiled(jax.value_and_grad(jax.grad(lambda c: solve(c)["energy"])))(coupling)
    # The truncation's error falls as λ to the power of -6, and each derivative multiplies it.
    error = system.scan(coupling).errors["energy"][0]
    assert abs(first - (2 / coupling**3 - 2 / coupling**2)) < 6 * error / coupling < 1e-4
    assert abs(second - (4 / coupling**3 - 6 / coupling**4)) < 42 * error / coupling**2 < 1e-4


@pytest.mark.slow
def test_single_precision_follows_jax_with_euclidean_quarks_of_two_flavours():
    system = csva.build("QCD1e", flavors=2)
    with jax.enable_x64(False), jax.numpy_rank_promotion("raise"):
        solve = system.function("s")
        values, tangents = compiled(lambda: jax.jvp(lambda m: solve(4, mass=m), (2.0,), (1.0,)))()
    assert {x.dtype.name for x in [*values.values(), *tangents.values()]} == {"float32"}
    for name, value in values.items():

        def scan(h, name=name):
            return system.scan(4, "s", mass=2 + h, tolerance=FINE)[name][0]

        assert (value, tangents[name]) == pytest.approx((scan(0), slope(scan)), abs=2e-5), name
    with pytest.raises(csva.InputError, match="made in float32"):
        solve(4)


@pytest.mark.slow
def test_a_point_has_the_warnings_of_a_scan_and_nan_where_it_is_invalid(caplog):
    """The term, which the system was not built with, moves the end of the strong phase."""
    solve = csva.build("YM4e", 2, 8, terms={"xyXY": 0.0}).function()
    gradient = compiled(jax.value_and_grad(lambda c, k: solve(c, terms={"xyXY": k})["xyXY"]))
    valid = []
    for coupling, k in [(20.0, 0.0), (4.0, 0.0), (4.0, 0.6), (0.2, 0.0)]:
        result = csva.build("YM4e", 2, 8, terms={"xyXY": k}).scan(coupling)
        caplog.clear()
        with caplog.at_level(logging.WARNING, "csva"):
            numbers = np.array(gradient(coupling, k))
        valid.append(not result.stopped and faults(result) == [()])
        assert np.isfinite(numbers).tolist() == [valid[-1]] * 2
        assert ("NaN" in caplog.text) != valid[-1]
        assert bool(caplog.text) == bool(result.stopped or result.warnings[0])
        assert all(warning in caplog.text for point in result.warnings for warning in point)
    assert valid == [True, True, False, False]
    assert np.isnan(gradient(-4.0, 0.0)).all()
    assert "λ is not positive" in caplog.text


def test_what_a_function_cannot_take_is_refused_by_name():
    system = csva.build("YM2h", 2, 8, terms={"2x1": 0.0})
    solve = system.function()
    refusals = {
        "positive": lambda: solve(-1),
        "finite": lambda: solve(np.inf),
        "jax.vmap": lambda: solve([4, 3]),
        "takes no mass": lambda: solve(4, mass=1),
        "no term '2x2'": lambda: solve(4, terms={"2x2": 0.1}),
        "given twice": lambda: solve(4, terms={"2x1": 0.1, "xyyXYY": 0.1}),
        "needs generator order 6": lambda: system.function(spectrum="B2+"),
        "not kept": lambda: system.function("4x4"),
        "needs the loop list": master("YM2h", 13).function,
        "symanzik": csva.build("YM2e", 2, 8, action="tadpole").function,
    }
    for message, call in refusals.items():
        with pytest.raises(csva.InputError, match=message):
            call()


def test_a_state_lists_its_words():
    state = qcd(0.1).scan(4).state
    assert len(set(state.words)) == len(state.words)
    values = {word: state[word] for word in state.words[::7]}
    assert sum(word.endswith("f") and x != 0 for word, x in values.items()) > 5
    counts = qcd(0.1).counts
    kinds = ("loops", "e_loops", "ee_loops", "bilinears", "e_bilinears")
    assert len(state.words) == sum(counts[kind] for kind in kinds)


class Card(Placement):
    """The CPU, with an accelerator's kernels."""

    is_cpu = False


@pytest.mark.parametrize(
    ("where", "packed"), [(Placement(None), True), (Card(None), False)], ids=["cpu", "card"]
)
def test_the_transposed_terms_give_the_dense_matrixs_gradient(where, packed):
    random, size, bits = np.random.default_rng(0), 7, 4
    monomials = random.integers(size, size=(5, 3), dtype=np.int32)
    rows = np.repeat(np.arange(size, dtype=np.int32), 3)
    columns, classes = (random.integers(n, size=(len(rows), 8), dtype=np.uint32) for n in (11, 6))
    parameters, coefficients = np.array([0, 0, 1, 2, 2, 1], np.int32), np.arange(6.0)
    terms = (columns | classes << bits, None) if packed else (columns, classes)
    tables = (*terms, rows, parameters, coefficients)
    flow = sparse_flow(*tables, monomials, bits, where)
    flow = ReversibleFlow(flow, transposed_flow(*tables, bits, 3, where), size)
    dense = np.zeros((size, size + len(monomials), 3))
    np.add.at(dense, (rows[:, None], columns, parameters[classes]), coefficients[classes])

    def plain(state, c):
        return dense @ c @ jnp.append(state, state[monomials].prod(axis=1))

    arguments = random.normal(size=size), random.normal(size=3)
    ours, expected = (jax.jit(jax.jacrev(f, (0, 1)))(*arguments) for f in (flow, plain))
    np.testing.assert_allclose(np.hstack(ours), np.hstack(expected), atol=1e-11)
