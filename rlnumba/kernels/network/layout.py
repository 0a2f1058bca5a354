"""The arrays and settings that the tuned kernels take.

One household's *weights* are its whole network, packed into a C-ordered matrix of shape
``(W2 + width, width)`` with the rows named below. `width` is the number of hidden units rounded up
to a multiple of `PADDING`. A unit *fires* when its ReLU is positive. The extra units are all zero,
so they never fire and never learn. The household's *moments* are two such matrices, Adam's first
and second moments.
"""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from ..tools.jit import inline

Array = NDArray[Any]

PADDING = 16

INPUTS = 0  # mean of income, mean of savings, scale of income, scale of savings; never learned
B3 = 1  # the output bias, in column 0
W1_INCOME = 2  # w1[:, 0]
W1_SAVINGS = 3  # w1[:, 1]
B1 = 4
B2 = 5
W3 = 6
W2 = 7  # row W2 + j holds w2[:, j], the weights that leave first-layer unit j

# The moments have no use for row INPUTS. It is positive for the units that have ever fired:
# the first layer's in moments[0], the second layer's in moments[1].
FIRED = INPUTS


class Settings(NamedTuple):
    """The constants that all fitted households share.

    They travel as an array of doubles, since Numba often cannot pass a named tuple into ``prange``.
    """

    risk_aversion: float
    min_assets: float  # the borrowing limit, and the savings grid's first point
    max_assets: float  # the grid's last point
    choices: int  # the number of grid points
    step: float  # the distance between two points of the savings grid
    decay: float  # the learning rate falls by (age + 1) ** -decay
    adam: bool  # otherwise plain SGD
    prior_steps: int  # Adam steps already behind the moments at age 0
    dense: bool  # search every grid point instead of the network's linear segments


SETTINGS = len(Settings._fields)


@inline
def is_network(weights: Array) -> bool:
    """Whether a matrix has the shape of one household's weights."""
    return weights.shape[0] == W2 + weights.shape[1] and weights.shape[1] % PADDING == 0


@inline
def unpack(settings: Array) -> Settings:
    """Return the named tuple `Settings` from the array of doubles that holds its fields in order.

    They are the constants that households share. They travel as an array because Numba often cannot
    pass a named tuple into a parallel loop, so the counts and flags get their types back here.
    """
    return Settings(
        settings[0],  # risk_aversion
        settings[1],  # min_assets, the savings grid's first point
        settings[2],  # max_assets, its last
        int(settings[3]),  # choices, its number of points
        settings[4],  # step, the distance between them
        settings[5],  # decay of the learning rate with age
        bool(settings[6]),  # adam, or else plain SGD
        int(settings[7]),  # prior_steps of Adam, before age 0
        bool(settings[8]),  # dense: whether to search every grid point
    )
