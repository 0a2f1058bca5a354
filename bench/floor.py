"""The least that an update could cost: reading and writing weights and moments once."""

import numba
import numpy as np

from rlnumba.agents.networks.network import padded_shape
from rlnumba.agents.networks.state import aligned

from .workload import CONFIG, fastest

PASSES = 20_000


@numba.njit
def _touch(state, step, passes):
    for _ in range(passes):
        for i in range(len(state)):
            state[i] += step


def seconds(precision: str) -> float:
    """For one household on one thread."""
    state = aligned((3, *padded_shape(CONFIG.network.hidden)), precision).ravel()
    state[:] = 0
    step = np.dtype(precision).type(1)
    return fastest({0: lambda: _touch(state, step, PASSES)})[0] / PASSES
