"""The legend's names for results that share a figure."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes

from csva.results.figures import canvas
from csva.results.record import Record
from csva.results.text.tables import theory_title
from csva.theory.momentum import spelled


def _only(name: str, values: Sequence[float | None]) -> str:
    """Such as "m = 1", if all the points have that value."""
    first, *others = set(values)
    return "" if others or first is None else f"{name} = {first:g}"


_TRAITS: tuple[Callable[[Record], str], ...] = (
    lambda result: _only("m", [point.mass for point in result.points]),
    lambda result: _only("m₂", [point.mass2 for point in result.points]),
    lambda result: f"p = {spelled(result.momentum)}" if result.momentum else "",
    lambda result: f"seed {result.request['seed']}" if "seed" in result.request else "",
    lambda result: result.request.get("precision") or "",
    lambda result: result.request.get("method") or "",
)
"""What may tell apart results of one theory and truncation, from the most telling."""


def _by_content(results: Sequence[Record]) -> list[str]:
    names = [str(result.truncation) for result in results]
    if len({theory_title(result.theory) for result in results}) > 1:
        names = [f"{theory_title(result.theory)} {result.truncation}" for result in results]
    for trait in _TRAITS:
        pairs = [(name, trait(result)) for name, result in zip(names, results, strict=True)]
        if len(set(pairs)) > len(set(names)):
            names = [", ".join(filter(None, pair)) for pair in pairs]
    return list(map(canvas.label, names))


def labels_of(
    results: Sequence[Record], given: Sequence[str] | None, axes: Axes | None = None
) -> list[str]:
    """A label for each result that no other has, nor any curve on a user's own axes.

    A single result on a figure of its own needs none.
    """
    if given is None and axes is None and len(results) == 1:
        return [""]
    taken = axes.get_legend_handles_labels()[1] if axes and given is None else []
    labels: list[str] = []
    for name in _by_content(results) if given is None else map(canvas.users_label, map(str, given)):
        label, count = name, 1
        while label and (label in labels or any(f"{x} ".startswith(f"{label} ") for x in taken)):
            count += 1
            label = f"{name} ({count})"
        labels.append(label)
    return labels
