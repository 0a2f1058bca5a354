"""The arrays and settings that kernels take.

One household's *weights* are a C-ordered matrix ``(W2 + width, width)`` with the rows named
below. `width` is the hidden width rounded up to a multiple of `PADDING`; the extra units are all
zero, so they never fire and never learn. Its *moments* are two such matrices, Adam's first and
second moments.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..tools.jit import inline

Array = NDArray[Any]

PADDING = 16

INPUTS = 0  # mean of income, mean of savings, scale of income, scale of savings; never learned
B3 = 1  # the output bias, in column 0
W1_INCOME = 2
W1_SAVINGS = 3
B1 = 4
B2 = 5
W3 = 6
W2 = 7  # row W2 + j holds the weights that leave first-layer unit j

# The moments have no use for row INPUTS. It is positive for the units that have ever fired:
# the first layer's in moments[0], the second layer's in moments[1].
FIRED = INPUTS


class Settings(NamedTuple):
    """The constants that all households share.

    They travel as an array of doubles, since Numba often cannot pass a named tuple into ``prange``.
    """

    risk_aversion: float
    min_assets: float
    max_assets: float
    choices: int
    step: float  # the distance between two points of the savings grid
    decay: float
    adam: bool  # otherwise plain SGD
    prior_steps: int  # Adam steps already behind the moments at age 0
    dense: bool  # search every grid point instead of the network's linear pieces


SETTINGS = len(Settings._fields)


@inline
def is_network(weights: Array) -> bool:
    """Whether a matrix has the shape of one household's weights."""
    return weights.shape[0] == W2 + weights.shape[1] and weights.shape[1] % PADDING == 0


@inline
def unpack(s: Array) -> Settings:
    return Settings(s[0], s[1], s[2], int(s[3]), s[4], s[5], bool(s[6]), int(s[7]), bool(s[8]))
