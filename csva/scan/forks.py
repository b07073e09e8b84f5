"""A forked child inherits JAX's runtime without its threads, and would wait for them for ever."""

import os
import sys

from csva.errors import InputError

_jax_is_inherited = False


def _note_fork() -> None:
    global _jax_is_inherited
    # JAX has no public way to ask whether it has started that does not start it.
    _jax_is_inherited = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


def watch() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_note_fork)


def check() -> None:
    if _jax_is_inherited:
        raise InputError(
            "JAX cannot run in a process that was forked after JAX had started:"
            ' make the workers with multiprocessing.get_context("spawn")'
        )
