"""Allocating the arrays that the kernels work on."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...kernels.network.layout import B2, FIRED, W2, Array, Settings
from ...kernels.tools.simd import VECTOR_BYTES
from ...model.checks import integer
from ...model.config import PAPER, Config
from ...model.errors import InputError
from ...runtime.memory import require_memory
from ..solving.anchor import for_kernels
from .default_config import LEARNING, warns_of_default_config
from .network import Network, pack, packed, require_calibration


class State(NamedTuple):
    """What `rlnumba.kernels` need for a number of households. It can be passed into ``@njit``.

    Parameters
    ----------
    weights : (households, rows, width)
        Each household's network, packed into one matrix.
    moments : (households, 2, rows, width)
        Adam's two moments.
    settings
        What all households share. If they are anchored, it holds a table for each (type, date,
        state).

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 10)
    """

    weights: Array  # (households, rows, width)
    moments: Array  # (households, 2, rows, width)
    settings: Array  # what all households share; if anchored, a table by (type, date, state)

    def __repr__(self) -> str:
        return f"State({len(self.weights):,} households, {self.weights.dtype})"

    def __copy__(self) -> "State":
        return State(*map(aligned_copy, self))

    def __reduce__(self) -> Any:
        return _arrived, tuple(self)


def _arrived(*arrays: Array) -> State:
    """Rebuild a `State` from a pickle's arrays. Stored pickles name this function, so keep its
    name.

    Each array is copied to aligned, writable memory, as the kernels need. The exception is a memory
    map opened for writing, which is meant to be shared between processes.
    """
    shared_modes = ("r+", "w+")
    return State(
        *(a if getattr(a, "mode", None) in shared_modes else aligned_copy(a) for a in arrays)
    )


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return an uninitialised array that starts at a multiple of `VECTOR_BYTES` in memory.

    The kernels' vector loads then never straddle cache lines. NumPy has no such option, so a
    slightly longer buffer is allocated, and the array starts at its first aligned byte.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def aligned_copy(array: Array) -> Array:
    """Return an aligned, writable copy in memory.

    An array that a worker process has received may be misaligned, read-only or mapped from a file.
    """
    require_memory(array.nbytes, "a copy of these households")
    result = aligned(array.shape, array.dtype)
    result[...] = array
    return result


def own_arrays(attributes: dict[str, Any]) -> dict[str, Any]:
    """Return an object's `attributes`, with each array replaced by an aligned, writable copy."""
    return {
        name: aligned_copy(value) if isinstance(value, np.ndarray) else value
        for name, value in attributes.items()
    }


def kernel_settings(config: Config, prior_steps: int = 0) -> Array:
    """Return the constants that fitted learners share, as the kernels' array of doubles.

    Fitted learners are those whose network gives their whole expected value, and the kernels are
    the compiled loops that simulate them. The entries are in the order of the fields of `Settings`.
    `step` is the spacing of the even savings grid, `decay` governs how the learning rate falls with
    age, and `dense` asks for an argmax over every grid point. `prior_steps` counts the Adam steps
    already behind a newborn's moments, for the bias correction.
    """
    grid = config.grid
    learning = config.learning
    named = Settings(
        risk_aversion=config.household.risk_aversion,
        min_assets=grid.min_assets,
        max_assets=grid.max_assets,
        choices=grid.choices,
        step=(grid.max_assets - grid.min_assets) / (grid.choices - 1),
        decay=learning.decay,
        adam=learning.optimizer == "adam",
        prior_steps=prior_steps,
        dense=learning.argmax == "dense",
    )
    return np.array(named, np.float64)


def newborn(network: Network, config: Config) -> tuple[Array, Array]:
    """Return a newborn's packed weights and Adam moments, ``(3, rows, width)``, and the settings.

    The settings are the array that the kernels read: the tables of the network's anchor (a fixed
    rational expected value) if it has one, and otherwise the grid's and optimiser's constants. The
    moments are zero, unless ``learning.adam_state`` is "carried", when they and the step count go
    on from pre-training. That needs a network with stored moments and no anchor.

    Row FIRED of the first and second moment marks the units of the first and second layer that have
    ever fired (had a positive ReLU output), and updates skip the others. For carried moments it is
    inferred from nonzero second moments: a first-layer unit's in its row of outgoing weights (rows
    from W2), and a second-layer unit's in its column of bias, output weight and incoming weights
    (rows from B2).
    """
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network, not {type(network).__name__}")
    # This refuses a network that was made for other economic settings than `config`'s.
    require_calibration(network, config)
    weights = packed(network)
    state = np.zeros((3, *weights.shape), config.network.precision)
    state[0] = weights
    if config.learning.adam_state == "fresh":
        anchor = network.anchor
        return state, for_kernels(anchor.tables, config) if anchor else kernel_settings(config)
    if network.anchor or not network.adam:
        raise InputError('learning.adam_state = "carried" needs a network with Adam moments')
    for i in (0, 1):
        state[1 + i] = pack({name: pair[i] for name, pair in network.adam.items()}, network.hidden)
    state[1, FIRED] = state[2, W2:].any(axis=1)
    state[2, FIRED] = state[2, B2:].any(axis=0)
    return state, kernel_settings(config, int(network.fit.get("steps", 0)))


def copies(start: Array, count: int) -> tuple[Array, Array]:
    """Return the weights and the Adam moments of `count` households who all begin as `start`.

    `start` stacks one household's packed weights and two moments, ``(3, rows, width)``. The results
    are ``(count, rows, width)`` and ``(count, 2, rows, width)``, aligned for the kernels.
    """
    require_memory(count * start.nbytes, f"a population of {count:,} households")
    weights = aligned((count, *start[0].shape), start.dtype)
    moments = aligned((count, *start[1:].shape), start.dtype)
    weights[:], moments[:] = start[0], start[1:]
    return weights, moments


def blank_paths(weights: Array, keep: bool) -> Array:
    """Return an empty cache of each household's linear segments, ``(households, capacity, 2)``.

    A network is piecewise linear in savings, and the kernels save time by remembering its segments.
    -1 marks the cache as empty. The capacity is the width of `weights`, ``(households, rows,
    width)``, since few networks have more segments than units. Without `keep` it is 0, and nothing
    is cached.
    """
    segments = aligned((len(weights), weights.shape[2] if keep else 0, 2), weights.dtype)
    segments[:] = -1
    return segments


@warns_of_default_config(LEARNING)
def allocate(network: Network, households: int, config: Config = PAPER) -> State:
    """Give each of `households` its own copy of `network` and of Adam's state.

    Parameters
    ----------
    network
        From `pretrain`.
    households
        How many.
    config
        The settings by which they choose and learn: the savings grid, the precision, and all of
        ``learning.*`` but the rate, which you pass to the kernels. Give the config that made the
        network. The default is the paper's, with a warning if the network was made with others.

    Returns
    -------
    State
        Their weights, moments and settings.

    Examples
    --------
    >>> rlnumba.allocate(rlnumba.pretrain(), 10).weights.shape
    (10, 87, 80)
    """
    count = integer("households", households, 1)
    start, settings = newborn(network, config)  # one household's weights and moments, stacked
    return State(*copies(start, count), settings)
