"""Lattice Yang-Mills and QCD at N = ∞, by the coherent state variational algorithm.

The public names are those of `__init__.pyi`. Each is imported when it is first used, so
`import csva` loads neither numba nor JAX.
"""

import lazy_loader

__version__ = "0.2.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
