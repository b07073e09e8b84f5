"""The channels that the generators do not reach, and the order at which they would."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from csva.errors import TooLargeError
from csva.loops.equations.model import Model
from csva.loops.generators import Shape, fermion_shapes, is_neutral, next_shapes, shapes_up_to
from csva.loops.observables.enumeration import Kind
from csva.loops.spectrum.basis import Basis
from csva.theory import paths
from csva.theory.channels import Channel
from csva.theory.lattice import Lattice
from csva.theory.momentum import Momentum
from csva.theory.projectors import mode_count


def _reached(
    channels: Sequence[Channel], shapes: Sequence[Shape], lattice: Lattice, p: Momentum | None
) -> list[Channel]:
    if p or len(shapes) > 1:
        basis = Basis.of(shapes, lattice)
        signs = p.signs(basis.words) if p else None
        return [c for c in channels if mode_count(basis.permutations, c, signs)]
    # Frobenius: an orbit holds the irreps with a vector that the shape's stabiliser fixes.
    (shape,) = shapes
    spellings, sides = set(paths.spellings(shape.word)), (shape.word, paths.reverse(shape.word))
    fixed = np.array(
        [[paths.transform(w, g) in spellings for g in lattice.point_group] for w in sides]
    )
    return [c for c in channels if np.array([1, c.conjugation]) @ fixed @ c.irrep.characters]


def _orders_needed(
    channels: Sequence[Channel],
    shapes_at: Callable[[int], Sequence[Shape]],
    orders: range,
    lattice: Lattice,
    momentum: Momentum | None,
) -> dict[str, int | None]:
    """The lowest generator order that reaches each channel, or None if none of `orders` does."""
    needed: dict[str, int | None] = dict.fromkeys(channel.name for channel in channels)
    waiting = list(channels)
    for order in orders:
        try:
            shapes = shapes_at(order) if waiting else ()
        except TooLargeError:
            break
        for shape in shapes:
            if shape.order < order - 1 or not waiting:
                continue
            reached = _reached(waiting, [shape], lattice, momentum)
            needed |= dict.fromkeys((channel.name for channel in reached), shape.order)
            waiting = [channel for channel in waiting if channel not in reached]
    return needed


def shortest_omitted(
    model: Model, channels: Sequence[Channel], momentum: Momentum | None
) -> dict[str, int]:
    """By channel, the length of the next order's shortest loop, if a generator is as long."""
    longest = max(len(shape.word) for shape in model.gauge.shapes)
    omitted = [s for s in next_shapes(model.theory, model.truncation) if len(s.word) <= longest]
    lengths: dict[str, int] = {}
    for shape in sorted(omitted, key=lambda shape: len(shape.word)):
        waiting = [channel for channel in channels if channel.name not in lengths]
        # With a momentum most loops reach most channels, and to find which would take long.
        reached = waiting if momentum else _reached(waiting, [shape], model.theory.lattice, None)
        lengths |= {channel.name: len(shape.word) for channel in reached}
    return lengths


def empty_channels(
    model: Model, channels: Sequence[Channel], momentum: Momentum | None
) -> dict[str, dict[str, int | None]]:
    """The order that each empty channel needs, for glueballs (`spectrum`) and for `mesons`."""
    theory, lattice = model.theory, model.theory.lattice

    def unreached(shapes: Sequence[Shape]) -> list[Channel]:
        if not shapes:  # On a line the gauge field has no oscillations at any order.
            return []
        reached = _reached(channels, shapes, lattice, momentum)
        return [channel for channel in channels if channel not in reached]

    def loops_at(order: int) -> list[Shape]:
        return [s for s in shapes_up_to(order, lattice, Kind.LOOP) if is_neutral(s, theory)]

    glueballs = unreached(model.gauge.shapes)
    empty = {"spectrum": _orders_needed(glueballs, loops_at, range(2, 12, 2), lattice, momentum)}
    if theory.flavors:
        mesons, paths_at = unreached(model.fermion.shapes), partial(fermion_shapes, theory)
        empty["mesons"] = _orders_needed(mesons, paths_at, range(1, 9, 2), lattice, momentum)
    return empty
