"""The tadpole action on the loop list. Each coupling has its own, and is reached from λ = ∞."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from csva.loops.equations.model import Model
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.scan.steps import steps
from csva.results.point import Point
from csva.results.state import Checkpoint
from csva.scan.representation import Step
from csva.scan.request import Request
from csva.theory import spelling
from csva.theory.improvement import LEAST_PLAQUETTE
from csva.theory.theories import Theory

_MOST_ROUNDS = 12
_TOLERANCE = 100
"""Of the plaquette, over that of the flow."""


def _with_tadpole(point: Point, theory: Theory) -> Point:
    """The point with the mean link that it used, whose error is that of its plaquettes."""
    improvement = theory.improvement
    names = map(spelling.spell, theory.plaquettes)
    highest = np.mean([point.values[name] + point.errors[name] for name in names])
    moved = float(np.maximum(highest, LEAST_PLAQUETTE) ** 0.25)
    errors = point.errors | {"tadpole": abs(moved - improvement.mean_link)}
    return point.updated(tadpole=improvement.mean_link, errors=errors)


def _scanned(
    model: Model, request: Request[LoopSettings], resident: Resident, plaquette: float
) -> Step:
    """The whole scan of one coupling, with this u₀⁴."""
    theory = model.theory.with_tadpole(plaquette)
    scan = steps(Model(theory, model.truncation), request, resident, None, None)
    every = [replace(step, checkpoint=None) for step in scan]  # Each would hold a whole state.
    points = [point for step in every for point in step.points]
    states = [replace(step.state, theory=model.theory) for step in every if step.state]
    return Step(
        None,
        tuple(_with_tadpole(point, theory) for point in points),
        states[-1] if states else None,
        sum(step.evaluations for step in every),
        every[-1].stopped,
    )


def _consistent(
    model: Model, request: Request[LoopSettings], resident: Resident, guess: float
) -> Step:
    """The scan whose u₀⁴ is its own plaquette, by the secant method.

    The last round alone measures what was asked for.
    """
    names = [spelling.spell(loop) for loop in model.theory.plaquettes]
    bare = replace(request, channels=[], diagnostics=False, modes=False, masses=request.masses[:1])
    before, spent = None, 0
    for _ in range(_MOST_ROUNDS):
        scanned = _scanned(model, bare, resident, guess)
        spent += scanned.evaluations
        if not scanned.points:
            return replace(scanned, evaluations=spent)
        plaquette = sum(scanned.points[0].values[name] for name in names) / len(names)
        miss = max(plaquette, LEAST_PLAQUETTE) - guess
        if abs(miss) < _TOLERANCE * request.settings.tolerance:
            if bare != request:
                scanned = _scanned(model, request, resident, guess)
                spent += scanned.evaluations
            return replace(scanned, evaluations=spent)
        step = miss * (guess - before[0]) / (before[1] - miss) if before else miss
        before, guess = (guess, miss), min(max(guess + step, LEAST_PLAQUETTE), 1)
    why = f"at λ = {request.couplings[0]:.4g}, the tadpole factor does not settle"
    return Step(None, evaluations=spent, stopped=why)


def tadpole_steps(
    model: Model, request: Request[LoopSettings], resident: Resident, checkpoint: Checkpoint | None
) -> Iterator[Step]:
    """Yield a `Step` for each coupling. A checkpoint's one detail is the last u₀⁴."""
    done, guess = 0, LEAST_PLAQUETTE
    if checkpoint:
        done, guess = checkpoint.done, checkpoint.details["plaquette"]
    for k, coupling in enumerate(request.couplings[done:], done + 1):
        scanned = _consistent(model, replace(request, couplings=[coupling]), resident, guess)
        if scanned.stopped or not scanned.state:
            yield scanned
            return
        guess = (scanned.points[0].tadpole or 1) ** 4
        yield replace(scanned, checkpoint=Checkpoint(scanned.state, k, {"plaquette": guess}))
    yield Step(None)
