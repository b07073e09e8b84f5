"""Frozen dataclasses that JAX takes as trees of arrays.

equinox has these too, but a run whose programs are stored would spend a tenth of its time on
importing it.
"""

from dataclasses import dataclass, field
from typing import Any, dataclass_transform

import jax


def static() -> Any:
    """A field that shapes the program, and is no argument of it."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Module:
    def __init_subclass__(cls) -> None:
        jax.tree_util.register_dataclass(dataclass(frozen=True, eq=False)(cls))
