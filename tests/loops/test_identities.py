"""Checks of the algebra that need no reference."""

from functools import cache, reduce
from itertools import product

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import unitary_group

import csva
from csva.loops.commutators.bilinears import FermionGenerator
from csva.loops.commutators.terms import COEFFICIENT, FACTORS, GENERATOR, UNIT
from csva.loops.equations.variations import _derivative, spelled_gradient
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import loop_settings
from csva.loops.words import fields
from csva.theory import paths, spelling
from csva.theory.alphabet import STAGGERED
from csva_kernels.devices.placement import Placement
from harness import model_of

N, SIDE = 3, 7
SITES = list(product(range(SIDE), repeat=2))


@cache
def model(name, **options):
    return model_of(csva.build(name, 4, 12, **options))


def holonomy(links, site, path):
    matrices, site = [np.eye(N)], np.array(site)
    for letter in path:
        axis, backward = divmod(letter, 2)
        site[axis] -= backward
        link = links[(*site % SIDE, axis)]
        matrices.append(link.conj().T if backward else link)
        site[axis] += 1 - backward
    return reduce(np.matmul, matrices)


def mean_loop(links, path):
    return np.mean([np.trace(holonomy(links, site, path)) for site in SITES]) / N


def velocity(links, generator, site, axis):
    """dU/ds = -Σ c G U on one link."""
    loops = (
        c * holonomy(links, site, t[1:]) for t, c in generator.items() if t[:1] == paths.field(axis)
    )
    return -sum(loops) @ links[(*site, axis)]


def random_links(seed):
    return unitary_group.rvs(N, 2 * SIDE**2, random_state=seed).reshape(SIDE, SIDE, 2, N, N)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.integers(0, 999), st.integers(1, 21), st.integers(0, 3))
def test_a_loops_equation_is_exact_at_finite_n(seed, row, which):
    stage, links = model("YM2e").gauge, random_links(seed)
    loop, generator = stage.observables.words.word(row), stage.generators[which]
    moved = np.array([[velocity(links, generator, s, a) for a in (0, 1)] for s in SITES]).reshape(
        links.shape
    )
    change = (mean_loop(links + 1e-6 * moved, loop) - mean_loop(links - 1e-6 * moved, loop)) / 2e-6
    flow = stage.algebra.spelled_flows([loop], [generator])
    assert change == pytest.approx(
        sum(c * mean_loop(links, words[0]) for *_, c, words in flow), abs=1e-6
    )


@settings(max_examples=6)
@given(st.integers(0, 999), st.integers(0, 3))
def test_the_entropy_changes_by_the_flows_divergence(seed, which):
    stage, links = model("YM2e").gauge, random_links(seed)
    generator, divergence = stage.generators[which], 0
    units = [np.outer(a, b) for a in np.eye(N) for b in np.eye(N)]
    hermitian = [((1 + 1j) * unit + (1 - 1j) * unit.T) / 2 for unit in units]  # Orthonormal.
    for axis, t, sign in product((0, 1), hermitian, (1, -1)):
        rotated = links.copy()
        rotated[0, 0, axis] = (np.eye(N) + sign * 1e-6j * t) @ links[0, 0, axis]
        rate = velocity(rotated, generator, (0, 0), axis) @ np.linalg.inv(rotated[0, 0, axis])
        divergence += sign * np.trace(t @ rate) / 2e-6j
    expected = 0
    for term, c in generator.items():
        # Each term's two loops, at the origin where its field acts.
        for axis, site, sign, cut in fields.link_visits(term[1:], stage.algebra.lattice):
            if paths.field(axis) == term[:1] and not any(site):
                halves = (term[1 : cut + 1], term[cut + 1 :])
                expected -= (
                    sign * c * np.prod([np.trace(holonomy(links, (0, 0), h)) for h in halves])
                )
    assert divergence == pytest.approx(expected, abs=1e-5)
    by_pairs = fields.collect(
        ((paths.cyclic_form(t[1 : cut + 1]), paths.cyclic_form(t[cut + 1 :])), -sign * c)
        for t, c in generator.items()
        for axis, site, sign, cut in fields.link_visits(t[1:], stage.algebra.lattice)
        if paths.field(axis) == t[:1] and not any(site)
    )
    assert {pair: c for *_, c, pair in stage.algebra.extra_flows("S", [generator])} == by_pairs


def derive(algebra, polynomial, generator):
    """Leibniz's rule on {factors: coefficient}, with nothing dropped."""
    words = list({word for factors in polynomial for word in factors})
    flows = {word: [] for word in words}
    for row, _, c, factors in algebra.spelled_flows(words, [generator]):
        flows[words[row]].append((c, factors))
    return fields.collect(
        (tuple(sorted(filter(None, factors[:i] + new + factors[i + 1 :]))), c * d)
        for factors, c in polynomial.items()
        for i, word in enumerate(factors)
        for d, new in flows[word]
    )


