"""An ensemble's matrices as an array that is read on demand."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from csva.master.ensemble.file import EnsembleFile


class StoredLinks:
    """[replica, draw, axis, K, K], read from the file as it is indexed."""

    def __init__(self, stored: EnsembleFile) -> None:
        model = stored.metadata.ansatz.bare
        self._stored = stored
        self.shape = (
            len(stored.draws),
            int(stored.draws.min()),
            model.dimension,
            *[model.size] * 2,
        )

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, index: Any) -> NDArray[np.complexfloating]:
        parts = index if isinstance(index, tuple) else (index,)
        if any(part is Ellipsis or part is None for part in parts[:2]):
            return self[:, :][index]
        (replicas, draws), rest = (*parts, slice(None))[:2], parts[2:]
        chosen = np.arange(len(self))[replicas]
        numbers = [np.arange(self._stored.draws[k])[draws] for k in chosen.ravel()]
        if len({of_replica.shape for of_replica in numbers}) > 1:
            raise IndexError("these replicas differ in length: take one at a time, or fewer draws")
        wanted = [
            (int(k), n.ravel().tolist()) for k, n in zip(chosen.ravel(), numbers, strict=True)
        ]
        rows = [matrices for matrices, _ in self._stored.read_many(wanted)]
        lead = chosen.shape + (numbers[0].shape if numbers else (0,))
        return np.reshape(rows, (*lead, *self.shape[2:]))[(*[slice(None)] * len(lead), *rest)]

    def __array__(self, dtype: Any = None, copy: Any = None) -> NDArray[Any]:
        return np.asarray(self[:, :], dtype)

    def __repr__(self) -> str:
        return f"<links {self.shape} in {self._stored.path}>"
