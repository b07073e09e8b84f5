"""What a sampled result keeps beside its numbers: each replica's value, and each draw's."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from csva.errors import InputError, NotReportedError
from csva.results import lookup
from csva.results.point import Point
from csva.results.record import Column, Record
from csva.results.samples import Samples
from csva.statistics.obs import obs_of

if TYPE_CHECKING:
    from numpy.typing import NDArray


def samples_of(point: Point) -> Samples:
    """The samples of a point. One that has none is refused."""
    if point.samples is None:
        raise InputError(
            f"the point at λ = {point.coupling:g} holds no samples: it is of the loop list, or was"
            " stored in format 2"
        )
    return point.samples


def _key(result: Record, text: str) -> tuple[str, float]:
    """The name among the errors, and the sign of this spelling."""
    name, values = lookup.named(result, text)
    if name not in result.errors:
        raise NotReportedError(f"{text!r} is not a sampled quantity of this result")
    same = np.array_equal(values, lookup.column(result, name), equal_nan=True)
    return name, 1 if same else -1


def obs(result: Record, text: str) -> "NDArray[np.object_]":
    """A quantity's `Obs` at each point, with all of that point's causes of bias, or else NaN."""
    sampled = [samples_of(point) for point in result.points]
    (name, sign), numbers = _key(result, text), np.empty(len(result), object)
    for k, (point, samples) in enumerate(zip(result.points, sampled, strict=True)):
        estimates = {key: samples.estimate(key, point.errors[key]) for key in samples.replicas}
        causes = {cause for estimate in estimates.values() for cause in estimate.biases}
        numbers[k] = obs_of(sign * estimates.get(name, np.nan * estimates["energy"]), causes)
        numbers[k].tag = point.sampling.get(name)
    return numbers


def history(result: Record, point: Point, text: str) -> Column:
    """A quantity's value on each configuration of a point, as [replica, draw]."""
    histories = samples_of(point).histories
    name, sign = _key(replace(result, points=(point,)), text)
    if name not in histories:
        raise NotReportedError(f"{name} has no history: only some of the draws measure it")
    return sign * histories[name]
