"""Which further generators would lower the energy most."""

import numpy as np

from csva.errors import InputError
from csva.loops.equations.model import Model
from csva.loops.equations.variations import ground_variations
from csva.loops.flow.landscape import Derivatives, fetch
from csva.loops.flow.problem import Stopped
from csva.loops.flow.resident import Resident
from csva.loops.flow.settings import LoopSettings
from csva.loops.generators import Shape, next_shapes
from csva.loops.scan.gauge import GaugeScan
from csva.results.text.tables import Report, Section
from csva.scan.devices import placement
from csva.scan.environment import scanning
from csva.scan.request import Request


def gains(model: Model, request: Request[LoopSettings]) -> list[tuple[Shape, float]]:
    """g²/2C for each candidate, best first, with C its curvature once the others have relaxed."""
    stage, coupling = model.gauge, request.couplings[-1]
    candidates = [s for s in next_shapes(model.theory, model.truncation) if stage.locate(s.word)]
    if not candidates:
        raise InputError("no candidate of the next order is kept: raise the observable order")
    where, n = placement(request.settings), len(stage.shapes)
    with scanning(x64=True):
        scan = GaugeScan(model, request, Resident(request.settings, where))
        try:
            state = next(p.arrival for p in scan.minima([coupling]) if p.arrival is not None)
        except Stopped as stop:
            place = f"λ = {scan.coupling(stop.s):.4g}"
            raise InputError(
                f"cannot rank at λ = {coupling:g}: at {place}, {stop.reason}"
            ) from None
        wider = ground_variations(stage.with_shapes([*stage.shapes, *candidates]))
        terms = fetch(Derivatives.of(wider, np.float64, where), state)
    gradient, curvature = (np.tensordot(scan.weights(coupling), t, 1) for t in terms)
    curvature = (curvature + curvature.T) / 2
    relaxed = (
        curvature[n:, n:]
        - curvature[n:, :n] @ np.linalg.pinv(curvature[:n, :n]) @ curvature[:n, n:]
    )
    stiffness = np.diag(relaxed)
    gain = gradient[n:] ** 2 / np.where(stiffness > 0, 2 * stiffness, np.inf)
    return [(candidates[i], float(gain[i])) for i in np.argsort(-gain, kind="stable")]


def ranking_report(model: Model, request: Request[LoopSettings]) -> Report:
    ranked = [{"loop": str(s), "order": s.order, "gain": g} for s, g in gains(model, request)]
    columns = {key: [line[key] for line in ranked] for key in ranked[0]}
    title = f"Energy gained by one more generator at λ = {request.couplings[-1]:g}"
    document = {"lambda": request.couplings[-1], "candidates": ranked}
    return Report([Section(title, columns)], document)
