"""A cache in which the public kernels keep a network's linear segments between calls."""

import numpy as np

from ..tools.arguments import public
from ..tools.jit import compile_lazily, inline
from ..tools.simd import at_least, at_most, lanes, load, no_unroll, store
from .layout import W2, Array
from .segments import forget, segment_rows


@inline
def _rows(weights: Array) -> int:
    """Return the rows of a workspace: the segments, and then a copy of the weights before w2."""
    return segment_rows(weights) + W2 * weights.shape[1] // 2


@public
@compile_lazily
def workspace(weights: Array) -> Array:
    """Return a cache through which `choose` and `learn`, as their last argument, share a search.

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
    >>> cache = kernels.workspace(weights[0])
    >>> savings, value = kernels.choose(weights[0], 1.0, 2.5, 0.97, settings, cache)
    """
    return np.full((_rows(weights), 2), -1, weights.dtype)  # -1 marks the cache as empty.


@inline
def fits(weights: Array, cache: Array | None) -> bool:
    """Return whether `cache` is None, or has the shape of a `workspace` for these `weights`."""
    return True if cache is None else cache.shape == (_rows(weights), 2)


@inline
def resume(weights: Array, segments: Array, cache: Array | None) -> None:
    """Mark `segments` as empty, unless they were traced from these same `weights`.

    `segments` lists a network's linear segments. It is the first `segment_rows` rows of `cache`,
    or new memory if `cache` is None. After those rows, `cache` keeps a flat copy of
    ``weights[:W2]``, the few rows before the large matrix w2, of which every update changes some.
    This compares that copy with the weights, a vector of entries at a time, and then refreshes it.
    The column k runs on past the end of a row, since both arrays are contiguous. `at_least` and
    `at_most` give a bit for each lane, so a vector is unchanged if both set every bit.
    """
    same = cache is not None
    if cache is not None:
        copy_row = segment_rows(weights)
        all_lanes = (1 << lanes(weights)) - 1
        for k in range(0, W2 * weights.shape[1], lanes(weights)):
            no_unroll()
            current = load(weights, 0, k)
            change = current - load(cache, copy_row, k)
            same &= (at_least(change, 0.0) & at_most(change, 0.0)) == all_lanes
            store(cache, copy_row, k, current)
    if not same:
        forget(segments)
