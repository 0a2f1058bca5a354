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
    """Return the time to read and write one household's weights and two Adam moments, on one
    thread.

    `_touch` adds a number to every entry, `PASSES` times, and `fastest` gives each run's best time.
    """
    state = aligned((3, *padded_shape(CONFIG.network.hidden)), precision).ravel()
    state[:] = 0
    step = np.dtype(precision).type(1)
    return fastest({0: lambda: _touch(state, step, PASSES)})[0] / PASSES
