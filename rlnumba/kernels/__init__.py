"""Numba kernels on plain arrays. They trust their arguments and never allocate.

The five names exported here are public and can be called from any ``@njit`` function, inside
``prange`` too. `rlnumba.allocate` builds their arguments.
"""

from .layout import Settings
from .network import evaluate, gradient
from .td import choose, learn

__all__ = ["Settings", "choose", "evaluate", "gradient", "learn"]
