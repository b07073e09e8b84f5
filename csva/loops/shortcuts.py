"""Steps of numba's that csva's functions do not need.

Skipping them reaches into numba's own classes, so a newer numba than was tried keeps them all.
"""

from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

TRIED = numba.version_info.short <= (0, 68)


class _Without:
    """An object, with one of its methods doing nothing."""

    def __init__(self, original: Any, method: str) -> None:
        self._original = original
        setattr(self, method, lambda *_: None)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._original, name)


class _CalleeLibrary(JITCodeLibrary):
    """numba optimises and assembles a function with all that it calls, at every depth of calls.

    Once is enough, in the function that Python calls.
    """

    @property
    def codegen(self) -> Any:
        return _Without(self._codegen, "set_env")  # That writes to the assembled code.

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class CalleeCompiler(Compiler):
    """For functions that only compiled code calls."""

    def compile_extra(self, func: Any) -> Any:
        if TRIED:
            self.state.library = _CalleeLibrary(self.state.targetctx.codegen(), func.__qualname__)
        return super().compile_extra(func)


class PromptCache(FunctionCache):
    """Loads machine code without first importing numba's whole compiler and its allocator."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        context = _Without(target_context, "refresh") if TRIED else target_context
        return super().load_overload(sig, context)
