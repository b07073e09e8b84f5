"""Momenta as they are typed, and the channels of their little groups."""

from math import pi

import numpy as np
import pytest

from csva.errors import InputError
from csva.theory import paths, spelling
from csva.theory.channels import all_channels
from csva.theory.lattice import Lattice
from csva.theory.momentum import momentum_from
from csva.theory.projectors import mode_count, permutations_of, projected
from csva.theory.theories import theory_named


@pytest.mark.parametrize(
    "given",
    [
        "pi,-pi/2",
        "(pi, -pi/2,)",
        "π, -π/2",
        r"\pi,-\pi/2",
        "(PI; -0.5*pi)",
        "-pi 3pi/2",
        [pi, "−pi / 2"],
    ],
)
def test_momentum_is_read_as_people_write_it(given):
    assert momentum_from(given, Lattice((0, 0))).components == pytest.approx((pi, -pi / 2))


def test_whole_turns_are_rest():
    assert momentum_from("0,2pi", Lattice((0, 0))) is None


@pytest.mark.parametrize(
    "given", ["0.4", "0,4,0", "a,0", "inf,0", "pi/0,0", "90,0", "", [1j, 0], "0,1"]
)
def test_bad_momentum_is_refused(given):
    with pytest.raises(InputError, match="momentum"):
        momentum_from(given, Lattice((0, 2)))


@pytest.mark.parametrize(
    ("name", "given", "irreps"),
    [
        ("YM2h", "0.4,0", "A1 A2"),
        ("YM2h", "0.4,0.7", "A"),
        ("YM2h", "0,pi", "A1 A2 B1 B2"),
        ("YM2h", "pi,pi", "A1 A2 B1 B2 E"),
        ("YM3h", "0,0,0.4", "A1 A2 B1 B2 E"),
        ("YM3h", "0.4,-0.4,0", "A1 A2 B1 B2"),
        ("YM3h", "0.4,0.4,-0.4", "A1 A2 E"),
        ("YM3h", "pi,0,pi", "A1+ A2+ B1+ B2+ E+ A1- A2- B1- B2- E-"),
    ],
)
def test_little_group_splits_the_loops_completely(name, given, irreps):
    theory = theory_named(name)
    lattice, momentum = theory.lattice, momentum_from(given, theory.lattice)
    channels = all_channels(theory, momentum)
    assert [c.irrep.name for c in channels if c.conjugation > 0] == irreps.split()
    shapes = [spelling.read_loop(text, lattice) for text in ("xyXY", "xxyXXY", "xxyXyXYY")]
    words = [image for shape in shapes for image in paths.images(shape, lattice)]
    table = permutations_of(words, lattice)
    columns = np.hstack([projected(table, c, momentum.signs(words)) for c in channels])
    np.testing.assert_allclose(columns @ columns.T, np.eye(len(words)), atol=1e-12)

    def counts(p):
        return {c.name: mode_count(table, c, p.signs(words)) for c in all_channels(theory, p)}

    assert sum(counts(momentum)[c.name] * c.irrep.dimension for c in channels) == len(words)
    assert all(counts(momentum.image(g)) == counts(momentum) for g in lattice.point_group[::5])


def test_checkerboard_of_plaquettes_is_odd_under_both_reflections():
    theory = theory_named("YM2h")
    corner = momentum_from("pi,pi", theory.lattice)
    words = paths.images(theory.plaquettes[0], theory.lattice)
    table, signs = permutations_of(words, theory.lattice), corner.signs(words)
    reached = [c.name for c in all_channels(theory, corner) if mode_count(table, c, signs)]
    assert reached == ["B2+", "B1-"]