def difference(first, second):
    return fields.collect([*first.items(), *((key, -c) for key, c in second.items())])


def nested(algebra, word, a, b):
    """[[O, a], b] - [[O, b], a], which Jacobi's identity makes [O, [a, b]]."""
    one, other = (derive(algebra, derive(algebra, {(word,): 1}, p), q) for p, q in ((a, b), (b, a)))
    return difference(one, other)


def electric_words(kept, count):
    return [w for w in kept.words.span(range(kept.live)).each() if paths.fields(w)][:count]


@settings(max_examples=8)
@given(st.integers(0, 30), st.permutations(["xyXY", "yxYX", "xxyXXY", "xyXYxyXY", "xyxYXyXY"]))
def test_jacobi_identity_holds_with_the_cubic_terms(row, loops):
    stage = model("YM2h").gauge
    algebra, word = stage.algebra, electric_words(stage.observables, 31)[row]
    a, b = (algebra.generator(spelling.read_loop(text, algebra.lattice)) for text in loops[:2])
    bracket = fields.collect(
        (
            paths.rotate(loop, next(i for i in range(len(loop)) if paths.fields(loop[i : i + 1]))),
            c * d,
        )
        for term, c in a.items()
        for (loop,), d in derive(algebra, {(term,): 1}, b).items()
    )
    direct = derive(algebra, {(word,): 1}, {term: round(c) for term, c in bracket.items()})
    assert direct
    assert not difference(nested(algebra, word, a, b), direct)


@given(
    st.integers(0, 60), st.permutations(["x", "X", "y", "xyX", "yXY", "xxy", "Y"]), st.booleans()
)
def test_jacobi_identity_holds_with_fermion_generators(row, hops, pi_flux):
    stage = model("QCD2h", pi_flux=pi_flux).fermion
    algebra, word = stage.algebra, electric_words(stage.observables, 61)[row]
    a, b = (spelling.read(f"G{path}f", algebra.lattice)[1] for path in hops[:2])
    # Two staggered odd paths commute to unstaggered even ones: σ U σ V = -U V.
    marker = bytes([a[0] ^ STAGGERED])
    ab, ba = (marker + paths.without_backtracks(p[1:] + q[1:]) for p, q in ((a, b), (b, a)))
    direct = difference(*(derive(algebra, {(word,): 1}, FermionGenerator((w,))) for w in (ba, ab)))
    left = nested(algebra, word, FermionGenerator((a,)), FermionGenerator((b,)))
    assert not difference(left, direct)


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 999), st.sampled_from(["YM2h", "YM2e"]))
def test_curvature_is_the_gradients_derivative_along_the_flows(seed, name):
    random, stage = np.random.default_rng(seed), model(name).gauge
    state = np.append(1, random.normal(0, 0.3, stage.size - 1))
    direction = random.normal(size=len(stage.shapes))
    with jax.enable_x64(True):
        landscape = Resident(loop_settings(), Placement(None)).landscape(model(name), stage)
        point = jax.numpy.asarray(state)
        flow = landscape.flow(point, jax.numpy.asarray(direction))
        _, change = jax.jvp(landscape.derivatives.gradient, (point,), (flow,))
        np.testing.assert_allclose(
            landscape.derivatives.curvature(point) @ direction, change, atol=1e-9
        )


def test_the_chain_rule_differentiates_each_factor_of_a_cubic_term():
    # 7 u₀ u₁ u₂ + u₂³ at u = (2, -3, 5). A reference is a sign times one more than the column.
    words = np.array([[0, 1, 2], [2, 2, 2]])
    references = (words + 2) * [[1, -1, 1], [1, 1, 1]]
    slopes = _derivative(np.zeros(2, int), np.array([7.0, 1]), references, words, 3)
    assert slopes.at(np.array([1.0, 2, 3, 5]), (3,)).tolist() == [-105, 70, -42 + 75]


@pytest.mark.parametrize("text", ["xyXY", "AA", "AAxyXY", "AxyXAY", "AxByXY"])
def test_the_gradient_of_any_electric_term_is_its_flow(text):
    stage = model("YM2h").gauge
    word = spelling.read(text, stage.algebra.lattice)[1]
    state = np.append(1, np.random.default_rng(0).normal(size=stage.size - 1))
    (column, sign), (expected, gradient) = stage.locate(word), np.zeros((2, len(stage.shapes)))
    for t in stage.geodesic_terms(np.array([column])):
        expected[t[GENERATOR]] += sign * t[COEFFICIENT] / UNIT * state[t[FACTORS:]].prod()
    for _, owner, c, factors in spelled_gradient(stage.algebra, word, stage.generators):
        columns, signs = stage.places(factors)
        gradient[owner] += c * (signs * state[columns]).prod()
    assert expected.any()
    np.testing.assert_allclose(gradient, expected, atol=1e-10)
