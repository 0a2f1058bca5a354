"""The draws for income and heirs. Many runs have the same ones, so the latest are kept."""

import threading

import numpy as np

from ...model.checks import Floats

_KEPT_BYTES = 8e7

_kept: dict[tuple[float, ...], Floats] = {}
_lock = threading.Lock()


def draws(seed: int, luck: int, agents: int, first: int, end: int, heirs: float) -> Floats:
    """By (date, household, 2) from `first` to `end`: uniform up to 1, and up to `heirs`.

    Callers share them. A date's do not depend on the dates that are asked for with it.
    """
    key = (seed, luck, agents, first, end, heirs)
    with _lock:
        found = _kept.pop(key, None)
        if found is None:
            bits = np.random.PCG64([seed, 1, luck]).advance(2 * agents * first)
            found = np.random.Generator(bits).random((end - first, agents, 2))
            found[..., 1] *= heirs
        _kept[key] = found
        while sum(own.nbytes for own in _kept.values()) > _KEPT_BYTES:
            del _kept[next(iter(_kept))]
    return found
