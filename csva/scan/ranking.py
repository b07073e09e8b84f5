"""Which further generators would lower the energy most."""

import jax
import numpy as np

from csva.equations.model import Model
from csva.equations.variations import ground_variations
from csva.errors import InputError
from csva.flow.landscape import Surface, evaluate
from csva.flow.problem import Stopped
from csva.generators import Shape, next_shapes
from csva.scan import minimum
from csva.scan.gauge import GaugeScan
from csva.scan.request import Request


def gains(model: Model, request: Request) -> list[tuple[Shape, float]]:
    """g²/2C for each candidate, best first, with C its curvature once the others have relaxed."""
    stage, coupling = model.gauge, request.couplings[-1]
    candidates = [s for s in next_shapes(model.theory, model.truncation) if stage.locate(s.word)]
    if not candidates:
        raise InputError("no candidate of the next order is kept: raise the observable order")
    where, n = minimum.placement(request.settings), len(stage.shapes)
    with jax.enable_x64(True):
        scan = GaugeScan(model, request, where)
        try:
            state = next(p.arrival for p in scan.minima([coupling]) if p.arrival is not None)
        except Stopped as stop:
            place = f"λ = {scan.coupling(stop.s):.4g}"
            raise InputError(
                f"cannot rank at λ = {coupling:g}: at {place}, {stop.reason}"
            ) from None
        wider = ground_variations(stage.with_shapes([*stage.shapes, *candidates]))
        terms = evaluate(Surface.of(wider, np.float64, where), state)
    gradient, curvature = (np.tensordot(scan.weights(coupling), np.asarray(t), 1) for t in terms)
    curvature = (curvature + curvature.T) / 2
    relaxed = (
        curvature[n:, n:]
        - curvature[n:, :n] @ np.linalg.pinv(curvature[:n, :n]) @ curvature[:n, n:]
    )
    stiffness = np.diag(relaxed)
    gain = gradient[n:] ** 2 / np.where(stiffness > 0, 2 * stiffness, np.inf)
    return [(candidates[i], float(gain[i])) for i in np.argsort(-gain, kind="stable")]
