"""Numba kernels on plain arrays. They trust their arguments and never allocate.

The four names exported here are public and can be called from any ``@njit`` function, inside
``prange`` too. `rlnumba.allocate` builds their arguments.
"""

from .network import evaluate, gradient
from .td import choose, learn

__all__ = ["choose", "evaluate", "gradient", "learn"]
