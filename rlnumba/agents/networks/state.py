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
        return State(*map(own_copy, self))

    def __reduce__(self) -> Any:
        return _arrived, tuple(self)


def _arrived(*arrays: Array) -> State:
    """An unpickled `State`. A file mapped for writing stays so: it is meant to be shared."""
    return State(*(a if getattr(a, "mode", None) in ("r+", "w+") else own_copy(a) for a in arrays))


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """An uninitialised array whose vectors do not straddle cache lines."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.empty(size + VECTOR_BYTES, np.uint8)
    start = -raw.ctypes.data % VECTOR_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)


def own_copy(array: Array) -> Array:
    """An aligned, writable copy in memory. A worker's arrays may be none of these."""
    require_memory(array.nbytes, "a copy of these households")
    result = aligned(array.shape, array.dtype)
    result[...] = array
    return result


def own_arrays(attributes: dict[str, Any]) -> dict[str, Any]:
    """An object's attributes, with its `own_copy` of each that is an array."""
    return {
        name: own_copy(value) if isinstance(value, np.ndarray) else value
        for name, value in attributes.items()
    }


def kernel_settings(config: Config, prior_steps: int = 0) -> Array:
    grid, learning = config.grid, config.learning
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
    """A household's weights and two moments at age 0, stacked, and the settings to go with them."""
    if not isinstance(network, Network):
        raise InputError(f"network must be a Network, not {type(network).__name__}")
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
    state[1, FIRED], state[2, FIRED] = state[2, W2:].any(axis=1), state[2, B2:].any(axis=0)
    return state, kernel_settings(config, int(network.fit.get("steps", 0)))


def copies(start: Array, count: int) -> tuple[Array, Array]:
    """The weights and the moments of `count` households who all begin as `start`."""
    require_memory(count * start.nbytes, f"a population of {count:,} households")
    weights = aligned((count, *start[0].shape), start.dtype)
    moments = aligned((count, *start[1:].shape), start.dtype)
    weights[:], moments[:] = start[0], start[1:]
    return weights, moments


def blank_paths(weights: Array, keep: bool) -> Array:
    """Room for each household to `keep` a path. Few have more pieces than the network has units."""
    paths = aligned((len(weights), weights.shape[2] if keep else 0, 2), weights.dtype)
    paths[:] = -1
    return paths


def allocate(network: Network, households: int, config: Config = PAPER) -> State:
    """Give each of `households` its own copy of `network` and of Adam's state.

    Parameters
    ----------
    network
        From `pretrain`.
    households
        How many.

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
    start, settings = newborn(network, config)
    return State(*copies(start, count), settings)
