"""Point groups, channels and compact axes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csva
from csva.loops.spectrum.basis import Basis
from csva.loops.spectrum.modes import Forms, Sector
from csva.theory.channels import channels_named
from csva.theory.irreps import irreps_of
from csva.theory.lattice import Lattice
from csva_kernels.devices.placement import Placement
from harness import model_of


@pytest.mark.parametrize(
    "periods", [(1,), (0, 0), (0, 2), (0, 0, 0), (0, 0, 2), (0, 2, 3), (0,) * 4]
)
def test_characters_are_orthonormal_and_complete(periods):
    irreps, order = irreps_of(Lattice(periods)), len(Lattice(periods).point_group)
    table = np.array([irrep.characters for irrep in irreps])
    assert (table @ table.T == order * np.eye(len(table))).all()
    assert sum(irrep.dimension**2 for irrep in irreps) == order
    assert len({irrep.name for irrep in irreps}) == len(irreps)


def test_the_axes_of_a_box_have_mullikens_names():
    lattice = Lattice((0, 2, 3))
    characters = {irrep.name: irrep.characters for irrep in irreps_of(lattice)}
    for axis, name in enumerate(["B3-", "B2-", "B1-"]):
        assert characters[name] == tuple(1 - 2 * (g[2 * axis] & 1) for g in lattice.point_group)


def test_three_dimensions_have_twenty_channels_with_the_plaquette_in_three():
    result = csva.build("YM3h", 2, 8).scan(1000, spectrum="all")
    names = [r + p + c for r in ("A1", "A2", "E", "T1", "T2") for p in "+-" for c in "+-"]
    assert set(result.spectrum) == set(names)
    filled = {name: modes[0, 0] for name, modes in result.spectrum.items() if modes.size}
    assert filled == pytest.approx(dict.fromkeys(["A1++", "E++", "T1+-"], 1000), rel=1e-6)


def test_an_empty_channel_appears_at_the_order_that_it_asks_for():
    needs = csva.build("YM2h", 2, 8).scan(5, spectrum="all").empty_channels["spectrum"]
    # As in the paper's figures of the 2+1D spectrum.
    assert needs == dict.fromkeys(["B1+", "B2-", "E-"], 4) | dict.fromkeys(
        ["B2+", "B1-", "E+", "A1-", "A2+"], 6
    )


@pytest.mark.parametrize(("theory", "axis"), [("YM2h", "y"), ("YM3e", "z")])
def test_volume_independence_holds_while_the_centre_is_unbroken(theory, axis):
    infinite, coarser = (csva.build(theory, generators, 12).scan(5) for generators in (4, 2))
    compact = csva.build(theory, 4, 12, compact={axis: 2}).scan(5)
    assert compact.center[axis][0] > 0
    for pick in (lambda r: r.energy, lambda r: r["xyXY"]):
        assert abs(pick(compact) - pick(infinite)) < abs(pick(coarser) - pick(infinite)) / 20


@pytest.mark.parametrize(("length", "generators"), [(1, 2), (2, 4), (3, 2)])
def test_the_wrapped_string_costs_a_quarter_of_lambda_for_each_link(length, generators):
    result = csva.build("YM2h", generators, 4 + 2 * generators, compact={"y": length}).scan(
        1000, "y" * length
    )
    assert result.center["y"][0] == pytest.approx(1000 / 4 * length, rel=1e-4)
    assert result["y" * length][0] == 0


@pytest.mark.slow
def test_a_wrapped_string_of_imaginary_energy_is_reported_as_negative():
    result = csva.build("YM3h", 4, 8, compact={"z": 1}).scan([20, 3.5])
    assert result.center["z"][0] > 0 > result.center["z"][1]
    assert "the centre symmetry along z is unstable" in result.warnings[1]


def test_a_maximum_has_real_frequencies_but_is_not_called_stable():
    model = model_of(csva.build("YM2h", 2, 8))
    basis = Basis.of(model.gauge.shapes, model.theory.lattice)
    sector, unit = Sector(model.gauge, basis, np.float32, Placement(None)), np.eye(2)
    (scalar,) = channels_named("A1+", model.theory)
    for sign in (1, -1):
        modes, stable = sector.frequencies(Forms(4 * sign * unit, sign * unit, unit), scalar)
        assert (modes[0], stable) == (pytest.approx(2), sign > 0)


def test_the_one_site_lattice_breaks_its_centre_where_the_hopping_says():
    # The Polyakov loop's stiffness is 1 - 2(d - 1) w1 + ..., and the warning follows its sign.
    result = csva.build("YM3e", 2, 8, compact={"z": 1}).scan([1000, 1.5])
    assert_allclose(1 - result.center["z"][0], 4 / 1000, rtol=1e-2)
    assert result.center["z"][1] < 0
    assert "centre symmetry" in " ".join(result.warnings[1])
