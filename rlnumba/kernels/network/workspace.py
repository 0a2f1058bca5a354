"""Room in which the public kernels keep a path from one call to the next."""

import numpy as np

from ..tools.arguments import public
from ..tools.jit import compile_lazily, inline
from ..tools.simd import at_least, at_most, keep_rolled, lanes, load, store
from .layout import W2, Array
from .segments import forget, path_rows


@inline
def _rows(weights: Array) -> int:
    """A path, and then a copy of the weights before w2, of which any step changes some."""
    return path_rows(weights) + W2 * weights.shape[1] // 2


@public
@compile_lazily
def workspace(weights: Array) -> Array:
    """Room for `choose` and `learn` to share their search of a network, as their last argument.

    Results are the same with it, and a period costs about a fifth less. It notices when the weights
    have learned or are another household's, but not if you edit the matrix w2 alone or change the
    savings grid. This is the one kernel that allocates: make one for each household's turn, and
    never share one between threads.

    Parameters
    ----------
    weights
        One household's row of `State.weights`.

    Returns
    -------
    array
        Its contents are internal.

    Examples
    --------
    >>> weights, moments, settings = rlnumba.allocate(rlnumba.pretrain(), 1)
    >>> room = kernels.workspace(weights[0])
    >>> savings, value = kernels.choose(weights[0], 1.0, 2.5, 0.97, settings, room)
    """
    return np.full((_rows(weights), 2), -1, weights.dtype)


@inline
def fits(weights: Array, room: Array | None) -> bool:
    return True if room is None else room.shape == (_rows(weights), 2)


@inline
def resume(weights: Array, path: Array, room: Array | None) -> None:
    """Start a `path`, which is the head of any `room`, with what still holds of it."""
    same = room is not None
    if room is not None:
        first, every = path_rows(weights), (1 << lanes(weights)) - 1
        for k in range(0, W2 * weights.shape[1], lanes(weights)):
            keep_rolled()
            now = load(weights, 0, k)
            change = now - load(room, first, k)
            same &= at_least(change, 0.0) & at_most(change, 0.0) == every
            store(room, first, k, now)
    if not same:
        forget(path)
