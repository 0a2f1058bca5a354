"""Numba kernels on plain arrays. They trust their arguments and do not allocate.

The names exported here and by `anchored` are public and can be called from any ``@njit`` function,
inside ``prange`` too. `rlnumba.allocate` builds their arguments.
"""

from . import anchored
from .network.passes import evaluate, gradient
from .network.workspace import workspace
from .td import choose, learn, learn_from

__all__ = ["anchored", "choose", "evaluate", "gradient", "learn", "learn_from", "workspace"]
